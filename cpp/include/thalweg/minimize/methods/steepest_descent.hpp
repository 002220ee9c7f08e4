#pragma once

// Steepest descent.

#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/first_step.hpp"

namespace thalweg {

/// d = -g, or -M^-1 g with a preconditioner.
struct SteepestDescent {};

namespace detail {

template <>
inline constexpr const char* name_of<SteepestDescent> = "steepest-descent";

template <class Problem, class Vector, class Real = typename Vector::Scalar>
SearchLine<Real> steepest_descent_line(Iterates<Problem>& iterates, Vector& d) {
  rescale(iterates.size(), -1.0, iterates.preconditioned_gradient(d).data(), d.data());
  return unscaled_line(iterates, d.data(), iterates.dot(iterates.current().g.data(), d.data()));
}

template <class Problem>
class DirectionOf<SteepestDescent, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  DirectionOf(SteepestDescent /*options*/, const Problem& problem) { d_.resize(problem.size()); }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<SteepestDescent>, moderate_c2,
            takes_preconditioner | takes_fixed_steps | keeps_its_rate};
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    return steepest_descent_line(iterates, d_);
  }

  double fixed_step(Iterates<Problem>& iterates, const SearchLine<Real>& first) {
    return estimate_fixed_step(iterates, first.first_step / fixed_step_margin);
  }

 private:
  Vector d_;
};

}  // namespace detail
}  // namespace thalweg
