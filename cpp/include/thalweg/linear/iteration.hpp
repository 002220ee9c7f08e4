#pragma once

// Runs a recurrence from a true residual towards a goal, within the limits of a solve.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/linear/diagnosis.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/iterate.hpp"
#include "thalweg/linear/preconditioning.hpp"

namespace thalweg::detail {

/// What the parts of one solve share.
template <class Real>
struct SolveContext {
  Operator<Real>& a;
  Preconditioning<Real>& m;
  CgVectors<Real> vectors;
  Real* spare;  ///< Written only when a solve runs into trouble.
  const SolveSettings& settings;
  const SolveTask<Real>& task;
};

template <class Real>
class Iteration {
  using Restart = SolveRecord::Restart;

 public:
  /// It counts its steps, and records them, in `report`.
  Iteration(const SolveContext<Real>& context, Recurrence<Real>& recurrence,
            const LinearIterate<Real>& iterate, SolveReport& report)
      : context_(context),
        task_(context.task),
        stored_(as<StoredOperator<Real>>(context.a)),
        cg_(recurrence),
        iterate_(iterate),
        report_(report),
        max_iterations_(
            iteration_limit(context.settings, context.a.space().dimension(context.a.size()))) {}

  /// Returns nothing when the true residual is worth checking, or the preconditioner has changed.
  std::optional<Outcome> run(double tolerance) {
    const auto& state = cg_.state();
    const double unit = iterate_.residual().unit;
    lowest_ = iterate_.residual().norm();
    const double goal = std::max(tolerance, epsilon<Real> * lowest_);
    ConvergenceRate rate(lowest_);
    if (const auto verdict = begin(goal)) return verdict;
    for (Index done = 1;; ++done) {
      if (state.is_exhausted)
        return done > 1 ? std::nullopt : std::optional(outcomes::out_of_directions);
      if (const auto verdict = measure_direction()) return verdict;
      cg_.advance(iterate_.x(), unit, square(goal / unit));
      const double norm = record_step();
      if (task_.callback && task_.callback(iterate_.x(), report_.iterations, norm))
        return outcomes::stopped;
      if (state.residual_squares <= square(goal / unit)) return std::nullopt;
      if (const auto limit = reached_limit()) return limit;
      if (rate.is_due(done)) {
        if (done > iterations_for_a_rate && meets_error_rtol(norm)) return std::nullopt;
        if (replan(done, rate.iterations_left(done, lowest_, goal), goal)) return std::nullopt;
      }
      allow_interrupt(stored_ != nullptr ? stored_->work() : 0);
    }
  }

  /// Why the next step will not continue the last.
  [[nodiscard]] Restart restart() const { return restart_; }
  void note_true_residual() { restart_ = Restart::from_true_residual; }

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
  std::optional<Outcome> begin(double goal) {
    Preconditioning<Real>& m = context_.m;
    // A known scale exposes a flat direction even if it is the first.
    steepest_ = m.traits().is_normalised ? 1 : 0;
    if (const auto limit = reached_limit()) return limit;
    consult_planner(0, goal);
    if (const auto* factor = m.factorisation(); factor != nullptr && factor->proves_indefinite())
      return outcomes::failed_factorisation;
    cg_.restart_with(m.current());
    return std::nullopt;
  }

  /// Measures the curvature along p. Returns a verdict if no step can be taken.
  std::optional<Outcome> measure_direction() {
    const auto& state = cg_.state();
    if (!std::isfinite(state.rho)) return outcomes::non_finite_preconditioner;
    if (state.rho == 0 || (state.rho < 0 && !task_.tolerates_indefinite))
      return outcomes::indefinite_preconditioner;
    const double curvature = cg_.measure_curvature();
    if (!std::isfinite(curvature)) return outcomes::non_finite_product;
    double rayleigh_quotient = curvature / state.direction_squares;
    if (task_.tolerates_indefinite) rayleigh_quotient = std::abs(rayleigh_quotient);
    steepest_ = std::max(steepest_, rayleigh_quotient);
    if (!(rayleigh_quotient <= flat_curvature<Real> * steepest_)) return std::nullopt;
    return explain_flat_direction(context_.a, context_.vectors, state,
                                  {curvature, iterate_.residual().unit, lowest_,
                                   iterate_.rhs().norm(), report_.iterations == 0});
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
    if (keeps_history(context_.settings))
      report_.history.push_back(
          {norm, state.alpha, state.beta, unit * std::sqrt(state.rho), restart});
    return norm;
  }

  [[nodiscard]] std::optional<Outcome> reached_limit() const {
    if (report_.iterations >= max_iterations_) return outcomes::max_iterations;
    if (task_.deadline.is_set() && context_.a.space().any(task_.deadline.has_passed()))
      return outcomes::max_time;
    return std::nullopt;
  }

  [[nodiscard]] double iterations_allowed() const {
    return task_.trial_for ? infinity : static_cast<double>(max_iterations_ - report_.iterations);
  }

  void expect_products(double count) {
    if (stored_ != nullptr) stored_->expect_products(std::min(count, iterations_allowed()));
  }

  /// Lets the matrix and the planner prepare for the work ahead. Returns whether the preconditioner
  /// changed.
  bool replan(Index done, double iterations_left, double goal) {
    expect_products(iterations_left);
    return done >= iterations_for_a_rate && consult_planner(iterations_left, goal);
  }

  bool consult_planner(double iterations_left, double goal) {
    if (!context_.m.traits().is_costly) expect_products(iterations_for_a_rate);
    // A run that has been long is likely to go on for at least this share again.
    constexpr double least_share_left = 0.25;
    const double least_left = least_share_left * static_cast<double>(report_.iterations);
    const Forecast forecast{iterations_left > 0 ? std::max(iterations_left, least_left) : 0,
                            std::log(lowest_ / goal), iterations_allowed(),
                            task_.trial_for.value_or(1)};
    if (!context_.m.improve(forecast, task_.deadline)) return false;
    restart_ = Restart::with_new_preconditioner;
    return true;
  }

  const SolveContext<Real>& context_;
  const SolveTask<Real>& task_;
  StoredOperator<Real>* stored_;
  Recurrence<Real>& cg_;
  const LinearIterate<Real>& iterate_;
  SolveReport& report_;
  Index max_iterations_;
  Restart restart_ = Restart::none;
  double lowest_ = 0;              ///< The least residual norm of this run, its start included.
  double lowest_step_ = infinity;  ///< The least after a step.
  double steepest_ = 0;            ///< The largest Rayleigh quotient of this run.
};

}  // namespace thalweg::detail
