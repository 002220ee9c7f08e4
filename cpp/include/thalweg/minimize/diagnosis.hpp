#pragma once

// Finds out why a minimisation makes no progress.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/iterates.hpp"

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
/// central differences that agree with each other and not with the gradient show it to be wrong.
template <class Vector>
Diagnosis diagnose(Iterates<Vector>& iterates, double noise) {
  // The gradient is blamed only for an error that is a good share of its slope,
  constexpr double wrong_slope = 0.25;
  // that the two differences agree on,
  constexpr double agreement = 0.1;
  // and that neither noise nor curvature can explain.
  constexpr double beyond_noise = 100;
  constexpr double beyond_curvature = 1e-3;
  // A change in f of this many times the noise is real.
  constexpr double clear_change = 4;
  // At a quarter of the distance a parabola rises a sixteenth as much, and a kink a quarter.
  constexpr double smooth_rise = 0.125;

  const Point<Vector>& current = iterates.current();
  const auto reach_of = [&, share = std::cbrt(iterates.objective().precision())](Index i) {
    return share * std::max(1.0, std::abs(double{current.x[i]}));
  };
  const auto* g = current.g.data();
  Vector inside;
  if (const Bounds<Vector>* box = iterates.box()) {
    inside = current.g;
    for (Index i = 0; i < iterates.size(); ++i) {
      if (current.x[i] - reach_of(i) < box->lower[i] || current.x[i] + reach_of(i) > box->upper[i])
        inside[i] = 0;
    }
    g = inside.data();
  }
  const double steepness = iterates.max_abs(g);
  if (!(steepness > 0)) return {outcomes::rounding_stall};
  // Distances are in max norm, and along g / max|g|, which keeps the numbers in range.
  double squares = 0;
  double tightness = 0;
  for (Index i = 0; i < iterates.size(); ++i) {
    squares += square(g[i] / steepness);
    tightness = std::max(tightness, std::abs(g[i] / steepness) / reach_of(i));
  }
  squares = iterates.space().total(squares);
  // No variable may move by more than a small share of its own size.
  const double reach = 1 / iterates.space().largest(tightness);
  const auto change_at = [&](double distance) {
    const Point<Vector>* point = iterates.try_step(g, distance / steepness);
    const double change = point != nullptr ? point->f - current.f : not_a_number;
    iterates.abandon_line();
    return change;
  };
  iterates.begin_line();
  const double up = change_at(reach);
  const double down = change_at(-reach);
  const double near_up = change_at(reach / 4);
  const double near_down = change_at(-reach / 4);

  if (!std::isfinite(near_down)) return {outcomes::undefined_ahead};
  const double claimed = steepness * squares;
  const double wide = (up - down) / (2 * reach);
  const double narrow = (near_up - near_down) / (reach / 2);
  const double discrepancy = std::abs(narrow - claimed);
  if (!iterates.objective().uses_differences() && discrepancy > wrong_slope * claimed &&
      std::abs(wide - narrow) < agreement * discrepancy &&
      discrepancy * reach > beyond_noise * noise &&
      discrepancy * reach > beyond_curvature * std::abs(up + down)) {
    return {outcomes::wrong_gradient};
  }
  if (std::min(down, near_down) < -clear_change * noise) return {outcomes::no_step};
  // A kink looks more curved the closer one looks.
  const bool is_smooth = up + down > clear_change * noise &&
                         near_up + near_down < smooth_rise * (up + down) + clear_change * noise;
  return {outcomes::rounding_stall, is_smooth ? (up + down) / (square(reach) * squares) : 0};
}

}  // namespace thalweg::detail
