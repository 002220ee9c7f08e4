#pragma once

// Steps that are taken without looking.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/line_search/line.hpp"

namespace thalweg {

/// By default the step is 1 for Newton-like directions. For others it comes from the estimated
/// eigenvalues of the Hessian at x0: 2 / (min + max), the fastest, on a quadratic, and else 1 /
/// max.
struct ConstantStep {
  std::optional<double> step;
};

/// step / (1 + k / halving) at iteration k, with the default step of ConstantStep.
struct DiminishingStep {
  std::optional<double> step;
  double halving = 100;
};

namespace detail {

template <class Line>
Step take_fixed_step(Line& line, double step) {
  const Trial trial = line.value_at(step);
  if (trial.change == -infinity) return {StepKind::unbounded, trial};
  if (!line.is_open()) return {};
  return {trial.is_finite() ? StepKind::accepted : StepKind::undefined, trial};
}

template <class Line>
Step search(const ConstantStep& rule, Line& line, const StepHints& hints) {
  return take_fixed_step(line, std::min(rule.step.value_or(hints.fixed_step), hints.max_step));
}

template <class Line>
Step search(const DiminishingStep& rule, Line& line, const StepHints& hints) {
  const double slowdown = 1 + static_cast<double>(hints.iteration) / rule.halving;
  return take_fixed_step(line,
                         std::min(rule.step.value_or(hints.fixed_step) / slowdown, hints.max_step));
}

inline void check_step(double step) {
  require(step > 0 && std::isfinite(step), "step must be positive and finite, but is ", step);
}

template <>
inline constexpr const char* name_of<ConstantStep> = "constant";

template <class Visit>
void for_each_option(ConstantStep& rule, const Visit& visit) {
  visit("step", rule.step);
}

inline void validate(const ConstantStep& rule) { check_step(rule.step.value_or(1)); }

template <>
inline constexpr const char* name_of<DiminishingStep> = "diminishing";

template <class Visit>
void for_each_option(DiminishingStep& rule, const Visit& visit) {
  visit("step", rule.step);
  visit("halving", rule.halving);
}

inline void validate(const DiminishingStep& rule) {
  check_step(rule.step.value_or(1));
  require(rule.halving > 0, "halving must be positive, but is ", rule.halving);
}

}  // namespace detail
}  // namespace thalweg
