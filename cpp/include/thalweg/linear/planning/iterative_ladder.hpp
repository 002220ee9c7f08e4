#pragma once

// The iterative choices for a sparse matrix: Jacobi, incomplete Cholesky and multigrid.

#include <algorithm>
#include <optional>

#include "thalweg/linear/planning/ladder.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

/// Each measurement is made only when much more is at stake than it costs.
template <class Real>
class IterativeLadder : public Ladder<Real> {
 public:
  void follow(Operator<Real>& /*a*/) override {
    sample_.reset();
    suits_single_precision_ = true;
  }

  [[nodiscard]] double iteration(Rung rung) const override {
    switch (rung) {
      case Rung::ic: return costs::ic_iteration(size());
      case Rung::amg: return costs::amg_iteration(size());
      default: return costs::jacobi_iteration({size().rows, words_in_product()});
    }
  }

  [[nodiscard]] double refresh(Rung rung, double /*solves*/) const override {
    switch (rung) {
      case Rung::ic: return costs::ic_set_up(size());
      case Rung::amg: return costs::amg_set_up(size());
      default: return 0;
    }
  }

  void price(Outlook outlook, Comparison& seen) final {
    const Rung rung = seen.chosen;
    const costs::Size a = size();
    const bool foresees = outlook.iterations == 0 && outlook.spent == 0 && rung == Rung::jacobi &&
                          a.entries + 3 * a.rows > least_work_to_foresee;
    if (!foresees && seen[rung] <= costs::ic_set_up(a)) return;
    if (!sample_) sample_ = take_sample();
    if (foresees) {
      // However small the separators are, the margin of the rows bounds the iterations.
      const double most = outlook.gain * costs::jacobi_iterations_per_gain(*sample_, a.rows, 0);
      if (!sample_->is_balanced() ||
          outlook.solves * most * costs::jacobi_iteration(a) < costs::amg_set_up(a))
        return;
      const double per_gain = costs::jacobi_iterations_per_gain(*sample_, a.rows, factor_flops());
      outlook.iterations =
          outlook.solves * std::min(outlook.gain * per_gain, outlook.most_iterations);
      // The layout is still to be chosen, and will take about a word for each entry.
      seen[rung] = outlook.iterations * costs::jacobi_iteration(a);
    }
    const double spent = outlook.spent * iteration(rung);
    if (rung != Rung::amg) seen[Rung::amg] = price_multigrid(outlook, spent);
    if (rung == Rung::cholesky) return;

    const double ic_set_ups = (1 + outlook.updates) * costs::ic_set_up(a);
    const bool may_take_ic = rung < Rung::ic && has_room_for(Rung::ic);
    if (may_take_ic && sample_->is_band && is_narrow(a)) {
      // It is then a complete factorisation that needs no ordering.
      seen[Rung::ic] = ic_set_ups + outlook.solves * 2 * costs::ic_iteration(a);
      return;
    }
    seen[Rung::cholesky] = price_cholesky(outlook, std::min(seen[rung], seen[Rung::amg]), spent);
    // Its set-up is lost if a stronger method is needed after all, so those must be out of reach.
    const double with_ic =
        ic_set_ups + ic_share_of_iterations() * outlook.iterations * costs::ic_iteration(a);
    if (may_take_ic && uncertainty * with_ic < std::min(seen[Rung::amg], seen[Rung::cholesky]))
      seen[Rung::ic] = with_ic;
  }

 protected:
  /// Forecasts are right to about this factor.
  static constexpr double uncertainty = 3;

  /// Bytes for each entry and each row of A, at the peak of a set-up.
  static constexpr costs::Stage ic_memory{0, 60, 30};
  static constexpr costs::Stage amg_memory{0, 200, 60};

  [[nodiscard]] virtual costs::Size size() const = 0;
  [[nodiscard]] virtual double words_in_product() const { return size().entries; }
  virtual RowSample take_sample() = 0;

  // These are asked only once there is a sample.

  [[nodiscard]] virtual bool has_room_for(Rung rung) const = 0;

  /// A forecast for a Cholesky factor, which tells the size of the separators.
  virtual double factor_flops() = 0;

  [[nodiscard]] virtual double ic_share_of_iterations() const {
    return costs::ic_share_of_iterations;
  }

  /// What is still to pay, if there is such a choice.
  virtual double price_cholesky(const Outlook& /*outlook*/, double /*to_beat*/, double /*spent*/) {
    return infinity;
  }

  /// Multigrid holds the roots of the ratios between diagonal entries as floats. If they do not
  /// fit, it is no longer offered.
  bool suits_multigrid(StoredOperator<Real>& a) {
    constexpr double widest_spread = 1e50;
    const double spread =
        a.space().largest(max_abs(a.size(), a.diagonal())) *
        a.space().largest(max_abs(a.size(), JacobiPreconditioner<Real>(a).traits().weights));
    return suits_single_precision_ = spread <= widest_spread;
  }

 private:
  /// A smaller matrix is solved too soon to repay measuring it before the first step.
  static constexpr double least_work_to_foresee = 50'000;

  /// A wider band gains more from dense blocks than an ordering costs.
  static bool is_narrow(costs::Size band) { return band.entries < 40 * band.rows; }

  [[nodiscard]] double price_multigrid(const Outlook& outlook, double spent) const {
    if (!suits_single_precision_ || !has_room_for(Rung::amg)) return infinity;
    const double cycles = outlook.gain * costs::cycles_per_gain(*sample_);
    const double cost =
        (1 + outlook.updates) * refresh(Rung::amg, 1) +
        outlook.solves * std::min(cycles, costs::cycles_if_unsuited) * iteration(Rung::amg);
    // Where it is not expected to work, only what has been spent justifies a try.
    return cycles < infinity || spent > cost ? cost : infinity;
  }

  std::optional<RowSample> sample_;
  bool suits_single_precision_ = true;
};

}  // namespace thalweg::detail
