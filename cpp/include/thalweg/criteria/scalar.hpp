#pragma once

// The tests that end a search in one variable.

#include <algorithm>
#include <cmath>

#include "thalweg/core/status.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome unbounded_below{Status::unbounded,
                                         "f falls without end, so there is no minimum"};
}

/// How many times its first size x may grow, with f still falling, before f counts as unbounded.
/// It is far beyond any change of units, and its square does not overflow.
constexpr double divergence_factor(bool is_single_precision) {
  return is_single_precision ? 1e12 : 1e20;
}

/// Numbers that differ by no more than this many roundings cannot be told apart.
inline constexpr double roundings_in_tie = 4;

/// An interval of this many roundings has no room for further distinct points.
inline constexpr double roundings_in_least_interval = 8;

/// How long the last interval may be: absolute + relative |x|. Far from 0, the size of the region
/// that the caller pointed to is a better scale than |x|, so a default tolerance takes the smaller:
///   extent(x) = min(width, max(least_extent, radius + |x - centre|)).
struct LengthTolerance {
  double absolute = 0;
  double relative = 0;
  double precision = epsilon<double>;
  /// Ends a search that closes in on 0 with no absolute tolerance, long before products underflow.
  double least_length = 1e-60;
  double least_relative = 0;  ///< A share of |x| that is enough, whatever the extent.
  double width = infinity;
  double least_extent = infinity;
  double centre = 0;
  double radius = 0;

  /// The default `absolute` is for an x of size 1. The caller's points may show a far smaller unit.
  void fit_unit_to_start() {
    constexpr double coarsest_share = 1e-6;
    const double size = std::abs(centre) + radius;
    if (size > 0) absolute = std::min(absolute, coarsest_share * size);
  }

  [[nodiscard]] double from_extent(double x) const {
    double extent = width;
    if (rarely(least_extent < width))
      extent = std::min(width, std::max(least_extent, radius + std::abs(x - centre)));
    return absolute + relative * std::min(std::abs(x), extent);
  }

  /// The length that was asked for, near x.
  [[nodiscard]] double wanted(double x) const {
    return std::max(from_extent(x), least_relative * std::abs(x));
  }

  [[nodiscard]] double rounding(double x) const {
    return roundings_in_least_interval * precision * std::abs(x);
  }

  /// The same as wanted(), but no finer than the numbers near x.
  [[nodiscard]] double at(double x) const {
    const double share = std::max(least_relative, rounding(1));
    return std::max(from_extent(x), std::max(share * std::abs(x), least_length));
  }

  /// A step of this length to each side of x leaves an interval within the tolerance.
  [[nodiscard]] double least_step(double x) const { return at(x) * (1.0 / 3); }

  /// A length that is enough wherever in [lower, upper] the search may end.
  [[nodiscard]] double strictest(double lower, double upper) const {
    return std::max(wanted(std::clamp(0.0, lower, upper)), rounding(std::max(-lower, upper)));
  }

  /// No part of [lower, upper] that is longer than this meets the tolerance.
  [[nodiscard]] double loosest(double lower, double upper) const {
    const double share = relative + least_relative + rounding(1);
    return absolute + share * std::max(-lower, upper) + least_length;
  }

  [[nodiscard]] bool is_met(double lower, double upper) const {
    return upper - lower < infinity && upper - lower <= at(lower / 2 + upper / 2);
  }
};

/// Values cannot place a minimiser more finely than the square root of their precision. `width` is
/// that of the bounds.
inline LengthTolerance default_length_tolerance(double precision, double width) {
  const double root = std::sqrt(precision);
  LengthTolerance tolerance{2 * root / 3 * std::min(1.0, width), 2 * root, precision};
  tolerance.least_relative = 2 * tolerance.rounding(1);
  tolerance.width = width;
  return tolerance;
}

inline bool are_tied(double a, double b) {
  return std::abs(a - b) <= roundings_in_tie * epsilon<double> * std::min(std::abs(a), std::abs(b));
}

/// For a search that has made its interval as short as it can.
inline Outcome judge_interval(double length, double wanted) {
  if (length > wanted)
    return {Status::stalled, "rounding keeps the interval wider than the tolerance"};
  return {Status::converged, "the interval is within the tolerance"};
}

/// For a search that was given a budget in place of a tolerance. A round may need two evaluations.
inline Outcome judge_budget(Index evaluations_left) {
  return {Status::converged, evaluations_left < 2
                                 ? "the budget of evaluations is spent"
                                 : "more evaluations would not narrow the interval"};
}

}  // namespace thalweg::detail
