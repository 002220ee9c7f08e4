#pragma once

// The step rule that minimises along the line.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/line_search/line.hpp"
#include "thalweg/scalar/minimize_scalar.hpp"

namespace thalweg {

/// The step that minimises phi over [0, max_step].
struct ExactStep {
  /// By default: the closed form on a quadratic, else the secant method, or Brent's without slopes.
  std::optional<ScalarMethod> search;
  std::optional<double> tolerance;  ///< Relative to the step.
  double max_step = detail::infinity;
};

namespace detail {

template <class Line>
Step step_on_parabola(Line& line, double curvature, double max_step) {
  const double step =
      curvature > 0 ? std::min(-line.origin().slope / curvature, max_step) : max_step;
  if (step == infinity) return {StepKind::unbounded, line.origin()};
  const Trial trial = line.at(step);
  return {trial.is_finite() ? StepKind::accepted : StepKind::failed, trial};
}

/// For the search over multiples of `scale`, the first step that lowered f.
template <class Line>
ScalarOptions exact_search_options(const ExactStep& rule, const Line& line, const StepHints& hints,
                                   double scale) {
  // Values place a minimiser to about the square root of their precision, and slopes more finely.
  constexpr double margin_for_values = 30;
  constexpr double gain_from_slopes = 100;
  // The absolute tolerance matters only near a step of 0, which a search without slopes may cross.
  constexpr double relative_per_absolute = 100;
  constexpr double tolerance_across_zero = 1e-4;
  // Far more than a search that converges needs.
  constexpr Index most_evaluations = 200;
  constexpr Index most_grid_points = 200'000;

  const bool has_slopes = !std::isnan(line.origin().slope);
  ScalarOptions options;
  options.method = rule.search.value_or(has_slopes && hints.has_cheap_slopes ? ScalarMethod::secant
                                                                             : ScalarMethod::brent);
  const bool by_slopes = has_slopes && uses_slopes(options.method);
  const double root = std::sqrt(line.precision());
  options.bounds = {has_slopes ? 0 : -rule.max_step / scale, rule.max_step / scale};
  options.bracket = Bracket{0, 1};
  options.xtol_rel =
      rule.tolerance.value_or(by_slopes ? root / gain_from_slopes : margin_for_values * root);
  options.xtol = has_slopes ? *options.xtol_rel / relative_per_absolute : tolerance_across_zero;
  options.max_evaluations =
      options.method == ScalarMethod::grid ? most_grid_points : most_evaluations;
  return options;
}

/// The trial at twice the step of `half`, if the parabola through both still falls there. A line
/// without slopes that rises at `half` is tried the other way.
template <class Line>
std::optional<Trial> falling_end(Line& line, Trial half) {
  if (half.change > 0 && std::isnan(line.origin().slope)) half = line.value_at(-half.step);
  if (!(half.change < 0)) return std::nullopt;
  const Trial end = line.value_at(2 * half.step);
  const bool still_falls = end.is_finite() && 3 * end.change < 4 * half.change;
  return still_falls ? std::optional(end) : std::nullopt;
}

template <class Line>
Step search(const ExactStep& rule, Line& line, const StepHints& hints) {
  const double first_slope = line.origin().slope;
  const bool has_slopes = !std::isnan(first_slope);
  if (hints.curvature) return step_on_parabola(line, *hints.curvature, rule.max_step);
  // Finding some decrease first gives the search its scale.
  constexpr double shrinkage = 8;
  Trial latest = line.value_at(std::min(hints.first_step, rule.max_step / 2));
  // Under max_move most lines end at the cap, which a search would take many trials to close in on.
  if (2 * latest.step == hints.max_step) {
    if (const auto end = falling_end(line, latest)) return {StepKind::capped, *end};
  }
  while (has_slopes && !(latest.change < 0)) {
    if (!line.is_open()) return {};
    latest = line.value_at(latest.step / shrinkage);
  }
  const double scale = latest.step;

  const ScalarOptions options = exact_search_options(rule, line, hints, scale);
  line.allow_trials(2 * *options.max_evaluations);

  bool has_diverged = line.diverges_at(latest);
  const auto visit = [&](double multiple, bool with_slope) {
    const double step = std::min(multiple * scale, rule.max_step);
    if (step == 0) return line.origin();
    if (step != latest.step || (with_slope && std::isnan(latest.slope))) {
      latest = with_slope ? line.at(step) : line.value_at(step);
    }
    has_diverged = has_diverged || line.diverges_at(latest);
    return latest;
  };
  const auto value = [&](double multiple) {
    return has_diverged ? -infinity : visit(multiple, false).change;
  };
  const auto slope = [&](double multiple) {
    // Beyond a rise, a downward slope leads to some other minimum, perhaps a higher one.
    const Trial trial = visit(multiple, true);
    return has_diverged                          ? 0
           : trial.change > 0 && trial.slope < 0 ? not_a_number
                                                 : trial.slope / -first_slope;
  };
  ScalarFunctions functions{value, {}, {}, line.precision()};
  if (has_slopes && uses_slopes(options.method)) functions.slope = slope;
  const ScalarResult result = search_scalar(functions, options);
  if (has_diverged || result.status == Status::unbounded)
    return {StepKind::unbounded, line.lowest()};

  Trial best{std::min(result.x * scale, rule.max_step), result.value.value_or(0)};
  if (!(best.change < line.lowest().change / 2)) best = line.lowest();
  return {best.change < 0 ? StepKind::accepted : StepKind::failed, best};
}

template <>
inline constexpr const char* name_of<ExactStep> = "exact";

template <class Visit>
void for_each_option(ExactStep& rule, const Visit& visit) {
  visit("search", rule.search);
  visit("tolerance", rule.tolerance);
  visit("max_step", rule.max_step);
}

inline void validate(const ExactStep& rule) {
  check_tolerance("tolerance", rule.tolerance.value_or(0));
  check_max_step(rule.max_step);
}

}  // namespace detail
}  // namespace thalweg
