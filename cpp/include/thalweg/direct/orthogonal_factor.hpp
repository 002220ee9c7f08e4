#pragma once

// Solves with A'A + damping I from an orthogonal factorisation of A, whose errors grow with the
// condition number of A and not with its square.

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/kernels/history.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// AP = QT by Householder's reflections with column pivoting, where T is upper trapezoidal with a
/// row for each independent column. Q is not kept. If the rank is below n, T = CZ' with orthonormal
/// Z, and solutions are the shortest (Golub and Van Loan, Matrix Computations, 5.4).
///
/// A has N columns, or any number if that is negative. A fixed N allocates nothing. Otherwise the
/// memory is a few times n min(m, n), so unlike Eigen's it never copies a tall or sparse A.
template <int N>
class OrthogonalFactor {
 public:
  /// Writes `count` rows of A from row `top`, by columns that lie `count` apart.
  using Rows = FunctionRef<void(Index top, Index count, double* block)>;

  static double flops(Index m, Index n) {
    const auto k = static_cast<double>(std::min(m, n));
    return k * (2 * static_cast<double>(m) + 6 * k) * static_cast<double>(n);
  }

  THALWEG_DETAIL_OUT_OF_LINE void factorise(Index m, Index n, Rows rows) {
    n_ = n;
    height_ = std::min(m, n);
    fit(t_, height_ * n);
    fit(work_, 3 * n);
    fit(order_, n);
    if (m <= n) {
      rows(0, m, t_.data());
    } else {
      std::fill_n(t_.data(), n * n, 0.0);
      Room<double, block_rows * N> block;
      fit(block, block_rows * n);
      for (Index top = 0; top < m; top += block_rows) {
        const Index count = std::min(block_rows, m - top);
        rows(top, count, block.data());
        fold(n, t_.data(), count, block.data());
      }
    }
    triangularise(epsilon<double> * (16 + 2 * std::sqrt(static_cast<double>(m + n))));
    damping_ = not_a_number;
    has_basis_ = false;
  }

  [[nodiscard]] Index rank() const { return rank_; }

  /// The column that comes k-th. Those from the rank on depend on the others.
  [[nodiscard]] Index column(Index k) const { return order_[k]; }

  /// Sets v so that Av is the part of column(k) that the columns before it cannot make. Returns
  /// the norm of that.
  double conjugate_direction(Index k, double* v) {
    const Index known = std::min(k, rank_);
    double* c = work_.data();
    std::copy_n(&t_[k * height_], known, c);
    substitute_backward(known, t_.data(), height_, c);
    std::fill_n(v, n_, 0.0);
    for (Index j = 0; j < known; ++j) v[order_[j]] = -c[j];
    v[order_[k]] = 1;
    return k < rank_ ? std::abs(t_[k * height_ + k]) : 0;
  }

  /// x = (A'A + damping I)^-1 b, for a b in the range of A'. The two may be the same.
  THALWEG_DETAIL_OUT_OF_LINE void solve(double damping, const double* b, double* x) {
    const bool is_plain = rank_ == n_ && damping == 0;
    if (!is_plain && damping != damping_) factorise_damped(damping);
    const double* r = is_plain ? t_.data() : damped_.data();
    const Index stride = is_plain ? height_ : rank_;
    double* whole = work_.data();
    double* y = rank_ < n_ ? whole + n_ : whole;
    for (Index j = 0; j < n_; ++j) whole[j] = b[order_[j]];
    if (rank_ < n_) column_products(n_, rank_, basis_.data(), whole, y);
    for (Index k = 0; k < rank_; ++k) y[k] = (y[k] - dot(k, r + k * stride, y)) / r[k * stride + k];
    substitute_backward(rank_, r, stride, y);
    if (rank_ == 0) std::fill_n(whole, n_, 0.0);
    if (rank_ > 0 && rank_ < n_) multiply_columns(n_, rank_, basis_.data(), y, whole);
    for (Index j = 0; j < n_; ++j) x[order_[j]] = whole[j];
  }

 private:
  /// So many rows of a few hundred columns stay in cache.
  static constexpr Index block_rows = N < 0 ? 192 : 32;

  template <class T, Index Size>
  using Room = std::conditional_t<(N < 0), Buffer<T>, std::array<T, (N < 0 ? 1 : Size)>>;

  template <class Storage>
  static void fit([[maybe_unused]] Storage& storage, [[maybe_unused]] Index size) {
    if constexpr (N < 0) storage.grow(std::max<Index>(size, 1));
  }

  static void substitute_backward(Index n, const double* r, Index stride, double* y) {
    for (Index k = n - 1; k >= 0; --k) {
      y[k] /= r[k * stride + k];
      combine(k, 1.0, y, -y[k], r + k * stride, y);
    }
  }

  /// Replaces the triangle R, of order n, by that of R stacked on B. B is lost.
  void fold(Index n, double* r, Index count, double* b) {
    double* products = work_.data() + 2 * n_;
    for (Index k = 0; k < n; ++k) {
      double* u = b + k * count;
      const double squares = dot(count, u, u);
      if (squares == 0) continue;
      // The reflection is I + ww' / (head diagonal), with w = (head, u).
      const double diagonal =
          -std::copysign(std::sqrt(square(r[k * n + k]) + squares), r[k * n + k]);
      const double head = std::exchange(r[k * n + k], diagonal) - diagonal;
      const Index rest = n - k - 1;
      column_products(count, rest, u + count, u, products);
      for (Index j = 0; j < rest; ++j) {
        double& top = r[(k + 1 + j) * n + k];
        products[j] = (products[j] / head + top) / diagonal;
        top += products[j] * head;
      }
      update_columns<double>(count, rest, {u, products}, u + count);
      allow_interrupt(count * rest / 8);
    }
  }

  /// The pivot is the column with the largest share of itself left, so that units do not matter.
  void triangularise(double least_share) {
    const Index m = height_;
    double* squares = work_.data();
    double* w = squares + n_;
    double* products = w + n_;
    std::iota(order_.data(), order_.data() + n_, Index{0});
    for (Index j = 0; j < n_; ++j) squares[j] = dot(m, &t_[j * m], &t_[j * m]);
    for (rank_ = 0; rank_ < m; ++rank_) {
      const Index k = rank_;
      Index pivot = -1;
      double most = square(least_share);
      for (Index j = k; j < n_; ++j) {
        const double share = dot(m - k, &t_[j * m + k], &t_[j * m + k]) / squares[j];
        if (share > most) most = share, pivot = j;
      }
      if (pivot < 0) return;
      double* u = &t_[k * m];
      if (pivot != k) std::swap_ranges(u, u + m, &t_[pivot * m]);
      std::swap(squares[k], squares[pivot]);
      std::swap(order_[k], order_[pivot]);
      const double diagonal = -std::copysign(std::sqrt(most * squares[k]), u[k]);
      for (Index i = 0; i < m; ++i) w[i] = i < k ? 0 : std::exchange(u[i], 0);
      w[k] -= u[k] = diagonal;
      const Index rest = n_ - k - 1;
      column_products(m, rest, u + m, w, products);
      for (Index j = 0; j < rest; ++j) products[j] = products[j] / w[k] / diagonal;
      update_columns<double>(m, rest, {w, products}, u + m);
      allow_interrupt(m * rest / 4);
    }
  }

  /// Z and C, by Gram and Schmidt's process, done twice.
  void find_basis() {
    fit(basis_, n_ * rank_);
    fit(core_, rank_ * rank_);
    std::fill_n(core_.data(), rank_ * rank_, 0.0);
    double* products = work_.data();
    double* part = products + n_;
    for (Index k = 0; k < rank_; ++k) {
      double* z = &basis_[k * n_];
      for (Index j = 0; j < n_; ++j) z[j] = t_[j * height_ + k];
      for (int pass = 0; pass < 2 && k > 0; ++pass) {
        column_products(n_, k, basis_.data(), z, products);
        multiply_columns(n_, k, basis_.data(), products, part);
        combine(n_, 1.0, z, -1.0, part, z);
        for (Index j = 0; j < k; ++j) core_[j * rank_ + k] += products[j];
      }
      core_[k * rank_ + k] = std::sqrt(dot(n_, z, z));
      rescale(n_, 1 / core_[k * rank_ + k], z, z);
      allow_interrupt(n_ * k / 2);
    }
  }

  /// The triangle of C stacked on sqrt(damping) I, where C is T if the rank is full.
  void factorise_damped(double damping) {
    if (rank_ < n_ && !std::exchange(has_basis_, true)) find_basis();
    const Index size = rank_ * rank_;
    Room<double, N * N> lost;
    fit(lost, size);
    fit(damped_, size);
    std::copy_n(rank_ < n_ ? core_.data() : t_.data(), size, lost.data());
    std::fill_n(damped_.data(), size, 0.0);
    for (Index k = 0; k < rank_; ++k) damped_[k * rank_ + k] = std::sqrt(damping);
    damping_ = not_a_number;
    fold(rank_, damped_.data(), rank_, lost.data());
    damping_ = damping;
  }

  Index n_ = 0;
  Index height_ = 0;  ///< Of the storage of T.
  Index rank_ = 0;
  double damping_ = not_a_number;
  bool has_basis_ = false;
  Room<double, N * N> t_, basis_, core_, damped_;
  Room<double, 3 * N> work_;
  Room<Index, N> order_;
};

}  // namespace thalweg::detail
