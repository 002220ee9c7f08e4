#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "thalweg/minimize/diagnosis.hpp"
#include "thalweg/minimize/direction.hpp"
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

/// The one loop of every minimiser: a direction proposes a line, a step rule searches it, and a
/// stopping rule judges the new point.
template <class Vector>
class Descent : Pinned {
  using Real = typename Vector::Scalar;

 public:
  /// The options are borrowed.
  Descent(Problem<Vector>& problem, Direction<Vector>& direction, const Real* x0, Index n,
          const MinimizeOptions<Vector>& options, const Space& space = local_space())
      : direction_(direction),
        options_(options),
        walk_(problem, space, n, options, options.bounds ? &*options.bounds : nullptr) {
    const Offer& offer = walk_.objective().offer();
    direction.prepare(offer);
    traits_ = direction.traits();
    require(walk_.dimension() > 0, "x0 must not be empty");
    require(traits_.has(takes_preconditioner) || !offer.preconditioner, "method '", traits_.name,
            "' takes no preconditioner");
    if (options.bounds) {
      require(traits_.has(takes_bounds), "method '", traits_.name,
              "' cannot honour bounds; use 'lbfgs'");
      require(!offer.preconditioner, "bounds cannot be combined with a preconditioner");
      validate(*options.bounds, n);
    }
    adopt(options);
    walk_.place(x0);
    far_ = (std::is_same_v<Real, float> ? 1e12 : 1e20) * std::max(1.0, walk_.here().x_norm);
  }

  /// Puts `settings` into the borrowed options, and reopens a run that a limit, a stop or a looser
  /// tolerance ended.
  void resume(MinimizeSettings& borrowed, const MinimizeSettings& settings) {
    require(!is_stepping_, "a minimiser cannot be resumed from its own functions");
    adopt(settings);
    borrowed = settings;
    if (verdict_ && can_resume(verdict_->status)) verdict_.reset();
    is_judged_ = false;
  }

  /// Makes one iteration. Returns false once the run has ended.
  bool step() {
    require(!is_stepping_, "a minimiser cannot be advanced from its own functions");
    const ScopedValue<bool> stepping(is_stepping_, true);
    const ThreadLimit limit(options_.threads);
    // An exception may have left the last iteration half done.
    if (std::exchange(is_unfinished_, true)) {
      walk_.stay();
      is_judged_ = false;
    }
    if (!verdict_ && !is_judged_) begin();
    if (!verdict_) iterate();
    is_unfinished_ = false;
    return !verdict_;
  }

  [[nodiscard]] bool has_ended() const { return verdict_.has_value(); }
  [[nodiscard]] const Point<Vector>& here() const { return walk_.here(); }
  [[nodiscard]] const std::vector<MinimizeRecord<Vector>>& history() const { return history_; }

  [[nodiscard]] MinimizeResult<Vector> result() const {
    return finish({report(), here().x, here().g, history_});
  }

  MinimizeResult<Vector> take_result() {
    const MinimizeReport summary = report();
    Point<Vector> point = walk_.take_here();
    return finish({summary, std::move(point.x), std::move(point.g), std::move(history_)});
  }

  [[nodiscard]] MinimizeReport report() const {
    const bool succeeded = verdict_ && verdict_->success();
    return {verdict_.value_or(Outcome{}), here().f,
            walk_.gradient_norm(),        iterations_,
            walk_.objective().counts(),   succeeded ? criterion_ : Criterion::none};
  }

 private:
  static MinimizeResult<Vector> finish(MinimizeResult<Vector> result) {
    if (std::isnan(result.gradient_norm))
      result.gradient.setConstant(static_cast<Real>(not_a_number));
    return result;
  }

  void adopt(const MinimizeSettings& settings) {
    validate(settings);
    const bool is_exact = walk_.objective().offer().is_quadratic && !walk_.box() &&
                          !is_fixed(traits_.default_rule) && !traits_.has(sets_own_steps);
    const StepRule rule =
        settings.line_search.value_or(is_exact ? ExactStep{} : traits_.default_rule);
    direction_.adopt(rule);
    require(!is_fixed(rule) || traits_.has(takes_fixed_steps), "method '", traits_.name,
            "' builds its directions on line searches, so it cannot take constant or diminishing "
            "steps");
    rule_ = rule;
    walk_.objective().set_limits(settings);
  }

  static bool can_resume(Status status) {
    return status == Status::converged || status == Status::stopped ||
           status == Status::max_iterations || status == Status::max_evaluations ||
           status == Status::max_time;
  }

  void begin() {
    if (has_escaped_) return;
    walk_.complete();
    if (!has_started_) {
      stopping_.start(walk_);
      record();
      has_started_ = true;
    }
    stopping_.begin_iteration(walk_);
    if (!std::isfinite(here().f)) return end(outcomes::non_finite_start);
    judge();
  }

  void iterate() {
    stopping_.begin_iteration(walk_);
    if (options_.gtol > 0.0 && stopping_.needs_fresh_start(walk_, iterations_))
      direction_.recover();
    while (!std::exchange(has_escaped_, false) && !search_lines()) {
      if (!verdict_ && !try_another_way()) give_up();
      if (verdict_) return;
    }
    walk_.complete();
    ++iterations_;
    record();
    is_judged_ = false;
    if (options_.callback && options_.callback({here().x, here().g, here().f, walk_.gradient_norm(),
                                                iterations_, walk_.objective().counts()})) {
      return end(outcomes::stopped);
    }
    judge();
  }

  /// Searches the lines of one iteration. Returns whether the walk moved and the run goes on.
  bool search_lines() {
    // Differences can vanish without settling anything, and then point nowhere.
    if (walk_.gradient_norm() == 0) return false;
    bool has_moved = false;
    while (true) {
      const Proposal<Real> proposal = direction_.propose(walk_);
      if (!is_halted() && proposal.verdict) end(*proposal.verdict);
      if (!verdict_) has_moved = search_line(proposal) || has_moved;
      if (verdict_ || is_halted()) return false;
      if (proposal.ends_iteration) return has_moved;
    }
  }

  bool search_line(const Proposal<Real>& proposal) {
    if (lacks_step(rule_) && fixed_step_ == 0) fixed_step_ = direction_.fixed_step(walk_, proposal);
    Ray<Vector> ray(walk_, proposal.d,
                    {here().f, proposal.slope, far_ / proposal.length, epsilon<Real>, noise()});
    const StepHints hints{proposal.first_step, traits_.c2, iterations_, fixed_step_,
                          !walk_.objective().uses_differences()};
    const bool is_usable = proposal.slope > 0 ? is_fixed(rule_) : proposal.slope != 0;
    Step step = is_usable ? search(rule_, ray, hints) : Step{};
    if (ray.noise() > noise().level) observed_noise_ = ray.noise();
    if (step.kind == StepKind::unbounded || step.kind == StepKind::undefined) {
      end(step.kind == StepKind::unbounded ? outcomes::falls_without_end
                                           : outcomes::undefined_step);
      return false;
    }
    // A clear decrease is worth having even if the rule's other conditions cannot be met.
    const bool is_salvage = step.kind == StepKind::failed && ray.lowest().change < -ray.noise();
    if (is_salvage) step = {StepKind::accepted, ray.lowest()};
    salvages_ = is_salvage ? salvages_ + 1 : 0;
    if (step.kind == StepKind::failed || salvages_ > most_salvages || !ray.move_to(step.trial)) {
      walk_.stay();
      return false;
    }
    note_move(proposal);
    return true;
  }

  void note_move(const Proposal<Real>& proposal) {
    const Move& move = walk_.last_move();
    stopping_.note_move(move);
    if (options_.gtol) return;
    stopping_.note_curvature(move, square(move.step) * walk_.dot(proposal.d, proposal.d),
                             std::max(1.0, here().x_norm));
  }

  /// Ends the run with a success, unless the method finds a way down from a saddle. That move is
  /// then the next iteration.
  void conclude() {
    const std::optional<Proposal<Real>> escape = direction_.find_escape(walk_);
    if (escape && escape->verdict && !walk_.objective().halt()) return end(*escape->verdict);
    if (escape && !escape->verdict) {
      if (iterations_ >= options_.max_iterations) return end(outcomes::max_iterations);
      Ray<Vector> ray(walk_, escape->d, {here().f, not_a_number, infinity, epsilon<Real>, {}});
      for (int halvings = 0; ray.is_open() && halvings < 20; ++halvings) {
        const Trial trial = ray.value_at(std::ldexp(escape->first_step, -halvings));
        has_escaped_ = trial.change < -noise().level && ray.move_to(trial);
        if (has_escaped_) return walk_.stay();
      }
      if (is_halted()) return;
    }
    end(success_by(criterion_));
  }

  /// The remedies for a failed search, each of which can be used only so often.
  bool try_another_way() {
    if (walk_.refine_gradient()) {
      judge();
      return true;
    }
    return walk_.gradient_norm() != 0 &&
           (direction_.recover() || !std::exchange(suspects_noise_, true));
  }

  void give_up() {
    const Diagnosis diagnosis = diagnose(walk_, noise().level);
    if (is_halted()) return;
    if (diagnosis.outcome.status == Status::stalled &&
        stopping_.accepts_stall(walk_, options_, diagnosis.curvature)) {
      criterion_ = Criterion::scale_free;
      return conclude();
    }
    const bool is_endless = diagnosis.outcome.status == Status::stalled &&
                            stopping_.has_run_away(walk_, 1e-3 / epsilon<Real>);
    end(is_endless ? outcomes::falls_without_end : diagnosis.outcome);
  }

  void judge() {
    is_judged_ = true;
    if (!here().has_gradient && is_halted()) return;
    if (walk_.gradient_norm() == infinity) return end(outcomes::non_finite_gradient);
    if (here().x_norm >= far_) {
      const Move& move = walk_.last_move();
      return end(move.change < 0 ? outcomes::falls_without_end : outcomes::diverges);
    }
    criterion_ = stopping_.test(walk_, options_);
    const bool has_stalled = stopping_.has_stalled(walk_, iterations_, noise().level);
    // Forward differences are too coarse to pass a verdict.
    if ((criterion_ != Criterion::none || has_stalled) && walk_.refine_gradient()) return judge();
    if (criterion_ != Criterion::none) return conclude();
    if (iterations_ >= options_.max_iterations) return end(outcomes::max_iterations);
    if (has_stalled) return give_up();
    walk_.objective().has_time();
    is_halted();
  }

  /// Ends the run if a limit has forbidden an evaluation.
  bool is_halted() {
    const std::optional<Outcome>& halt = walk_.objective().halt();
    if (halt) end(*halt);
    return halt.has_value();
  }

  void end(Outcome outcome) {
    verdict_ = outcome;
    const bool keeps_last_iterate = outcome.success() || outcome.status == Status::max_iterations ||
                                    outcome.status == Status::stopped;
    if (!keeps_last_iterate) walk_.return_to_lowest(noise().level);
  }

  /// Functions with cancellation are noisier than their size suggests. How much may be put down to
  /// noise starts small, and grows after a failed search.
  [[nodiscard]] Noise noise() const {
    const double size = std::abs(here().f);
    const double precision = walk_.objective().precision();
    const double decrease = stopping_.decrease(walk_);
    const double share = 64 * std::sqrt(precision);
    const double ceiling = suspects_noise_ ? share * size + rounding_in(decrease, precision)
                                           : share * std::min(size, decrease);
    return {std::max(rounding_in(size, precision), std::min(observed_noise_, ceiling)), ceiling};
  }

  void record() {
    if (!options_.history) return;
    const bool keeps_x = Vector::RowsAtCompileTime >= 0 || walk_.size() <= 10'000;
    history_.push_back({keeps_x ? here().x : Vector(), here().f, walk_.gradient_norm(),
                        walk_.last_move().step, walk_.objective().counts().values});
  }

  static constexpr int most_salvages = 4;

  Direction<Vector>& direction_;
  MethodTraits traits_;
  const MinimizeOptions<Vector>& options_;
  StepRule rule_;
  Walk<Vector> walk_;
  Stopping<Vector> stopping_;
  std::optional<Outcome> verdict_;
  Criterion criterion_ = Criterion::none;
  std::vector<MinimizeRecord<Vector>> history_;
  Index iterations_ = 0;
  double far_ = infinity;  ///< An x beyond this has run away.
  double observed_noise_ = 0;
  double fixed_step_ = 0;
  int salvages_ = 0;
  bool has_escaped_ = false;
  bool is_stepping_ = false;
  bool is_unfinished_ = false;
  bool suspects_noise_ = false;
  bool has_started_ = false;
  bool is_judged_ = false;
};

}  // namespace thalweg::detail
