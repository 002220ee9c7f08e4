#pragma once

// Runs a recurrence from a true residual towards a goal, within the limits of a solve.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/linear/diagnosis.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/hidden_error.hpp"
#include "thalweg/linear/iterate.hpp"
#include "thalweg/linear/preconditioning.hpp"
#include "thalweg/linear/recycling.hpp"

namespace thalweg::detail {

/// What the parts of one solve share.
template <class Real>
struct SolveContext {
  Operator<Real>& a;
  const Structure<Real>& structure;
  Preconditioning<Real>& m;
  CgVectors<Real> vectors;
  Real* spare;  ///< Written only when a solve runs into trouble.
  const SolveSettings& settings;
  const SolveTask<Real>& task;
  Recycling<Real>* recycling = nullptr;
};

template <class Real>
class Iteration {
  using Restart = SolveRecord::Restart;

 public:
  /// It counts its steps, and records them, in `report`.
  Iteration(const SolveContext<Real>& context, Recurrence<Real>& recurrence,
            const LinearIterate<Real>& iterate, HiddenError<Real>& hidden, SolveReport& report)
      : context_(context),
        task_(context.task),
        stored_(as<StoredOperator<Real>>(context.a)),
        cg_(recurrence),
        iterate_(iterate),
        hidden_(hidden),
        report_(report),
        max_iterations_(
            iteration_limit(context.settings, context.a.space().dimension(context.a.size()))) {}

  /// Returns nothing when the true residual is worth checking, or the preconditioner has changed.
  std::optional<Outcome> run(double tolerance) {
    const auto& state = cg_.state();
    const double unit = iterate_.residual().unit;
    lowest_ = start_ = iterate_.residual().norm();
    goal_ = std::max(tolerance, epsilon<Real> * lowest_);
    if (const auto verdict = begin()) return verdict;
    if (can_step_exactly()) return step_exactly(), std::nullopt;
    for (Index done = 1;; ++done) {
      if (state.is_exhausted)
        return done > 1 ? std::nullopt : std::optional(outcomes::out_of_directions);
      if (const auto verdict = measure_direction()) return verdict;
      cg_.advance(iterate_.x(), unit, hidden_.was_found() ? 0 : square(goal_ / unit));
      const double norm = record_step();
      if (task_.callback && task_.callback(iterate_.x(), report_.iterations, norm))
        return outcomes::stopped;
      if (deflation_ != nullptr) deflation_->observe(iterate_.x(), state.alpha);
      if (is_finished(done)) return conclude(done), std::nullopt;
      if (const auto limit = reached_limit()) return limit;
      if (rate_.is_due(done)) {
        if (done > iterations_for_a_rate && meets_error_rtol(norm)) return std::nullopt;
        if (replan(done)) return std::nullopt;
      }
      allow_interrupt(stored_ != nullptr ? stored_->work() : 0);
    }
  }

  /// Why the next step will not continue the last.
  [[nodiscard]] Restart restart() const { return restart_; }
  void note_true_residual() { restart_ = Restart::from_true_residual; }
  void note_new_preconditioner() { restart_ = Restart::with_new_preconditioner; }

  /// Completes the record of an exact step, once the true residual is known.
  void note_residual() {
    if (!std::exchange(has_stepped_exactly_, false) || !keeps_history(context_.settings)) return;
    SolveRecord& step = report_.history.back();
    const double share = iterate_.residual().norm() / start_;
    step = {iterate_.whole_norm(), 1, square(share), step.weighted_norm * share, step.restart};
  }

  /// Plain CG cannot see past the largest rows.
  [[nodiscard]] bool is_blind_to_units() const {
    const auto& traits = context_.m.traits();
    return traits.form == PreconditionerForm::diagonal && !traits.is_normalised &&
           context_.structure.groups().count() > 0 &&
           context_.settings.method != LinearMethod::conjugate_directions;
  }

  /// The least residual norm of the last run, as the recurrence had it.
  [[nodiscard]] double lowest_norm() const { return lowest_step_; }
  void forget_lowest_norm() { lowest_step_ = infinity; }

  [[nodiscard]] bool meets_error_rtol(double residual) const {
    const std::optional<double>& error_rtol = context_.settings.error_rtol;
    if (!error_rtol) return false;
    // x'b is the square of x's A-norm, once x is close.
    const Operator<Real>& a = context_.a;
    const double energy = std::sqrt(a.space().total(dot(a.size(), iterate_.x(), task_.b)));
    return energy < infinity &&
           energy_error_bound(report_.history, residual) <= *error_rtol * energy;
  }

 private:
  std::optional<Outcome> begin() {
    Preconditioning<Real>& m = context_.m;
    // A known scale exposes a flat direction even if it is the first.
    steepest_ = m.traits().is_normalised ? 1 : 0;
    least_hidden_ = hidden_.was_found() ? hidden_distance() : 0;
    rate_ = ConvergenceRate(distance());
    if (const auto limit = reached_limit()) return limit;
    if (report_.iterations == 0) consult_planner(0);
    if (!m.traits().is_costly) expect_products(iterations_for_a_rate);
    if (const auto* factor = m.factorisation(); factor != nullptr && factor->proves_indefinite() &&
                                                context_.structure.parts().rounding == 0)
      return outcomes::failed_factorisation;
    const bool deflates = context_.recycling != nullptr && !m.is_exact() &&
                          context_.settings.method == LinearMethod::cg;
    deflation_ = deflates ? &context_.recycling->deflation : nullptr;
    cg_.restart_with(deflates ? deflation_->begin(m.current(), context_.a.space(), iteration_work())
                              : m.current());
    first_rho_ = cg_.state().rho;
    return std::nullopt;
  }

  /// In entries read for each unknown.
  [[nodiscard]] double iteration_work() const {
    constexpr double of_vectors = 12;
    constexpr double products_in_costly = 4;
    if (stored_ == nullptr) return work_of_user_code;
    const double product =
        static_cast<double>(stored_->work()) / static_cast<double>(context_.a.size());
    return of_vectors + (context_.m.traits().is_costly ? products_in_costly : 1) * product;
  }

  /// Under an exact factor a step has length 1 and needs no product, as in iterative refinement. If
  /// A is nearly flat along it, CG must look at the curvature itself.
  [[nodiscard]] bool can_step_exactly() const {
    constexpr double least_curvature = 1e-13;  // Relative to the diagonal.
    if (!context_.m.is_exact() || task_.callback || context_.settings.method != LinearMethod::cg ||
        context_.structure.is_singular() || context_.structure.parts().rounding > 0)
      return false;
    const double rho = cg_.state().rho;
    return rho < infinity &&
           rho > least_curvature * weigh<Real>(context_.a.size(), stored_->diagonal(),
                                               context_.vectors.p, nullptr);
  }

  void step_exactly() {
    const double unit = iterate_.residual().unit;
    combine(context_.a.size(), 1.0, iterate_.x(), unit, context_.vectors.p, iterate_.x());
    ++report_.iterations;
    has_stepped_exactly_ = true;
    const Restart restart = std::exchange(restart_, Restart::none);
    if (keeps_history(context_.settings))
      report_.history.push_back({0, 1, 0, unit * std::sqrt(cg_.state().rho), restart});
    if (!task_.is_trial) context_.m.note({1, std::log(start_ / goal_)});
  }

  /// Lets later solves learn from a run that reached its goal.
  void conclude(Index done) {
    if (task_.is_trial || (!context_.m.may_improve() && deflation_ == nullptr)) return;
    const double gain = std::log(start_ / std::max(lowest_, epsilon<Real> * start_));
    context_.m.note({static_cast<double>(done), gain});
    if (deflation_ != nullptr) deflation_->conclude(context_.a, iterate_.x(), gain);
  }

  [[nodiscard]] double hidden_distance() const {
    const double excess =
        hidden_.excess(context_.vectors.r, {iterate_.residual().unit}, iterate_.x())[0];
    return hidden_.margin() * excess;
  }

  /// The factor by which the run has still to gain.
  [[nodiscard]] double distance() const {
    return std::max(lowest_ / goal_, std::min(least_hidden_, 1 / epsilon<Real>));
  }

  /// Where the residual hides an error, CG goes on without a restart if it has its next direction.
  bool is_finished(Index done) {
    const auto& state = cg_.state();
    const bool is_costly = context_.m.traits().is_costly;
    const bool is_at_goal = state.residual_squares <= square(goal_ / iterate_.residual().unit);
    if (!hidden_.was_found()) {
      if (!is_at_goal || is_costly) return is_at_goal;
      least_hidden_ = hidden_distance();
      rate_ = ConvergenceRate(distance(), done - 1);
      if (!hidden_.was_found() || is_blind_to_units()) return true;
    } else if (is_costly || rate_.is_due(done)) {
      const double hidden = hidden_distance();
      least_hidden_ = std::min(least_hidden_, hidden);
      if (is_at_goal && hidden <= 1) return true;
    }
    // Beyond this the recurrence has lost touch with the true residual.
    return std::abs(state.rho) <= square(epsilon<Real>) * first_rho_;
  }

  /// Measures the curvature along p. Returns a verdict if no step can be taken.
  std::optional<Outcome> measure_direction() {
    const auto& state = cg_.state();
    if (!std::isfinite(state.rho)) return outcomes::non_finite_preconditioner;
    if (state.rho == 0 || (state.rho < 0 && !task_.follows_scipy))
      return outcomes::indefinite_preconditioner;
    const double curvature = cg_.measure_curvature();
    if (!std::isfinite(curvature)) return outcomes::non_finite_product;
    double rayleigh_quotient = curvature / state.direction_squares;
    if (task_.follows_scipy || (curvature < 0 && is_from_rounded_entries(curvature)))
      rayleigh_quotient = std::abs(rayleigh_quotient);
    steepest_ = std::max(steepest_, rayleigh_quotient);
    if (!(rayleigh_quotient <= flat_curvature<Real> * steepest_)) return std::nullopt;
    return explain_flat_direction(context_.a, context_.vectors, state,
                                  {curvature, iterate_.residual().unit, lowest_,
                                   iterate_.rhs().norm(), report_.iterations == 0});
  }

  /// Rounding may have made a zero eigenvalue negative. The system still has a solution, and CG
  /// steps over one such eigenvalue.
  [[nodiscard]] bool is_from_rounded_entries(double curvature) const {
    const double rounding = context_.structure.parts().rounding;
    if (rounding == 0) return false;
    double weight = 0;
    for (Index i = 0; i < context_.a.size(); ++i)
      weight += stored_->diagonal()[i] * square(context_.vectors.p[i]);
    return -curvature <= 2 * rounding * context_.a.space().total(weight);
  }

  /// Returns the residual norm, as the recurrence has it.
  double record_step() {
    const auto& state = cg_.state();
    const double unit = iterate_.residual().unit;
    const double norm = unit * std::sqrt(state.residual_squares);
    ++report_.iterations;
    lowest_ = std::min(lowest_, norm);
    lowest_step_ = std::min(lowest_step_, norm);
    const Restart restart = std::exchange(restart_, Restart::none);
    const double outside = iterate_.outside_range();
    const double whole = outside > 0 ? std::hypot(norm, outside) : norm;
    if (keeps_history(context_.settings))
      report_.history.push_back(
          {whole, state.alpha, state.beta, unit * std::sqrt(state.rho), restart});
    return whole;
  }

  [[nodiscard]] std::optional<Outcome> reached_limit() const {
    if (report_.iterations >= max_iterations_) return outcomes::max_iterations;
    if (task_.deadline.is_set() && context_.a.space().any(task_.deadline.has_passed()))
      return outcomes::max_time;
    return std::nullopt;
  }

  [[nodiscard]] double iterations_allowed() const {
    return task_.is_trial ? infinity : static_cast<double>(max_iterations_ - report_.iterations);
  }

  void expect_products(double count) {
    if (stored_ != nullptr) stored_->expect_products(std::min(count, iterations_allowed()));
  }

  /// Lets the matrix and the planner prepare for the work ahead. Returns whether the preconditioner
  /// changed.
  bool replan(Index done) {
    const double left = rate_.iterations_left(done, distance(), 1);
    if (context_.m.is_stale()) {
      // Its rate shows at once in r'M^-1 r, where the norm of r may first rise.
      const double gained = std::log(first_rho_ / cg_.state().rho) / 2;
      const double at_that_rate = static_cast<double>(done) * std::log(distance()) / gained;
      if (consult_planner(gained > 0 ? at_that_rate : infinity)) return true;
    } else if (done >= iterations_for_a_rate && consult_planner(left)) {
      return true;
    }
    // A plateau says little about how long it will last.
    expect_products(std::min(left, static_cast<double>(done) * std::log(distance()) / 3));
    return false;
  }

  bool consult_planner(double iterations_left) {
    if (!context_.m.may_improve()) return false;
    const Forecast forecast{static_cast<double>(report_.iterations - last_change_), iterations_left,
                            rate_.is_slowing(), std::log(distance()), iterations_allowed()};
    if (!context_.m.improve(forecast, task_.deadline)) return false;
    last_change_ = report_.iterations;
    restart_ = Restart::with_new_preconditioner;
    return true;
  }

  const SolveContext<Real>& context_;
  const SolveTask<Real>& task_;
  StoredOperator<Real>* stored_;
  Recurrence<Real>& cg_;
  const LinearIterate<Real>& iterate_;
  HiddenError<Real>& hidden_;
  SolveReport& report_;
  Index max_iterations_;
  Index last_change_ = 0;  ///< The iteration at which the planner last chose.
  Restart restart_ = Restart::none;
  ConvergenceRate rate_{1};
  Deflation<Real>* deflation_ = nullptr;
  bool has_stepped_exactly_ = false;
  double start_ = 0;
  double goal_ = 0;
  double first_rho_ = 0;
  double least_hidden_ = 0;  ///< Of this run, as a multiple of its aim; 0 while none is known.
  double lowest_ = 0;        ///< The least residual norm of this run, its start included.
  double lowest_step_ = infinity;  ///< The least after a step.
  double steepest_ = 0;            ///< The largest Rayleigh quotient of this run.
};

}  // namespace thalweg::detail
