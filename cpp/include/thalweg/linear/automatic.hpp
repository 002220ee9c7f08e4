#pragma once

// The automatic choice of a preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Starts with Jacobi, and moves to multigrid or to Cholesky, complete or incomplete, when the work
/// that CG has left exceeds theirs. A matrix-free operator gets no preconditioner.
struct Automatic {
  static constexpr const char* name = "auto";
};

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "thalweg/linear/row_sample.hpp"
#include "thalweg/precondition/amg.hpp"
#include "thalweg/precondition/cholesky.hpp"
#include "thalweg/precondition/identity.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

/// Costs are modelled from counts, in units of about a nanosecond. No clock is read, so a choice is
/// the same on every run and for any number of threads.
template <class Real>
class AutomaticPlanner final : public Planner<Real> {
 public:
  explicit AutomaticPlanner(LocalMatrix<Real>& a) : a_(&a) {}

  [[nodiscard]] bool is_settled() const override { return stage_ == Stage::cholesky; }

  void update(Operator<Real>& a) override {
    a_ = &matrix_for(a, Automatic::name);
    sample_.reset();
    exceeds_single_precision_ = false;
  }

  PreconditionerPointer<Real> improve(const Forecast& forecast) override {
    return choose(forecast) ? std::move(chosen_) : nullptr;
  }

 private:
  enum class Stage : std::uint8_t { jacobi, band, amg, cholesky };

  bool choose(const Forecast& forecast) {
    if (as<DenseEntries>(*a_) != nullptr) return consider_dense(forecast);
    const auto n = static_cast<double>(a_->size());
    const double nonzeros = static_cast<double>(a_->work()) - 3 * n;
    const double iteration = iteration_cost(n, nonzeros);
    if (forecast.solves * forecast.most_iterations * iteration < ordering_cost(n, nonzeros, 1))
      return false;
    if (!sample_) sample_.emplace(a_->entries());
    const double ordering = ordering_cost(n, nonzeros, sample_->distinct_rows);

    double left = forecast.iterations;
    if (stage_ == Stage::jacobi && sample_->is_diffusion) {
      // Not even a 3-D mesh of this size is better conditioned, whatever the first steps suggest.
      const double smallest = sample_->margin + 10 * std::pow(n, -2.0 / 3);
      left = std::max(left, forecast.gain_left / 2 * std::sqrt(2 / smallest));
    }
    const double cycle = 4 * iteration;
    const double staying = forecast.solves * std::min(left, forecast.most_iterations) *
                           (stage_ == Stage::jacobi ? iteration : cycle);

    if (stage_ == Stage::jacobi && sample_->is_band && nonzeros < 40 * n) {
      // Incomplete Cholesky is then complete, and needs no ordering. Wider bands want dense blocks.
      const double factorising = 2000 + 60 * n + nonzeros * (15 + nonzeros / n / 3);
      return staying > factorising + forecast.solves * 2 * cycle &&
             fits_in_memory(30 * nonzeros + 60 * n) &&
             become(Stage::band, recipe_for<Real>(IncompleteCholesky{}).build(*a_));
    }

    double multigrid = infinity;
    // A graph that is nearly a tree coarsens badly, and factorises with little fill.
    const bool is_tree = nonzeros < 3.5 * n && failed_budget_ == 0;
    if (stage_ == Stage::jacobi && a_->size() >= 2000 && !is_tree && !exceeds_single_precision_ &&
        fits_in_memory(60 * nonzeros + 200 * n)) {
      const double cycles =
          sample_->is_diffusion ? forecast.gain_left : std::max(forecast.gain_left, left / 6);
      multigrid = 1'000'000 + 45 * nonzeros + 100 * n + forecast.solves * cycles * cycle;
      // Elsewhere it may or may not work, so it must promise much more.
      if (!sample_->is_diffusion) multigrid = std::max(multigrid, 1000 * iteration);
    }
    const double to_beat = std::min(staying, multigrid);
    // Factorising costs at least as much again, and a large mesh far more.
    if (to_beat > (multigrid < staying ? 4 : 2) * ordering && to_beat > 2 * failed_budget_ &&
        !analysis_)
      analyse(to_beat);
    if (analysis_ && analysis_->cost(forecast.solves) < to_beat) {
      return become(Stage::cholesky,
                    std::make_unique<CholeskyPreconditioner<Real>>(*a_, std::move(analysis_)));
    }
    if (multigrid >= staying) return false;
    // Multigrid holds the roots of the ratios between diagonal entries as floats.
    exceeds_single_precision_ =
        max_abs(a_->size(), a_->diagonal()) *
            max_abs(a_->size(), JacobiPreconditioner<Real>(*a_).traits().weights) >
        1e50;
    return !exceeds_single_precision_ && become(Stage::amg, recipe_for<Real>(Amg{}).build(*a_));
  }

  /// A small matrix runs on one thread, but from cache, where its layout makes a difference.
  [[nodiscard]] double iteration_cost(double n, double nonzeros) const {
    if (a_->work() >= work_for_kept_team) return 250 + 0.4 * nonzeros + 2.5 * n;
    const auto bytes = static_cast<double>(a_->layout().bytes);
    return 250 + 2 * n + std::min(0.75 * nonzeros, bytes > 0 ? bytes / 14 : infinity);
  }

  /// With the symbolic analysis. Unknowns that share a pattern are ordered as one.
  static double ordering_cost(double n, double nonzeros, double distinct_rows) {
    const double meshiness = std::clamp((nonzeros / n - 2) / 3, 0.3, 1.0);
    return 5000 + (8 + 22 * distinct_rows) * nonzeros +
           (100 + distinct_rows * meshiness * std::min(300 + n / 100, 1400.0)) * n;
  }

  /// The ordering gives up at a few times the budget: forecasts tend to be low, and may yet rise.
  /// It also does once it has itself cost the budget, as on graphs with many hubs.
  void analyse(double budget) {
    const double allowed = 4 * budget;
    analysis_ = SparseCholesky<double>::analyse(
        a_->entries(), allowed * SparseCholesky<double>::flops_per_unit, budget / 10);
    if (!analysis_) failed_budget_ = allowed;
  }

  bool consider_dense(const Forecast& forecast) {
    const auto n = static_cast<double>(a_->size());
    const double staying = forecast.solves *
                           std::min(forecast.iterations, forecast.most_iterations) *
                           (250 + 0.2 * n * n);
    const double factorising = 5000 + n * n * (3 + 2 * forecast.solves) +
                               n * n * n / 3 / SparseCholesky<double>::flops_per_unit;
    return staying > factorising && fits_in_memory(16 * n * n) &&
           become(Stage::cholesky, std::make_unique<CholeskyPreconditioner<Real>>(*a_, nullptr));
  }

  bool become(Stage stage, std::unique_ptr<Preconditioner<Real>> next) {
    stage_ = stage;
    chosen_ = std::move(next);
    return true;
  }

  LocalMatrix<Real>* a_;
  std::unique_ptr<Preconditioner<Real>> chosen_;
  Stage stage_ = Stage::jacobi;
  std::optional<RowSample> sample_;
  std::unique_ptr<SparseCholesky<double>> analysis_;
  double failed_budget_ = 0;
  bool exceeds_single_precision_ = false;
};

template <class Real>
Recipe<Real> recipe_for(Automatic /*options*/) {
  Recipe<Real> recipe;
  recipe.build = [](Operator<Real>& a) -> PreconditionerPointer<Real> {
    if (diagonal_of(a) != nullptr) return std::make_unique<JacobiPreconditioner<Real>>(a);
    return std::make_unique<IdentityPreconditioner<Real>>(a.size());
  };
  recipe.plan = [](Operator<Real>& a) -> std::unique_ptr<Planner<Real>> {
    auto* matrix = as<LocalMatrix<Real>>(a);
    if (matrix == nullptr || a.size() == 0) return nullptr;
    return std::make_unique<AutomaticPlanner<Real>>(*matrix);
  };
  return recipe;
}

}  // namespace thalweg::detail

#endif
