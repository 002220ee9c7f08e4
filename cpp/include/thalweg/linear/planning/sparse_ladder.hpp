#pragma once

// The choices for a sparse matrix: Jacobi, incomplete Cholesky, multigrid and Cholesky.

#include <algorithm>
#include <memory>
#include <optional>

#include "thalweg/direct/forecast.hpp"
#include "thalweg/linear/planning/ladder.hpp"
#include "thalweg/precondition/amg.hpp"
#include "thalweg/precondition/cholesky.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

/// Each measurement is made only when much more is at stake than it costs.
template <class Real>
class SparseLadder final : public Ladder<Real> {
 public:
  using Ladder<Real>::Ladder;

  void follow(LocalMatrix<Real>& a) override {
    Ladder<Real>::follow(a);
    sample_.reset();
    suits_single_precision_ = true;
  }

  [[nodiscard]] double iteration(Rung rung) const override {
    switch (rung) {
      case Rung::ic: return costs::ic_iteration(size());
      case Rung::amg: return costs::amg_iteration(size());
      case Rung::cholesky: return costs::direct_solve(size(), {size().rows, tree_->cost.nonzeros});
      default: return costs::jacobi_iteration({size().rows, words_in_product()});
    }
  }

  [[nodiscard]] double refresh(Rung rung, double solves) const override {
    switch (rung) {
      case Rung::ic: return costs::ic_set_up(size());
      case Rung::amg: return costs::amg_set_up(size());
      case Rung::cholesky: return costs::factorisation(size(), tree_->cost, solves);
      default: return 0;
    }
  }

  void price(Outlook outlook, Comparison& seen) override {
    const Rung rung = seen.chosen;
    const costs::Size a = size();
    const bool foresees = outlook.iterations == 0 && outlook.spent == 0 && rung == Rung::jacobi &&
                          a_->work() > least_work_to_foresee;
    if (!foresees && seen[rung] <= costs::ic_set_up(a)) return;
    if (!sample_) sample_.emplace(a_->entries());
    if (foresees) {
      // However small the separators are, the margin of the rows bounds the iterations.
      const double most = outlook.gain * costs::jacobi_iterations_per_gain(*sample_, a.rows, 0);
      if (!sample_->is_balanced() ||
          outlook.solves * most * costs::jacobi_iteration(a) < costs::amg_set_up(a))
        return;
      const double per_gain = costs::jacobi_iterations_per_gain(*sample_, a.rows, factor().flops);
      outlook.iterations =
          outlook.solves * std::min(outlook.gain * per_gain, outlook.most_iterations);
      // The layout is still to be chosen, and will take about a word for each entry.
      seen[rung] = outlook.iterations * costs::jacobi_iteration(a);
    }
    const double spent = outlook.spent * iteration(rung);
    if (rung != Rung::amg) seen[Rung::amg] = price_multigrid(outlook, spent);
    if (rung == Rung::cholesky) return;

    const double ic_set_ups = (1 + outlook.updates) * costs::ic_set_up(a);
    const bool may_take_ic = rung < Rung::ic && fits_in_memory(ic_memory(a));
    if (may_take_ic && sample_->is_band && is_narrow(a)) {
      // It is then a complete factorisation that needs no ordering.
      seen[Rung::ic] = ic_set_ups + outlook.solves * 2 * costs::ic_iteration(a);
      return;
    }
    seen[Rung::cholesky] = price_cholesky(outlook, std::min(seen[rung], seen[Rung::amg]), spent);
    // Its set-up is lost if a stronger method is needed after all, so those must be out of reach.
    const double with_ic =
        ic_set_ups + costs::ic_share_of_iterations * outlook.iterations * costs::ic_iteration(a);
    if (may_take_ic && uncertainty * with_ic < std::min(seen[Rung::amg], seen[Rung::cholesky]))
      seen[Rung::ic] = with_ic;
  }

  PreconditionerPointer<Real> build(Rung rung, double solves) override {
    if (rung == Rung::cholesky)
      return std::make_unique<CholeskyPreconditioner<Real, SparseCholesky>>(*a_, tree_, solves);
    if (rung == Rung::ic) return recipe_for<Real>(IncompleteCholesky{}).build(*a_);
    // Multigrid holds the roots of the ratios between diagonal entries as floats.
    constexpr double widest_spread = 1e50;
    const double spread = max_abs(a_->size(), a_->diagonal()) *
                          max_abs(a_->size(), JacobiPreconditioner<Real>(*a_).traits().weights);
    suits_single_precision_ = spread <= widest_spread;
    return suits_single_precision_ ? recipe_for<Real>(Amg{}).build(*a_) : nullptr;
  }

 private:
  using Ladder<Real>::a_;

  /// Work that may be wasted is held to this share of what has been spent.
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

  /// A wider band gains more from dense blocks than an ordering costs.
  static bool is_narrow(costs::Size band) { return band.entries < 40 * band.rows; }

  [[nodiscard]] double words_in_product() const {
    const auto bytes = static_cast<double>(a_->layout().bytes);
    return bytes > 0 ? bytes / 8 : size().entries;
  }

  const FactorCost& factor() {
    if (!factor_) factor_ = forecast_factor(a_->entries());
    return *factor_;
  }

  [[nodiscard]] double price_multigrid(const Outlook& outlook, double spent) const {
    if (!suits_single_precision_ || !fits_in_memory(amg_memory(size()))) return infinity;
    const double cycles = outlook.gain * costs::cycles_per_gain(*sample_);
    const double cost =
        (1 + outlook.updates) * refresh(Rung::amg, 1) +
        outlook.solves * std::min(cycles, costs::cycles_if_unsuited) * iteration(Rung::amg);
    // Where it is not expected to work, only what has been spent justifies a try.
    return cycles < infinity || spent > cost ? cost : infinity;
  }

  /// What is still to pay. It is below `to_beat` only once the analysis has made it exact.
  double price_cholesky(const Outlook& outlook, double to_beat, double spent) {
    const costs::Size a = size();
    const auto after_analysis = [&](FactorCost cost) {
      const double matrices = 1 + outlook.updates;
      return matrices * costs::factorisation(a, cost, outlook.solves / matrices) +
             outlook.solves * costs::direct_solve(a, {a.rows, cost.nonzeros});
    };
    if (tree_) return after_analysis(tree_->cost);
    const double least_analysis = costs::analysis(a);
    if (least_analysis + after_analysis({0, a.entries}) > to_beat) return infinity;
    const double guess = std::max(
        costs::analysis({a.rows, factor().nonzeros}) + after_analysis(factor()), ruled_out_);
    // The guess may be far too high, so a long run earns a look now and then.
    const double earned = share_at_risk * spent;
    const bool is_promising = guess < to_beat;
    if (!is_promising && earned < growth_of_looks * std::max(least_analysis, last_look_))
      return guess;
    const double most = uncertainty * to_beat;
    last_look_ = is_promising ? most : earned;
    tree_ = analyse_pattern(pattern_of(a_->entries()),
                            {{most / costs::per_flop, infinity}, last_look_ / costs::per_visit},
                            sizeof(double));
    if (tree_) return after_analysis(tree_->cost);
    return is_promising ? ruled_out_ = most : guess;
  }

  std::optional<RowSample> sample_;
  std::optional<FactorCost> factor_;
  std::shared_ptr<const FrontTree> tree_;
  double ruled_out_ = 0;  ///< An analysis has shown that Cholesky costs more than this.
  double last_look_ = 0;  ///< What the last analysis was allowed to cost.
  bool suits_single_precision_ = true;
};

}  // namespace thalweg::detail
