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
#include "thalweg/minimize/progress.hpp"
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
inline constexpr Outcome vanishes_far_away{
    Status::converged,
    "f has all but reached 0, but falls further as x grows without end, as it does for a "
    "classifier on separable data; add a penalty if x itself matters"};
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
  /// Far enough down an endless valley, rounding in x explains any gradient. So there is no
  /// success if x has grown by this factor, with f still falling in step.
  static constexpr double suspect_growth = 1000;
  /// If f stands still for this many more iterations, differences may be stumbling in its noise.
  static constexpr Index quiet_before_noise = 2;
  /// The history of a larger problem would fill the memory with copies of x.
  static constexpr Index most_recorded_variables = 10'000;

  // The iteration.

  void iterate() {
    stopping_.begin_iteration(iterates_);
    if (options_.gtol > 0.0 &&
        progress_.needs_restart(iterates_.gradient_norm(), iterations_, iterates_.dimension()))
      restart_with_short_steps();
    while (phase_ != Phase::left_saddle && !search_lines()) {
      if (!has_ended()) recover_from_failure();
      if (has_ended()) return;
    }
    phase_ = Phase::untested;
    iterates_.evaluate_current();
    ++iterations_;
    stopping_.end_iteration(iterates_);
    record();
    if (callback_stops()) return end(outcomes::stopped);
    test_iterate();
  }

  /// The last move would bring back the long steps.
  void restart_with_short_steps() {
    if (direction_.restart()) iterates_.abandon_line();
  }

  /// Searches the lines of one iteration. Returns whether x moved and the run goes on.
  bool search_lines() {
    expected_decrease_ = 0;
    if (is_gradient_lost()) return false;
    bool has_moved = false;
    while (true) {
      const SearchLine<Real> line = direction_.next_line(iterates_);
      if (!end_if_limit_reached() && line.outcome) end(*line.outcome);
      if (!has_ended() && line.is_forecast &&
          stopping_.accepts_forecast(iterates_, options_, -line.slope / 2)) {
        criterion_ = Criterion::scale_free;
        converge_unless_saddle();
      }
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
    expected_decrease_ = std::abs(line.slope * line.first_step);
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
    stopping_.note_move(iterates_, options_);
    return true;
  }

  /// Differences can sink into their own errors without settling anything, and then point nowhere.
  [[nodiscard]] bool is_gradient_lost() const {
    if (iterates_.gradient_norm() == 0) return true;
    const Objective<Vector>& objective = iterates_.objective();
    if (!objective.differences().is_refined() || options_.gtol) return false;
    return largest_term(iterates_.size(), [&](Index i) {
             return std::abs(iterates_.free_gradient()[i]) - objective.differences().error(i);
           }) == 0;
  }

  // The stopping test.

  /// At x0, or where a resumed or interrupted run stands.
  void test_starting_point() {
    iterates_.evaluate_current();
    if (phase_ == Phase::unstarted) {
      iterates_.leave_singular_bounds();
      stopping_.start(iterates_);
      progress_.start(current().f, iterates_.gradient_norm());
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
    if (criterion_ == Criterion::scale_free && may_be_diverging()) criterion_ = Criterion::none;
    const bool has_stalled =
        progress_.has_stalled(current().f, iterates_.gradient_norm(), iterations_, noise().level);
    // Forward differences are too coarse to end a run on.
    const Index quiet = Stopping<Vector>::is_default(options_) ? stopping_.quiet_beyond_need() : -1;
    if ((criterion_ != Criterion::none || has_stalled || quiet >= 0) && iterates_.refine_gradient())
      return test_iterate();
    if (criterion_ != Criterion::none) return converge_unless_saddle();
    if (quiet == quiet_before_noise && iterates_.objective().uses_differences()) {
      if (adapt_to_noise(Probe<Vector>(iterates_).noise())) return test_iterate();
    }
    if (iterations_ >= options_.max_iterations) return end(outcomes::max_iterations);
    if (has_stalled) {
      Probe<Vector> probe(iterates_);
      return end_without_progress(probe, probe.noise());
    }
    if (vanishes_far_away()) {
      criterion_ = Criterion::scale_free;
      return end(outcomes::vanishes_far_away);
    }
    iterates_.objective().has_time();
    end_if_limit_reached();
  }

  /// Whether f is on its way to 0 with x still on the move, and goes on so along the ray through x.
  bool vanishes_far_away() {
    constexpr double still_moving = 1e-3;
    constexpr double fall_between_tests = 1e-6;
    if (!Stopping<Vector>::is_default(options_) || !stopping_.is_vanishing(iterates_) ||
        !(current().f > 0 && current().f < fall_between_tests * last_far_test_) ||
        iterates_.last_move().distance < still_moving * current().x_norm ||
        current().x_norm <= start_norm_)
      return false;
    last_far_test_ = current().f;
    return vanishes_along_ray(iterates_);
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
  void recover_from_failure() {
    if (iterates_.refine_gradient()) return test_iterate();
    if (stopping_.excuses_failure(iterates_, options_, expected_decrease_) && !may_be_diverging()) {
      criterion_ = Criterion::scale_free;
      return converge_unless_saddle();
    }
    if (iterates_.remeasure_variables()) return test_iterate();
    if (!is_gradient_lost() && direction_.restart()) return;
    Probe<Vector> probe(iterates_);
    const double deviation = probe.noise();
    if (!adapt_to_noise(deviation)) return end_without_progress(probe, deviation);
    test_iterate();
  }

  /// Returns whether there is far more noise than was allowed for.
  bool adapt_to_noise(double deviation) {
    Objective<Vector>& objective = iterates_.objective();
    const bool uses_differences = objective.uses_differences();
    const double allowed = uses_differences
                               ? roundings_in_tie * objective.precision() * std::abs(current().f)
                               : noise().level;
    if (!noise_.measure({deviation, current().f}, allowed)) return false;
    if (uses_differences) {
      objective.differences().start_again({deviation, current().f});
      iterates_.recompute_gradient();
    }
    return true;
  }

  void end_without_progress(Probe<Vector>& probe, double deviation) {
    noise_.measure({deviation, current().f}, 0);
    const Diagnosis diagnosis = probe.diagnose(noise().level, stopping_.stiffness());
    if (end_if_limit_reached()) return;
    if (diagnosis.outcome.status != Status::stalled) return end(diagnosis.outcome);
    if (may_be_diverging()) {
      const bool is_unbounded =
          epsilon<Real> * current().x_norm > divergent_rounding * reference_size_;
      return end(is_unbounded ? outcomes::unbounded_below : diagnosis.outcome);
    }
    if (!stopping_.accepts_stall(iterates_, options_, deviation, diagnosis.sees_curvature))
      return end(diagnosis.outcome);
    criterion_ = Criterion::scale_free;
    converge_unless_saddle();
  }

  [[nodiscard]] bool may_be_diverging() const {
    return current().x_norm > suspect_growth * reference_size_ &&
           stopping_.is_still_falling(iterates_);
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
  Progress progress_;
  NoiseEstimate noise_;
  Phase phase_ = Phase::unstarted;
  Outcome outcome_;
  Criterion criterion_ = Criterion::none;
  std::vector<MinimizeRecord<Vector>> history_;
  Index iterations_ = 0;
  double start_norm_ = 0;
  double reference_size_ = 1;           ///< Of x0 and of the finite bounds.
  double divergence_bound_ = infinity;  ///< On max |x|.
  double expected_decrease_ = 0;        ///< Of the last line.
  double last_far_test_ = infinity;     ///< The value of f at it.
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
      iterates_(problem, space, n, options, options.bounds ? &*options.bounds : nullptr,
                options.x_scale ? &*options.x_scale : nullptr),
      stopping_(n) {
  direction.prepare(problem);
  traits_ = direction.traits();
  require(iterates_.dimension() > 0, "x0 must not be empty");
  require(traits_.has(takes_preconditioner) || !problem.preconditioner, "method '", traits_.name,
          "' takes no preconditioner");
  if (options.bounds) {
    require(traits_.has(takes_bounds), "method '", traits_.name,
            "' cannot honour bounds; use 'bfgs', 'lbfgs', 'newton' or 'newton-cg'");
    validate(*options.bounds, n);
    reference_size_ = std::max(reference_size_, largest_finite(*options.bounds));
  }
  if (options.x_scale) {
    validate_scale(*options.x_scale, n);
    require(iterates_.objective().uses_differences() ||
                (traits_.has(takes_scales) && !problem.preconditioner),
            "x_scale serves differences, and 'bfgs' and 'lbfgs' without a preconditioner; here it "
            "would have no effect");
  }
  apply_settings(options);
  iterates_.start_at(x0);
  start_norm_ = current().x_norm;
  reference_size_ = std::max(reference_size_, start_norm_);
  divergence_bound_ = divergence_factor(std::is_same_v<Real, float>) * reference_size_;
}

}  // namespace thalweg::detail
