#pragma once

// Tells Eigen's kinds of matrix apart, and gets at their arrays.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <cstdint>
#include <type_traits>

#include "thalweg/core/errors.hpp"

namespace thalweg::detail {

template <class Scalar>
using MatrixOf = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

template <class Scalar>
using VectorOf = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;

template <class T>
inline constexpr bool is_dense_matrix = std::is_base_of_v<Eigen::MatrixBase<T>, T>;

template <class T>
inline constexpr bool is_sparse_matrix = std::is_base_of_v<Eigen::SparseMatrixBase<T>, T>;

template <class Derived>
std::true_type detect_eigen(const Eigen::EigenBase<Derived>*);
std::false_type detect_eigen(const void*);

template <class T>
inline constexpr bool is_eigen = decltype(detect_eigen(std::declval<const T*>()))::value;

template <class Scalar, class MatrixScalar = Scalar>
constexpr bool check_scalar() {
  using Real = typename Eigen::NumTraits<Scalar>::Real;
  static_assert(std::is_same_v<Real, float> || std::is_same_v<Real, double>,
                "thalweg solves in float, double and their std::complex forms; convert other "
                "types, such as long double or int, with a.cast<double>() and b.cast<double>()");
  static_assert(std::is_same_v<MatrixScalar, Scalar>,
                "the matrix and the vectors must have the same scalar type; convert one of them, "
                "as in a.cast<double>()");
  return true;
}

template <class Matrix>
void require_shape(const char* name, const Matrix& a, Index n) {
  require(a.rows() == a.cols(), name, " must be square, but is ", a.rows(), " x ", a.cols());
  require(a.rows() == n, name, " has ", a.rows(), " rows, but the system has ", n);
}

/// Calls visit(compressed, is_copy) with any sparse matrix or expression if its arrays can be read
/// as they are, and otherwise with a copy in the same storage order.
template <class Matrix, class Visit>
auto with_compressed(const Matrix& a, const Visit& visit) {
  using Given = typename Matrix::StorageIndex;
  using StorageIndex = std::conditional_t<sizeof(Given) <= 4, std::int32_t, std::int64_t>;
  if constexpr (std::is_base_of_v<Eigen::SparseCompressedBase<Matrix>, Matrix> &&
                std::is_same_v<Given, StorageIndex>) {
    if (a.isCompressed() && a.outerIndexPtr()[0] == 0) return visit(a, false);
  }
  Eigen::SparseMatrix<typename Matrix::Scalar,
                      Matrix::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor, StorageIndex>
      compressed = a;
  compressed.makeCompressed();
  return visit(compressed, true);
}

/// A self-adjoint view, a diagonal matrix or the like, as a plain sparse or dense matrix.
template <class Matrix>
auto evaluated(const Matrix& a) {
  using Scalar = typename Matrix::Scalar;
  if constexpr (std::is_same_v<typename Eigen::internal::traits<Matrix>::StorageKind,
                               Eigen::Sparse>) {
    return Eigen::SparseMatrix<Scalar, Eigen::ColMajor, typename Matrix::StorageIndex>(a);
  } else if constexpr (std::is_base_of_v<Eigen::DiagonalBase<Matrix>, Matrix>) {
    Eigen::SparseMatrix<Scalar> diagonal(a.rows(), a.rows());
    diagonal.setIdentity();
    diagonal.coeffs() = a.diagonal().reshaped().array();
    return diagonal;
  } else {
    return a.toDenseMatrix();
  }
}

}  // namespace thalweg::detail
