#pragma once

// Truncated Newton with a line search.

#include <algorithm>

#include "thalweg/minimize/methods/truncated_newton.hpp"

namespace thalweg {

/// CG stops at a small residual or at negative curvature, and a line search follows.
struct NewtonCg {
  /// Deflates up to half this many slow eigenvectors that earlier steps found, which takes up to
  /// three times this many vectors of memory.
  Index recycle = 0;
};

namespace detail {

template <>
inline constexpr const char* name_of<NewtonCg> = "newton-cg";

template <class Visit>
void for_each_option(NewtonCg& method, const Visit& visit) {
  visit("recycle", method.recycle);
}

template <class Problem>
class DirectionOf<NewtonCg, Problem> : public TruncatedNewton<Problem> {
  using Real = typename Problem::Real;

 public:
  DirectionOf(NewtonCg options, const Problem& problem)
      : TruncatedNewton<Problem>(problem, options.recycle) {}

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<NewtonCg>, loose_c2,
            takes_preconditioner | takes_fixed_steps | takes_bounds | runs_distributed |
                solves_with_hessian};
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    double radius = infinity;
    auto found = this->solve(iterates, radius);
    SearchLine<Real>& line = found.line;
    if (line.ending) return line;
    if (!found.has_curvature) return unscaled_line(iterates, line.d, line.slope);
    line.first_step =
        std::min(1.0, max_newton_reach * std::max(1.0, iterates.current().x_norm) / line.length);
    return line;
  }
};

}  // namespace detail
}  // namespace thalweg
