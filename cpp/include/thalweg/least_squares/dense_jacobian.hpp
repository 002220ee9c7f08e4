#pragma once

// A dense Jacobian of the residuals, and solves with its normal matrix.

#include <Eigen/Core>
#include <cstdint>

#include "thalweg/direct/dense_factor.hpp"
#include "thalweg/direct/orthogonal_factor.hpp"
#include "thalweg/kernels/fixed_size.hpp"
#include "thalweg/least_squares/normal_product.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

enum class JacobianForm : std::uint8_t { dense, sparse, products };

/// Up to this condition number of J'J, with a unit diagonal, its Cholesky factor keeps seven
/// digits.
inline constexpr double most_for_normal_equations = 1e9;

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

  /// J'WJ, which is not formed if it would be larger than J.
  [[nodiscard]] const Square* gram() const { return is_wide() ? nullptr : &gram_; }

  /// To be filled.
  Dense& make_dense(Index m, Index n) {
    if (dense_.rows() != m || dense_.cols() != n) {
      require_memory(8 * static_cast<double>(n) * static_cast<double>(m + 3 * std::min(m, n)),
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

  [[nodiscard]] bool is_zero_row(Index i) const {
    for (Index j = 0; j < columns(); ++j) {
      if (dense_(i, j) != 0) return false;
    }
    return true;
  }

  void multiply(const double* v, double* out) const {
    multiply_columns(rows(), columns(), dense_.data(), v, out);
  }

  THALWEG_DETAIL_INLINE void multiply_transposed(const double* u, double* out) const {
    column_products(rows(), columns(), dense_.data(), u, out);
  }

  /// Follows new entries, and gives the diagonal of J'WJ. `weights` is borrowed.
  void take_values(const double* weights, double* diagonal) {
    weights_ = weights;
    if (!is_wide()) form_normal_matrix(weights, gram_);
    for (Index j = 0; j < columns(); ++j) {
      const double* column = &dense_(0, j);
      diagonal[j] = !is_wide()           ? gram_(j, j)
                    : weights != nullptr ? weigh<double>(rows(), weights, column, nullptr)
                                         : dot(rows(), column, column);
    }
  }

  /// J'J
  void unweighted_normal_matrix(Square& out) const {
    if (weights_ != nullptr || is_wide()) return form_normal_matrix(nullptr, out);
    out = gram_;
  }

  /// Of sqrt(W) J diag(factors), or of the same without W.
  THALWEG_DETAIL_OUT_OF_LINE OrthogonalFactor<N>& orthogonal_factor(const double* factors,
                                                                    bool is_weighted) {
    const double* weights = is_weighted ? weights_ : nullptr;
    orthogonal_.factorise(rows(), columns(), [&](Index top, Index count, double* block) {
      for (Index j = 0; j < columns(); ++j) {
        double* column = block + j * count;
        for (Index i = 0; i < count; ++i) column[i] = factors[j] * dense_(top + i, j);
        for (Index i = 0; weights != nullptr && i < count; ++i)
          column[i] *= std::sqrt(weights[top + i]);
      }
    });
    has_orthogonal_ = false;
    return orthogonal_;
  }

  /// The matrix of later solves is F (J'WJ + S) F, with F = diag(factors), over the variables whose
  /// factors are not 0. `factors` is borrowed, and S may be null.
  THALWEG_DETAIL_INLINE void pose(const double* factors, const Square* s) {
    factors_ = factors;
    has_further_term_ = s != nullptr;
    has_orthogonal_ = false;
    damping_ = not_a_number;
    if (is_wide()) return;
    const auto n = columns();
    scaled_.resize(n, n);
    for_range(n, 0, n, [&](Index j) {
      for_range(n, j, n, [&](Index i) {
        scaled_(i, j) = factors[i] * (gram_(i, j) + (s != nullptr ? (*s)(i, j) : 0)) * factors[j];
      });
      if (factors[j] * gram_(j, j) == 0) scaled_(j, j) = 1;
    });
  }

  /// With that matrix plus damping I: by Cholesky's factor where that is safe, and otherwise by an
  /// orthogonal one. False if S leaves neither.
  THALWEG_DETAIL_INLINE bool solve(double damping, const double* b, double* x) {
    if (damping != damping_) {
      damping_ = not_a_number;
      is_safe_ = !is_wide() && cholesky_.factorise(columns(), scaled_.data(), damping) &&
                 cholesky_.condition(scaled_.data(), damping, x) <= most_for_normal_equations;
      damping_ = damping;
    }
    if (rarely(!is_safe_)) return solve_orthogonally(damping, b, x);
    cholesky_.solve(b, x);
    return true;
  }

 private:
  /// The inner products of few columns that stay in cache are faster than a blocked product.
  static constexpr bool is_small(Index m, Index n) { return n <= 16 && m * n <= 32'768; }

  [[nodiscard]] SizeOf<M> rows() const { return dense_.rows(); }
  [[nodiscard]] SizeOf<N> columns() const { return dense_.cols(); }
  [[nodiscard]] bool is_wide() const { return rows() < columns(); }

  THALWEG_DETAIL_OUT_OF_LINE bool solve_orthogonally(double damping, const double* b, double* x) {
    if (has_further_term_) return false;
    if (!has_orthogonal_) orthogonal_factor(factors_, true);
    has_orthogonal_ = true;
    orthogonal_.solve(damping, b, x);
    return true;
  }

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
  Square scaled_;  ///< Its lower triangle.
  DenseFactor<double, N> cholesky_;
  OrthogonalFactor<N> orthogonal_;
  mutable Eigen::Matrix<double, M, 1> weighted_;
  const double* weights_ = nullptr;
  const double* factors_ = nullptr;
  double damping_ = not_a_number;  ///< For which `cholesky_` and `is_safe_` hold.
  bool is_safe_ = false;
  bool has_orthogonal_ = false;
  bool has_further_term_ = false;
};

}  // namespace thalweg::detail
