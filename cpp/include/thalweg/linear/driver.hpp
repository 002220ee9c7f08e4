#pragma once

// One solve: what its true residual means after each run of CG, and what to try next.

#include <optional>

#include "thalweg/krylov/conjugate_directions.hpp"
#include "thalweg/linear/correction.hpp"
#include "thalweg/linear/refinement.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

/// A system for refine().
template <class Real>
class SolveDriver {
 public:
  static constexpr std::size_t width = 1;

  explicit SolveDriver(const SolveContext<Real>& c)
      : solve_{c,
               {c.a, c.structure, c.task, c.vectors.r, c.spare},
               {c.a, c.structure},
               c.task.resumed != nullptr ? std::move(*c.task.resumed)
                                         : IterationLog{keeps_history(c.settings)},
               {iteration_limit(c.settings, c.structure.dimension()), c.task.deadline, &c.a.space(),
                work_of(c.a)}},
        tolerance_(tolerance_for<Real>(c.settings, iterate_.rhs())) {
    solve_.last_change = solve_.log.iterations;
    if (c.settings.method == LinearMethod::conjugate_directions) {
      substitute_.emplace(basis_.emplace(c.a, c.task.direction_count, c.task.directions));
    } else {
      require(c.task.directions == nullptr,
              "directions apply only to the method of conjugate directions");
    }
  }

  SolveReport run() && {
    Outcome outcome = *refine(*this)[0];
    if (outcome.success() && judges_x() && solve_.structure.has_unresolved_part())
      outcome = outcomes::unresolved_part;
    if (is_recycling_ && outcome.success() && solve_.log.iterations > 0) {
      solve_.recycler->remember(solve_.a, solve_.structure, iterate_.x(), solve_.task.x0 != nullptr,
                                solve_.vectors.q);
    }
    return {outcome,
            solve_.log.iterations,
            iterate_.whole_norm(),
            tolerance_,
            m().traits().name,
            std::move(solve_.log.history),
            outcome.success() ? criterion_ : SolveCriterion::none};
  }

  std::optional<Outcome> judge(std::size_t /*column*/, const RunEnd& run) {
    if (run.stop == CgStop::none) return judge_start();
    record_true_residual(run.stop);
    const Status status = run.outcome.status;
    if (!iterate_.residual().is_finite())
      return fail(status == Status::non_finite ? run.outcome : outcomes::non_finite_product);
    if (status == Status::stopped) return run.outcome;
    if (run.stop == CgStop::at_goal || run.stop == CgStop::breakdown) aim_ = 1;
    if (const auto outcome = test_residual()) return outcome;
    if (breakdown_) return fail(*breakdown_);
    if (run.stop == CgStop::cut_short) return run.outcome;
    solve_.log.note_end(run.stop);
    if (run.stop == CgStop::new_preconditioner) return std::nullopt;
    if (run.stop == CgStop::breakdown) return plan_replay(run.outcome);
    lowest_ = infinity;
    return is_extended_ ? judge_correction() : choose_remedy();
  }

  std::array<RunEnd, 1> correct(const Verdicts<1>& /*verdicts*/) {
    const double aim = prepare_round();
    if (residual() == 0) return {{{CgStop::at_goal}}};
    if (basis_) basis_->rewind();
    Correction<Real> correction(solve_, m(), aim);
    RunEnd end = correction.run();
    lowest_ = std::min(lowest_, correction.lowest_norm());
    has_stepped_exactly_ = correction.has_stepped_exactly();
    if (basis_ && basis_->is_exhausted() && end.stop == CgStop::breakdown) {
      end = lowest_ < infinity ? RunEnd{CgStop::at_goal}
                               : RunEnd{CgStop::cut_short, outcomes::out_of_directions};
    }
    return {end};
  }

  void recompute_residual() { iterate_.recompute_residual(); }

 private:
  /// A later round aims at this share of the tolerance, since part of the true residual is noise
  /// that it cannot remove.
  static constexpr double later_aim = 0.5;
  /// After a breakdown, CG goes back to within this factor of its least residual.
  static constexpr double near_best = 1.5;

  std::optional<Outcome> judge_start() {
    if (!iterate_.rhs().is_finite()) return outcomes::non_finite_rhs;
    is_recycling_ = solve_.recycler != nullptr && !m().is_exact() &&
                    solve_.limits.max_iterations > 0 && iterate_.residual().is_finite() &&
                    !is_within_tolerance();
    if (is_recycling_ &&
        solve_.recycler->improve(solve_.a, solve_.vectors.r, iterate_.residual().unit, iterate_.x(),
                                 solve_.vectors.q))
      iterate_.recompute_residual();
    if (solve_.log.keeps_history && solve_.log.history.empty())
      solve_.log.history.push_back({iterate_.whole_norm(), 0, 0, not_a_number});
    record_true_residual(CgStop::none);
    if (!iterate_.residual().is_finite()) return fail(outcomes::non_finite_product);
    if (judges_x()) solve_.hidden.expect(solve_.task.b, {1}, {tolerance_ / iterate_.rhs().norm()});
    if (const auto outcome = test_residual()) return outcome;
    return solve_.task.follows_scipy ? std::nullopt : judge_diagonal(solve_.structure);
  }

  /// Returns nothing unless the true residual settles the matter.
  std::optional<Outcome> test_residual() {
    const bool is_small =
        is_within_tolerance() &&
        !(solve_.hidden.excess(solve_.vectors.r, {iterate_.residual().unit}, iterate_.x())[0] > 1);
    const bool tests_error = solve_.settings.error_rtol && residual() > 0;
    if (is_small && !tests_error) return succeed(SolveCriterion::residual, outcomes::solved);
    if (residual() <= tolerance_ && is_inconsistent()) return outcomes::outside_range;
    if (residual() == 0 && !is_within_tolerance())
      return accepts_rounding() ? succeed(SolveCriterion::rounding, outcomes::refined)
                                : outcomes::residual_stalled;
    lacks_only_accuracy_ = is_small;
    const bool residual_will_do = is_small || !tests_residual(solve_.settings);
    if (!tests_error || !residual_will_do || !confirms_error_rtol()) return std::nullopt;
    return is_inconsistent() ? outcomes::outside_range
                             : succeed(SolveCriterion::error_estimate, outcomes::accurate);
  }

  /// Rounding can leave a smooth error, of which CG's coefficients know nothing, and whose residual
  /// is lost in the noise of b - Ax. Since e'Ae = r'A^-1 r, this measures r'M^-1 r for a residual
  /// in extended precision, from which the next round starts if the error is too large.
  bool confirms_error_rtol() {
    if (!solve_.meets_error_rtol(residual())) return false;
    iterate_.recompute_residual(Precision::extended);
    const double rz =
        solve_.a.space().total(m().current().apply(solve_.vectors.r, solve_.vectors.p));
    SolveRecord& last = solve_.log.history.back();
    last.residual_norm = iterate_.whole_norm();
    last.weighted_norm = iterate_.residual().unit * std::sqrt(std::abs(rz));
    if (last.rounding_error > 0) last.rounding_error = last.weighted_norm;
    if (!solve_.meets_error_rtol(residual())) return false;
    iterate_.recompute_residual();  // The one that was within the tolerance.
    return true;
  }

  std::optional<Outcome> choose_remedy() {
    const Remedy remedy =
        stagnation_.next({residual(), iterate_.best_norm(), goal(), is_within_tolerance(),
                          accepts_rounding() && iterate_.has_reduced_residual()});
    is_extended_ = remedy == Remedy::extended_precision;
    if (is_extended_ || (!is_within_tolerance() && residual() < iterate_.best_norm()))
      iterate_.keep_as_best();
    return remedy == Remedy::none ? std::optional(stall(outcomes::residual_stalled)) : std::nullopt;
  }

  /// After a round that started from a residual in extended precision.
  std::optional<Outcome> judge_correction() {
    const double change = iterate_.relative_change();
    const CorrectionTrend trend =
        classify_correction<Real>(change, std::exchange(last_change_, change),
                                  residual() / std::max(iterate_.best_norm(), goal()));
    if (trend == CorrectionTrend::diverging) return stall(outcomes::untrusted);
    if (trend == CorrectionTrend::shrinking) return iterate_.keep_as_best(), std::nullopt;
    if (is_inconsistent()) return outcomes::outside_range;
    if (solve_.settings.error_rtol || !(is_within_tolerance() || accepts_rounding()))
      return stall(outcomes::residual_stalled);
    return succeed(SolveCriterion::rounding, outcomes::refined);
  }

  /// CG may pass far better points on its way to a breakdown, as when b is just outside the range
  /// of a singular A. Keeping them would slow every solve, so it goes that far once more.
  std::optional<Outcome> plan_replay(Outcome breakdown) {
    iterate_.return_to_best();
    if (square(near_best) * lowest_ >= residual()) return breakdown;
    breakdown_ = breakdown;
    iterate_.keep_as_best();
    iterate_.recompute_residual();
    return std::nullopt;
  }

  /// Applies the remedy that was chosen, and returns the residual norm to aim at.
  double prepare_round() {
    if (breakdown_) return near_best * lowest_;
    if (is_extended_) {
      iterate_.recompute_residual(Precision::extended);
      // Rounding is white noise, so the slowest mode holds about 1 / sqrt(n) of it.
      const auto n = static_cast<double>(std::max<Index>(100, solve_.structure.dimension()));
      return std::min(goal(), residual() / (10 * std::sqrt(n)));
    }
    const bool is_later = solve_.log.restart == SolveRecord::Restart::from_true_residual;
    if (is_within_tolerance()) iterate_.discard_noise();
    if (solve_.hidden.was_found() && solve_.ignores_small_rows(m())) {
      substitute_.emplace(jacobi_.emplace(solve_.a));
      solve_.log.note_end(CgStop::new_preconditioner);
    }
    return is_later ? later_aim * goal() : goal();
  }

  /// Completes the last record of the history.
  void record_true_residual(CgStop stop) {
    const bool is_exact_step = std::exchange(has_stepped_exactly_, false);
    const Factorisation<Real>* factor = m().factorisation();
    if (!solve_.log.keeps_history || factor == nullptr || stop == CgStop::new_preconditioner)
      return;
    SolveRecord& last = solve_.log.history.back();
    if (is_exact_step) {
      const double share = residual() / last.residual_norm;
      last = {iterate_.whole_norm(), 1, square(share), last.weighted_norm * share, last.restart};
    }
    last.rounding_error = rounding_error_of(
        iterate_.residual().unit,
        weigh<Real>(solve_.a.size(), factor->inverse_pivots(), solve_.vectors.r, nullptr));
  }

  Outcome succeed(SolveCriterion criterion, Outcome outcome) {
    criterion_ = criterion;
    return outcome;
  }

  /// Names a deeper cause if there is one.
  Outcome stall(Outcome outcome) {
    if (is_inconsistent()) return fail(outcomes::outside_range);
    const bool has_no_solution =
        has_grown_into_null_space(solve_.a, solve_.vectors, iterate_.x(), solve_.task.x0,
                                  iterate_.best_norm(), iterate_.rhs().norm());
    return fail(has_no_solution ? outcomes::inconsistent : outcome);
  }

  Outcome fail(Outcome outcome) {
    iterate_.return_to_best();
    return outcome;
  }

  Preconditioning<Real>& m() { return substitute_ ? *substitute_ : solve_.m; }

  /// The part that a step can reduce.
  [[nodiscard]] double residual() const { return iterate_.residual().norm(); }
  [[nodiscard]] bool is_within_tolerance() const {
    return iterate_.whole_norm() <= aim_ * tolerance_;
  }

  [[nodiscard]] double goal() const {
    return lacks_only_accuracy_
               ? 0
               : tolerance_within_range(aim_ * tolerance_, iterate_.outside_range());
  }

  [[nodiscard]] bool is_inconsistent() const {
    const double rhs = iterate_.rhs().norm();
    return detail::is_inconsistent<Real>(
        std::min(iterate_.outside_range(), iterate_.rhs_outside_range()),
        tests_residual(solve_.settings) ? tolerance_ : *solve_.settings.error_rtol * rhs, rhs);
  }

  [[nodiscard]] bool judges_x() const {
    return !solve_.task.follows_scipy && tests_residual(solve_.settings) &&
           iterate_.rhs().norm() > 0;
  }

  [[nodiscard]] bool accepts_rounding() const {
    return judges_x() && !has_tolerance(solve_.settings);
  }

  SolveProgress<Real> solve_;
  LinearIterate<Real>& iterate_ = solve_.iterate;
  double tolerance_;
  double aim_ = solve_.task.first_aim;
  SolveCriterion criterion_ = SolveCriterion::none;
  StagnationTest stagnation_;
  std::optional<Outcome> breakdown_;  ///< Set while CG is replayed up to its best point.
  double lowest_ = infinity;          ///< The recurrence's least residual since the last true one.
  double last_change_ = infinity;
  bool is_extended_ = false;          ///< Rounds start from a residual in extended precision.
  bool lacks_only_accuracy_ = false;  ///< The residual will do, but error_rtol is not met.
  bool is_recycling_ = false;
  bool has_stepped_exactly_ = false;
  std::optional<JacobiPreconditioner<Real>> jacobi_;
  std::optional<ConjugateDirections<Real>> basis_;
  std::optional<Preconditioning<Real>> substitute_;  ///< One of those two, for this solve alone.
};

template <class Real>
SolveReport run_method(const SolveContext<Real>& context) {
  return SolveDriver<Real>(context).run();
}

}  // namespace thalweg::detail
