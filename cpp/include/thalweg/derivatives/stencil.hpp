#pragma once

// Where a finite difference samples a function, and how it combines the samples.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "thalweg/core/bounds.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg {

/// How to approximate a gradient that the objective does not supply.
enum class Differences : std::uint8_t {
  automatic,  ///< Forward, then central once those are too coarse to go on or to judge the end.
  forward,
  central,
};

namespace detail {

/// The range of variable i, where `box` may be null.
template <class Vector>
Interval interval_of(const Bounds<Vector>* box, Index i) {
  return box != nullptr ? Interval{box->lower[i], box->upper[i]} : Interval{};
}

/// The multiples of d that keep x within `box`, which may be null.
template <class Vector, class Real>
Interval room_along(const Bounds<Vector>* box, const Vector& x, const Real* d) {
  Interval room;
  for (Index i = 0; box != nullptr && i < x.size(); ++i) {
    if (d[i] == 0) continue;
    const double down = (box->lower[i] - x[i]) / d[i];
    const double up = (box->upper[i] - x[i]) / d[i];
    room = {std::max(room.lower, std::min(down, up)), std::min(room.upper, std::max(down, up))};
  }
  return room;
}

/// Between 1/2 and 1. Equal moves in many variables could cancel in a regular problem.
inline double uneven_share(Index i) {
  return 1 - 0x1p-33 * (static_cast<std::uint32_t>(i) * 0x6a09e667U);
}

/// The distance from x to the further end.
inline double room_around(double x, Interval allowed) {
  return std::max(allowed.upper - x, x - allowed.lower);
}

/// The derivatives at x of the parabola through x, x + a and x + b. With b = 0 it is the line
/// through x and x + a. A "change" is f(x + offset) - f(x).
struct Stencil {
  double a = 0;
  double b = 0;

  /// Centred if that is wanted and fits. Otherwise x + step and x + 2 step, or the same towards the
  /// side that has more room, shortened to fit.
  static Stencil within(Interval allowed, double x, double step, bool wants_centred) {
    const auto fits = [&](double move) {
      return allowed.lower <= x + move && x + move <= allowed.upper;
    };
    if (wants_centred && fits(step) && fits(-step)) return {step, -step};
    if (!fits(2 * step)) {
      step = std::min(std::abs(step), room_around(x, allowed) / 2);
      if (allowed.upper - x < x - allowed.lower) step = -step;
    }
    return {step, 2 * step};
  }

  [[nodiscard]] bool is_centred() const { return b == -a; }

  /// The slope is the sum of the two changes with these weights.
  [[nodiscard]] std::array<double, 2> slope_weights() const {
    if (b == 0) return {1 / a, 0};
    return {b / (b - a) / a, a / (a - b) / b};
  }

  [[nodiscard]] double slope(double change_a, double change_b) const {
    return change_a / a - curvature(change_a, change_b) * a / 2;
  }

  [[nodiscard]] double curvature(double change_a, double change_b) const {
    return b == 0 ? 0 : 2 * (change_b / b - change_a / a) / (b - a);
  }

  /// From the sample at x + a alone, where the slope at x is known.
  [[nodiscard]] double curvature_given_slope(double change_a, double slope) const {
    return (2 / a) * (change_a / a - slope);
  }
};

}  // namespace detail
}  // namespace thalweg
