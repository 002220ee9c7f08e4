#pragma once

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/walk.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome wrong_gradient{
    Status::line_search_failed,
    "no acceptable step: the gradient disagrees with the values of f, so check the gradient"};
inline constexpr Outcome no_step{Status::line_search_failed,
                                 "no acceptable step was found; f may be noisy or not smooth here"};
inline constexpr Outcome undefined_ahead{
    Status::non_finite,
    "f or its gradient is NaN or infinite at every step in the downhill direction"};
inline constexpr Outcome rounding_stall{Status::stalled,
                                        "rounding stops progress before the tolerance"};
}  // namespace outcomes

struct Diagnosis {
  Outcome outcome;
  double curvature = 0;  ///< Along the gradient, if it could be measured.
};

/// Explains why a run can make no more progress, from four values of f along the gradient. Two
/// central differences that agree with each other and not with the gradient convict it.
template <class Vector>
Diagnosis diagnose(Walk<Vector>& walk, double noise) {
  const Point<Vector>& here = walk.here();
  const auto reach_of = [&, share = std::cbrt(walk.objective().precision())](Index i) {
    return share * std::max(1.0, std::abs(double{here.x[i]}));
  };
  const auto* g = here.g.data();
  Vector inside;
  if (const Bounds<Vector>* box = walk.box()) {
    inside = here.g;
    for (Index i = 0; i < walk.size(); ++i) {
      if (here.x[i] - reach_of(i) < box->lower[i] || here.x[i] + reach_of(i) > box->upper[i])
        inside[i] = 0;
    }
    g = inside.data();
  }
  const double steepness = walk.max_abs(g);
  if (!(steepness > 0)) return {outcomes::rounding_stall};
  // Distances are in max norm, and along g / max|g|, which keeps the numbers in range.
  double squares = 0;
  double tightness = 0;
  for (Index i = 0; i < walk.size(); ++i) {
    squares += square(g[i] / steepness);
    tightness = std::max(tightness, std::abs(g[i] / steepness) / reach_of(i));
  }
  squares = walk.space().total(squares);
  // No variable may move by more than a small share of its own size.
  const double reach = 1 / walk.space().largest(tightness);
  const auto change_at = [&](double distance) {
    const Point<Vector>* point = walk.try_step(g, distance / steepness);
    const double change = point != nullptr ? point->f - here.f : not_a_number;
    walk.stay();
    return change;
  };
  walk.begin_line();
  const double up = change_at(reach);
  const double down = change_at(-reach);
  const double near_up = change_at(reach / 4);
  const double near_down = change_at(-reach / 4);

  if (!std::isfinite(near_down)) return {outcomes::undefined_ahead};
  const double claimed = steepness * squares;
  const double wide = (up - down) / (2 * reach);
  const double narrow = (near_up - near_down) / (reach / 2);
  const double discrepancy = std::abs(narrow - claimed);
  if (!walk.objective().uses_differences() && discrepancy > 0.25 * claimed &&
      std::abs(wide - narrow) < 0.1 * discrepancy && discrepancy * reach > 100 * noise &&
      discrepancy * reach > 1e-3 * std::abs(up + down)) {
    return {outcomes::wrong_gradient};
  }
  if (std::min(down, near_down) < -4 * noise) return {outcomes::no_step};
  // A kink looks more curved the closer one looks.
  const bool is_smooth =
      up + down > 4 * noise && near_up + near_down < 0.125 * (up + down) + 4 * noise;
  return {outcomes::rounding_stall, is_smooth ? (up + down) / (square(reach) * squares) : 0};
}

}  // namespace thalweg::detail
