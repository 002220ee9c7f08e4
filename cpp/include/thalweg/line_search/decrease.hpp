#pragma once

// Rules that look only at values.

#include <algorithm>
#include <optional>

#include "thalweg/line_search/interpolation.hpp"

namespace thalweg {

/// Shrinks the step until phi(step) <= phi(0) + c1 step phi'(0).
struct Backtracking {
  double c1 = 1e-4;
  std::optional<double> shrink;  ///< By default a parabola chooses, between 0.1 and 0.5.
  double max_step = detail::infinity;
};

/// Sufficient decrease holds at the step, and fails at `growth` times it.
struct Armijo {
  double c1 = 0.2;
  double growth = 2;
  double max_step = detail::infinity;
};

/// The decrease lies between c1 and 1 - c1 times what the slope promises.
struct Goldstein {
  double c1 = 0.25;
  double max_step = detail::infinity;
};

namespace detail {

template <class Line>
THALWEG_DETAIL_INLINE Step search(const Backtracking& rule, Line& line, const StepHints& hints) {
  // The usual safeguards: a poor parabola must neither collapse the step nor leave it as it was.
  constexpr double least_shrink = 0.1;
  constexpr double most_shrink = 0.5;
  double step = std::min(hints.first_step, rule.max_step);
  for (int failures = 0; line.is_open();) {
    const Trial trial = line.value_at(step);
    if (line.diverges_at(trial)) return {StepKind::unbounded, trial};
    if (line.decreases_enough(trial, rule.c1)) return {StepKind::accepted, trial};
    if (rule.shrink) {
      step *= *rule.shrink;
    } else if (trial.is_finite()) {
      step = safeguard(quadratic_minimiser(line.origin(), trial), least_shrink * step,
                       most_shrink * step);
    } else {
      step = step_back(0, step, ++failures);
    }
  }
  return {};
}

template <class Line>
Step search(const Armijo& rule, Line& line, const StepHints& hints) {
  Trial trial = line.value_at(std::min(hints.first_step, rule.max_step));
  if (!line.decreases_enough(trial, rule.c1)) {
    return search(Backtracking{rule.c1, 1 / rule.growth}, line, {trial.step / rule.growth});
  }
  while (line.is_open() && !line.diverges_at(trial)) {
    if (trial.step == rule.max_step) return {StepKind::capped, trial};
    const Trial longer = line.value_at(std::min(rule.growth * trial.step, rule.max_step));
    if (!line.decreases_enough(longer, rule.c1)) return {StepKind::accepted, trial};
    trial = longer;
  }
  return {line.diverges_at(trial) ? StepKind::unbounded : StepKind::failed, trial};
}

template <class Line>
Step search(const Goldstein& rule, Line& line, const StepHints& hints) {
  // Trials keep these shares of the interval away from its ends, so that it always shrinks.
  constexpr double short_margin = 0.1;
  constexpr double long_margin = 0.3;
  // Until a step is too long, each grows enough to make progress, but not to overshoot far.
  constexpr double least_growth = 2;
  constexpr double most_growth = 8;
  double too_short = 0;
  double too_long = infinity;
  double step = std::min(hints.first_step, rule.max_step);
  while (line.is_open() && too_long - too_short > line.precision() * too_short) {
    const Trial trial = line.value_at(step);
    if (line.diverges_at(trial)) return {StepKind::unbounded, trial};
    if (!line.decreases_enough(trial, rule.c1)) {
      too_long = step;
    } else if (trial.change >= (1 - rule.c1) * step * line.origin().slope) {
      return {StepKind::accepted, trial};
    } else if (step == rule.max_step) {
      return {StepKind::capped, trial};
    } else {
      too_short = step;
    }
    const double vertex = quadratic_minimiser(line.origin(), trial);
    const double width = too_long - too_short;
    step = too_long < infinity
               ? safeguard(vertex, too_short + short_margin * width, too_long - long_margin * width)
           : vertex > step ? std::clamp(vertex, least_growth * step, most_growth * step)
                           : most_growth * step;
    step = std::min(step, rule.max_step);
  }
  return {};
}

inline void check_c1(double c1, double limit) {
  require(0 < c1 && c1 < limit, "c1 must lie between 0 and ", limit, ", but is ", c1);
}

template <>
inline constexpr const char* name_of<Backtracking> = "backtracking";

template <class Visit>
void for_each_option(Backtracking& rule, const Visit& visit) {
  visit("c1", rule.c1);
  visit("shrink", rule.shrink);
  visit("max_step", rule.max_step);
}

inline void validate(const Backtracking& rule) {
  check_c1(rule.c1, 1);
  const double shrink = rule.shrink.value_or(0.5);
  require(0 < shrink && shrink < 1, "shrink must lie between 0 and 1, but is ", shrink);
  check_max_step(rule.max_step);
}

template <>
inline constexpr const char* name_of<Armijo> = "armijo";

template <class Visit>
void for_each_option(Armijo& rule, const Visit& visit) {
  visit("c1", rule.c1);
  visit("growth", rule.growth);
  visit("max_step", rule.max_step);
}

inline void validate(const Armijo& rule) {
  check_c1(rule.c1, 1);
  require(rule.growth > 1 && rule.growth < infinity, "growth must exceed 1, but is ", rule.growth);
  check_max_step(rule.max_step);
}

template <>
inline constexpr const char* name_of<Goldstein> = "goldstein";

template <class Visit>
void for_each_option(Goldstein& rule, const Visit& visit) {
  visit("c1", rule.c1);
  visit("max_step", rule.max_step);
}

inline void validate(const Goldstein& rule) {
  check_c1(rule.c1, 0.5);
  check_max_step(rule.max_step);
}

}  // namespace detail
}  // namespace thalweg
