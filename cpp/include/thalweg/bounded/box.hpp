#pragma once

// What the solvers of a convex quadratic within bounds have in common. They write w for minus its
// gradient, H for its Hessian and D for the diagonal of that.

#include <algorithm>
#include <cstdint>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// lower <= x <= upper, where either may be infinite.
struct Box {
  Index n;
  const double* lower;
  const double* upper;

  [[nodiscard]] double clamp(Index j, double x) const {
    return std::min(std::max(x, lower[j]), upper[j]);
  }
  [[nodiscard]] bool is_inside(Index j, double x) const { return lower[j] < x && x < upper[j]; }

  /// The bound that a move of this sign goes to.
  [[nodiscard]] double ahead(Index j, double move) const { return move > 0 ? upper[j] : lower[j]; }

  /// `move`, or 0 if x is on that bound.
  [[nodiscard]] double open_part(Index j, double x, double move) const {
    return x == ahead(j, move) ? 0 : move;
  }
};

enum class BoxEnding : std::uint8_t {
  optimal,
  cut_short,   ///< By the BoxWatch.
  not_convex,  ///< Or without a minimiser.
  stalled,
};

struct BoxWatch {
  /// Is asked before each iteration, with x and w. False ends the run.
  FunctionRef<bool(const double* x, const double* w)> allows_iteration;
  FunctionRef<bool()> has_time;
};

/// A curvature v'Hv within this share of v'Dv is rounding error. It is raised to that, so that the
/// step along v is long and a bound ends it.
inline constexpr double rounding_curvature = 16 * epsilon<double>;

/// A slope along such a v counts only at this many times its rounding, since that of the linear
/// term is not known, and a false slope would lead x far away.
inline constexpr double flat_slope_margin = 16;

/// Rounding does not take a curvature of a semidefinite H below minus this share of v'Dv.
inline constexpr double concave_curvature = 1e-7;

}  // namespace thalweg::detail
