#pragma once

// The choices for a dense matrix: Jacobi, a low-rank approximation and Cholesky.

#include <memory>

#include "thalweg/linear/planning/candidates.hpp"
#include "thalweg/precondition/nystrom.hpp"

namespace thalweg::detail {

template <class Real>
class DenseCandidates final : public Candidates<Real> {
  using Kind = PreconditionerKind;

 public:
  explicit DenseCandidates(LocalMatrix<Real>& a) : a_(&a) {}

  void follow(Operator<Real>& a) override { a_ = &matrix_for(a, "auto"); }

  [[nodiscard]] double iteration(Kind kind) const override {
    if (kind == Kind::cholesky) return costs::direct_solve(half(), half());
    return costs::jacobi_iteration({n(), half().entries + (kind == Kind::nystrom ? 2 * l() : 0)});
  }

  [[nodiscard]] double refresh(Kind kind, double solves) const override {
    if (kind == Kind::cholesky) return costs::factorisation(half(), cost_of(order()), solves);
    // The rounds together and L'L each take about this many flops, in shapes that are less fast.
    return kind == Kind::nystrom
               ? costs::assembly({n(), 2 * l()}) + 4 * costs::per_flop * l() * l() / n()
               : 0;
  }

  void price(WorkEstimate work, Comparison& seen) override {
    if (fits_in_memory(8 * half().entries)) {
      seen[Kind::cholesky] =
          refresh(Kind::cholesky, work.solves) + work.solves * iteration(Kind::cholesky);
    }
    if (seen.chosen != Kind::jacobi || !may_have_low_rank_) return;
    // Only a try shows the spectrum, and it is given up at a fraction of this price.
    const double low_rank = refresh(Kind::nystrom, work.solves) +
                            work.solves * assumed_iterations * iteration(Kind::nystrom);
    if (order() >= least_order) seen[Kind::nystrom] = low_rank;
  }

  PreconditionerPointer<Real> build(Kind kind, double solves) override {
    if (kind == Kind::cholesky) return make_dense_cholesky(*a_, solves);
    may_have_low_rank_ = false;
    PivotedRounds rounds =
        pivot_in_rounds(*a_, most_pivots(order()), [](const PivotedRounds& now, double before) {
          const bool decays = 2 * now.remainder() < before;
          return leaves_only_noise(now) || (!decays && !(now.spread() < widest_spread));
        });
    if (!(rounds.spread() < widest_spread)) return nullptr;
    return std::make_unique<NystromPreconditioner<Real>>(std::move(rounds).take());
  }

 private:
  /// Beyond this CG takes some eighty iterations, by when a factorisation would be done.
  static constexpr double widest_spread = 3;
  static constexpr double assumed_iterations = 20;
  /// A smaller matrix is factorised in the time of those iterations.
  static constexpr Index least_order = 1000;

  [[nodiscard]] Index order() const { return a_->size(); }
  [[nodiscard]] double n() const { return static_cast<double>(order()); }
  /// What a product reads, and the size of a factor.
  [[nodiscard]] costs::Size half() const { return {n(), n() * n() / 2}; }
  /// The entries of a low-rank factor, at most.
  [[nodiscard]] double l() const { return n() * static_cast<double>(most_pivots(order())); }

  LocalMatrix<Real>* a_;
  bool may_have_low_rank_ = true;
};

}  // namespace thalweg::detail
