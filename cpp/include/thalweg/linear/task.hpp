#pragma once

// One system to solve, and when to stop.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/core/space.hpp"
#include "thalweg/linear/outcomes.hpp"
#include "thalweg/linear/settings.hpp"

namespace thalweg::detail {

/// A batch costs about this many single solves, however few of its lanes are used.
inline constexpr Index solves_in_a_batch = 3;

template <class Real>
struct SolveTask {
  const Real* b;
  const Real* x0;  ///< Null for zero.
  Real* x;
  Deadline deadline;
  /// Gets the iterate, the iteration count and the residual norm; returns true to stop.
  FunctionRef<bool(const Real*, Index, double)> callback = {};
  const Real* directions =
      nullptr;  ///< For conjugate directions, one after another; null for the axes.
  Index direction_count = 0;
  bool is_trial = false;  ///< It only lets the planner choose.
  /// As SciPy's CG does, judges by the norm of the residual alone, and steps through negative
  /// curvature. That often works, but nothing says it must.
  bool follows_scipy = false;
  /// The distances between entries, for columns of a matrix that is stored by rows. Only an Engine
  /// takes other than 1.
  Index b_stride = 1;
  Index x0_stride = 1;
};

/// About half the digits in double precision, and what single precision can usually reach.
template <class Real>
inline constexpr double default_rtol = std::is_same_v<Real, float> ? 1e-5 : 1e-8;

template <class Real>
double tolerance_for(const SolveSettings& settings, Scaled rhs) {
  if (settings.error_rtol) return 0;
  const double rtol = settings.rtol.value_or(default_rtol<Real>);
  return std::max(settings.atol, rtol * std::sqrt(rhs.squares) * rhs.unit);
}

/// Without one, an accurate x is a success even if rounding keeps its residual above the default.
inline bool has_tolerance(const SolveSettings& settings) {
  return settings.rtol || settings.atol > 0 || settings.error_rtol;
}

/// A solve that was cut short returns its last iterate. Other failures return their best.
inline bool needs_best_point(const Outcome& outcome) {
  return !outcome.success() && outcome.status != Status::max_iterations &&
         outcome.status != Status::max_time && outcome.status != Status::stopped;
}

inline bool keeps_history(const SolveSettings& settings) {
  return settings.history || settings.error_rtol;
}

/// Rounding can make CG take many times its theoretical n steps.
inline Index iteration_limit(const SolveSettings& settings, Index dimension) {
  return settings.max_iterations.value_or(std::max<Index>(10'000, 20 * dimension));
}

}  // namespace thalweg::detail
