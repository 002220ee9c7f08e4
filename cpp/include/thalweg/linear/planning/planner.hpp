#pragma once

// The rule of the automatic choice: when to leave a preconditioner for a stronger one.

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <optional>

#include "thalweg/direct/forecast.hpp"
#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/precondition/amg.hpp"
#include "thalweg/precondition/cholesky.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

/// It climbs from Jacobi through incomplete Cholesky and multigrid to Cholesky, and may skip a
/// rung. It moves when the work left on its rung exceeds the whole cost of a higher one. As in
/// renting skis (Karlin et al., 1988), the work left is never put below a share of the work done,
/// so a wrong forecast costs a bounded factor. No clock is read, so a choice is the same on every
/// run and for any number of threads.
template <class Real>
class AutomaticPlanner final : public Planner<Real> {
 public:
  explicit AutomaticPlanner(LocalMatrix<Real>& a) : a_(&a) {}

  [[nodiscard]] bool is_settled() const override { return rung_ == Rung::cholesky; }

  void update(Operator<Real>& a) override {
    a_ = &matrix_for(a, "auto");
    sample_.reset();
    suits_single_precision_ = true;
  }

  PreconditionerPointer<Real> improve(const Forecast& forecast) override {
    Comparison& seen = this->comparisons_[index(rung_)];
    seen = {forecast.done, {infinity, infinity, infinity, infinity}, rung_};
    as<DenseEntries>(*a_) != nullptr ? price_dense(forecast, seen) : price_sparse(forecast, seen);
    for (const Rung rung : {Rung::ic, Rung::amg, Rung::cholesky}) {
      if (seen[rung] < seen[seen.chosen]) seen.chosen = rung;
    }
    if (seen.chosen == rung_) return nullptr;
    PreconditionerPointer<Real> stronger = build(seen.chosen, forecast.solves);
    rung_ = seen.chosen = stronger ? seen.chosen : rung_;
    return stronger;
  }

 private:
  /// A run that has been long is expected to go on for at least this share again.
  static constexpr double least_share_left = 0.5;
  /// While a one-level method slows down, it is still finding smoother modes, and the rest takes
  /// about this many times what its present rate suggests.
  static constexpr double slowing_factor = 2.5;
  /// Work that may be wasted is held to this share of what is at stake.
  static constexpr double share_at_risk = 0.2;
  /// Forecasts are right to about this factor.
  static constexpr double uncertainty = 3;
  /// Each attempt at an analysis may cost this many times the last, so the last one dominates.
  static constexpr double growth_of_looks = 3;

  /// A smaller matrix is solved too soon to repay measuring it before the first step.
  static constexpr Index least_work_to_foresee = 50'000;

  /// Bytes for each entry and each row of A, at the peak of a set-up.
  static constexpr costs::Stage ic_memory{0, 60, 30};
  static constexpr costs::Stage amg_memory{0, 200, 60};

  [[nodiscard]] costs::Size size() const {
    const auto n = static_cast<double>(a_->size());
    return {n, static_cast<double>(a_->work()) - 3 * n};
  }

  const FactorCost& factor() {
    if (!factor_) factor_ = forecast_factor(a_->entries());
    return *factor_;
  }

  /// For all the solves that share a set-up.
  [[nodiscard]] double iterations_left(const Forecast& forecast) const {
    const bool will_slow = forecast.is_slowing && rung_ < Rung::amg;
    // So few steps can have shown a condition number of only about done^2, hence CG's bound.
    const double expected = std::min(forecast.iterations * (will_slow ? slowing_factor : 1),
                                     forecast.done * forecast.gain_left);
    return forecast.solves *
           std::min(std::max(expected, least_share_left * forecast.done), forecast.most_iterations);
  }

  void price_dense(const Forecast& forecast, Comparison& seen) const {
    const auto n = static_cast<double>(a_->size());
    const costs::Size l{n, n * n / 2};
    seen[rung_] = iterations_left(forecast) * costs::dense_iteration(n);
    if (!fits_in_memory(16 * n * n)) return;
    seen[Rung::cholesky] = costs::factorisation(l, n * n * n / 3) +
                           forecast.solves * (costs::substitution(l) + costs::dense_iteration(n));
  }

  void price_sparse(const Forecast& forecast, Comparison& seen) {
    const costs::Size a = size();
    const double iteration = std::array{costs::jacobi_iteration(a), costs::ic_iteration(a),
                                        costs::amg_iteration(a)}[index(rung_)];
    const double spent = forecast.done * iteration;
    double left = iterations_left(forecast);
    // Measuring costs a few iterations, so it is done only when much more is at stake.
    const bool is_costly = left * iteration > costs::ic_set_up(a) ||
                           (forecast.done == 0 && a_->work() > least_work_to_foresee);
    seen[rung_] = left * iteration;
    if (!is_costly) return;
    if (!sample_) sample_.emplace(a_->entries());
    if (forecast.done == 0 && rung_ == Rung::jacobi && sample_->is_balanced()) {
      const double per_gain = costs::jacobi_iterations_per_gain(*sample_, a.rows, factor().flops);
      left = forecast.solves * std::min(forecast.gain_left * per_gain, forecast.most_iterations);
      seen[rung_] = left * iteration;
    }
    if (left == 0) return;

    if (rung_ < Rung::amg && suits_single_precision_ && fits_in_memory(amg_memory(a))) {
      const double cycles = forecast.gain_left * costs::cycles_per_gain(*sample_);
      const double cost = costs::amg_set_up(a) + forecast.solves *
                                                     std::min(cycles, costs::cycles_if_unsuited) *
                                                     costs::amg_iteration(a);
      // Where it is not expected to work, only what has been spent justifies a try.
      if (cycles < infinity || spent > cost) seen[Rung::amg] = cost;
    }
    const bool may_take_ic = rung_ < Rung::ic && fits_in_memory(ic_memory(a));
    if (may_take_ic && sample_->is_band && is_narrow(a)) {
      // It is then a complete factorisation that needs no ordering.
      seen[Rung::ic] = costs::ic_set_up(a) + forecast.solves * 2 * costs::ic_iteration(a);
      return;
    }
    seen[Rung::cholesky] = price_cholesky(forecast, std::min(seen[rung_], seen[Rung::amg]), spent);
    // Its set-up is lost if a stronger method is needed after all, so those must be out of reach.
    const double with_ic =
        costs::ic_set_up(a) + costs::ic_share_of_iterations * left * costs::ic_iteration(a);
    if (may_take_ic && uncertainty * with_ic < std::min(seen[Rung::amg], seen[Rung::cholesky]))
      seen[Rung::ic] = with_ic;
  }

  /// A wider band gains more from dense blocks than an ordering costs.
  static bool is_narrow(costs::Size band) { return band.entries < 40 * band.rows; }

  /// What is still to pay. It is below `to_beat` only once the analysis has made it exact.
  double price_cholesky(const Forecast& forecast, double to_beat, double spent) {
    const costs::Size a = size();
    if (!analysis_) {
      const double least_analysis = costs::analysis(a);
      if (least_analysis > to_beat) return infinity;
      const double guess = std::max(costs::analysis({a.rows, factor().nonzeros}) +
                                        costs::sparse_cholesky(a, factor(), forecast.solves),
                                    ruled_out_);
      // The guess may be far too high, so a long run earns a look now and then.
      const double earned = share_at_risk * spent;
      const bool is_promising = guess < to_beat;
      if (!is_promising && earned < growth_of_looks * std::max(least_analysis, last_look_))
        return guess;
      const double most = uncertainty * to_beat;
      last_look_ = is_promising ? most : earned;
      analysis_ = SparseCholesky<double>::analyse(a_->entries(), most / costs::per_flop,
                                                  last_look_ / costs::per_visit);
      if (!analysis_) return is_promising ? ruled_out_ = most : guess;
    }
    return costs::sparse_cholesky(a, analysis_->tree()->cost, forecast.solves);
  }

  /// Null if it turns out not to apply.
  PreconditionerPointer<Real> build(Rung rung, double solves) {
    if (rung == Rung::cholesky)
      return std::make_unique<CholeskyPreconditioner<Real>>(*a_, std::move(analysis_), solves);
    if (rung == Rung::ic) return recipe_for<Real>(IncompleteCholesky{}).build(*a_);
    // Multigrid holds the roots of the ratios between diagonal entries as floats.
    constexpr double widest_spread = 1e50;
    const double spread = max_abs(a_->size(), a_->diagonal()) *
                          max_abs(a_->size(), JacobiPreconditioner<Real>(*a_).traits().weights);
    suits_single_precision_ = spread <= widest_spread;
    return suits_single_precision_ ? recipe_for<Real>(Amg{}).build(*a_) : nullptr;
  }

  LocalMatrix<Real>* a_;
  Rung rung_ = Rung::jacobi;
  std::optional<RowSample> sample_;
  std::optional<FactorCost> factor_;
  std::unique_ptr<SparseCholesky<double>> analysis_;
  double ruled_out_ = 0;  ///< An analysis has shown that Cholesky costs more than this.
  double last_look_ = 0;  ///< What the last analysis was allowed to cost.
  bool suits_single_precision_ = true;
};

}  // namespace thalweg::detail
