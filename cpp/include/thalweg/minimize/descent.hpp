#pragma once

// A minimisation from its start to its result: runs the loop, and acts on each verdict.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "thalweg/minimize/judge.hpp"
#include "thalweg/minimize/loop.hpp"
#include "thalweg/runtime/thread_limit.hpp"

namespace thalweg::detail {

/// The user's functions must not call advance() or resume().
template <class Problem, class Direction>
class Descent : Pinned {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  /// The problem and the direction are borrowed.
  Descent(Problem& problem, Direction& direction, const Real* x0);

  /// Makes this many iterations, or all. Returns false once the run has ended.
  bool advance(Index iterations = unlimited);

  /// Puts `settings` into the problem's options, which are `borrowed`, and reopens a run that a
  /// limit, a stop or a looser tolerance ended.
  void resume(MinimizeSettings& borrowed, const MinimizeSettings& settings);

  [[nodiscard]] bool has_ended() const { return phase_ == Phase::ended; }
  Iterates<Problem>& iterates() { return x_; }
  [[nodiscard]] const Point<Vector>& current() const { return x_.current(); }
  [[nodiscard]] const std::vector<MinimizeRecord<Vector>>& history() const { return history_; }

  [[nodiscard]] MinimizeReport report() const {
    return {has_ended() ? outcome_ : Outcome{},
            current().f,
            x_.gradient_norm(),
            monitor_.iterations(),
            x_.objective().counts(),
            has_ended() ? criterion_ : Criterion::none,
            has_ended() ? confirmation_.decrement() : not_a_number};
  }

  [[nodiscard]] MinimizeResult<Vector> result() const {
    MinimizeResult<Vector> result{report(), current().x, current().g, history_};
    mark_unknown_gradient(result);
    return result;
  }

  MinimizeResult<Vector> take_result() {
    Point<Vector>&& point = x_.take_current();
    MinimizeResult<Vector> result{report(), std::move(point.x), std::move(point.g),
                                  std::move(history_)};
    mark_unknown_gradient(result);
    return result;
  }

 private:
  enum class Phase : std::uint8_t {
    unstarted,   ///< x0 is not yet evaluated.
    unjudged,    ///< The judge has yet to see the iterate, or the settings have changed.
    descending,  ///< The iterate is not the last, so the loop comes next.
    moved,       ///< A move was made outside the loop, which is the next iteration.
    ended,       ///< `outcome_` says why.
  };

  [[nodiscard]] const MinimizeOptions<Vector>& options() const { return x_.problem().options(); }
  Judge<Problem> judge() { return {x_, monitor_, confirmation_, undamped_line_}; }

  /// At x0, or where a resumed or interrupted run stands.
  Verdict judge_standing_point() {
    if (phase_ == Phase::unstarted) {
      x_.evaluate_start();
      monitor_.start(x_, direction_.traits(), confirmation_.measures_whole_hessian());
      record(0);
      phase_ = Phase::unjudged;
    } else {
      x_.evaluate_current();
      monitor_.forget_forecast();
      confirmation_.forget_hessian();
    }
    monitor_.begin_iteration(x_);
    if (!std::isfinite(current().f)) return {outcomes::non_finite_start};
    return judge().at_iterate();
  }

  /// Runs the loop, up to iteration `last` at the most.
  Stop run_loop(Index last) {
    // These need a look at every iterate, and each of them costs more than stopping the loop does.
    const bool is_watched = x_.objective().uses_differences() || x_.objective().has_deadline() ||
                            (Problem::has_options && (options().history || options().callback));
    monitor_.stop_at(is_watched ? 0 : std::min(last, options().max_iterations));
    if (std::exchange(phase_, Phase::descending) == Phase::moved) {
      x_.evaluate_current();
      monitor_.count_move(x_);
      return {Stop::iterated};
    }
    // The last move would bring back the long steps that the restart is meant to end.
    if (monitor_.take_restart() && direction_.restart()) x_.abandon_line();
    if (!judge().is_gradient_lost()) return descend(x_, direction_, stepper_, monitor_);
    monitor_.begin_iteration(x_);
    stepper_.expect_nothing();
    return {Stop::no_step};
  }

  Verdict verdict_on(Stop stop) {
    switch (stop.kind) {
      case Stop::iterated: {
        const double step = x_.last_move().step;
        if (rarely(monitor_.may_vanish_at_zero(x_))) confirmation_.try_zeros();
        record(step);
        return callback_stops() ? Verdict{outcomes::stopped} : judge().at_iterate();
      }
      case Stop::no_step:
        if (stepper_.was_cut_short()) {
          const std::optional<Verdict> verdict = judge().after_long_search(
              stepper_.expected_decrease(), [this] { stepper_.be_patient(monitor_.iterations()); });
          if (verdict) return *verdict;
        }
        return judge().after_failed_search(stepper_.expected_decrease(),
                                           [this] { return direction_.restart(); });
      case Stop::forecast:
        x_.abandon_line();  // The direction has taken in the last move.
        return judge().near_end();
      default: return {*stop.outcome};
    }
  }

  void act_on(Verdict verdict) {
    phase_ = verdict.has_moved ? Phase::moved : Phase::descending;
    if (verdict.has_moved && !direction_.traits().has(learns_from_any_move)) x_.abandon_line();
    if (verdict.may_be_saddle) {
      if (const auto line = direction_.negative_curvature_line(x_))
        verdict = leave_saddle(*line, verdict);
    }
    if (!verdict.outcome) return;
    outcome_ = *verdict.outcome;
    criterion_ = verdict.criterion;
    phase_ = Phase::ended;
    const bool keeps_last_iterate = outcome_.success() || outcome_.status == Status::stopped ||
                                    outcome_.status == Status::max_iterations;
    if (!keeps_last_iterate) x_.return_to_lowest();
  }

  /// The slope is nearly 0, so this backtracks on values alone. If that fails, `success` stands.
  THALWEG_DETAIL_COLD Verdict leave_saddle(const SearchLine<Real>& line, const Verdict& success) {
    // Negative curvature that does not lower f at a millionth of the first step is of no use.
    constexpr int most_halvings = 20;
    if (line.ending != nullptr) {
      if (!x_.objective().limit_reached()) return {*line.ending};
      return success;
    }
    if (monitor_.iterations() >= options().max_iterations) return {outcomes::max_iterations};
    const double first_step = std::min(line.first_step, x_.longest_step(line.d));
    for (int halvings = 0; halvings < most_halvings; ++halvings) {
      const double step = std::ldexp(first_step, -halvings);
      const Point<Vector>* point = x_.try_step(line.d, step);
      if (point == nullptr) break;
      const Trial trial{step, point->f - current().f};
      if (trial.change < -x_.noise().level && x_.move_to(line.d, trial, not_a_number, 0)) {
        phase_ = Phase::moved;
        break;
      }
    }
    x_.abandon_line();
    if (phase_ == Phase::moved) return {};
    return x_.objective().limit_reached() ? Verdict{*x_.objective().limit_reached()} : success;
  }

  void apply_settings(const MinimizeSettings& settings) {
    validate(settings);
    if constexpr (Problem::has_options) {
      // Differences would have no room, and would take every slope for 0.
      const double least_move = 256 * epsilon<Real> * current().x_norm;
      require(settings.max_move >= least_move, "max_move is ", settings.max_move,
              ", which the rounding of x would swallow; it must be at least ", least_move);
    }
    stepper_.choose_rule(x_.problem(), settings.line_search);
    monitor_.set_tolerances(settings);
    x_.objective().set_limits(settings);
  }

  void validate_options() const {
    const MethodTraits method = direction_.traits();
    const Problem& problem = x_.problem();
    require(method.has(takes_preconditioner) || !options().preconditioner, "method '", method.name,
            "' takes no preconditioner");
    require(method.has(takes_bounds) || !problem.box(), "method '", method.name,
            "' cannot honour bounds; use 'bfgs', 'lbfgs', 'newton' or 'newton-cg'");
    if (problem.x_scale() == nullptr) return;
    validate_scale(*problem.x_scale(), problem.size());
    require(x_.objective().uses_differences() ||
                (method.has(takes_scales) && !options().preconditioner),
            "x_scale serves differences, and 'bfgs' and 'lbfgs' without a preconditioner; here it "
            "would have no effect");
  }

  bool callback_stops() {
    if (!Problem::has_options || !options().callback) return false;
    return options().callback({current().x, current().g, current().f, x_.gradient_norm(),
                               monitor_.iterations(), x_.objective().counts()});
  }

  void record([[maybe_unused]] double step) {
    if constexpr (Problem::has_options) {
      // The history of a larger problem would fill the memory with copies of x.
      constexpr Index most_variables = 10'000;
      if (!options().history) return;
      const bool keeps_x = Vector::RowsAtCompileTime >= 0 || x_.size() <= most_variables;
      history_.push_back({keeps_x ? current().x : Vector(), current().f, x_.gradient_norm(), step,
                          x_.objective().counts().values});
    }
  }

  static void mark_unknown_gradient(MinimizeResult<Vector>& result) {
    if (std::isnan(result.gradient_norm))
      std::fill_n(result.gradient.data(), result.gradient.size(), static_cast<Real>(not_a_number));
  }

  Direction& direction_;
  Iterates<Problem> x_;
  Stepper<Problem, Direction> stepper_;
  Monitor<Problem> monitor_;
  Confirmation<Problem> confirmation_{x_, monitor_, direction_.traits()};
  struct {
    Descent* descent;
    std::optional<SearchLine<Real>> operator()() const {
      return descent->direction_.undamped_line(descent->x_);
    }
  } undamped_line_{this};
  std::vector<MinimizeRecord<Vector>> history_;
  Outcome outcome_;
  Criterion criterion_ = Criterion::none;
  Phase phase_ = Phase::unstarted;
  bool is_advancing_ = false;  ///< It stays set if the user's function throws.
};

// The entry points are not inline, so that `extern template` keeps the loop out of the caller.

template <class Problem, class Direction>
Descent<Problem, Direction>::Descent(Problem& problem, Direction& direction, const Real* x0)
    : direction_(direction), x_(problem, x0, problem.options().differences), stepper_(direction) {
  require(x_.dimension() > 0, "x0 must not be empty");
  if constexpr (Problem::has_options) validate_options();
  apply_settings(options());
}

template <class Problem, class Direction>
bool Descent<Problem, Direction>::advance(Index iterations) {
  const ThreadLimit limit(options().threads);
  if (std::exchange(is_advancing_, true)) {
    x_.forget_line();
    if (phase_ == Phase::descending) phase_ = Phase::unjudged;
  }
  const Index last = monitor_.iterations() + std::min(iterations, unlimited / 2);
  if (phase_ == Phase::unstarted || phase_ == Phase::unjudged) act_on(judge_standing_point());
  while (!has_ended() && monitor_.iterations() < last) act_on(verdict_on(run_loop(last)));
  is_advancing_ = false;
  return !has_ended();
}

template <class Problem, class Direction>
void Descent<Problem, Direction>::resume(MinimizeSettings& borrowed,
                                         const MinimizeSettings& settings) {
  apply_settings(settings);
  borrowed = settings;
  const Status status = outcome_.status;
  const bool can_reopen = status == Status::converged || status == Status::stopped ||
                          status == Status::max_iterations || status == Status::max_evaluations ||
                          status == Status::max_time;
  if (phase_ == Phase::descending || (has_ended() && can_reopen)) phase_ = Phase::unjudged;
}

}  // namespace thalweg::detail
