#pragma once

// The options and results of a minimisation.

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "thalweg/core/limits.hpp"
#include "thalweg/core/status.hpp"
#include "thalweg/line_search/line_search.hpp"
#include "thalweg/minimize/box.hpp"
#include "thalweg/runtime/threads.hpp"

namespace thalweg {

/// How to approximate a gradient that the objective does not supply.
enum class Differences : std::uint8_t {
  automatic,  ///< Forward, then central once those are too coarse to go on or to judge the end.
  forward,
  central,
};

/// The stopping rule that ended a run.
enum class Criterion : std::uint8_t {
  none,
  scale_free,
  gtol,
  ftol_abs,
  ftol_rel,
  xtol_abs,
  xtol_rel
};

/// The first tolerance to be met ends the run. If none is given, the decrease that remains must
/// be negligible, whatever the units of f and x.
struct MinimizeSettings {
  std::optional<double> gtol;      ///< max |g| <= gtol
  std::optional<double> ftol_abs;  ///< |f - f'| <= ftol_abs, where ' marks the last iterate
  std::optional<double> ftol_rel;  ///< |f - f'| <= ftol_rel |f|
  std::optional<double> xtol_abs;  ///< max |x - x'| <= xtol_abs
  std::optional<double> xtol_rel;  ///< max |x - x'| <= xtol_rel max |x|
  Index max_iterations = 100'000;
  Index max_evaluations = detail::unlimited;  ///< Calls of f, those for differences included.
  double max_time = detail::infinity;         ///< In seconds.
  std::optional<StepRule> line_search;        ///< By default, the method's own.
  Differences differences = Differences::automatic;
  int threads = 0;  ///< 0 stands for default_threads().
  bool history = false;
};

/// What a callback sees. The vectors are valid during the call.
template <class Vector>
struct MinimizeState {
  const Vector& x;
  const Vector& gradient;
  double value;
  double gradient_norm;  ///< max |g|
  Index iterations;
  Evaluations evaluations;
};

template <class Vector>
struct MinimizeOptions : MinimizeSettings {
  /// Runs after each iteration, and returns true to stop.
  std::function<bool(const MinimizeState<Vector>&)> callback;
  /// Sets z = M^-1 g, for a positive definite M that resembles the Hessian.
  std::function<void(const Vector& g, Vector& z)> preconditioner;
  /// For BFGS, L-BFGS, Newton and Newton-CG. f is never evaluated outside, x0 is moved inside, and
  /// the stopping rules ignore the gradient of a variable that its bound blocks.
  std::optional<Bounds<Vector>> bounds;
  /// How far each variable must move to matter. Differences and the first steps of BFGS and L-BFGS
  /// start from it, where they would otherwise have to find that out.
  std::optional<Vector> x_scale = std::nullopt;
};

/// One iterate. The first record describes the start. x is left empty beyond 10,000 variables.
template <class Vector>
struct MinimizeRecord {
  Vector x;
  double value;
  double gradient_norm;
  double step;
  Index evaluations;
};

/// All of a result but its vectors.
struct MinimizeReport : Outcome {
  double value = detail::not_a_number;
  double gradient_norm = detail::not_a_number;  ///< NaN if a limit left the gradient unknown.
  Index iterations = 0;
  Evaluations evaluations;
  Criterion criterion = Criterion::none;

  [[nodiscard]] std::string message() const {
    return detail::concat(reason, " (f ", value, ", max|g| ", gradient_norm, ", ", iterations,
                          iterations == 1 ? " iteration)" : " iterations)");
  }
};

template <class Vector>
struct MinimizeResult : MinimizeReport {
  Vector x;
  Vector gradient;
  std::vector<MinimizeRecord<Vector>> history;
};

namespace detail {

template <class Vector>
void validate_scale(const Vector& scale, Index n) {
  require(scale.size() == n && (scale.array() > 0).all() && scale.allFinite(),
          "x_scale must have a positive, finite entry for each variable");
}

inline void validate(const MinimizeSettings& settings) {
  check_tolerance("gtol", settings.gtol.value_or(0));
  check_tolerance("ftol_abs", settings.ftol_abs.value_or(0));
  check_tolerance("ftol_rel", settings.ftol_rel.value_or(0));
  check_tolerance("xtol_abs", settings.xtol_abs.value_or(0));
  check_tolerance("xtol_rel", settings.xtol_rel.value_or(0));
  check_limits(settings.max_iterations, settings.max_time);
  require(settings.max_evaluations >= 1, "the evaluation limit must be at least 1, but is ",
          settings.max_evaluations);
  check_threads(settings.threads);
  if (settings.line_search) validate(*settings.line_search);
}

}  // namespace detail
}  // namespace thalweg
