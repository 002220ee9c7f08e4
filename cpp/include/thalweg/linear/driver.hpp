#pragma once

// One solve, from its start to its report.

#include <optional>

#include "thalweg/krylov/cg.hpp"
#include "thalweg/krylov/conjugate_directions.hpp"
#include "thalweg/krylov/single_reduction_cg.hpp"
#include "thalweg/linear/iteration.hpp"

namespace thalweg::detail {

/// The recurrence's residual drifts from b - Ax, so it only proposes to stop. The true residual
/// decides, and CG starts another round from it for as long as that helps.
template <class Real>
class SolveDriver {
  using Restart = SolveRecord::Restart;

 public:
  SolveDriver(const SolveContext<Real>& context, Recurrence<Real>& recurrence)
      : context_(context),
        recurrence_(recurrence),
        iterate_(context.a, context.task, context.vectors.r, context.spare),
        iteration_(context, recurrence, iterate_, report_) {}

  SolveReport run() && {
    report_.tolerance = tolerance_for<Real>(context_.settings, iterate_.rhs());
    const std::optional<Outcome> at_start = judge_start();
    static_cast<Outcome&>(report_) = at_start ? *at_start : run_rounds();
    report_.residual_norm = residual_norm();
    report_.preconditioner = context_.m.traits().name;
    return std::move(report_);
  }

 private:
  /// A round is fruitless unless it cuts the least true residual to this share.
  static constexpr double useful_reduction = 0.7;
  static constexpr int most_fruitless_rounds = 3;
  /// A later round aims at this share of the tolerance, since part of the true residual is noise
  /// that it cannot remove.
  static constexpr double later_aim = 0.5;
  /// After a breakdown, CG goes back to within this factor of its least residual.
  static constexpr double near_best = 1.5;

  std::optional<Outcome> judge_start() {
    if (!iterate_.rhs().is_finite()) return outcomes::non_finite_rhs;
    if (keeps_history(context_.settings))
      report_.history.push_back({residual_norm(), 0, 0, not_a_number});
    note_rounding_error();
    if (!iterate_.residual().is_finite()) return fail(outcomes::non_finite_product);
    if (is_solved()) return outcomes::solved;
    const std::optional<Outcome> verdict = judge_diagonal(context_.a);
    return context_.task.tolerates_indefinite ? std::nullopt : verdict;
  }

  Outcome run_rounds() {
    for (int fruitless_rounds = 0; fruitless_rounds < most_fruitless_rounds;) {
      const double aim = iteration_.restart() == Restart::from_true_residual ? later_aim : 1;
      if (const auto outcome = judge_round(iteration_.run(aim * report_.tolerance)))
        return *outcome;
      if (iteration_.restart() == Restart::with_new_preconditioner) continue;
      iteration_.note_true_residual();
      iteration_.forget_lowest_norm();
      if (residual_norm() > useful_reduction * iterate_.best_norm()) ++fruitless_rounds;
      if (residual_norm() < iterate_.best_norm()) iterate_.keep_as_best();
    }
    return fail(explain_stall(context_.a, context_.vectors, iterate_.x(), iterate_.best_norm(),
                              iterate_.rhs().norm()));
  }

  /// Returns nothing if another round should follow.
  std::optional<Outcome> judge_round(const std::optional<Outcome>& verdict) {
    iterate_.recompute_residual();
    if (!iterate_.residual().is_finite())
      return fail(verdict && verdict->status == Status::non_finite ? *verdict
                                                                   : outcomes::non_finite_product);
    if (iteration_.restart() != Restart::with_new_preconditioner) note_rounding_error();
    if (verdict && verdict->status == Status::stopped) return verdict;
    if (is_solved()) return outcomes::solved;
    if (iteration_.meets_error_rtol(residual_norm())) return outcomes::accurate;
    const bool broke_down = verdict && needs_best_point(*verdict);
    return broke_down && !recurrence_.state().is_exhausted ? end_near_best(*verdict) : verdict;
  }

  /// CG may pass far better points on its way to a breakdown, as when b is just outside the range
  /// of a singular A. Keeping them would tax every solve, so it goes that far once more.
  Outcome end_near_best(Outcome verdict) {
    const double goal = near_best * iteration_.lowest_norm();
    iterate_.return_to_best();
    if (goal >= residual_norm() / near_best) return verdict;
    iterate_.keep_as_best();
    iterate_.recompute_residual();
    iteration_.note_true_residual();
    const std::optional<Outcome> ending = iteration_.run(goal);
    iterate_.recompute_residual();
    if (ending && ending->status == Status::stopped) return *ending;
    return is_solved() ? outcomes::solved : fail(verdict);
  }

  Outcome fail(Outcome verdict) {
    iterate_.return_to_best();
    return verdict;
  }

  [[nodiscard]] double residual_norm() const { return iterate_.residual().norm(); }
  [[nodiscard]] bool is_solved() const { return residual_norm() <= report_.tolerance; }

  void note_rounding_error() {
    if (!keeps_history(context_.settings)) return;
    const Factorisation<Real>* factor = context_.m.factorisation();
    if (factor == nullptr) return;
    const CgVectors<Real>& v = context_.vectors;
    report_.history.back().rounding_error = rounding_error_of(
        iterate_.residual().unit, weigh(context_.a.size(), factor->inverse_pivots(), v.r, v.q));
  }

  const SolveContext<Real>& context_;
  Recurrence<Real>& recurrence_;
  SolveReport report_;
  LinearIterate<Real> iterate_;
  Iteration<Real> iteration_;
};

/// Solves with the recurrence that the settings name.
template <class Real>
SolveReport run_method(const SolveContext<Real>& context) {
  Operator<Real>& a = context.a;
  const SolveTask<Real>& task = context.task;
  const LinearMethod method = context.settings.method;
  if (method == LinearMethod::conjugate_directions) {
    IdentityPreconditioner<Real> identity(a.size());
    Preconditioning<Real> none(identity);
    const SolveContext<Real> plain{a, none, context.vectors, context.spare, context.settings, task};
    ConjugateDirections<Real> steps(a, identity, context.vectors,
                                    task.directions ? task.direction_count : a.size(),
                                    task.directions);
    return SolveDriver<Real>(plain, steps).run();
  }
  require(task.directions == nullptr,
          "directions apply only to the method of conjugate directions");
  if (method == LinearMethod::chronopoulos_gear) {
    SingleReductionCg<Real> steps(a, context.m.current(), context.vectors);
    return SolveDriver<Real>(context, steps).run();
  }
  ConjugateGradient<Real> steps(a, context.m.current(), a.space(), context.vectors,
                                method == LinearMethod::cg);
  return SolveDriver<Real>(context, steps).run();
}

}  // namespace thalweg::detail
