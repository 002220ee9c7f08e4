#pragma once

// The Cholesky factor of a dense or sparse matrix, from C++.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <memory>
#include <string>

#include "thalweg/linear/factor_input.hpp"

namespace thalweg {

struct CholeskyOptions {
  Triangle triangle = Triangle::both;
  double shift = 0;  ///< A + shift I is factorised.
  int threads = 0;   ///< 0 stands for default_threads().
};

/// PAP' = LL', exact in the precision of A. Several threads may call the const members at once.
///
/// A matrix that is not positive definite, or not finite, is a status. Until the next successful
/// update, numbers are then NaN and sparse results are empty.
template <class Scalar = double>
class CholeskyFactor {
 public:
  static_assert(detail::check_scalar<Scalar>());
  using Real = detail::RealOf<Scalar>;
  using Vector = detail::VectorOf<Scalar>;

  /// It has no factor until update() is called.
  explicit CholeskyFactor(const CholeskyOptions& options = {}) : options_(options) {
    detail::check_threads(options.threads);
  }

  template <class Matrix>
  explicit CholeskyFactor(const Eigen::EigenBase<Matrix>& a, const CholeskyOptions& options = {})
      : CholeskyFactor(options) {
    update(a);
  }

  /// Orders and analyses a pattern ahead of the first update. The values are not looked at.
  template <class Matrix>
  void analyze(const Eigen::EigenBase<Matrix>& a) {
    const detail::ThreadLimit limit(options_.threads);
    detail::with_given_matrix<Scalar>(a.derived(), options_.triangle,
                                      [&](const auto& given) { factor_->analyse(given); });
  }

  /// Factorises a new matrix, and returns success(). The analysis is kept if the matrix has no
  /// entry outside the pattern that was analysed.
  template <class Matrix>
  bool update(const Eigen::EigenBase<Matrix>& a) {
    return update(a, options_.shift);
  }

  /// The same with another shift, which later updates keep.
  template <class Matrix>
  bool update(const Eigen::EigenBase<Matrix>& a, double shift) {
    const detail::ThreadLimit limit(options_.threads);
    detail::with_given_matrix<Scalar>(a.derived(), options_.triangle, [&](const auto& given) {
      if (auto refusal = factor_->factorise(given, shift)) factor_->invalidate(*refusal);
    });
    options_.shift = shift;
    return success();
  }

  [[nodiscard]] Index size() const { return factor_->size(); }
  [[nodiscard]] bool success() const { return factor_->report().success(); }

  /// converged, not_positive_definite or non_finite; stopped if there is no factor yet.
  [[nodiscard]] Status status() const { return factor_->report().status; }
  [[nodiscard]] const std::string& message() const { return factor_->report().message; }

  /// With not_positive_definite, a v for which v'Av <= 0 up to rounding. Otherwise it is empty.
  [[nodiscard]] Vector direction() const {
    const auto& v = factor_->report().direction;
    return Eigen::Map<const Vector>(v.data(), static_cast<Index>(v.size()));
  }

  /// A^-1 b, for a vector or for each column of a matrix.
  template <class Rhs>
  [[nodiscard]] auto solve(const Eigen::MatrixBase<Rhs>& b) const {
    return substitute(detail::Sweeps::both, b);
  }

  /// L^-1 P b, whose squared norm is b'A^-1 b.
  template <class Rhs>
  [[nodiscard]] auto solve_lower(const Eigen::MatrixBase<Rhs>& b) const {
    return substitute(detail::Sweeps::forward, b);
  }

  /// P' L'^-1 z, which has covariance A^-1 if z has covariance I.
  template <class Rhs>
  [[nodiscard]] auto solve_upper(const Eigen::MatrixBase<Rhs>& z) const {
    return substitute(detail::Sweeps::backward, z);
  }

  [[nodiscard]] double logdet() const {
    const detail::ThreadLimit limit(options_.threads);
    return success() ? factor_->log_determinant() : detail::not_a_number;
  }

  [[nodiscard]] detail::VectorOf<Real> inverse_diagonal() const {
    const detail::ThreadLimit limit(options_.threads);
    detail::VectorOf<Real> diagonal =
        detail::VectorOf<Real>::Constant(size(), Real{detail::not_a_number});
    if (success()) factor_->inverse_diagonal(diagonal.data());
    return diagonal;
  }

  /// The entries of A^-1 on the analysed pattern, in both triangles.
  template <class StorageIndex = int>
  [[nodiscard]] Eigen::SparseMatrix<Scalar, Eigen::ColMajor, StorageIndex> selected_inverse()
      const {
    using Sparse = Eigen::SparseMatrix<Scalar, Eigen::ColMajor, StorageIndex>;
    const detail::ThreadLimit limit(options_.threads);
    if (!success()) return Sparse(size(), size());
    // The rows of a Hermitian matrix are the conjugates of its columns.
    auto inverse = detail::copy_to_eigen<Sparse>(factor_->selected_inverse());
    inverse.coeffs() = inverse.coeffs().conjugate();
    return inverse;
  }

  /// A copy of L.
  template <class StorageIndex = int>
  [[nodiscard]] Eigen::SparseMatrix<Scalar, Eigen::ColMajor, StorageIndex> lower() const {
    using Sparse = Eigen::SparseMatrix<Scalar, Eigen::ColMajor, StorageIndex>;
    const detail::ThreadLimit limit(options_.threads);
    if (!success()) return Sparse(size(), size());
    return detail::copy_to_eigen<Sparse>(factor_->columns_of_l());
  }

  /// P, which the analysis settles.
  [[nodiscard]] Eigen::PermutationMatrix<Eigen::Dynamic> permutation() const {
    Eigen::PermutationMatrix<Eigen::Dynamic> p(size());
    for (Index k = 0; k < size(); ++k) p.indices()[factor_->unknown_at(k)] = static_cast<int>(k);
    return p;
  }

 private:
  template <class Rhs>
  [[nodiscard]] auto substitute(detail::Sweeps sweeps, const Eigen::MatrixBase<Rhs>& b) const {
    const detail::ThreadLimit limit(options_.threads);
    return detail::substitute_columns(*factor_, sweeps, b);
  }

  CholeskyOptions options_;
  std::unique_ptr<detail::ExactFactor<Scalar>> factor_ =
      std::make_unique<detail::ExactFactor<Scalar>>();
};

/// `a` is any dense or sparse Eigen matrix. The factor keeps its own copy.
template <class Matrix>
CholeskyFactor<typename Matrix::Scalar> cholesky(const Eigen::EigenBase<Matrix>& a,
                                                 const CholeskyOptions& options = {}) {
  return CholeskyFactor<typename Matrix::Scalar>(a, options);
}

}  // namespace thalweg
