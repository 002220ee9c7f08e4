#pragma once

// One solve, from its start to its report.

#include <optional>

#include "thalweg/krylov/conjugate_directions.hpp"
#include "thalweg/krylov/single_reduction_cg.hpp"
#include "thalweg/linear/iteration.hpp"
#include "thalweg/precondition/jacobi.hpp"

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
        iterate_(context.a, context.structure, context.task, context.vectors.r, context.spare),
        hidden_(context.a, context.structure),
        iteration_(context, recurrence, iterate_, hidden_, report_) {}

  SolveReport run() && {
    report_.tolerance = tolerance_for<Real>(context_.settings, iterate_.rhs());
    const std::optional<Outcome> at_start = judge_start();
    Outcome outcome = at_start ? *at_start : run_rounds();
    if (outcome.success() && judges_x() && context_.structure.has_lost_island())
      outcome = outcomes::lost_island;
    if (!outcome.success()) report_.criterion = SolveCriterion::none;
    static_cast<Outcome&>(report_) = outcome;
    report_.residual_norm = iterate_.whole_norm();
    report_.preconditioner = context_.m.traits().name;
    if (is_recycling_ && outcome.success() && report_.iterations > 0) {
      context_.recycling->solutions.remember(context_.a, context_.structure, iterate_.x(),
                                             context_.task.x0 != nullptr, context_.vectors.q);
    }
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

  /// A round that ends this far above its aim has met the floor that rounding sets.
  static constexpr double clear_miss = 10;
  /// A correction below this share of x shows that x is accurate.
  static inline const double negligible_change = std::sqrt(default_rtol<Real>) / 10;

  std::optional<Outcome> judge_start() {
    if (!iterate_.rhs().is_finite()) return outcomes::non_finite_rhs;
    start_from_earlier_solutions();
    if (keeps_history(context_.settings))
      report_.history.push_back({iterate_.whole_norm(), 0, 0, not_a_number});
    note_rounding_error();
    if (!iterate_.residual().is_finite()) return fail(outcomes::non_finite_product);
    if (judges_x())
      hidden_.expect(context_.task.b, {1}, {report_.tolerance / iterate_.rhs().norm()});
    if (const auto outcome = judge_residual()) return outcome;
    const std::optional<Outcome> verdict = judge_diagonal(context_.a);
    return context_.task.follows_scipy ? std::nullopt : verdict;
  }

  void start_from_earlier_solutions() {
    is_recycling_ = context_.recycling != nullptr && !context_.m.is_exact() &&
                    context_.settings.max_iterations != 0 && iterate_.residual().is_finite() &&
                    !is_within_tolerance();
    const CgVectors<Real>& v = context_.vectors;
    if (is_recycling_ && context_.recycling->solutions.improve(
                             context_.a, v.r, iterate_.residual().unit, iterate_.x(), v.q))
      iterate_.recompute_residual();
  }

  Outcome run_rounds() {
    for (int fruitless_rounds = 0, doubtful_rounds = 0; fruitless_rounds < most_fruitless_rounds;) {
      const double aim = iteration_.restart() == Restart::from_true_residual ? later_aim : 1;
      if (is_within_tolerance()) iterate_.discard_noise();
      if (hidden_.was_found() && iteration_.is_blind_to_units()) move_to_jacobi();
      if (const auto outcome = judge_round(iteration_.run(aim * goal()))) return *outcome;
      if (iteration_.restart() == Restart::with_new_preconditioner) continue;
      iteration_.note_true_residual();
      iteration_.forget_lowest_norm();
      if (is_within_tolerance()) {
        if (++doubtful_rounds == most_fruitless_rounds) return refine();
        continue;
      }
      if (residual_norm() > useful_reduction * iterate_.best_norm()) ++fruitless_rounds;
      const bool is_at_floor = fruitless_rounds > 0 || residual_norm() > clear_miss * goal();
      if (is_at_floor && accepts_floor() && residual_norm() < iterate_.rhs().norm())
        return refine();
      if (residual_norm() < iterate_.best_norm()) iterate_.keep_as_best();
    }
    return stall(outcomes::residual_stalled);
  }

  /// Iterative refinement (Wilkinson, 1963): the correction that a precise residual calls for is
  /// the error in x, however much of the residual is rounding.
  Outcome refine() {
    // Rounding is white noise, so the slowest mode holds about 1 / sqrt(n) of it.
    const double gain =
        10 * std::sqrt(std::max<double>(
                 100, static_cast<double>(context_.a.space().dimension(context_.a.size()))));
    for (double last_change = infinity;;) {
      const double before = residual_norm();
      iterate_.keep_as_best();
      std::optional<Outcome> verdict;
      do {
        iterate_.recompute_residual(Precision::extended);
        if (residual_norm() > 0) verdict = iteration_.run(std::min(goal(), residual_norm() / gain));
      } while (!verdict && residual_norm() > 0 &&
               iteration_.restart() == Restart::with_new_preconditioner);
      if (const auto outcome = judge_round(verdict)) return *outcome;
      iteration_.note_true_residual();
      iteration_.forget_lowest_norm();
      const double change = iterate_.relative_change();
      if (change <= negligible_change) {
        if (is_inconsistent()) return outcomes::outside_range;
        if (is_within_tolerance() || accepts_floor())
          return succeed(SolveCriterion::rounding, outcomes::refined);
        return stall(outcomes::residual_stalled);
      }
      if (!(change < useful_reduction * last_change) ||
          residual_norm() > clear_miss * std::max(before, goal()))
        return stall(outcomes::untrusted);
      last_change = change;
    }
  }

  void move_to_jacobi() {
    jacobi_ = std::make_unique<JacobiPreconditioner<Real>>(context_.a);
    borrowed_ = context_.m.borrow(*jacobi_);
    iteration_.note_new_preconditioner();
  }

  /// Returns nothing if another round should follow.
  std::optional<Outcome> judge_round(const std::optional<Outcome>& verdict) {
    iterate_.recompute_residual();
    iteration_.note_residual();
    if (!iterate_.residual().is_finite())
      return fail(verdict && verdict->status == Status::non_finite ? *verdict
                                                                   : outcomes::non_finite_product);
    if (iteration_.restart() != Restart::with_new_preconditioner) note_rounding_error();
    if (verdict && verdict->status == Status::stopped) return verdict;
    if (const auto outcome = judge_residual()) return outcome;
    if (iteration_.meets_error_rtol(residual_norm()))
      return is_inconsistent() ? outcomes::outside_range
                               : succeed(SolveCriterion::error_estimate, outcomes::accurate);
    const bool broke_down = verdict && needs_best_point(*verdict);
    return broke_down && !recurrence_.state().is_exhausted ? end_near_best(*verdict) : verdict;
  }

  /// Returns nothing unless the true residual settles the matter.
  std::optional<Outcome> judge_residual() {
    if (is_within_tolerance()) {
      if (hidden_.excess(context_.vectors.r, {iterate_.residual().unit}, iterate_.x())[0] > 1)
        return std::nullopt;
      return succeed(SolveCriterion::residual, outcomes::solved);
    }
    if (residual_norm() <= report_.tolerance && is_inconsistent()) return outcomes::outside_range;
    if (residual_norm() == 0)
      return accepts_floor() ? succeed(SolveCriterion::rounding, outcomes::refined)
                             : outcomes::residual_stalled;
    return std::nullopt;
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
    const std::optional<Outcome> outcome = judge_residual();
    return outcome ? *outcome : fail(verdict);
  }

  Outcome succeed(SolveCriterion criterion, Outcome outcome) {
    report_.criterion = criterion;
    return outcome;
  }

  /// Names a deeper cause if there is one.
  Outcome stall(Outcome outcome) {
    if (is_inconsistent()) return fail(outcomes::outside_range);
    const bool has_no_solution = has_grown_into_null_space(
        context_.a, context_.vectors, iterate_.x(), iterate_.best_norm(), iterate_.rhs().norm());
    return fail(has_no_solution ? outcomes::inconsistent : outcome);
  }

  Outcome fail(Outcome verdict) {
    iterate_.return_to_best();
    return verdict;
  }

  /// The part that a step can reduce.
  [[nodiscard]] double residual_norm() const { return iterate_.residual().norm(); }
  [[nodiscard]] bool is_within_tolerance() const {
    return iterate_.whole_norm() <= report_.tolerance;
  }

  /// For residual_norm(): what the part outside the range leaves of the tolerance.
  [[nodiscard]] double goal() const {
    const double used = iterate_.outside_range() / report_.tolerance;
    return used < 1 ? report_.tolerance * std::sqrt(1 - square(used)) : report_.tolerance;
  }

  [[nodiscard]] bool is_inconsistent() const {
    const double asked = std::max(report_.tolerance,
                                  context_.settings.error_rtol.value_or(0) * iterate_.rhs().norm());
    return std::min(iterate_.outside_range(), iterate_.rhs_outside_range()) >
           std::max(asked, inconsistency_from_rounding<Real> * iterate_.rhs().norm());
  }

  [[nodiscard]] bool judges_x() const {
    return !context_.task.follows_scipy && !context_.settings.error_rtol &&
           iterate_.rhs().norm() > 0;
  }

  [[nodiscard]] bool accepts_floor() const {
    return judges_x() && !has_tolerance(context_.settings);
  }

  void note_rounding_error() {
    if (!keeps_history(context_.settings)) return;
    const Factorisation<Real>* factor = context_.m.factorisation();
    if (factor == nullptr) return;
    const double weighted =
        weigh<Real>(context_.a.size(), factor->inverse_pivots(), context_.vectors.r, nullptr);
    report_.history.back().rounding_error = rounding_error_of(iterate_.residual().unit, weighted);
  }

  const SolveContext<Real>& context_;
  Recurrence<Real>& recurrence_;
  SolveReport report_;
  LinearIterate<Real> iterate_;
  HiddenError<Real> hidden_;
  Iteration<Real> iteration_;
  bool is_recycling_ = false;
  PreconditionerPointer<Real> jacobi_;
  std::unique_ptr<ScopedValue<Preconditioner<Real>*>> borrowed_;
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
    const SolveContext<Real> plain{
        a, context.structure, none, context.vectors, context.spare, context.settings, task};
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
