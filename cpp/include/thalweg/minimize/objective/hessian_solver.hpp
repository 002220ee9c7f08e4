#pragma once

// Solves with a sequence of sparse Hessians, where a factorisation of each would cost too much.

#include <limits>
#include <memory>
#include <optional>

#include "thalweg/direct/forecast.hpp"
#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/linear/compiled.hpp"
#include "thalweg/linear/planning/costs.hpp"

namespace thalweg::detail {

/// As a LinearSolver, it chooses a preconditioner and keeps that while it serves.
template <class Real>
class HessianSolver : Pinned {
 public:
  /// Null if a factorisation should be the faster. If it took an analysis to tell, `tree` gets
  /// that.
  static std::unique_ptr<HessianSolver> make_if_faster(const CsrView<Real>& h,
                                                       std::shared_ptr<const FrontTree>& tree) {
    // On an irregular graph, the forecast of a factor's time may be too high by this much.
    constexpr double uncertainty = 6;
    // A smaller factor takes milliseconds, and gives exact steps.
    constexpr Index fewest_entries = 50'000;
    // The cycles of multigrid for a rough solve, with a margin for a matrix that suits it less.
    constexpr double cycles = 30;
    if (h.nonzeros() < fewest_entries || h.nonzeros() > std::numeric_limits<Column>::max())
      return nullptr;
    for (Index i = 0; i < h.rows; ++i) {
      const Index k = h.lower_bound(i, i);
      if (k == h.offsets[i + 1] || h.columns[k] != i) return nullptr;
    }
    const costs::Size size{static_cast<double>(h.rows), static_cast<double>(h.nonzeros())};
    const FactorCost factor = forecast_factor({h.rows, h.rows, h.offsets, h.columns, nullptr});
    const double iterating = costs::amg_set_up(size) + cycles * costs::amg_iteration(size);
    const double guess = costs::factorisation(size, factor, infinity);
    if (guess < iterating) return nullptr;
    // One analysis serves every iteration, so a doubt is worth settling.
    if (guess < uncertainty * iterating) {
      tree = analyse_pattern(pattern_of(h), {{iterating / costs::per_flop, infinity}, infinity},
                             sizeof(Real));
      if (tree && costs::factorisation(size, tree->cost, infinity) < iterating) return nullptr;
      tree.reset();
    }
    return std::make_unique<HessianSolver>(h);
  }

  explicit HessianSolver(const CsrView<Real>& h)
      : shifted_(Csr<Real>::with_pattern_of(h)), offsets_(h.rows + 1) {
    for (Index i = 0; i <= h.rows; ++i) offsets_[i] = static_cast<Column>(h.offsets[i]);
  }

  /// Takes H + shift I, in the pattern for which the solver was made.
  void take(const Real* values, double shift) {
    const CsrView<Real> h = shifted_.view();
    copy(h.nonzeros(), values, shifted_.values.data());
    for (Index i = 0; shift != 0 && i < h.rows; ++i)
      shifted_.values[h.lower_bound(i, i)] += static_cast<Real>(shift);
    with_team([&] {
      const SparseInput<Real, Column> input{h.rows,    h.rows,   offsets_.data(),
                                            h.columns, h.values, h.nonzeros()};
      auto a = make_sparse_operator({"the Hessian"}, input, Lifetime::borrow, false, !engine_);
      if (engine_) return engine_->update(std::move(a));
      engine_.emplace(std::move(a), recipe_of<Real, Storage::sparse>(Automatic{}));
    });
  }

  /// False if CG finds that the matrix is not positive definite.
  bool solve(const Real* b, Real* x, double rtol) {
    SolveSettings settings;
    settings.rtol = std::max(rtol, default_rtol<Real>);
    const SolveReport report = engine_->solve({b, nullptr, x, Deadline()}, settings);
    // Rounding, or a Hessian that is not quite symmetric, may stall it at a good step.
    return report.success() || (report.status == Status::stalled && dot(shifted_.rows, b, x) > 0);
  }

 private:
  Csr<Real> shifted_;
  Buffer<Column> offsets_;
  std::optional<Engine<Real>> engine_;
};

}  // namespace thalweg::detail
