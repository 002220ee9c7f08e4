#pragma once

// The choices for a sparse matrix on one process: the iterative ones, and Cholesky.

#include <algorithm>
#include <memory>
#include <optional>

#include "thalweg/direct/forecast.hpp"
#include "thalweg/linear/planning/iterative_candidates.hpp"
#include "thalweg/precondition/amg.hpp"
#include "thalweg/precondition/cholesky.hpp"

namespace thalweg::detail {

template <class Real>
class SparseCandidates final : public IterativeCandidates<Real> {
  using Base = IterativeCandidates<Real>;
  using Kind = PreconditionerKind;

 public:
  explicit SparseCandidates(LocalMatrix<Real>& a) : a_(&a) {}

  void follow(Operator<Real>& a) override {
    Base::follow(a);
    a_ = &matrix_for(a, "auto");
  }

  [[nodiscard]] double iteration(Kind kind) const override {
    if (kind != Kind::cholesky) return Base::iteration(kind);
    return costs::direct_solve(size(), {size().rows, tree_->cost.nonzeros});
  }

  [[nodiscard]] double refresh(Kind kind, double solves) const override {
    if (kind != Kind::cholesky) return Base::refresh(kind, solves);
    return costs::factorisation(size(), tree_->cost, solves);
  }

  PreconditionerPointer<Real> build(Kind kind, double solves) override {
    if (kind == Kind::cholesky)
      return std::make_unique<CholeskyPreconditioner<Real, SparseCholesky>>(*a_, tree_, solves);
    if (kind == Kind::ic) return recipe_for<Real>(IncompleteCholesky{}).build(*a_);
    return this->suits_multigrid(*a_) ? recipe_for<Real>(Amg{}).build(*a_) : nullptr;
  }

 private:
  /// Work that may be wasted is held to this share of what has been spent.
  static constexpr double share_at_risk = 0.2;
  /// Each attempt at an analysis may cost this many times the last, so the last one dominates.
  static constexpr double growth_of_budget = 3;

  [[nodiscard]] costs::Size size() const override {
    const auto n = static_cast<double>(a_->size());
    return {n, static_cast<double>(a_->work()) - 3 * n};
  }

  [[nodiscard]] double words_in_product() const override {
    const auto bytes = static_cast<double>(a_->layout().bytes);
    return bytes > 0 ? bytes / 8 : size().entries;
  }

  RowSample take_sample() override { return RowSample({a_->entries()}); }

  [[nodiscard]] bool has_room_for(Kind kind) const override {
    return fits_in_memory((kind == Kind::ic ? Base::ic_memory : Base::amg_memory)(size()));
  }

  const FactorCost& factor() {
    if (!factor_) factor_ = forecast_factor(a_->entries());
    return *factor_;
  }

  double factor_flops() override { return factor().flops; }

  /// It is below `to_beat` only once the analysis has made it exact.
  double price_cholesky(const WorkEstimate& work, double to_beat, double spent) override {
    const costs::Size a = size();
    const auto after_analysis = [&](FactorCost cost) {
      const double matrices = 1 + work.updates;
      return matrices * costs::factorisation(a, cost, work.solves / matrices) +
             work.solves * costs::direct_solve(a, {a.rows, cost.nonzeros});
    };
    if (tree_) return after_analysis(tree_->cost);
    const double least_analysis = costs::analysis(a);
    if (least_analysis + after_analysis({0, a.entries}) > to_beat) return infinity;
    const double guess = std::max(
        costs::analysis({a.rows, factor().nonzeros}) + after_analysis(factor()), ruled_out_);
    // The guess may be far too high, so a long run may spend a share of its cost on analysis.
    const double allowance = share_at_risk * spent;
    const bool is_promising = guess < to_beat;
    if (!is_promising && allowance < growth_of_budget * std::max(least_analysis, last_budget_))
      return guess;
    const double most = Base::uncertainty * to_beat;
    last_budget_ = is_promising ? most : allowance;
    tree_ = analyse_pattern(pattern_of(a_->entries()),
                            {{most / costs::per_flop, infinity}, last_budget_ / costs::per_visit},
                            sizeof(double));
    if (tree_) return after_analysis(tree_->cost);
    return is_promising ? ruled_out_ = most : guess;
  }

  LocalMatrix<Real>* a_;
  std::optional<FactorCost> factor_;
  std::shared_ptr<const FrontTree> tree_;
  double ruled_out_ = 0;    ///< An analysis has shown that Cholesky costs more than this.
  double last_budget_ = 0;  ///< What the last analysis was allowed to cost.
};

}  // namespace thalweg::detail
