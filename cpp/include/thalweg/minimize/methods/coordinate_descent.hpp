#pragma once

// Cyclic coordinate descent.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/first_step.hpp"

namespace thalweg {

/// Each iteration searches along every axis in turn. The stopping rule still takes a gradient after
/// each, by differences if need be: short steps alone do not show that a minimum is near.
struct CoordinateDescent {};

namespace detail {

template <>
inline constexpr const char* name_of<CoordinateDescent> = "coordinate";

template <class Problem>
class DirectionOf<CoordinateDescent, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  using Rule = ExactStep;

  DirectionOf(CoordinateDescent /*options*/, const Problem& problem) {
    d_.setZero(problem.size());
    strides_.setZero(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<CoordinateDescent>, moderate_c2, takes_fixed_steps | needs_no_slopes};
  }

  void set_step_rule(const StepRule& rule) {
    can_use_values_alone_ = std::holds_alternative<ExactStep>(rule);
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    const Move& move = iterates.last_move();
    if (axis_ >= 0) {
      d_[axis_] = 0;
      const bool has_slopes = !std::isnan(move.slope_after);
      const double stretch = has_slopes ? 1 / move.share_of_exact_step() : 1;
      strides_[axis_] =
          static_cast<Real>(move.step != 0 ? stretch * move.distance : strides_[axis_] / shrinkage);
    }
    axis_ = (axis_ + 1) % Index{iterates.size()};
    const Point<Vector>& current = iterates.current();
    const double size = std::max(1.0, std::abs(double{current.x[axis_]}));
    const double stride =
        strides_[axis_] > 0
            ? std::max<double>(strides_[axis_], least_roundings * epsilon<Real> * size)
            : first_move_share * size;

    SearchLine<Real> line{d_.data(), not_a_number, 1, stride};
    d_[axis_] = 1;
    if (!(can_use_values_alone_ && iterates.objective().uses_differences()) &&
        iterates.evaluate_current()) {
      d_[axis_] = -current.g[axis_];
      const double length = std::abs(double{d_[axis_]});
      line = {d_.data(), -length * length, length, stride / length};
    }
    line.ends_iteration = axis_ + 1 == iterates.size();
    return line;
  }

  /// A search finds its minimiser only to a share of the stride, so much shorter ones may still
  /// gain.
  bool restart() {
    strides_ /= shrinkage * shrinkage * shrinkage;
    return ++restarts_ <= most_restarts;
  }

  double fixed_step(Iterates<Problem>& iterates, const SearchLine<Real>& /*first*/) {
    return estimate_fixed_step(
        iterates, initial_step(iterates, iterates.gradient_norm()) / fixed_step_margin);
  }

 private:
  /// An axis that gave no decrease is next tried with a stride this many times shorter.
  static constexpr Real shrinkage = 4;
  static constexpr int most_restarts = 3;
  /// A stride of fewer roundings of x would show only noise.
  static constexpr double least_roundings = 64;

  Vector d_;
  Vector strides_;
  Index axis_ = -1;
  int restarts_ = 0;
  bool can_use_values_alone_ = true;
};

}  // namespace detail
}  // namespace thalweg
