#pragma once

// Hager and Zhang's line search.

#include <algorithm>
#include <optional>

#include "thalweg/line_search/wolfe.hpp"

namespace thalweg {

/// The Wolfe conditions, or their approximate form, by double secant steps on the slope.
struct HagerZhang {
  double c1 = 0.1;
  std::optional<double> c2;  ///< By default, what suits the direction.
  double max_step = detail::infinity;
};

namespace detail {

/// Hager and Zhang, ACM TOMS 32, 2006. The interval keeps a low end that slopes down and a high end
/// that slopes up or is too high. Their approximate test is built into Line, with the measured
/// noise in place of their fixed 1e-6 |f|.
template <class Line>
Step search(const HagerZhang& rule, Line& line, const StepHints& hints) {
  constexpr double expansion = 5;  // The paper's rho.
  const double least_slope = choose_c2(rule.c2, rule.c1, hints) * line.origin().slope;
  Trial low = line.origin();
  Trial high{infinity, infinity};
  std::optional<Step> found;
  const auto update = [&](double step) {
    if (found || !line.is_open() || !(low.step < step && step < high.step)) return;
    const Trial trial = line.at(step);
    const bool decreases = line.decreases_enough(trial, rule.c1);
    if (decreases && trial.slope >= least_slope) found = {StepKind::accepted, trial};
    if (decreases && !found && step == rule.max_step) found = {StepKind::capped, trial};
    if (line.diverges_at(trial)) found = {StepKind::unbounded, trial};
    (trial.slope < 0 && decreases ? low : high) = trial;
  };

  for (double step = hints.first_step; !found && line.is_open() && high.step == infinity;
       step *= expansion) {
    update(std::min(step, rule.max_step));
  }
  for (int failures = 0; !found && line.is_open();) {
    const Trial old_low = low;
    const Trial old_high = high;
    const double width = high.step - low.step;
    if (width <= roundings_in_tie * line.precision() * high.step) break;
    if (high.slope >= 0) {
      update(secant_minimiser(low, high));
      update(low.step != old_low.step ? secant_minimiser(old_low, low)
                                      : secant_minimiser(old_high, high));
    }
    if (high.step - low.step > required_interval_shrinkage * width) {
      update(step_back(
          low.step, high.step,
          low.step == 0 || !high.is_finite() ? std::min(++failures, gentle_step_backs) : 0));
    }
    if (low.step == old_low.step && high.step == old_high.step)
      break;  // Rounding left no step between the ends.
  }
  return found.value_or(Step{});
}

template <>
inline constexpr const char* name_of<HagerZhang> = "hager-zhang";

template <class Visit>
void for_each_option(HagerZhang& rule, const Visit& visit) {
  visit("c1", rule.c1);
  visit("c2", rule.c2);
  visit("max_step", rule.max_step);
}

inline void validate(const HagerZhang& rule) { validate_wolfe(rule); }

}  // namespace detail
}  // namespace thalweg
