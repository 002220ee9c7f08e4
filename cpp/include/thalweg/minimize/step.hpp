#pragma once

// Takes a step along a line, by the step rule of the run.

#include <cmath>
#include <variant>

#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// Searches lines and moves the iterate. The direction's own rule is inlined with the objective.
/// The others are compiled only if the caller can choose one.
template <class Problem, class Direction>
class Stepper {
  using Real = typename Problem::Real;
  using OwnRule = typename Direction::Rule;

  static constexpr bool may_change_rule = Problem::has_options || Problem::may_be_quadratic;

 public:
  explicit Stepper(Direction& direction) : direction_(direction), c2_(direction.traits().c2) {}

  void choose_rule(const Problem& problem, const std::optional<StepRule>& chosen) {
    if constexpr (may_change_rule) {
      const StepRule rule = chosen ? *chosen : default_rule(direction_, problem);
      direction_.set_step_rule(rule);
      const MethodTraits traits = direction_.traits();
      require(!is_fixed(rule) || traits.has(takes_fixed_steps), "method '", traits.name,
              "' builds its directions on line searches, so it cannot take constant or diminishing "
              "steps");
      rule_ = rule;
    }
  }

  /// The decrease that the first trial of the last line promised.
  [[nodiscard]] double expected_decrease() const { return expected_decrease_; }
  void expect_nothing() {
    expected_decrease_ = 0;
    was_cut_short_ = false;
  }

  /// Along differences, a search that drags on is mostly reading noise, at n calls a trial. So it
  /// is cut short, unless be_patient() has said that there was none a while ago.
  [[nodiscard]] bool was_cut_short() const { return was_cut_short_; }
  void be_patient(Index iteration) { patient_until_ = 2 * iteration + 4; }

  /// x has moved if the step is `accepted`.
  THALWEG_DETAIL_INLINE StepKind step(Iterates<Problem>& x, const SearchLine<Real>& line,
                                      Index iteration) {
    const Noise noise = x.noise();
    const LineStart start{x.current().f, line.slope, x.start().divergence / line.length,
                          epsilon<Real>, noise};
    StepHints hints{line.first_step, c2_, iteration, 1, !x.objective().uses_differences()};
    hints.max_step = x.longest_step(line.d);
    expected_decrease_ = std::abs(line.slope * line.first_step);
    if constexpr (Problem::may_difference) {
      was_cut_short_ = false;
      const bool is_hasty =
          x.objective().uses_differences() && iteration >= patient_until_ && line.slope < 0;
      most_trials_ = is_hasty && !std::holds_alternative<ExactStep>(rule_) ? hasty_trials : 0;
      if (is_slope_lost(x, line)) return x.abandon_line(), StepKind::failed;
    }
    Searched found = search_line(x, line, start, hints);
    if constexpr (Problem::may_difference) {
      if (found.step.kind == StepKind::failed && found.is_spent &&
          std::exchange(most_trials_, 0) > 0) {
        // A search that has gained what it expected is not reading noise.
        was_cut_short_ = !(found.lowest.change < -expected_decrease_ / 2);
        if (was_cut_short_) return x.abandon_line(), StepKind::failed;
        found = search_line(x, line, start, hints);
      }
    }
    if (rarely(found.noise > noise.level)) x.observe_noise(found.noise);

    auto [kind, trial] = found.step;
    if (kind == StepKind::unbounded || kind == StepKind::undefined) return kind;
    // A clear decrease is worth having even if the rule's other conditions cannot be met.
    const bool falls_back = kind == StepKind::failed && found.lowest.change < -found.noise;
    fallbacks_ = falls_back ? fallbacks_ + 1 : 0;
    const bool has_step = falls_back ? fallbacks_ <= most_fallbacks : kind != StepKind::failed;
    if (has_step && x.move_to(line.d, falls_back ? found.lowest : trial, line.slope, found.noise))
      return StepKind::accepted;
    x.abandon_line();
    return StepKind::failed;
  }

 private:
  /// After this many searches in a row that only lowered f, the step rule counts as failed.
  static constexpr int most_fallbacks = 4;
  static constexpr Index hasty_trials = 6;

  struct Searched {
    Step step;
    Trial lowest;
    double noise;
    bool is_spent;
  };

  /// The objective along a line.
  struct Phi {
    Iterates<Problem>* x;
    const Real* d;

    THALWEG_DETAIL_INLINE std::optional<Sample> operator()(double step, bool with_slope) const {
      return x->sample(d, step, with_slope);
    }
  };

  /// A search along a slope that is mostly the error of forward differences would fail, and slowly.
  static bool is_slope_lost([[maybe_unused]] const Iterates<Problem>& x,
                            [[maybe_unused]] const SearchLine<Real>& line) {
    if constexpr (Problem::may_difference) {
      const auto& differences = x.objective().differences();
      return x.objective().uses_differences() && !differences.is_refined() &&
             differences.error_along(line.d) > std::abs(line.slope);
    }
    return false;
  }

  template <class Rule, class Function>
  THALWEG_DETAIL_INLINE Searched search_by(const Rule& rule, Function phi, const LineStart& start,
                                           const StepHints& hints) {
    Line<Function, Problem::may_difference> line(phi, start);
    if (Problem::may_difference && most_trials_ > 0) line.allow_trials(most_trials_);
    const bool is_usable = start.slope > 0 ? is_fixed(rule) : start.slope != 0;
    const Step step = is_usable ? search(rule, line, hints) : Step{};
    return {step, line.lowest(), line.noise(), !line.is_open()};
  }

  THALWEG_DETAIL_INLINE Searched search_line(Iterates<Problem>& x, const SearchLine<Real>& line,
                                             const LineStart& start, const StepHints& hints) {
    if constexpr (!may_change_rule) {
      return search_by(OwnRule{}, Phi{&x, line.d}, start, hints);
    } else {
      const OwnRule* own = std::get_if<OwnRule>(&rule_);
      if constexpr (Direction::takes_other_rules) {
        if (own == nullptr || (Problem::may_be_quadratic && x.problem().is_quadratic))
          return search_by_any_rule(x, line, start, hints);
      }
      return search_by(capped(*own, hints.max_step), Phi{&x, line.d}, start, hints);
    }
  }

  THALWEG_DETAIL_OUT_OF_LINE Searched search_by_any_rule(Iterates<Problem>& x,
                                                         const SearchLine<Real>& line,
                                                         const LineStart& start, StepHints hints) {
    if (lacks_step(rule_) && fixed_step_ == 0) fixed_step_ = direction_.fixed_step(x, line);
    hints.fixed_step = fixed_step_;
    if constexpr (Problem::may_be_quadratic && Problem::may_have_product) {
      const auto* exact = std::get_if<ExactStep>(&rule_);
      if (exact != nullptr && !exact->search && x.problem().is_quadratic && !x.box() &&
          line.slope < 0)
        hints.curvature = x.curvature_along(line.d);
    }
    const Phi phi{&x, line.d};
    return search_by(capped(rule_, hints.max_step), AnyPhi(phi), start, hints);
  }

  Direction& direction_;
  double c2_;
  StepRule rule_ = OwnRule{};
  double fixed_step_ = 0;
  double expected_decrease_ = 0;
  Index patient_until_ = 0;
  Index most_trials_ = 0;  ///< 0 for as many as the rule takes.
  int fallbacks_ = 0;
  bool was_cut_short_ = false;
};

}  // namespace thalweg::detail
