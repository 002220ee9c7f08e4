#pragma once

// Finds an interval that holds a minimum.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/scalar/interval_search.hpp"

namespace thalweg::detail {

/// Strides that double, and then grow tenfold, so that a function without a minimum is found out
/// soon.
class Expansion {
 public:
  Expansion(double start, double stride, double precision)
      : divergence_bound_(divergence_factor(precision > epsilon<double>) *
                          std::max({1.0, std::abs(start), std::abs(stride)})) {}

  double grow(double stride) { return stride * (++count_ < doublings ? 2 : 10); }
  [[nodiscard]] bool is_too_far(double x) const { return std::abs(x) > divergence_bound_; }

 private:
  /// Doubling brackets a nearby minimum tightly; this many reach thousands of first strides.
  static constexpr int doublings = 12;

  double divergence_bound_;
  int count_ = 0;
};

inline double first_stride(double x, const Interval& bounds) {
  constexpr double share_of_x = 0.1;  // Short enough to stay in the basin of the start.
  return std::min(share_of_x * std::max(1.0, std::abs(x)), bounds.length() / 4);
}

/// x0, or else a point inside the bounds: f is often undefined on them.
inline double starting_point(const ScalarOptions& options) {
  const auto [lower, upper] = options.bounds;
  if (options.bracket) return options.bracket->second;
  if (options.x0) return *options.x0;
  if (std::isfinite(lower) && std::isfinite(upper)) return options.bounds.middle();
  if (lower >= 0) return lower + first_stride(lower, options.bounds);
  return upper <= 0 ? upper - first_stride(upper, options.bounds) : 0;
}

/// Steps downhill until f rises or a bound is in the way. Gives the search that interval, and
/// returns the lowest point in it.
inline ScalarPoint find_bracket(IntervalSearch& search) {
  const ScalarOptions& options = search.options();
  const Interval bounds = options.bounds;
  const auto settle = [&](double end, double other_end, ScalarPoint inside) {
    if (!search.outcome())
      search.set_interval({std::min(end, other_end), std::max(end, other_end)}, inside);
    return inside;
  };
  ScalarPoint ahead = search.evaluate(starting_point(options));
  double stride = first_stride(ahead.x, bounds);
  if (ahead.x + stride >= bounds.upper) stride = -stride;
  ScalarPoint behind = search.evaluate(options.bracket ? options.bracket->first : ahead.x + stride);
  if (options.bracket && options.bracket->third && ahead.f <= behind.f) {
    const ScalarPoint third = search.evaluate(*options.bracket->third);
    if (ahead.f <= third.f) return settle(behind.x, third.x, ahead);
    behind = std::exchange(ahead, third);
  }
  if (behind.f == ahead.f) {
    const ScalarPoint middle = search.evaluate(behind.x / 2 + ahead.x / 2);
    if (middle.f < ahead.f) return settle(behind.x, ahead.x, middle);
  }
  if (behind.f < ahead.f) std::swap(behind, ahead);

  Expansion expansion(ahead.x, ahead.x - behind.x, search.precision());
  while (!search.outcome()) {
    const double x = ahead.x + expansion.grow(ahead.x - behind.x);
    if (x <= bounds.lower || x >= bounds.upper) {
      return settle(behind.x, std::clamp(x, bounds.lower, bounds.upper), ahead);
    }
    const ScalarPoint next = search.evaluate(x);
    if (next.f >= ahead.f) return settle(behind.x, x, ahead);
    if (expansion.is_too_far(x)) search.end(outcomes::unbounded_below);
    behind = std::exchange(ahead, next);
  }
  return ahead;
}

}  // namespace thalweg::detail
