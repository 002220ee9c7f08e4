#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "thalweg/precondition/amg.hpp"
#include "thalweg/precondition/cholesky.hpp"
#include "thalweg/precondition/identity.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg {

/// Starts with Jacobi, and moves to multigrid or Cholesky when the work that CG has left exceeds
/// theirs. A matrix-free operator gets no preconditioner.
struct Automatic {};

namespace detail {

/// What a sample of the rows says about a matrix.
struct Character {
  bool is_diffusion = false;  ///< Negative couplings that nearly cancel the diagonal.
  double margin = 1;          ///< The typical row sum, relative to the diagonal.
  double novelty = 1;         ///< The share of rows whose pattern differs from the one before.

  explicit Character(const CsrView<double>& a) {
    std::vector<double> margins;
    double negative = 0;
    double positive = 0;
    double repeats = 0;
    for (Index i = 0; i < a.rows; i += (a.rows / 127 + 2) | 1) {
      const double diagonal = a.at(i, i);
      if (!(diagonal > 0) || a.length(i) > 1000) continue;
      double sum = 0;
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const double share = a.values[k] / diagonal;
        sum += share;
        if (a.columns[k] != i) (share < 0 ? negative : positive) += std::abs(share);
      }
      margins.push_back(std::abs(sum));
      repeats += i > 0 && has_pattern_of_previous_row(a, i) ? 1 : 0;
    }
    if (margins.empty()) return;
    std::sort(margins.begin(), margins.end());
    margin = margins[margins.size() / 2];
    novelty = 1 - repeats / static_cast<double>(margins.size());
    is_diffusion = positive < 0.3 * negative && margin < 0.05;
  }
};

/// Costs are modelled from counts, in units of about a nanosecond. No clock is read, so a choice is
/// the same on every run and for any number of threads.
template <class Real>
class AutomaticPreconditioner final : public Preconditioner<Real> {
 public:
  explicit AutomaticPreconditioner(Operator<Real>& a)
      : a_(&a), chosen_(std::make_unique<JacobiPreconditioner<Real>>(a)) {}

  [[nodiscard]] const char* name() const override { return chosen_->name(); }
  double apply(const Real* r, Real* z) override { return chosen_->apply(r, z); }
  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    return chosen_->apply_batch(r, z, width);
  }
  std::optional<SinglePrecisionForm<Real>> single_precision_form() override {
    return chosen_->single_precision_form();
  }
  [[nodiscard]] bool is_diagonal() const override { return chosen_->is_diagonal(); }
  [[nodiscard]] const Real* weights() const override { return chosen_->weights(); }
  [[nodiscard]] bool is_normalised() const override { return true; }
  [[nodiscard]] bool is_costly() const override { return chosen_->is_costly(); }
  [[nodiscard]] const Real* inverse_pivots() const override { return chosen_->inverse_pivots(); }
  [[nodiscard]] bool proves_indefinite() const override { return chosen_->proves_indefinite(); }
  [[nodiscard]] bool may_improve() const override { return stage_ != Stage::cholesky; }

  void update(Operator<Real>& a) override {
    a_ = &a;
    character_.reset();
    chosen_->update(a);
  }

  bool improve(const Forecast& forecast) override {
    if (stage_ == Stage::cholesky) return false;
    if (a_->is_dense()) return consider_dense(forecast);
    const auto n = static_cast<double>(a_->size());
    const double nonzeros = static_cast<double>(a_->work()) - 3 * n;
    const double iteration = iteration_cost(n, nonzeros);
    if (forecast.solves * forecast.most_iterations * iteration < ordering_cost(n, nonzeros, 1))
      return false;
    if (!character_) character_.emplace(a_->entries());
    const double ordering = ordering_cost(n, nonzeros, character_->novelty);

    double left = forecast.iterations;
    if (stage_ == Stage::jacobi && character_->is_diffusion) {
      // Not even a 3-D mesh of this size is better conditioned, whatever the first steps suggest.
      const double smallest = character_->margin + 10 * std::pow(n, -2.0 / 3);
      left = std::max(left, forecast.gain_left / 2 * std::sqrt(2 / smallest));
    }
    const double cycle = 4 * iteration;
    const double staying = forecast.solves * std::min(left, forecast.most_iterations) *
                           (stage_ == Stage::amg ? cycle : iteration);

    double multigrid = infinity;
    if (stage_ == Stage::jacobi && a_->size() >= 2000 && fits_in_memory(60 * nonzeros + 200 * n)) {
      const double cycles =
          character_->is_diffusion ? forecast.gain_left : std::max(forecast.gain_left, left / 6);
      multigrid = 200'000 + 45 * nonzeros + 100 * n + forecast.solves * cycles * cycle;
      // Elsewhere it may or may not work, so it must promise much more.
      if (!character_->is_diffusion) multigrid = std::max(multigrid, 1000 * iteration);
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
    return multigrid < staying && become(Stage::amg, recipe_for<Real>(Amg{}).build(*a_));
  }

 private:
  enum class Stage : std::uint8_t { jacobi, amg, cholesky };

  /// A small matrix runs on one thread, but from cache, where its layout makes a difference.
  [[nodiscard]] double iteration_cost(double n, double nonzeros) const {
    if (a_->work() >= work_for_kept_team) return 250 + 0.4 * nonzeros + 2.5 * n;
    const auto bytes = static_cast<double>(a_->layout().second);
    return 250 + 2 * n + std::min(0.75 * nonzeros, bytes > 0 ? bytes / 14 : infinity);
  }

  /// With the symbolic analysis. Unknowns that share a pattern are ordered as one.
  static double ordering_cost(double n, double nonzeros, double novelty) {
    return 5000 + (8 + 22 * novelty) * nonzeros +
           (100 + novelty * std::min(300 + n / 100, 1400.0)) * n;
  }

  /// The ordering gives up at a few times the budget: forecasts tend to be low, and may yet rise.
  void analyse(double budget) {
    const double allowed = 4 * budget;
    analysis_ = SparseCholesky<double>::analyse(a_->entries(),
                                                allowed * SparseCholesky<double>::flops_per_unit);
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

  Operator<Real>* a_;
  std::unique_ptr<Preconditioner<Real>> chosen_;
  Stage stage_ = Stage::jacobi;
  std::optional<Character> character_;
  std::unique_ptr<SparseCholesky<double>> analysis_;
  double failed_budget_ = 0;
};

template <class Real>
Recipe<Real> recipe_for(Automatic /*options*/) {
  return {[](Operator<Real>& a) -> std::unique_ptr<Preconditioner<Real>> {
    if (a.has_diagonal()) return std::make_unique<AutomaticPreconditioner<Real>>(a);
    return std::make_unique<IdentityPreconditioner<Real>>(a.size());
  }};
}

}  // namespace detail
}  // namespace thalweg
