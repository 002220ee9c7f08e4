#pragma once

// The choices for a dense matrix: Jacobi, a low-rank approximation and Cholesky.

#include <memory>

#include "thalweg/linear/planning/candidates.hpp"
#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/precondition/nystrom.hpp"

namespace thalweg::detail {

template <class Real>
class DenseCandidates final : public Candidates<Real> {
  using Kind = PreconditionerKind;

 public:
  explicit DenseCandidates(LocalMatrix<Real>& a) : a_(&a) {}

  void follow(Operator<Real>& a) override { a_ = &matrix_for(a, "auto"); }

  [[nodiscard]] double step(Kind kind) const override {
    if (kind == Kind::cholesky) return costs::direct_solve(half(), half());
    return costs::jacobi_iteration({n(), half().entries + (kind == Kind::nystrom ? 2 * l() : 0)});
  }

  [[nodiscard]] double set_up(Kind kind, double solves) const override {
    if (kind == Kind::cholesky) return costs::factorisation(half(), cost_of(order()), solves);
    // The rounds together and L'L each take about this many flops, in shapes that are less fast.
    return kind == Kind::nystrom
               ? costs::assembly({n(), 2 * l()}) + 4 * costs::per_flop * l() * l() / n()
               : 0;
  }

  CandidateList list(Kind current, const WorkEstimate& work, double /*staying*/) override {
    CandidateList offers;
    const auto offer = [&](Kind kind, double iterations) {
      offers.push_back({kind, 0, set_up(kind, work.solves_per_matrix()), step(kind), iterations});
    };
    if (fits_in_memory(8 * half().entries)) offer(Kind::cholesky, 1);
    // Only a try shows the spectrum, and it is given up at a fraction of this price.
    if (current == Kind::jacobi && may_have_low_rank_ && order() >= least_order)
      offer(Kind::nystrom, assumed_iterations);
    return offers;
  }

  PreconditionerPointer<Real> advance(Kind kind, const WorkEstimate& work,
                                      double /*to_beat*/) override {
    if (kind == Kind::cholesky) return make_dense_cholesky(*a_, work.solves_per_matrix());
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
