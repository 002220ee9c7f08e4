#pragma once

// The settings and the report of a solve.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/core/status.hpp"
#include "thalweg/core/types.hpp"
#include "thalweg/linear/estimates.hpp"
#include "thalweg/linear/outcomes.hpp"

namespace thalweg {

enum class LinearMethod : std::uint8_t {
  cg,
  steepest_descent,
  conjugate_directions,
  chronopoulos_gear,  ///< CG with one reduction an iteration, for many MPI ranks.
};

/// The test that a successful solve met.
enum class SolveCriterion : std::uint8_t {
  none,
  residual,        ///< The recomputed residual is within the tolerance.
  rounding,        ///< Rounding limits the residual, and a further correction hardly changed x.
  error_estimate,  ///< The estimated error is within error_rtol.
};

inline const char* to_string(SolveCriterion criterion) {
  switch (criterion) {
    case SolveCriterion::residual: return "residual";
    case SolveCriterion::rounding: return "rounding";
    case SolveCriterion::error_estimate: return "error_estimate";
    default: return "none";
  }
}

/// With a tolerance, a solve converges only if the recomputed ||b - Ax|| <= max(atol, rtol ||b||).
/// Without one it aims at the default, and also accepts an accurate x that rounding keeps from it.
struct SolveSettings {
  LinearMethod method = LinearMethod::cg;
  std::optional<double> rtol;  ///< 1e-8, or 1e-5 in single precision.
  double atol = 0;
  /// The estimated A-norm of the error must be within this share of the A-norm of x. The residual
  /// is then tested only if rtol or atol is given too.
  std::optional<double> error_rtol;
  std::optional<Index> max_iterations;  ///< 20 n, and at least 10,000.
  double max_time = detail::infinity;   ///< In seconds.
  int threads = 0;                      ///< 0 stands for default_threads().
  bool check = true;                    ///< Whether to test for symmetry and finite values.
  bool history = false;
};

/// What a LinearSolver should expect, and what it keeps from one solve for the next.
struct Reuse {
  /// How many solves each matrix will serve. By default ten, and then as many as the last one did.
  std::optional<Index> solves = std::nullopt;
  /// Start from the best mix of up to this many earlier solutions, and deflate up to half as many
  /// slow eigenvectors. That takes at most 4 `recycle` + 6 vectors of memory.
  Index recycle = 0;
};

/// All of a solve's result but x.
struct SolveReport : Outcome {
  Index iterations = 0;
  double residual_norm = 0;  ///< ||b - Ax||, recomputed at the returned x.
  double tolerance = 0;      ///< The residual norm that was asked for.
  const char* preconditioner = "none";
  std::vector<SolveRecord> history;
  SolveCriterion criterion = SolveCriterion::none;

  /// These two come from CG's coefficients in the history, and are NaN without one.
  [[nodiscard]] Spectrum spectrum() const { return detail::spectrum_of(history); }
  [[nodiscard]] double error_estimate() const {
    return detail::energy_error_of(history, residual_norm);
  }

  [[nodiscard]] std::string message() const {
    return detail::concat(reason, " (residual ", residual_norm, ", tolerance ", tolerance, ", ",
                          iterations, iterations == 1 ? " iteration)" : " iterations)");
  }
};

namespace detail {

/// What the columns of a solve come to together. The outcome is that of the first failure.
struct ColumnsSummary {
  Outcome outcome = outcomes::solved;
  SolveCriterion criterion = SolveCriterion::residual;  ///< `rounding` if any column's is.
  std::string message;
};

inline ColumnsSummary summarise(const std::vector<SolveReport>& columns) {
  ColumnsSummary all;
  std::size_t failures = 0;
  std::size_t first = 0;
  for (std::size_t k = columns.size(); k-- > 0;) {
    if (!columns[k].success()) {
      ++failures;
      first = k;
    }
    if (all.criterion != SolveCriterion::rounding) all.criterion = columns[k].criterion;
  }
  if (failures > 0) {
    return {static_cast<const Outcome&>(columns[first]), SolveCriterion::none,
            concat(failures, " of ", columns.size(), " systems failed; column ", first, ": ",
                   columns[first].message())};
  }
  all.message = all.criterion == SolveCriterion::rounding
                    ? "every column is accurate, though rounding limits the residual of some"
                : all.criterion == SolveCriterion::error_estimate
                    ? "the estimated error of every column is within error_rtol"
                    : "the residual of every column is within its tolerance";
  return all;
}

/// For entry (i, k) of b or x0, where k is -1 for a vector.
template <class Scalar>
[[noreturn]] void reject_non_finite_entry(const char* name, Index i, Index k, Scalar value) {
  reject(name, " must be finite, but ", name, "[", i, k < 0 ? "" : concat(", ", k), "] is ", value);
}

inline void validate(const Reuse& reuse) {
  // The small dense problems grow as the cube, and rounding leaves nothing to gain by then.
  constexpr Index most_recycled = 256;
  require(reuse.solves.value_or(1) >= 1, "solves must be at least 1");
  require(reuse.recycle >= 0 && reuse.recycle <= most_recycled, "recycle must be from 0 to ",
          most_recycled, ", but is ", reuse.recycle);
}

inline void validate(const SolveSettings& settings) {
  check_tolerance("rtol", settings.rtol.value_or(0));
  check_tolerance("atol", settings.atol);
  check_tolerance("error_rtol", settings.error_rtol.value_or(0));
  require(!settings.error_rtol || settings.method == LinearMethod::cg ||
              settings.method == LinearMethod::chronopoulos_gear,
          "error_rtol applies only to method 'cg'");
  check_limits(settings.max_iterations.value_or(0), settings.max_time);
}

}  // namespace detail
}  // namespace thalweg
