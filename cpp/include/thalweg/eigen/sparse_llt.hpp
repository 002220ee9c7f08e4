#pragma once

// The Cholesky factor with the interface of Eigen::SimplicialLLT.

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <cmath>
#include <mutex>
#include <optional>

#include "thalweg/cholesky.hpp"
#include "thalweg/eigen/common.hpp"

namespace thalweg::eigen {

// NOLINTBEGIN(readability-identifier-naming): the names are Eigen's.

/// It chooses its own ordering, whichever is named. After a failure, solutions are NaN.
template <class Matrix, int Half = Eigen::Lower,
          class Ordering = Eigen::AMDOrdering<typename Matrix::StorageIndex>>
class SparseLLT : public Eigen::SparseSolverBase<SparseLLT<Matrix, Half, Ordering>> {
 public:
  using MatrixType = Matrix;
  using Scalar = typename Matrix::Scalar;
  using RealScalar = typename Matrix::RealScalar;
  using StorageIndex = typename Matrix::StorageIndex;
  using CholMatrixType = Eigen::SparseMatrix<Scalar, Eigen::ColMajor, StorageIndex>;
  using VectorType = detail::VectorOf<Scalar>;
  using OrderingType = Ordering;
  using MatrixL = Eigen::TriangularView<const CholMatrixType, Eigen::Lower>;
  using MatrixU =
      Eigen::TriangularView<const typename CholMatrixType::AdjointReturnType, Eigen::Upper>;
  using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, StorageIndex>;
  static constexpr int UpLo = Half;
  static constexpr int ColsAtCompileTime = Matrix::ColsAtCompileTime;
  static constexpr int MaxColsAtCompileTime = Matrix::MaxColsAtCompileTime;

  static_assert(!std::is_same_v<Ordering, Eigen::NaturalOrdering<StorageIndex>>,
                "SparseLLT always reorders; drop NaturalOrdering, and apply permutationP() "
                "wherever matrixL() is used");

  SparseLLT() = default;

  template <class Given>
  explicit SparseLLT(const Eigen::EigenBase<Given>& a) {
    compute(a);
  }

  template <class Given>
  SparseLLT& compute(const Eigen::EigenBase<Given>& a) {
    factor_ = CholeskyFactor<Scalar>(options);
    return factorize(a);
  }

  template <class Given>
  SparseLLT& analyzePattern(const Eigen::EigenBase<Given>& a) {
    return renew(a.rows(), [&] {
      factor_.analyze(a);
      return Eigen::Success;
    });
  }

  /// Unlike Eigen's, it analyses again if the pattern has grown.
  template <class Given>
  SparseLLT& factorize(const Eigen::EigenBase<Given>& a) {
    return renew(a.rows(), [&] {
      scale_ == 1 ? factor_.update(a, offset_) : factor_.update(with_scaled_diagonal(a), offset_);
      return detail::info_for(factor_.status());
    });
  }

  /// Later factorisations take offset + scale A_ii for each diagonal entry.
  SparseLLT& setShift(const RealScalar& offset, const RealScalar& scale = 1) {
    offset_ = offset;
    scale_ = scale;
    return *this;
  }

  [[nodiscard]] Eigen::ComputationInfo info() const { return info_; }
  [[nodiscard]] Index rows() const { return size_; }
  [[nodiscard]] Index cols() const { return size_; }

  [[nodiscard]] Scalar determinant() const {
    return static_cast<RealScalar>(info_ == Eigen::Success ? std::exp(factor_.logdet())
                                                           : detail::not_a_number);
  }

  /// PAP' = LL'. The first call of either copies L out of the factor, and so does each later
  /// factorisation, so that the views stay valid. They are const for nestedExpression().
  [[nodiscard]] const MatrixL matrixL() const { return MatrixL(lower()); }
  [[nodiscard]] const MatrixU matrixU() const { return MatrixU(lower().adjoint()); }

  [[nodiscard]] const Permutation& permutationP() const { return p_; }
  [[nodiscard]] const Permutation& permutationPinv() const { return inverse_p_; }

  /// For what Eigen lacks, such as logdet(), inverse_diagonal() and message().
  [[nodiscard]] const CholeskyFactor<Scalar>& factor() const { return factor_; }

  using Eigen::SparseSolverBase<SparseLLT>::_solve_impl;

  template <class Rhs, class Dest>
  void _solve_impl(const Eigen::MatrixBase<Rhs>& b, Eigen::MatrixBase<Dest>& x) const {
    if (info_ != Eigen::Success) return detail::fill_with_nan(x);
    x = factor_.solve(b);
  }

 private:
  static constexpr CholeskyOptions options{detail::reads_both_triangles<Half>() ? Triangle::both
                                           : Half == Eigen::Lower               ? Triangle::lower
                                                                                : Triangle::upper};

  template <class Step>
  SparseLLT& renew(Index size, const Step& step) {
    size_ = size;
    this->m_isInitialized = true;
    info_ = detail::info_from(step);
    if (lower_) *lower_ = factor_.template lower<StorageIndex>();
    p_ = Permutation(factor_.permutation().indices().template cast<StorageIndex>());
    inverse_p_ = p_.inverse();
    return *this;
  }

  template <class Given>
  [[nodiscard]] CholMatrixType with_scaled_diagonal(const Eigen::EigenBase<Given>& a) const {
    CholMatrixType scaled(a.derived());
    for (Index j = 0; j < std::min(a.rows(), a.cols()); ++j) scaled.coeffRef(j, j) *= scale_;
    return scaled;
  }

  const CholMatrixType& lower() const {
    const std::scoped_lock lock(lower_mutex_);
    if (!lower_) lower_ = factor_.template lower<StorageIndex>();
    return *lower_;
  }

  CholeskyFactor<Scalar> factor_{options};
  Eigen::ComputationInfo info_ = Eigen::Success;
  Index size_ = 0;
  RealScalar offset_ = 0;
  RealScalar scale_ = 1;
  Permutation p_;
  Permutation inverse_p_;
  mutable std::mutex lower_mutex_;
  mutable std::optional<CholMatrixType> lower_;
};

// NOLINTEND(readability-identifier-naming)

}  // namespace thalweg::eigen
