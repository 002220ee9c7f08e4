#pragma once

// The choices for a sparse matrix on one process: the iterative ones, and Cholesky.

#include <algorithm>
#include <memory>
#include <optional>

#include "thalweg/direct/forecast.hpp"
#include "thalweg/linear/planning/iterative_candidates.hpp"
#include "thalweg/linear/planning/patches.hpp"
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

  [[nodiscard]] double step(Kind kind) const override {
    return kind == Kind::cholesky ? cholesky(tree_->cost, 1).step : Base::step(kind);
  }

  [[nodiscard]] double set_up(Kind kind, double solves) const override {
    return kind == Kind::cholesky ? cholesky(tree_->cost, solves).set_up
                                  : Base::set_up(kind, solves);
  }

  /// A factor is first forecast, then analysed, and only then built.
  PreconditionerPointer<Real> advance(Kind kind, const WorkEstimate& work,
                                      double to_beat) override {
    if (kind == Kind::ic) return recipe_for<Real>(IncompleteCholesky{}).build(*a_);
    if (kind == Kind::amg)
      return this->suits_multigrid(*a_) ? recipe_for<Real>(Amg{}).build(*a_) : nullptr;
    if (tree_) {
      return std::make_unique<CholeskyPreconditioner<Real, SparseCholesky>>(
          *a_, tree_, work.solves_per_matrix());
    }
    if (!forecast_ && analysis_cost() > least_analysis_to_forecast) {
      factor_flops();
    } else {
      analyse(to_beat);
    }
    return nullptr;
  }

 private:
  /// A shorter analysis takes only a few times as long as a forecast, and is exact.
  static constexpr double least_analysis_to_forecast = 1e6;
  /// Few factors have less than this many entries for each of A's.
  static constexpr double least_fill = 1.5;
  static constexpr double cheap_divisor = 10;
  /// An analysis goes on up to this many times the price to beat. That may yet grow, and each
  /// attempt then costs more than all before it.
  static constexpr double patience = 3;

  [[nodiscard]] costs::Size size() const override {
    const auto n = static_cast<double>(a_->size());
    return {n, static_cast<double>(a_->work()) - 3 * n};
  }

  [[nodiscard]] double words_in_product() const override {
    const auto bytes = static_cast<double>(a_->layout().bytes);
    // Until a layout is chosen, it is expected to take a word for each entry.
    return bytes > 0 ? std::min(bytes / 8, size().entries) : size().entries;
  }

  RowSample take_sample() override { return RowSample({a_->entries()}); }

  double least_condition(double products) override {
    return local_condition(a_->entries(), products);
  }

  [[nodiscard]] bool has_room_for(Kind kind) const override {
    return fits_in_memory((kind == Kind::ic ? Base::ic_memory : Base::amg_memory)(size()));
  }

  double factor_flops() override {
    if (!forecast_) forecast_ = forecast_factor(a_->entries());
    return forecast_->flops;
  }

  [[nodiscard]] Candidate cholesky(FactorCost factor, double solves) const {
    const costs::Size a = size();
    return {Kind::cholesky, costs::per_fresh_entry * factor.nonzeros,
            costs::factorisation(a, factor, solves),
            costs::direct_solve(a, {a.rows, factor.nonzeros}), 1};
  }

  [[nodiscard]] double analysis_cost() const {
    if (node_size_ == 0) node_size_ = mean_node_size(pattern_of(a_->entries()));
    return costs::analysis(size(), node_size_);
  }

  void add_cholesky(const WorkEstimate& work, CandidateList& offers) const override {
    const FactorCost factor =
        tree_ ? tree_->cost : forecast_.value_or(FactorCost{0, least_fill * size().entries});
    Candidate offer = cholesky(factor, work.solves_per_matrix());
    if (!tree_) {
      // A forecast may be twice too high, which is worth finding out where that costs little.
      if (cheap_divisor * analysis_cost() < offer.set_up) offer.set_up /= 2;
      offer.once += std::max(analysis_cost(), ruled_out_);
    }
    offers.push_back(offer);
  }

  void analyse(double to_beat) {
    const double most = patience * to_beat;
    tree_ = analyse_pattern(pattern_of(a_->entries()),
                            {{most / costs::per_flop, infinity}, most / costs::per_visit},
                            sizeof(double));
    if (!tree_) ruled_out_ = most;
  }

  LocalMatrix<Real>* a_;
  mutable double node_size_ = 0;  ///< Sampled when it is first needed.
  std::optional<FactorCost> forecast_;
  std::shared_ptr<const FrontTree> tree_;
  double ruled_out_ = 0;  ///< An analysis has shown that Cholesky costs more than this.
};

}  // namespace thalweg::detail
