#pragma once

// The method of parallel tangents.

#include <utility>

#include "thalweg/minimize/methods/steepest_descent.hpp"

namespace thalweg {

/// Parallel tangents in the continued form (Shah, Buehler and Kempthorne, 1964): each iteration is
/// a steepest-descent step, and then a search along the line from the iterate before last.
struct Partan {};

namespace detail {

template <>
inline constexpr const char* name_of<Partan> = "partan";

template <class Problem>
class DirectionOf<Partan, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  DirectionOf(Partan /*options*/, const Problem& problem) {
    for (Vector* vector : {&d_, &anchor_, &last_}) vector->resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<Partan>, tight_c2, takes_preconditioner};
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    return std::exchange(accelerates_next_, false) ? accelerate(iterates) : descend(iterates);
  }

 private:
  SearchLine<Real> descend(Iterates<Problem>& iterates) {
    anchor_.swap(last_);
    last_ = iterates.current().x;
    SearchLine<Real> line = steepest_descent_line(iterates, d_);
    if (gradient_move_.step != 0)
      line.first_step = gradient_move_.step / gradient_move_.share_of_exact_step();
    accelerates_next_ = std::exchange(has_anchor_, true);
    line.ends_iteration = !accelerates_next_;
    return line;
  }

  SearchLine<Real> accelerate(Iterates<Problem>& iterates) {
    const auto n = iterates.size();
    gradient_move_ = iterates.last_move();
    combine(n, 1.0, iterates.current().x.data(), -1.0, anchor_.data(), d_.data());
    const double slope = iterates.dot(iterates.current().g.data(), d_.data());
    // Going back towards the anchor would undo progress, so such a line is left unsearched.
    return {d_.data(), slope, iterates.max_abs(d_.data()), 1};
  }

  Vector d_;
  Vector anchor_;
  Vector last_;
  Move gradient_move_;
  bool has_anchor_ = false;
  bool accelerates_next_ = false;
};

}  // namespace detail
}  // namespace thalweg
