#pragma once

// How far from an evaluated point the next may lie.

#include <algorithm>
#include <cmath>

#include "thalweg/core/types.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::detail {

/// The limit max_move on the change in each variable, with margins for rounding.
template <class Real>
struct Reach {
  double max_move = infinity;

  [[nodiscard]] bool is_limited() const { return max_move < infinity; }

  /// For a distance that was computed from the two points.
  [[nodiscard]] bool covers(double distance) const {
    return distance <= max_move * (1 - epsilon<Real>);
  }

  /// The longest move from variables up to this size that is still covered after rounding.
  [[nodiscard]] double from(double size) const {
    return std::max(0.0, max_move * (1 - 8 * epsilon<Real>)-epsilon<Real> * size);
  }

  /// The part of `allowed` that a variable can reach from x.
  [[nodiscard]] Interval within(Interval allowed, double x) const {
    if (!is_limited()) return allowed;
    const double move = from(std::abs(x));
    return {std::max(allowed.lower, x - move), std::min(allowed.upper, x + move)};
  }
};

}  // namespace thalweg::detail
