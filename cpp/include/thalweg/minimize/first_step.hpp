#pragma once

// The first trial step along a line.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// A share of x that is worth a trial, and unlikely to leave the basin.
inline constexpr double first_move_share = 0.1;

/// A Newton step of more than this many times x comes from a nearly singular Hessian, and is cut.
inline constexpr double max_newton_reach = 1000;

/// A constant step is never checked, so without curvature it is a first trial divided by this.
inline constexpr double fixed_step_margin = 10;

/// A first trial step when nothing is known about the scale of f.
template <class Problem>
double initial_step(const Iterates<Problem>& iterates, double length) {
  return std::max(1.0, first_move_share * iterates.current().x_norm) / length;
}

/// A first trial step along a direction whose length means nothing. It expects the first-order
/// decrease that the last line offered at its minimiser, so that even a rule that only shrinks its
/// steps can find longer ones.
template <class Problem>
double step_from_last_move(const Iterates<Problem>& iterates, double slope, double length) {
  const Move& move = iterates.last_move();
  if (move.step == 0) return initial_step(iterates, length);
  const double step = move.step / move.share_of_exact_step() * (move.slope_before / slope);
  return std::min(step, max_move_growth * move.distance / length);
}

/// Checks a direction made from M^-1 g, and gives it a first step.
template <class Problem, class Real>
THALWEG_DETAIL_INLINE SearchLine<Real> unscaled_line(const Iterates<Problem>& iterates,
                                                     const Real* d, double slope) {
  const double length = iterates.max_abs(d);
  if (length == infinity) return SearchLine<Real>::ending_in(outcomes::non_finite_direction);
  if (slope >= 0 && iterates.problem().has_preconditioner()) {
    return SearchLine<Real>::ending_in(outcomes::uphill_preconditioner);
  }
  return {d, slope, length, step_from_last_move(iterates, slope, length)};
}

/// Turns a direction of negative curvature downhill, in place.
template <class Problem, class Real>
SearchLine<Real> downhill_line(const Iterates<Problem>& iterates, Real* d) {
  const double slope = iterates.dot(iterates.free_gradient().data(), d);
  if (slope > 0) rescale(iterates.size(), -1.0, d, d);
  const double length = iterates.max_abs(d);
  return {d, -std::abs(slope), length, initial_step(iterates, length)};
}

}  // namespace thalweg::detail
