#pragma once

// Moré and Thuente's line search for the Wolfe conditions.

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "thalweg/line_search/interpolation.hpp"

namespace thalweg {

/// Sufficient decrease, and |phi'(step)| <= c2 |phi'(0)|.
struct StrongWolfe {
  double c1 = 1e-4;
  std::optional<double> c2;  ///< By default, what suits the direction.
  double max_step = detail::infinity;
};

/// Sufficient decrease, and phi'(step) >= c2 phi'(0).
struct Wolfe {
  double c1 = 1e-4;
  std::optional<double> c2;  ///< By default, what suits the direction.
  double max_step = detail::infinity;
};

namespace detail {

/// The interval of uncertainty of Moré and Thuente (ACM TOMS 20, 1994), with their four cases for
/// the next trial.
class WolfeInterval {
 public:
  explicit WolfeInterval(const Trial& origin) : best_(origin), other_(origin) {}

  [[nodiscard]] const Trial& best() const { return best_; }
  [[nodiscard]] bool is_bracket() const { return is_bracket_; }

  /// Takes in a trial and returns the next step. Values are measured above a line of slope `tilt`.
  double next_step(const Trial& trial, double tilt) {
    const auto tilted = [&](const Trial& t) {
      return Trial{t.step, t.change - tilt * t.step, t.slope - tilt};
    };
    const Trial best = tilted(best_);
    const Trial latest = tilted(trial);
    const bool is_higher = latest.change > best.change;
    const bool has_turned = latest.slope * std::copysign(1.0, best.slope) < 0;
    double step = is_higher    ? after_higher_value(best, latest)
                  : has_turned ? after_sign_change(best, latest)
                               : after_same_sign(best, latest, tilted(other_));
    if (is_higher || has_turned) {
      other_ = is_higher ? trial : best_;
      is_bracket_ = true;
    }
    if (!is_higher) best_ = trial;
    if (is_bracket_) {
      const double width = std::abs(other_.step - best_.step);
      if (width >= required_interval_shrinkage * width_before_last_ || !contains(step)) {
        step = best_.step + (other_.step - best_.step) / 2;
      }
      width_before_last_ = std::exchange(last_width_, width);
    }
    return step;
  }

  [[nodiscard]] bool contains(double step) const {
    return std::min(best_.step, other_.step) < step && step < std::max(best_.step, other_.step);
  }

 private:
  /// Before there is a bracket, each step adds between these multiples of the last.
  static constexpr double least_extrapolation = 1.1;
  static constexpr double most_extrapolation = 4;

  static double after_higher_value(const Trial& best, const Trial& latest) {
    const double cubic = cubic_minimiser(best, latest);
    const double quadratic = quadratic_minimiser(best, latest);
    const bool is_nearer = std::abs(cubic - best.step) <= std::abs(quadratic - best.step);
    return is_nearer ? cubic : cubic + (quadratic - cubic) / 2;
  }

  static double after_sign_change(const Trial& best, const Trial& latest) {
    const double cubic = cubic_minimiser(latest, best);
    const double secant = secant_minimiser(latest, best);
    return std::abs(cubic - latest.step) > std::abs(secant - latest.step) ? cubic : secant;
  }

  [[nodiscard]] double after_same_sign(const Trial& best, const Trial& latest,
                                       const Trial& other) const {
    const double stride = latest.step - best.step;
    const double limit = is_bracket_ ? other.step : latest.step + most_extrapolation * stride;
    if (std::abs(latest.slope) >= std::abs(best.slope)) {
      return is_bracket_ ? cubic_minimiser(latest, other) : limit;
    }
    double cubic = cubic_minimiser(latest, best);
    if (!((cubic - latest.step) * stride > 0)) cubic = limit;
    const double secant = secant_minimiser(latest, best);
    const bool cubic_is_nearer = std::abs(cubic - latest.step) < std::abs(secant - latest.step);
    if (is_bracket_) {
      const double step = cubic_is_nearer ? cubic : secant;
      const double furthest =
          latest.step + required_interval_shrinkage * (other.step - latest.step);
      return stride > 0 ? std::min(step, furthest) : std::max(step, furthest);
    }
    const double nearest =
        best.step == 0 ? latest.step : latest.step + least_extrapolation * stride;
    return safeguard(cubic_is_nearer ? secant : cubic, nearest, limit);
  }

  Trial best_;
  Trial other_;
  bool is_bracket_ = false;
  double last_width_ = infinity;
  double width_before_last_ = infinity;
};

/// A trial whose value already rules it out gets the slope of the parabola through that value.
template <class Line>
Trial trial_with_costly_slope(Line& line, double step, double c1, double least_slope,
                              bool is_bracketed) {
  Trial trial = line.value_at(step);
  if (!trial.is_finite() || !std::isnan(trial.slope)) return trial;
  trial.slope = 2 * trial.change / step - line.origin().slope;
  const bool is_too_short = !is_bracketed && trial.slope < least_slope;
  return is_too_short || !line.decreases_enough(trial, c1) ? trial : line.at(step);
}

/// Sufficient decrease by c1, with a slope in [least_slope, most_slope].
struct WolfeConditions {
  double c1;
  double least_slope;
  double most_slope;
  double max_step;
  bool has_cheap_slopes;

  template <class Line>
  THALWEG_DETAIL_INLINE Trial try_step(Line& line, double step,
                                       [[maybe_unused]] bool is_bracketed) const {
    if constexpr (Line::may_have_costly_slopes) {
      if (!has_cheap_slopes)
        return trial_with_costly_slope(line, step, c1, least_slope, is_bracketed);
    }
    return line.at(step);
  }

  template <class Line>
  [[nodiscard]] THALWEG_DETAIL_INLINE bool hold_at(const Line& line, const Trial& trial) const {
    return line.decreases_enough(trial, c1) && least_slope <= trial.slope &&
           trial.slope <= most_slope;
  }
};

/// Goes on from a first trial at which the conditions fail. It departs from the paper in stepping
/// back from points where f is undefined, and in sparing costly slopes.
template <class Line>
THALWEG_DETAIL_OUT_OF_LINE Step continue_more_thuente(Line& line, WolfeConditions wanted,
                                                      Trial trial) {
  const double required_slope = wanted.c1 * line.origin().slope;
  WolfeInterval interval(line.origin());
  bool seeks_decrease = true;
  double undefined_from = infinity;
  for (int failures = 0; trial.change != -infinity;) {
    double step = 0;
    if (trial.is_finite()) {
      if (wanted.hold_at(line, trial)) return {StepKind::accepted, trial};
      if (trial.slope < 0 && line.diverges_at(trial)) break;
      const bool decreases = line.decreases_enough(trial, wanted.c1);
      if (decreases && trial.step == wanted.max_step && trial.slope < 0)
        return {StepKind::capped, trial};

      if (decreases && trial.slope >= 0) seeks_decrease = false;
      const bool tilts = seeks_decrease && !decreases && trial.change <= interval.best().change;
      step = std::min(interval.next_step(trial, tilts ? required_slope : 0), wanted.max_step);
      if (step >= undefined_from) {
        failures = 0;
        step = step_back(trial.step, undefined_from, failures);
      }
      const bool is_new =
          std::abs(step - interval.best().step) > roundings_in_tie * line.precision() * step;
      if (!is_new || (interval.is_bracket() && !interval.contains(step))) return {};
    } else {
      undefined_from = trial.step;
      step = step_back(interval.best().step, trial.step, ++failures);
    }
    if (!line.is_open()) return {};
    trial = wanted.try_step(line, step, interval.is_bracket());
  }
  return {StepKind::unbounded, trial};
}

/// Most searches end at their first trial, so only that is inlined.
template <class Line>
THALWEG_DETAIL_INLINE Step search_more_thuente(Line& line, const StepHints& hints, double c1,
                                               double least_slope, double most_slope,
                                               double max_step) {
  const WolfeConditions wanted{c1, least_slope, most_slope, max_step, hints.has_cheap_slopes};
  const Trial first = wanted.try_step(line, std::min(hints.first_step, max_step), false);
  if (!rarely(!wanted.hold_at(line, first))) return {StepKind::accepted, first};
  Line copy = line;  // So that `line` itself can stay in registers.
  const Step step = continue_more_thuente(copy, wanted, first);
  line = copy;
  return step;
}

template <class Line>
THALWEG_DETAIL_INLINE Step search(const StrongWolfe& rule, Line& line, const StepHints& hints) {
  const double bound = choose_c2(rule.c2, rule.c1, hints) * line.origin().slope;
  return search_more_thuente(line, hints, rule.c1, bound, -bound, rule.max_step);
}

template <class Line>
Step search(const Wolfe& rule, Line& line, const StepHints& hints) {
  const double bound = choose_c2(rule.c2, rule.c1, hints) * line.origin().slope;
  return search_more_thuente(line, hints, rule.c1, bound, infinity, rule.max_step);
}

template <class Rule>
void validate_wolfe(const Rule& rule) {
  check_wolfe_constants(rule.c1, choose_c2(rule.c2, rule.c1, {}));
  check_max_step(rule.max_step);
}

template <>
inline constexpr const char* name_of<StrongWolfe> = "strong-wolfe";

template <class Visit>
void for_each_option(StrongWolfe& rule, const Visit& visit) {
  visit("c1", rule.c1);
  visit("c2", rule.c2);
  visit("max_step", rule.max_step);
}

inline void validate(const StrongWolfe& rule) { validate_wolfe(rule); }

template <>
inline constexpr const char* name_of<Wolfe> = "wolfe";

template <class Visit>
void for_each_option(Wolfe& rule, const Visit& visit) {
  visit("c1", rule.c1);
  visit("c2", rule.c2);
  visit("max_step", rule.max_step);
}

inline void validate(const Wolfe& rule) { validate_wolfe(rule); }

}  // namespace detail
}  // namespace thalweg
