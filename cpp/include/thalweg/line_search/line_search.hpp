#pragma once

// The step rules together, and a line search on its own.

#include <algorithm>
#include <cmath>
#include <string>
#include <variant>
#include <vector>

#include "thalweg/core/status.hpp"
#include "thalweg/derivatives/noise.hpp"
#include "thalweg/line_search/decrease.hpp"
#include "thalweg/line_search/exact.hpp"
#include "thalweg/line_search/fixed.hpp"
#include "thalweg/line_search/hager_zhang.hpp"
#include "thalweg/line_search/wolfe.hpp"

namespace thalweg {

/// The table of step rules. Each brings `search`, `validate`, `name_of` and `for_each_option` in
/// its own header, and the loop and the bindings follow from this list.
using StepRule = std::variant<StrongWolfe, Wolfe, HagerZhang, Goldstein, Armijo, Backtracking,
                              ExactStep, ConstantStep, DiminishingStep>;

struct LineRecord {
  double step;
  double value;
  double slope;
};

/// The accepted step or, after a failure, the lowest point seen.
struct LineSearchResult : Outcome, LineRecord {
  int evaluations = 0;              ///< Not counting the one at 0.
  std::vector<LineRecord> history;  ///< Every evaluation, from the one at 0, if asked for.

  [[nodiscard]] std::string message() const {
    return detail::concat(reason, " (step ", step, ", ", evaluations,
                          evaluations == 1 ? " evaluation)" : " evaluations)");
  }
};

namespace detail {

template <class Line>
Step search(const StepRule& rule, Line& line, const StepHints& hints) {
  return std::visit([&](const auto& chosen) { return search(chosen, line, hints); }, rule);
}

inline void validate(const StepRule& rule) {
  std::visit([](const auto& chosen) { validate(chosen); }, rule);
}

template <class Rule>
constexpr bool is_fixed(const Rule& /*rule*/) {
  return std::is_same_v<Rule, ConstantStep> || std::is_same_v<Rule, DiminishingStep>;
}

inline bool is_fixed(const StepRule& rule) {
  return std::holds_alternative<ConstantStep>(rule) ||
         std::holds_alternative<DiminishingStep>(rule);
}

/// The rule with a max_step no longer than this one. A fixed rule takes that from its hints.
template <class Rule>
Rule capped(Rule rule, [[maybe_unused]] double max_step) {
  if constexpr (!is_fixed(Rule{})) rule.max_step = std::min(rule.max_step, max_step);
  return rule;
}

inline StepRule capped(const StepRule& rule, double max_step) {
  return std::visit([&](const auto& chosen) { return StepRule(capped(chosen, max_step)); }, rule);
}

/// Whether a fixed rule leaves its step to the direction.
inline bool lacks_step(const StepRule& rule) {
  if (const auto* constant = std::get_if<ConstantStep>(&rule)) return !constant->step;
  const auto* diminishing = std::get_if<DiminishingStep>(&rule);
  return diminishing != nullptr && !diminishing->step;
}

inline Outcome describe(StepKind kind, bool met_finite_value) {
  switch (kind) {
    case StepKind::accepted: return {Status::converged, "the step satisfies the rule"};
    case StepKind::capped:
      return {Status::line_search_failed,
              "the cap max_step was reached while the function was still falling steeply"};
    case StepKind::unbounded: return {Status::unbounded, "the function falls without end"};
    default:
      if (met_finite_value) return {Status::line_search_failed, "no step satisfies the rule"};
      return {Status::non_finite, "phi is NaN or infinite at every step tried"};
  }
}

/// `phi` maps a step to a LineRecord.
template <class Phi>
LineSearchResult search_given_line(const Phi& phi, double first_step, const StepRule& rule,
                                   double precision, bool history) {
  validate(rule);
  check_step(first_step);
  const LineRecord origin = phi(0);
  LineSearchResult result{{}, origin, 0, {}};
  if (history) result.history.push_back(origin);
  Outcome& outcome = result;
  if (!std::isfinite(origin.value) || !std::isfinite(origin.slope)) {
    outcome = {Status::non_finite, "phi is NaN or infinite at 0"};
  } else if (origin.slope >= 0 && !is_fixed(rule)) {
    outcome = {Status::line_search_failed,
               "the slope at 0 is not negative: not a descent direction"};
  } else {
    // Rules end on their latest trial or on their lowest, so those two are kept.
    LineRecord latest = origin;
    LineRecord lowest = origin;
    const auto record_at = [&](double step) {
      if (step == lowest.step) return lowest;
      if (step != latest.step) {
        latest = phi(step);
        ++result.evaluations;
        if (history) result.history.push_back(latest);
      }
      return latest;
    };
    std::optional<Line<AnyPhi>> searched;
    const auto keep_lowest = [&] {
      if (latest.step == searched->lowest().step) lowest = latest;
    };
    const auto sample = [&](double step, bool /*with_slope*/) -> std::optional<Sample> {
      if (step == 0) return std::nullopt;
      keep_lowest();
      const LineRecord found = record_at(step);
      return Sample{found.value, found.slope, true};
    };
    const double divergent_step = divergence_factor(false) * std::max(1.0, first_step);
    const Noise noise{rounding_in(origin.value, precision), 0};
    Line<AnyPhi>& line = searched.emplace(
        sample, LineStart{origin.value, origin.slope, divergent_step, precision, noise});
    const Step step = search(rule, line, {first_step, loose_c2, 0, first_step});
    outcome = describe(step.kind, line.met_finite_value());
    const bool has_step = step.kind <= StepKind::unbounded && step.trial.is_finite();
    const double length = has_step ? step.trial.step : line.lowest().step;
    if (length != 0) static_cast<LineRecord&>(result) = record_at(length);
  }
  return result;
}

}  // namespace detail

/// Searches along phi(step) -> (value, slope), which may return any pair, from a first trial step.
template <class Phi, class Real = double>
LineSearchResult line_search(Phi&& phi, Real step = 1.0, const StepRule& rule = StrongWolfe{},
                             bool history = false) {
  using Number = std::conditional_t<std::is_same_v<Real, float>, float, double>;
  const auto evaluate = [&](double at) {
    const auto [value, slope] = phi(static_cast<Number>(at));
    return LineRecord{at, static_cast<double>(value), static_cast<double>(slope)};
  };
  return detail::search_given_line(evaluate, static_cast<double>(step), rule,
                                   detail::epsilon<Number>, history);
}

}  // namespace thalweg
