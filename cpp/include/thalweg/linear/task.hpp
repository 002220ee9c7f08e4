#pragma once

// One system to solve, and when to stop.

#include <algorithm>
#include <cmath>

#include "thalweg/core/space.hpp"
#include "thalweg/criteria/linear.hpp"
#include "thalweg/linear/settings.hpp"

namespace thalweg::detail {

/// A batch costs about this many single solves, however few of its lanes are used.
inline constexpr Index solves_in_a_batch = 3;

struct IterationLog;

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
  IterationLog* resumed = nullptr;  ///< If a batch has left its iterate in x, the steps to that.
  /// A single solve demands this share of the tolerance until CG's recurrence has reached that.
  double first_aim = 1;
};

/// error_rtol alone replaces the test of the residual.
inline bool tests_residual(const SolveSettings& settings) {
  return settings.rtol || settings.atol > 0 || !settings.error_rtol;
}

template <class Real>
double tolerance_for(const SolveSettings& settings, Scaled rhs) {
  if (!tests_residual(settings)) return 0;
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

inline Index iteration_limit(const SolveSettings& settings, Index dimension) {
  return settings.max_iterations.value_or(default_iteration_limit(dimension));
}

}  // namespace thalweg::detail
