#pragma once

// Turns Eigen's matrices, and functors on Eigen's vectors, into operators.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <memory>
#include <type_traits>

#include "thalweg/linear/compiled.hpp"
#include "thalweg/linear/eigen_types.hpp"

namespace thalweg::detail {

/// Which planner a matrix of this type needs.
template <class Matrix>
inline constexpr Storage storage_of = !is_eigen<Matrix>          ? Storage::none
                                      : is_dense_matrix<Matrix>  ? Storage::dense
                                      : is_sparse_matrix<Matrix> ? Storage::sparse
                                                                 : Storage::any;

/// 0 where that is not known without evaluating an expression.
template <class Matrix>
Index stored_entries(const Matrix& a) {
  if constexpr (std::is_base_of_v<Eigen::SparseCompressedBase<Matrix>, Matrix>) return a.nonZeros();
  return 0;
}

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
      return with_compressed(a, [&](const auto& compressed, bool is_copy) {
        return make_sparse_operator(label.stored_by_columns(!Matrix::IsRowMajor),
                                    input_of(compressed), is_copy ? Lifetime::copy : lifetime,
                                    check, may_renumber);
      });
    } else if constexpr (is_dense_matrix<Matrix>) {
      if constexpr ((Matrix::Flags & Eigen::DirectAccessBit) != 0) {
        if (a.innerStride() == 1) {
          return make_dense_operator(label.stored_by_columns(!Matrix::IsRowMajor),
                                     DenseView<Scalar>{n, a.outerStride(), a.data()}, lifetime,
                                     check);
        }
      }
      return make_operator<Scalar>(label, MatrixOf<Scalar>(a), n, Lifetime::copy, check);
    } else {
      return make_operator<Scalar>(label, evaluated(a), n, Lifetime::copy, check, may_renumber);
    }
  }
}

}  // namespace thalweg::detail
