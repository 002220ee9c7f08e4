#pragma once

// The iterative choices for a sparse matrix: Jacobi, incomplete Cholesky and multigrid.

#include <algorithm>
#include <optional>

#include "thalweg/linear/planning/candidates.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

/// Each measurement is made only when much more is at stake than it costs.
template <class Real>
class IterativeCandidates : public Candidates<Real> {
  using Kind = PreconditionerKind;

 public:
  void follow(Operator<Real>& /*a*/) override {
    sample_.reset();
    suits_single_precision_ = true;
  }

  [[nodiscard]] double iteration(Kind kind) const override {
    switch (kind) {
      case Kind::ic: return costs::ic_iteration(size());
      case Kind::amg: return costs::amg_iteration(size());
      default: return costs::jacobi_iteration({size().rows, words_in_product()});
    }
  }

  [[nodiscard]] double refresh(Kind kind, double /*solves*/) const override {
    switch (kind) {
      case Kind::ic: return costs::ic_set_up(size());
      case Kind::amg: return costs::amg_set_up(size());
      default: return 0;
    }
  }

  void price(WorkEstimate work, Comparison& seen) final {
    const Kind kind = seen.chosen;
    const costs::Size a = size();
    const bool predicts = work.iterations == 0 && work.spent == 0 && kind == Kind::jacobi &&
                          a.entries + 3 * a.rows > least_work_to_predict;
    if (!predicts && seen[kind] <= costs::ic_set_up(a)) return;
    if (!sample_) sample_ = take_sample();
    if (predicts) {
      // However small the separators are, the margin of the rows bounds the iterations.
      const double most = work.gain * costs::jacobi_iterations_per_gain(*sample_, a.rows, 0);
      if (!sample_->is_balanced() ||
          work.solves * most * costs::jacobi_iteration(a) < costs::amg_set_up(a))
        return;
      const double per_gain = costs::jacobi_iterations_per_gain(*sample_, a.rows, factor_flops());
      work.iterations = work.solves * std::min(work.gain * per_gain, work.most_iterations);
      // The layout is still to be chosen, and will take about a word for each entry.
      seen[kind] = work.iterations * costs::jacobi_iteration(a);
    }
    const double spent = work.spent * iteration(kind);
    if (kind != Kind::amg) seen[Kind::amg] = price_multigrid(work, spent);
    if (kind == Kind::cholesky) return;

    seen[Kind::cholesky] = price_cholesky(work, std::min(seen[kind], seen[Kind::amg]), spent);
    // Its set-up is lost if a stronger method is needed after all, so those must be out of reach.
    const double with_ic = (1 + work.updates) * costs::ic_set_up(a) +
                           ic_share_of_iterations() * work.iterations * costs::ic_iteration(a);
    if (kind < Kind::ic && has_room_for(Kind::ic) &&
        uncertainty * with_ic < std::min(seen[Kind::amg], seen[Kind::cholesky]))
      seen[Kind::ic] = with_ic;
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

  [[nodiscard]] virtual bool has_room_for(Kind kind) const = 0;

  /// A forecast for a Cholesky factor, which tells the size of the separators.
  virtual double factor_flops() = 0;

  [[nodiscard]] virtual double ic_share_of_iterations() const {
    return costs::ic_share_of_iterations;
  }

  /// What is still to pay, if there is such a choice.
  virtual double price_cholesky(const WorkEstimate& /*work*/, double /*to_beat*/,
                                double /*spent*/) {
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
  static constexpr double least_work_to_predict = 50'000;

  [[nodiscard]] double price_multigrid(const WorkEstimate& work, double spent) const {
    if (!suits_single_precision_ || !has_room_for(Kind::amg)) return infinity;
    const double cycles = work.gain * costs::cycles_per_gain(*sample_);
    const double cost =
        (1 + work.updates) * refresh(Kind::amg, 1) +
        work.solves * std::min(cycles, costs::cycles_if_unsuited) * iteration(Kind::amg);
    // Where it is not expected to work, only what has been spent justifies a try.
    return cycles < infinity || spent > cost ? cost : infinity;
  }

  std::optional<RowSample> sample_;
  bool suits_single_precision_ = true;
};

}  // namespace thalweg::detail
