#pragma once

// The factorisation of a dense matrix, and solves with it.

#include <algorithm>
#include <cmath>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/operators/capabilities.hpp"

namespace thalweg::detail {

inline FactorCost cost_of(Index dense_order) {
  return FactorCost::of(static_cast<double>(dense_order), 0);
}

/// Calls visit(i, row) for each i, where row[j] = A(i, j) for j >= i. Returns the sum of the
/// results.
template <class Visit>
double sum_over_upper_rows(Index n, const DenseEntries& a, const Visit& visit) {
  const Index parts = std::min<Index>(part_count(n * n, 1 << 16), 16);
  return parallel_sum(parts, n * n / 2, [&](Index part) {
    // Parts of equal area.
    const auto first_row = [&](Index k) {
      const double rest = std::sqrt(1 - static_cast<double>(k) / static_cast<double>(parts));
      return n - static_cast<Index>(rest * static_cast<double>(n));
    };
    Buffer<double> row(n);
    double total = 0;
    for (Index i = first_row(part), end = first_row(part + 1); i < end; ++i) {
      a.copy_row(i, i, n, row.data());
      total += visit(i, row.data());
    }
    return total;
  });
}

/// Offers what SparseCholesky does. In single precision it scales A to a unit diagonal.
template <class Real>
class DenseCholesky : Pinned {
 public:
  using Shape = Index;

  explicit DenseCholesky(Index n)
      : n_(n), values_(Trapezoid<Real>{nullptr, n}.size(n)), l_{values_.data(), n}, scales_(n, 1) {}

  bool factorise(const DenseEntries& a, double shift = 0, double boost = 0) {
    if constexpr (std::is_same_v<Real, float>) {
      for (Index i = 0; i < n_; ++i) {
        a.copy_row(i, i, i + 1, scales_.data());
        scales_[i] = 1 / std::sqrt(scales_[i]);
      }
    }
    sum_over_upper_rows(n_, a, [&](Index i, double* row) {
      row[i] = boosted(row[i], boost) + shift;
      Real* column = l_.column(i);
      std::fill(column + l_.top(i), column + i, Real{0});
      const double scale = scales_[i];
      for (Index j = i; j < n_; ++j) column[j] = static_cast<Real>(scale * row[j] * scales_[j]);
      return 0.0;
    });
    Buffer<Real> work(panel_work_size(n_, n_));
    return eliminate_front<Real>({n_, n_, l_, {}}, work.data());
  }

  [[nodiscard]] double scale_of(Index i) const { return scales_[i]; }

  template <class Visit>
  void for_each_pivot(const Visit& visit) const {
    for (Index i = 0; i < n_; ++i) visit(i, scales_[i] * l_.column(i)[i]);
  }

  template <class Other>
  void solve(const Other* b, Other* x, Index width = 1) {
    y_.grow(width * n_);
    for (Index k = 0; k < width * n_; ++k) y_[k] = scales_[k / width] * b[k];
    const auto solve_block = [&](bool is_forward, Index first) {
      solve_panel(is_forward, n_ - first, std::min(panel_block, n_ - first),
                  static_cast<const Real*>(l_.column(first) + first), &y_[width * first], width);
    };
    for (Index first = 0; first < n_; first += panel_block) solve_block(true, first);
    for (Index first = round_up(n_, panel_block); first > 0;)
      solve_block(false, first -= panel_block);
    for (Index k = 0; k < width * n_; ++k) x[k] = static_cast<Other>(scales_[k / width] * y_[k]);
  }

 private:
  Index n_;
  Buffer<Real> values_;
  Trapezoid<Real> l_;
  Buffer<double> scales_;
  Buffer<double> y_;
};

}  // namespace thalweg::detail
