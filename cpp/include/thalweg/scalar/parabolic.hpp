#pragma once

// Searches that step to the vertex of a parabola through three values.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/scalar/comparison.hpp"

namespace thalweg::detail {

/// From `best` to the vertex. NaN unless the parabola opens upwards.
inline double step_to_vertex(const ScalarPoint& best, const ScalarPoint& a, const ScalarPoint& b) {
  const double slope_a = (a.f - best.f) / (a.x - best.x);
  const double slope_b = (b.f - best.f) / (b.x - best.x);
  const double curvature = (slope_b - slope_a) / (b.x - a.x);
  return curvature > 0 && curvature < infinity ? (a.x - best.x - slope_a / curvature) / 2
                                               : not_a_number;
}

/// The signed distance from x to the further end.
inline double longer_side(const Interval& interval, double x) {
  return (x < interval.middle() ? interval.upper : interval.lower) - x;
}

/// Lengthens a step that could teach nothing, and turns it towards the side that is still long.
inline double useful_step(const IntervalSearch& search, double x, double step) {
  const double least = search.least_step(x);
  const auto [lower, upper] = search.interval();
  const bool is_useful =
      std::abs(step) >= least && x + step >= lower + least && x + step <= upper - least;
  return is_useful ? step : std::copysign(least, longer_side(search.interval(), x));
}

/// The three points always bracket the minimiser. One end may stay put for ever, so the longer side
/// is halved whenever three rounds fail to halve the interval.
inline ScalarPoint search_parabolic(IntervalSearch& search, ScalarPoint best) {
  ScalarPoint left = search.evaluate(search.interval().lower);
  ScalarPoint right = search.evaluate(search.interval().upper);
  std::array<double, 3> lengths{infinity, infinity, infinity};
  for (std::size_t round = 0; search.goes_on(); ++round) {
    const double length = search.interval().length();
    double step = step_to_vertex(best, left, right);
    const bool is_slow = length > std::exchange(lengths[round % 3], length) / 2;
    if (is_slow || !(best.x + step > left.x && best.x + step < right.x)) {
      step = longer_side(search.interval(), best.x) / 2;
    }
    ScalarPoint other = search.evaluate(best.x + useful_step(search, best.x, step));
    if (search.prefers(other, best)) std::swap(best, other);
    (other.x < best.x ? left : right) = other;
    search.narrow(left.x, right.x, best);
  }
  return best;
}

/// Brent, Algorithms for Minimization without Derivatives (1973), chapter 5: the parabola goes
/// through the three lowest points, and a golden step replaces any that does not shrink fast
/// enough.
inline ScalarPoint search_brent(IntervalSearch& search, ScalarPoint best) {
  ScalarPoint second = best;
  ScalarPoint third = best;
  double step = 0;
  double earlier_step = 0;
  while (search.goes_on()) {
    const auto [lower, upper] = search.interval();
    const double vertex = step_to_vertex(best, second, third);
    const bool is_parabolic = std::abs(earlier_step) > search.least_step(best.x) &&
                              std::abs(vertex) < std::abs(earlier_step) / 2 &&
                              best.x + vertex > lower && best.x + vertex < upper;
    earlier_step = is_parabolic ? step : longer_side(search.interval(), best.x);
    step = useful_step(search, best.x, is_parabolic ? vertex : (1 - golden_ratio) * earlier_step);

    ScalarPoint other = search.evaluate(best.x + step);
    // A tie at the resolution of f closes the interval; one far away may be a plateau.
    const bool is_near_tie = other.f == best.f && std::abs(step) < search.tolerance(best.x);
    if (!is_near_tie && search.prefers(other, best)) std::swap(best, other);
    if (other.f <= second.f || second.x == best.x) {
      if (second.x != other.x) third = std::exchange(second, other);
    } else if (other.f <= third.f || third.x == best.x || third.x == second.x) {
      third = other;
    }
    search.narrow(other.x < best.x ? other.x : lower, other.x < best.x ? upper : other.x, best);
  }
  return best;
}

}  // namespace thalweg::detail
