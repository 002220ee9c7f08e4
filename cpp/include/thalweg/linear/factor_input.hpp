#pragma once

// Hands Eigen's matrices to an ExactFactor, and its results back.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <algorithm>
#include <limits>

#include "thalweg/direct/exact_factor.hpp"
#include "thalweg/linear/eigen_types.hpp"

namespace thalweg::detail {

/// Calls visit(a GivenMatrix) on the arrays of any dense or sparse matrix or expression, or else on
/// those of a copy.
template <class Scalar, class Matrix, class Visit>
void with_given_matrix(const Matrix& a, Triangle triangle, const Visit& visit) {
  static_assert(check_scalar<Scalar, typename Matrix::Scalar>());
  require_shape("A", a, a.rows());
  if constexpr (is_dense_matrix<Matrix>) {
    constexpr int order = Matrix::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor;
    const Eigen::Ref<const Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, order>> stored(a);
    visit(GivenMatrix<Scalar>{DenseView<Scalar>{stored.rows(), stored.outerStride(), stored.data()},
                              MatrixLabel::of_system().stored_by_columns(!Matrix::IsRowMajor),
                              triangle});
  } else if constexpr (is_sparse_matrix<Matrix>) {
    with_compressed(a, [&](const auto& compressed, bool /*is_copy*/) {
      visit(GivenMatrix<Scalar>{input_of(compressed),
                                MatrixLabel::of_system().stored_by_columns(!Matrix::IsRowMajor),
                                triangle});
    });
  } else {
    with_given_matrix<Scalar>(evaluated(a), triangle, visit);
  }
}

/// to_eigen, for a result that may have too many entries for its type.
template <class Sparse, class Scalar>
Sparse copy_to_eigen(const Csr<Scalar>& a) {
  using StorageIndex = typename Sparse::StorageIndex;
  require(a.view().nonzeros() <= std::numeric_limits<StorageIndex>::max(), "the result has ",
          a.view().nonzeros(), " entries, too many for the index type of the sparse matrix");
  return to_eigen<Sparse>(a.view());
}

/// Solves for the columns of b, in double precision. NaN if there is no factor.
template <class Scalar, class Rhs>
auto substitute_columns(const ExactFactor<Scalar>& factor, Sweeps sweeps,
                        const Eigen::MatrixBase<Rhs>& b) {
  static_assert(check_scalar<typename Rhs::Scalar, Scalar>());
  using Wide = Widened<Scalar>;
  using Result =
      Eigen::Matrix<Scalar, Eigen::Dynamic, Rhs::ColsAtCompileTime == 1 ? 1 : Eigen::Dynamic>;
  if (!factor.report().success())
    return Result(Result::Constant(b.rows(), b.cols(), RealOf<Scalar>{not_a_number}));
  require(b.rows() == factor.size(), "b has ", b.rows(), " rows, but A has ", factor.size());
  Eigen::Matrix<Wide, Eigen::Dynamic, Result::ColsAtCompileTime> x = b.template cast<Wide>();
  factor.solve(sweeps, x.cols(), {x.data(), 1, x.rows()}, {x.data(), 1, x.rows()});
  if constexpr (std::is_same_v<Wide, Scalar>) {
    return x;
  } else {
    return Result(x.template cast<Scalar>());
  }
}

}  // namespace thalweg::detail
