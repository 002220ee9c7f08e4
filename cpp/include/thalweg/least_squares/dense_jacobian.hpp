#pragma once

// A dense Jacobian of the residuals, and its normal matrix.

#include <Eigen/Core>
#include <cstdint>

#include "thalweg/kernels/fixed_size.hpp"
#include "thalweg/least_squares/normal_product.hpp"
#include "thalweg/minimize/objective/dense_hessian.hpp"

namespace thalweg::detail {

enum class JacobianForm : std::uint8_t { dense, sparse, products };

/// M x N, either of which may be Eigen::Dynamic. With both fixed it allocates nothing. Null weights
/// W are ones.
template <int M, int N>
class DenseJacobian {
 public:
  using Dense = Eigen::Matrix<double, M, N>;
  using Square = Eigen::Matrix<double, N, N>;

  static constexpr JacobianForm form() { return JacobianForm::dense; }

  Dense& dense() { return dense_; }
  [[nodiscard]] const Dense& dense() const { return dense_; }

  /// To be filled.
  Dense& make_dense(Index m, Index n) {
    if (dense_.rows() != m || dense_.cols() != n) {
      require_memory(8 * static_cast<double>(n) * static_cast<double>(m + 3 * n),
                     "a dense Jacobian", n, "give a sparse one, or its pattern");
      dense_.resize(m, n);
    }
    return dense_;
  }

  /// Calls visit(row, entry) for the entries of a column, which may be changed.
  template <class Visit>
  void for_each_in_column(Index j, const Visit& visit) {
    for (Index i = 0; i < rows(); ++i) visit(i, dense_(i, j));
  }

  void multiply(const double* v, double* out) const {
    multiply_columns(rows(), columns(), dense_.data(), v, out);
  }

  THALWEG_DETAIL_INLINE void multiply_transposed(const double* u, double* out) const {
    column_products(rows(), columns(), dense_.data(), u, out);
  }

  /// Follows new entries: forms J'WJ, and gives its diagonal.
  void take_values(const double* weights, double* diagonal) {
    form_normal_matrix(weights, gram_);
    is_weighted_ = weights != nullptr;
    for (Index j = 0; j < columns(); ++j) diagonal[j] = gram_(j, j);
  }

  /// J'J
  void unweighted_normal_matrix(Square& out) const {
    if (is_weighted_) return form_normal_matrix(nullptr, out);
    out = gram_;
  }

  /// F (J'WJ + shift diag(J'WJ)) F, with F = diag(factors). It is valid until the next call.
  THALWEG_DETAIL_INLINE DenseHessian<double, N>& scaled_normal_matrix(double shift,
                                                                      const double* factors) {
    const auto n = columns();
    Square& h = normal_.matrix(n);
    single::Peak<double> peak;  // The largest entry of a semidefinite matrix is on its diagonal.
    for_range(n, 0, n, [&](Index j) {
      for_range(n, 0, n, [&](Index i) { h(i, j) = gram_(i, j) * (factors[i] * factors[j]); });
      peak.add(h(j, j) += shift * h(j, j));
    });
    normal_.take_symmetric_values(peak.value());
    return normal_;
  }

 private:
  /// The inner products of few columns that stay in cache are faster than a blocked product.
  static constexpr bool is_small(Index m, Index n) { return n <= 16 && m * n <= 32'768; }

  [[nodiscard]] SizeOf<M> rows() const { return dense_.rows(); }
  [[nodiscard]] SizeOf<N> columns() const { return dense_.cols(); }

  void form_normal_matrix(const double* weights, Square& out) const {
    const auto m = rows();
    const auto n = columns();
    out.resize(n, n);
    if constexpr (M < 0 || N < 0 || !is_small(M, N)) {
      if (!is_small(m, n)) return form_gram(m, n, dense_.data(), true, weights, out.data());
    }
    for (Index j = 0; j < n; ++j) {
      const double* column = &dense_(0, j);
      if (weights != nullptr) {
        weighted_.resize(m);
        for (Index i = 0; i < m; ++i) weighted_[i] = weights[i] * column[i];
        column = weighted_.data();
      }
      column_products(m, j + 1, dense_.data(), column, &out(0, j));
      for (Index i = 0; i < j; ++i) out(j, i) = out(i, j);
    }
  }

  Dense dense_;
  Square gram_;
  DenseHessian<double, N> normal_;
  mutable Eigen::Matrix<double, M, 1> weighted_;
  bool is_weighted_ = false;
};

}  // namespace thalweg::detail
