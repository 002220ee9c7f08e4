#pragma once

// Bounds on the variables.

#include <algorithm>
#include <cmath>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg {

/// lower <= x <= upper, where either may be infinite.
template <class Vector>
struct Bounds {
  Vector lower;
  Vector upper;
};

namespace detail {

inline void validate_interval(Index i, double lower, double upper) {
  require(lower <= upper && lower < infinity && upper > -infinity,
          "bounds must satisfy lower <= upper, but for x[", i, "] they are ", lower, " and ",
          upper);
}

template <class Vector>
void validate(const Bounds<Vector>& bounds, Index n) {
  require(bounds.lower.size() == n && bounds.upper.size() == n,
          "the bounds must have the length of x0, ", n);
  for (Index i = 0; i < n; ++i) validate_interval(i, bounds.lower[i], bounds.upper[i]);
}

template <class Vector>
double largest_finite(const Bounds<Vector>& bounds) {
  double largest = 0;
  for (const Vector* side : {&bounds.lower, &bounds.upper}) {
    for (const double bound : *side)
      largest = std::max(largest, std::abs(bound) < infinity ? std::abs(bound) : 0);
  }
  return largest;
}

/// Whether a bound stops variable i from going downhill.
template <class Vector>
bool is_blocked(const Bounds<Vector>& box, const Vector& x, const Vector& g, Index i) {
  return (x[i] == box.lower[i] && g[i] >= 0) || (x[i] == box.upper[i] && g[i] <= 0);
}

}  // namespace detail
}  // namespace thalweg
