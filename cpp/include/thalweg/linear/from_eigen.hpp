#pragma once

// Turns Eigen's matrices, and functors on Eigen's vectors, into operators.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <memory>
#include <type_traits>

#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {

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

/// Which planner a matrix of this type needs.
template <class Matrix>
inline constexpr Storage storage_of = !is_eigen<Matrix>          ? Storage::none
                                      : is_dense_matrix<Matrix>  ? Storage::dense
                                      : is_sparse_matrix<Matrix> ? Storage::sparse
                                                                 : Storage::any;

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

/// 0 where that is not known without evaluating an expression.
template <class Matrix>
Index stored_entries(const Matrix& a) {
  if constexpr (std::is_base_of_v<Eigen::SparseCompressedBase<Matrix>, Matrix>) return a.nonZeros();
  return 0;
}

/// For any sparse matrix or expression.
template <class Matrix>
OperatorPointer<RealOf<typename Matrix::Scalar>> sparse_from_eigen(MatrixLabel label,
                                                                   const Matrix& a,
                                                                   Lifetime lifetime, bool check,
                                                                   bool may_renumber) {
  using Scalar = typename Matrix::Scalar;
  using Given = typename Matrix::StorageIndex;
  using StorageIndex = std::conditional_t<sizeof(Given) <= 4, std::int32_t, std::int64_t>;
  if constexpr (std::is_base_of_v<Eigen::SparseCompressedBase<Matrix>, Matrix> &&
                std::is_same_v<Given, StorageIndex>) {
    if (a.isCompressed() && a.outerIndexPtr()[0] == 0) {
      return make_sparse_operator(label.stored_by_columns(!Matrix::IsRowMajor), input_of(a),
                                  lifetime, check, may_renumber);
    }
  }
  Eigen::SparseMatrix<Scalar, Matrix::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor, StorageIndex>
      compressed = a;
  compressed.makeCompressed();
  return sparse_from_eigen(label, compressed, Lifetime::copy, check, may_renumber);
}

template <class Scalar>
using MatrixOf = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

template <class Scalar>
NullVectors<RealOf<Scalar>> read_null_space(Index n, const MatrixOf<Scalar>& columns) {
  require(columns.cols() == 0 || columns.rows() == n, "null_space has ", columns.rows(),
          " rows, but A has ", n);
  return read_null_space(n, columns.cols(), columns.data());
}

/// Calls functor(x, y) or y = functor(x), with views if it takes them and with vectors if not.
template <class Scalar, class Functor>
auto on_pointers(const char* name, Functor functor, Index n) {
  using Vector = VectorOf<Scalar>;
  using In = const Eigen::Map<const Vector>&;
  return
      [=, in = Vector(), out = Vector()](const RealOf<Scalar>* from, RealOf<Scalar>* to) mutable {
        const Eigen::Map<const Vector> x(reinterpret_cast<const Scalar*>(from), n);
        Eigen::Map<Vector> y(reinterpret_cast<Scalar*>(to), n);
        if constexpr (std::is_invocable_v<Functor&, In, Eigen::Map<Vector>&>) {
          functor(x, y);
        } else {
          in = x;
          if constexpr (std::is_invocable_v<Functor&, const Vector&, Vector&>) {
            out.resize(n);
            functor(std::as_const(in), out);
          } else {
            out = functor(std::as_const(in));
          }
          require(out.size() == n, name, " returned a vector of length ", out.size(), ", not ", n);
          y = out;
        }
      };
}

template <class Scalar, class Matrix>
std::unique_ptr<Operator<RealOf<Scalar>>> make_operator(
    MatrixLabel label, const Matrix& a, Index n, Lifetime lifetime, bool check,
    [[maybe_unused]] bool may_renumber = false) {
  if constexpr (!is_eigen<Matrix>) {
    return make_callable_operator<RealOf<Scalar>>(
        n * reals_in<Scalar>, on_pointers<Scalar, std::decay_t<const Matrix>>(label.name, a, n));
  } else {
    static_assert(check_scalar<Scalar, typename Matrix::Scalar>());
    require_shape(label.name, a, n);
    if constexpr (is_sparse_matrix<Matrix>) {
      return sparse_from_eigen(label, a, lifetime, check, may_renumber);
    } else if constexpr (is_dense_matrix<Matrix>) {
      if constexpr ((Matrix::Flags & Eigen::DirectAccessBit) != 0) {
        if (a.innerStride() == 1) {
          return make_dense_operator(label.stored_by_columns(!Matrix::IsRowMajor),
                                     DenseView<Scalar>{n, a.outerStride(), a.data()}, lifetime,
                                     check);
        }
      }
      const MatrixOf<Scalar> evaluated = a;
      return make_operator<Scalar>(label, evaluated, n, Lifetime::copy, check);
    } else if constexpr (std::is_same_v<typename Eigen::internal::traits<Matrix>::StorageKind,
                                        Eigen::Sparse>) {
      const Eigen::SparseMatrix<Scalar, Eigen::ColMajor, typename Matrix::StorageIndex> whole(a);
      return make_operator<Scalar>(label, whole, n, Lifetime::copy, check, may_renumber);
    } else if constexpr (std::is_base_of_v<Eigen::DiagonalBase<Matrix>, Matrix>) {
      Eigen::SparseMatrix<Scalar> diagonal(n, n);
      diagonal.setIdentity();
      diagonal.coeffs() = a.diagonal().reshaped().array();
      return make_operator<Scalar>(label, diagonal, n, Lifetime::copy, check);
    } else {
      return make_operator<Scalar>(label, a.toDenseMatrix(), n, Lifetime::copy, check);
    }
  }
}

}  // namespace thalweg::detail
