#pragma once

// The loop of every minimiser.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <vector>

#include "thalweg/minimize/diagnosis.hpp"
#include "thalweg/minimize/direction.hpp"
#include "thalweg/minimize/line_function.hpp"
#include "thalweg/minimize/noise.hpp"
#include "thalweg/minimize/stopping.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome non_finite_start{Status::non_finite, "f is NaN or infinite at x0"};
inline constexpr Outcome non_finite_gradient{Status::non_finite, "the gradient is NaN or infinite"};
inline constexpr Outcome undefined_step{
    Status::non_finite,
    "a fixed step landed where f is NaN or infinite; use a shorter step or a line search"};
inline constexpr Outcome diverges{Status::line_search_failed,
                                  "the steps diverge; use a shorter step or a line search"};
}  // namespace outcomes

/// The one loop of every minimiser: a direction gives a line, a step rule searches it, and a
/// stopping rule tests the new iterate. The user's functions must not call step() or resume().
template <class Vector>
class Descent : Pinned {
  using Real = typename Vector::Scalar;

 public:
  /// All but x0 are borrowed.
  Descent(Problem<Vector>& problem, Direction<Vector>& direction, const Real* x0, Index n,
          const MinimizeOptions<Vector>& options, const Space& space = local_space());

  /// Makes one iteration. Returns false once the run has ended.
  bool step();

  /// Puts `settings` into the borrowed options, and reopens a run that a limit, a stop or a looser
  /// tolerance ended.
  void resume(MinimizeSettings& borrowed, const MinimizeSettings& settings);

  [[nodiscard]] bool has_ended() const { return phase_ == Phase::ended; }
  [[nodiscard]] const Point<Vector>& current() const { return iterates_.current(); }
  [[nodiscard]] const std::vector<MinimizeRecord<Vector>>& history() const { return history_; }

  [[nodiscard]] MinimizeReport report() const {
    const bool succeeded = has_ended() && outcome_.success();
    return {has_ended() ? outcome_ : Outcome{}, current().f,
            iterates_.gradient_norm(),          iterations_,
            iterates_.objective().counts(),     succeeded ? criterion_ : Criterion::none};
  }

  [[nodiscard]] MinimizeResult<Vector> result() const {
    return finish({report(), current().x, current().g, history_});
  }

  MinimizeResult<Vector> take_result() {
    const MinimizeReport summary = report();
    Point<Vector> point = iterates_.take_current();
    return finish({summary, std::move(point.x), std::move(point.g), std::move(history_)});
  }

 private:
  enum class Phase : std::uint8_t {
    unstarted,    ///< x0 is not yet evaluated.
    untested,     ///< The stopping rule has yet to see the iterate, or its settings have changed.
    searching,    ///< The iterate is not the last, so a line search comes next.
    left_saddle,  ///< A move along negative curvature was made, which is the next iteration.
    ended,        ///< `outcome_` says why.
  };

  /// After this many searches in a row that only lowered f, the step rule counts as failed.
  static constexpr int most_fallbacks = 4;
  /// Negative curvature that does not lower f at a millionth of the first step is of no use.
  static constexpr int most_halvings = 20;
  /// Once the rounding of x has reached this share of x0, a stall may be that of a divergent run.
  static constexpr double divergent_rounding = 1e-3;
  /// The history of a larger problem would fill the memory with copies of x.
  static constexpr Index most_recorded_variables = 10'000;

  // The iteration.

  void iterate() {
    stopping_.begin_iteration(iterates_);
    if (options_.gtol > 0.0 && stopping_.needs_restart(iterates_, iterations_))
      direction_.restart();
    while (phase_ != Phase::left_saddle && !search_lines()) {
      if (!has_ended() && !prepare_retry()) end_without_progress();
      if (has_ended()) return;
    }
    phase_ = Phase::untested;
    iterates_.evaluate_current();
    ++iterations_;
    record();
    if (callback_stops()) return end(outcomes::stopped);
    test_iterate();
  }

  /// Searches the lines of one iteration. Returns whether x moved and the run goes on.
  bool search_lines() {
    // Differences can vanish without settling anything, and then point nowhere.
    if (iterates_.gradient_norm() == 0) return false;
    bool has_moved = false;
    while (true) {
      const SearchLine<Real> line = direction_.next_line(iterates_);
      if (!end_if_limit_reached() && line.outcome) end(*line.outcome);
      if (!has_ended()) has_moved = search_line(line) || has_moved;
      if (has_ended() || end_if_limit_reached()) return false;
      if (line.ends_iteration) return has_moved;
    }
  }

  /// Returns whether x moved.
  bool search_line(const SearchLine<Real>& line) {
    if (lacks_step(rule_) && fixed_step_ == 0) fixed_step_ = direction_.fixed_step(iterates_, line);
    LineFunction<Vector> phi(
        iterates_, line.d,
        {current().f, line.slope, divergence_bound_ / line.length, epsilon<Real>, noise()});
    const StepHints hints{line.first_step, traits_.c2, iterations_, fixed_step_,
                          !iterates_.objective().uses_differences()};
    const bool is_usable = line.slope > 0 ? is_fixed(rule_) : line.slope != 0;
    Step step = is_usable ? search(rule_, phi, hints) : Step{};
    if (phi.noise() > noise().level) noise_.observe(phi.noise());
    if (step.kind == StepKind::unbounded || step.kind == StepKind::undefined) {
      end(step.kind == StepKind::unbounded ? outcomes::unbounded_below : outcomes::undefined_step);
      return false;
    }
    // A clear decrease is worth having even if the rule's other conditions cannot be met.
    const bool falls_back = step.kind == StepKind::failed && phi.lowest().change < -phi.noise();
    if (falls_back) step = {StepKind::accepted, phi.lowest()};
    fallbacks_ = falls_back ? fallbacks_ + 1 : 0;
    if (step.kind == StepKind::failed || fallbacks_ > most_fallbacks || !phi.move_to(step.trial)) {
      iterates_.abandon_line();
      return false;
    }
    note_move(line);
    return true;
  }

  void note_move(const SearchLine<Real>& line) {
    const Move& move = iterates_.last_move();
    stopping_.note_move(move);
    if (options_.gtol) return;
    stopping_.note_curvature(move, square(move.step) * iterates_.dot(line.d, line.d),
                             std::max(1.0, current().x_norm));
  }

  // The stopping test.

  /// At x0, or where a resumed or interrupted run stands.
  void test_starting_point() {
    iterates_.evaluate_current();
    if (phase_ == Phase::unstarted) {
      stopping_.start(iterates_);
      record();
      phase_ = Phase::untested;
    }
    stopping_.begin_iteration(iterates_);
    if (!std::isfinite(current().f)) return end(outcomes::non_finite_start);
    test_iterate();
  }

  void test_iterate() {
    phase_ = Phase::searching;
    if (!current().has_gradient && end_if_limit_reached()) return;
    if (iterates_.gradient_norm() == infinity) return end(outcomes::non_finite_gradient);
    if (current().x_norm >= divergence_bound_)
      return end(iterates_.last_move().change < 0 ? outcomes::unbounded_below : outcomes::diverges);
    criterion_ = stopping_.test(iterates_, options_);
    const bool has_stalled = stopping_.has_stalled(iterates_, iterations_, noise().level);
    // Forward differences are too coarse to end a run on.
    if ((criterion_ != Criterion::none || has_stalled) && iterates_.refine_gradient())
      return test_iterate();
    if (criterion_ != Criterion::none) return converge_unless_saddle();
    if (iterations_ >= options_.max_iterations) return end(outcomes::max_iterations);
    if (has_stalled) return end_without_progress();
    iterates_.objective().has_time();
    end_if_limit_reached();
  }

  void converge_unless_saddle() {
    const std::optional<SearchLine<Real>> line = direction_.negative_curvature_line(iterates_);
    if (line && line->outcome && !iterates_.objective().limit_reached()) return end(*line->outcome);
    if (line && !line->outcome) {
      if (iterations_ >= options_.max_iterations) return end(outcomes::max_iterations);
      if (leave_saddle(*line) || end_if_limit_reached()) return;
    }
    end({Status::converged, text_of(criterion_).reason});
  }

  /// The slope is nearly 0, so this backtracks on values alone.
  bool leave_saddle(const SearchLine<Real>& line) {
    LineFunction<Vector> phi(iterates_, line.d,
                             {current().f, not_a_number, infinity, epsilon<Real>, {}});
    for (int halvings = 0; phi.is_open() && halvings < most_halvings; ++halvings) {
      const Trial trial = phi.value_at(std::ldexp(line.first_step, -halvings));
      if (trial.change < -noise().level && phi.move_to(trial)) {
        phase_ = Phase::left_saddle;
        iterates_.abandon_line();
        return true;
      }
    }
    return false;
  }

  // Failures and the end.

  /// The remedies for a failed search, each of which can be used only so often.
  bool prepare_retry() {
    if (iterates_.refine_gradient()) {
      test_iterate();
      return true;
    }
    return iterates_.gradient_norm() != 0 && (direction_.restart() || noise_.raise_ceiling());
  }

  void end_without_progress() {
    const Diagnosis diagnosis = diagnose(iterates_, noise().level);
    if (end_if_limit_reached()) return;
    const bool has_stalled = diagnosis.outcome.status == Status::stalled;
    if (has_stalled && stopping_.accepts_stall(iterates_, options_, diagnosis.curvature)) {
      criterion_ = Criterion::scale_free;
      return converge_unless_saddle();
    }
    const bool is_unbounded =
        has_stalled && stopping_.has_diverged(iterates_, divergent_rounding / epsilon<Real>);
    end(is_unbounded ? outcomes::unbounded_below : diagnosis.outcome);
  }

  bool end_if_limit_reached() {
    const std::optional<Outcome>& limit = iterates_.objective().limit_reached();
    if (limit) end(*limit);
    return limit.has_value();
  }

  void end(Outcome outcome) {
    phase_ = Phase::ended;
    outcome_ = outcome;
    const bool keeps_last_iterate = outcome.success() || outcome.status == Status::max_iterations ||
                                    outcome.status == Status::stopped;
    if (!keeps_last_iterate) iterates_.return_to_lowest(noise().level);
  }

  // Settings and records.

  void apply_settings(const MinimizeSettings& settings) {
    validate(settings);
    const bool is_exact = iterates_.problem().is_quadratic && !iterates_.box() &&
                          !is_fixed(traits_.default_rule) && !traits_.has(sets_own_steps);
    const StepRule rule =
        settings.line_search.value_or(is_exact ? ExactStep{} : traits_.default_rule);
    direction_.set_step_rule(rule);
    require(!is_fixed(rule) || traits_.has(takes_fixed_steps), "method '", traits_.name,
            "' builds its directions on line searches, so it cannot take constant or diminishing "
            "steps");
    rule_ = rule;
    iterates_.objective().set_limits(settings);
  }

  static bool can_resume(Status status) {
    return status == Status::converged || status == Status::stopped ||
           status == Status::max_iterations || status == Status::max_evaluations ||
           status == Status::max_time;
  }

  [[nodiscard]] Noise noise() const {
    return noise_.at(current().f, stopping_.decrease(iterates_), iterates_.objective().precision());
  }

  bool callback_stops() {
    return options_.callback &&
           options_.callback({current().x, current().g, current().f, iterates_.gradient_norm(),
                              iterations_, iterates_.objective().counts()});
  }

  void record() {
    if (!options_.history) return;
    const bool keeps_x =
        Vector::RowsAtCompileTime >= 0 || iterates_.size() <= most_recorded_variables;
    history_.push_back({keeps_x ? current().x : Vector(), current().f, iterates_.gradient_norm(),
                        iterates_.last_move().step, iterates_.objective().counts().values});
  }

  static MinimizeResult<Vector> finish(MinimizeResult<Vector> result) {
    if (std::isnan(result.gradient_norm))
      result.gradient.setConstant(static_cast<Real>(not_a_number));
    return result;
  }

  Direction<Vector>& direction_;
  MethodTraits traits_;
  const MinimizeOptions<Vector>& options_;
  StepRule rule_;
  Iterates<Vector> iterates_;
  Stopping<Vector> stopping_;
  NoiseEstimate noise_;
  Phase phase_ = Phase::unstarted;
  Outcome outcome_;
  Criterion criterion_ = Criterion::none;
  std::vector<MinimizeRecord<Vector>> history_;
  Index iterations_ = 0;
  double divergence_bound_ = infinity;  ///< On max |x|.
  double fixed_step_ = 0;
  int fallbacks_ = 0;
};

// The entry points are not inline, so that `extern template` keeps the loop out of the caller.

template <class Vector>
bool Descent<Vector>::step() {
  const ThreadLimit limit(options_.threads);
  try {
    if (phase_ == Phase::unstarted || phase_ == Phase::untested) test_starting_point();
    if (!has_ended()) iterate();
  } catch (...) {
    // The caller may go on, from the last iterate.
    if (phase_ == Phase::searching) phase_ = Phase::untested;
    iterates_.abandon_line();
    throw;
  }
  return !has_ended();
}

template <class Vector>
void Descent<Vector>::resume(MinimizeSettings& borrowed, const MinimizeSettings& settings) {
  apply_settings(settings);
  borrowed = settings;
  if (phase_ == Phase::searching || (has_ended() && can_resume(outcome_.status)))
    phase_ = Phase::untested;
}

template <class Vector>
Descent<Vector>::Descent(Problem<Vector>& problem, Direction<Vector>& direction, const Real* x0,
                         Index n, const MinimizeOptions<Vector>& options, const Space& space)
    : direction_(direction),
      options_(options),
      iterates_(problem, space, n, options, options.bounds ? &*options.bounds : nullptr) {
  direction.prepare(problem);
  traits_ = direction.traits();
  require(iterates_.dimension() > 0, "x0 must not be empty");
  require(traits_.has(takes_preconditioner) || !problem.preconditioner, "method '", traits_.name,
          "' takes no preconditioner");
  if (options.bounds) {
    require(traits_.has(takes_bounds), "method '", traits_.name,
            "' cannot honour bounds; use 'lbfgs'");
    require(!problem.preconditioner, "bounds cannot be combined with a preconditioner");
    validate(*options.bounds, n);
  }
  apply_settings(options);
  iterates_.start_at(x0);
  divergence_bound_ =
      divergence_factor(std::is_same_v<Real, float>) * std::max(1.0, current().x_norm);
}

}  // namespace thalweg::detail
