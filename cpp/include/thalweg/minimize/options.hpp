#pragma once

// The options and results of a minimisation.

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "thalweg/core/bounds.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/core/status.hpp"
#include "thalweg/criteria/minimum.hpp"
#include "thalweg/derivatives/stencil.hpp"
#include "thalweg/line_search/line_search.hpp"
#include "thalweg/runtime/thread_limit.hpp"

namespace thalweg {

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
  /// No point is evaluated further than this, in any variable, from one already evaluated.
  double max_move = detail::infinity;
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
  /// g'H^-1 g / 2 over the free variables, by which the default rule judged x; otherwise NaN.
  double remaining_decrease = detail::not_a_number;
  Index residual = -1;  ///< These two are what the reason concerns in a fit, or -1.
  Index parameter = -1;

  [[nodiscard]] std::string message() const {
    const auto named = [](const char* name, Index index) {
      return index < 0 ? std::string() : detail::concat(name, index, ", ");
    };
    return detail::concat(reason, " (", named("residual ", residual),
                          named("parameter ", parameter), "f ", value, ", max|g| ", gradient_norm,
                          ", ", iterations, iterations == 1 ? " iteration)" : " iterations)");
  }
};

template <class Vector>
struct MinimizeResult : MinimizeReport {
  Vector x;
  Vector gradient;
  std::vector<MinimizeRecord<Vector>> history;
};

namespace detail {

/// Whether a run needs nothing but tolerances and limits.
template <class Vector>
bool is_plain(const MinimizeOptions<Vector>& options) {
  return !(options.bounds || options.x_scale || options.preconditioner || options.callback ||
           options.history || options.line_search || options.max_move != infinity);
}

/// For a vector that the user's function has filled, and may have resized.
template <class Vector>
THALWEG_DETAIL_INLINE void check_length(const char* name, Vector& vector, Index n) {
  const Index length = vector.size();
  if (length == n) return;
  vector.resize(n);
  reject(name, " has length ", length, ", but x has ", n);
}

template <class Vector>
void validate_scale(const Vector& scale, Index n) {
  const auto is_valid = [](double entry) { return entry > 0 && entry < infinity; };
  require(scale.size() == n && std::all_of(scale.data(), scale.data() + n, is_valid),
          "x_scale must have a positive, finite entry for each variable");
}

inline void validate(const MinimizeSettings& settings) {
  if (settings.gtol) check_tolerance("gtol", *settings.gtol);
  if (settings.ftol_abs) check_tolerance("ftol_abs", *settings.ftol_abs);
  if (settings.ftol_rel) check_tolerance("ftol_rel", *settings.ftol_rel);
  if (settings.xtol_abs) check_tolerance("xtol_abs", *settings.xtol_abs);
  if (settings.xtol_rel) check_tolerance("xtol_rel", *settings.xtol_rel);
  check_limits(settings.max_iterations, settings.max_time);
  require(settings.max_evaluations >= 1,
          "max_evaluations (max_evals in Python) must be at least 1, but is ",
          settings.max_evaluations);
  require(settings.max_move > 0, "max_move must be positive, but is ", settings.max_move);
  check_threads(settings.threads);
  if (settings.line_search) validate(*settings.line_search);
}

}  // namespace detail
}  // namespace thalweg
