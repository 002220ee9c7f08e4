#pragma once

// One system to solve, and when to stop.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/linear/settings.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome solved{Status::converged, "the residual is within the tolerance"};
}  // namespace outcomes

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
  /// For a trial run, which only lets the preconditioner adapt: the solves that will follow.
  std::optional<double> rehearses = std::nullopt;
  /// Steps through negative curvature, as SciPy's CG does. That often works, but nothing says it
  /// must.
  bool tolerates_indefinite = false;
  /// The distances between entries, for columns of a matrix that is stored by rows. Only an Engine
  /// takes other than 1.
  Index b_stride = 1;
  Index x0_stride = 1;
};

template <class Real>
double tolerance_for(const SolveSettings& settings, Scaled rhs) {
  if (settings.error_rtol) return 0;
  const double rtol = settings.rtol.value_or(std::is_same_v<Real, float> ? 1e-5 : 1e-8);
  return std::max(settings.atol, rtol * std::sqrt(rhs.squares) * rhs.unit);
}

/// A solve that was cut short returns its last iterate. Other failures return their best.
inline bool needs_best_point(const Outcome& outcome) {
  return !outcome.success() && outcome.status != Status::max_iterations &&
         outcome.status != Status::max_time && outcome.status != Status::stopped;
}

inline Index iteration_limit(const SolveSettings& settings, Index dimension) {
  return settings.max_iterations.value_or(std::max<Index>(10'000, 20 * dimension));
}

}  // namespace thalweg::detail
