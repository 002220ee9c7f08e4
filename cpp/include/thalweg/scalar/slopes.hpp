#pragma once

// Searches for a zero of the derivative.

#include <algorithm>
#include <cmath>

#include "thalweg/scalar/bracket.hpp"

namespace thalweg::detail {

/// Bisection, secant and Newton on f'. All keep an interval with f' < 0 at its left end and f' > 0
/// at its right, so they end at a minimum and never at a maximum or an inflection. A step that
/// leaves the interval, or shrinks too slowly, gives way to bisection. Returns the best estimate.
inline double search_slopes(IntervalSearch& search) {
  // A step must be this much shorter than the one before last, or bisection would be faster.
  constexpr double required_shrinkage = 0.7;
  const ScalarOptions& options = search.options();
  double x = starting_point(options);
  double stride =
      options.bracket ? std::abs(x - options.bracket->first) : first_stride(x, options.bounds);
  Expansion expansion(x, stride, search.precision());
  struct {
    double x = not_a_number;
    double slope = not_a_number;
  } last, lower_end, upper_end;
  double step = infinity;
  double earlier_step = infinity;
  search.set_interval(options.bounds, {x});
  while (true) {
    auto [lower, upper] = search.interval();
    const double least_step = search.tolerance().least_step(x);
    double slope = search.slope(x);
    if (slope == 0) {
      const double before = x - least_step > lower ? search.slope(x - least_step) : 0;
      const double after = x + least_step < upper ? search.slope(x + least_step) : 0;
      if (!(before > 0) && !(after < 0)) {
        search.narrow(std::max(x - least_step, lower), std::min(x + least_step, upper), {x});
        return x;
      }
      x += after < 0 ? least_step : -least_step;
      slope = after < 0 ? after : before;
    }
    if (std::isnan(slope) && std::isnan(last.x)) {
      search.end({Status::non_finite, "the derivative is NaN at the starting point"});
    }
    if (search.outcome()) return std::isnan(last.x) ? x : last.x;

    // Where f is undefined, the way back is to the last good point.
    const bool goes_right = std::isnan(slope) ? last.x > x : slope < 0;
    (goes_right ? lower : upper) = x;
    (goes_right ? lower_end : upper_end) = {x, slope};
    const bool is_lower_better = std::isnan(upper_end.slope) || -lower_end.slope < upper_end.slope;
    const double estimate = is_lower_better ? lower_end.x : upper_end.x;
    search.narrow(lower, upper, {estimate});
    if (!search.goes_on()) return estimate;
    const bool is_open = !std::isfinite(goes_right ? upper : lower);
    if (is_open && expansion.is_too_far(x)) search.end(outcomes::unbounded_below);

    const double curvature = options.method == ScalarMethod::newton ? search.curvature(x)
                             : options.method == ScalarMethod::secant
                                 ? (slope - last.slope) / (x - last.x)
                                 : 0;
    double next = curvature > 0 ? -slope / curvature : not_a_number;
    // A last short step crosses the zero, which proves that it is there.
    if (std::abs(next) < least_step) next = goes_right ? least_step : -least_step;
    if (!(x + next > lower && x + next < upper &&
          std::abs(next) < required_shrinkage * std::abs(earlier_step))) {
      next = is_open ? (goes_right ? stride : -stride) : search.interval().middle() - x;
      stride = expansion.grow(std::max(stride, std::isfinite(step) ? std::abs(step) : 0));
    }
    if (!std::isnan(slope)) last = {x, slope};
    earlier_step = std::exchange(step, next);
    x += step;
  }
}

}  // namespace thalweg::detail
