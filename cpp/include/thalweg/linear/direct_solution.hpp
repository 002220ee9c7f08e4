#pragma once

// When a factor's answer is the whole solve.

#include <cmath>
#include <limits>

#include "thalweg/linear/task.hpp"

namespace thalweg::detail {

/// Whether the settings ask for nothing that only an iteration can give.
inline bool allows_direct_solve(const SolveSettings& settings) {
  return settings.method == LinearMethod::cg && !settings.error_rtol && !settings.history &&
         !settings.max_iterations && settings.max_time == infinity;
}

/// Fills the report if the residual is within the tolerance. It takes b'b and r'r, and refuses a b
/// so extreme that those may have overflowed or underflowed.
template <class Real>
bool accept_direct_solution(const SolveSettings& settings, double rhs_squares,
                            double residual_squares, SolveReport& report) {
  constexpr double least = std::numeric_limits<Real>::min() / square(square(epsilon<Real>));
  const double tolerance = tolerance_for<Real>(settings, {1, rhs_squares});
  const double residual_norm = std::sqrt(residual_squares);
  if (!(rhs_squares > least && tolerance < infinity && residual_norm <= tolerance)) return false;
  static_cast<Outcome&>(report) = outcomes::solved;
  report.iterations = 1;
  report.residual_norm = residual_norm;
  report.tolerance = tolerance;
  report.preconditioner = "cholesky";
  report.criterion = SolveCriterion::residual;
  return true;
}

}  // namespace thalweg::detail
