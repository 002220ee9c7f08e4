#pragma once

// Finds out how a C++ functor gives its residuals and their Jacobian, and calls it.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <type_traits>
#include <utility>

#include "thalweg/least_squares/sum_of_squares.hpp"
#include "thalweg/minimize/objective/functor_problem.hpp"
#include "thalweg/operators/matrix_products.hpp"

namespace thalweg {

using SparseJacobian = Eigen::SparseMatrix<double, Eigen::RowMajor>;

namespace detail {

inline SparseInput<double, int> input_of(const SparseJacobian& a) {
  return {a.rows(), a.cols(), a.outerIndexPtr(), a.innerIndexPtr(), a.valuePtr(), a.nonZeros()};
}

inline SparseJacobian to_eigen(const CsrView<double>& a) {
  SparseJacobian matrix(a.rows, a.cols);
  matrix.resizeNonZeros(a.nonzeros());
  std::transform(a.offsets, a.offsets + a.rows + 1, matrix.outerIndexPtr(),
                 [](Index k) { return static_cast<int>(k); });
  std::copy_n(a.columns, a.nonzeros(), matrix.innerIndexPtr());
  std::copy_n(a.values, a.nonzeros(), matrix.valuePtr());
  return matrix;
}

/// Problem k of a batch, whose functions take k first.
template <class Functor>
struct OneOfBatch {
  const Functor& all;
  Index k;

  template <class... Arguments>
  auto operator()(Arguments&... arguments) const
      -> std::invoke_result_t<const Functor&, Index, Arguments&...> {
    return all(k, arguments...);
  }
  template <class Vector, class Matrix, class Same = Functor>
  auto jacobian(const Vector& x, Matrix& j) const
      -> decltype(std::declval<const Same&>().jacobian(k, x, j)) {
    return all.jacobian(k, x, j);
  }
};

template <class Residuals, class Derivative>
struct WithJacobian {
  Residuals residuals;
  Derivative jacobian;

  template <class... Arguments>
  auto operator()(Arguments&&... arguments) const
      -> std::invoke_result_t<const Residuals&, Arguments...> {
    return residuals(std::forward<Arguments>(arguments)...);
  }
};

/// The number of residuals, if the type that f returns fixes it.
template <class Functor, class Vector>
constexpr int residual_count() {
  if constexpr (std::is_invocable_v<Functor&, const Vector&>) {
    return std::decay_t<std::invoke_result_t<Functor&, const Vector&>>::RowsAtCompileTime;
  }
  return Eigen::Dynamic;
}

template <class F, class V, class J>
using JacobianCall =
    decltype(std::declval<F&>().jacobian(std::declval<const V&>(), std::declval<J&>()));

template <class Functor, int M, int N>
class FunctorModel final : public ResidualModel<M, N>, Pinned {
  using Vector = Eigen::Matrix<double, N, 1>;
  using Residuals = Eigen::Matrix<double, M, 1>;
  template <class J>
  using Fills = IsValid<JacobianCall, Functor, Vector, J>;
  static constexpr bool is_dense = Fills<Eigen::Matrix<double, M, N>>::value;
  static constexpr bool is_sparse =
      std::conjunction_v<std::bool_constant<!is_dense>, Fills<SparseJacobian>>;
  static constexpr bool has_products =
      std::conjunction_v<std::bool_constant<!is_dense && !is_sparse>, Fills<MatrixProducts>>;
  static_assert(Jacobian<M, N>::may_be_sparse || !(is_sparse || has_products),
                "a Jacobian that is not dense needs vectors of dynamic size");

 public:
  /// Both are borrowed. The pattern may be null.
  FunctorModel(Functor& functor, const SparseJacobian* sparsity) : functor_(functor) {
    this->residuals = [this](const Vector& x, Residuals& r) {
      if constexpr (std::is_invocable_v<Functor&, const Vector&>) {
        r = functor_(x).matrix();
      } else {
        functor_(x, r);
      }
    };
    if constexpr (is_dense || is_sparse || has_products) {
      this->jacobian = [this](const Vector& x, Index m, Jacobian<M, N>& out) {
        call_jacobian(x, m, out);
      };
    }
    if (sparsity == nullptr) return;
    require(Jacobian<M, N>::may_be_sparse && sparsity->isCompressed(),
            "jac_sparsity must be compressed, and needs vectors of dynamic size");
    this->pattern = input_of(*sparsity);
  }

 private:
  void call_jacobian(const Vector& x, Index m, Jacobian<M, N>& out) {
    const Index n = x.size();
    const auto require_shape = [&](Index rows, Index cols) {
      require(rows == m && cols == n, "the Jacobian is ", rows, " x ", cols, ", but there are ", m,
              " residuals and ", n, " parameters");
    };
    if constexpr (is_dense) {
      auto& dense = out.make_dense(m, n);
      dense.setZero();
      functor_.jacobian(x, dense);
      require_shape(dense.rows(), dense.cols());
    } else if constexpr (is_sparse) {
      if (sparse_.rows() == 0) sparse_.resize(m, n);
      functor_.jacobian(x, sparse_);
      require_shape(sparse_.rows(), sparse_.cols());
      sparse_.makeCompressed();
      out.assign(input_of(sparse_));
    } else {
      MatrixProducts products{m, n, {}, {}};
      functor_.jacobian(x, products);
      require_shape(products.rows, products.cols);
      out.assign(m, n, product_on_pointers(products.times, n, m),
                 product_on_pointers(products.transpose_times, m, n));
    }
  }

  Functor& functor_;
  std::conditional_t<is_sparse, SparseJacobian, Absent> sparse_;
};

}  // namespace detail

/// Adds jacobian(x, J) to the residuals. J is a dense matrix of zeros, a SparseJacobian as the last
/// call left it, or a MatrixProducts.
template <class Residuals, class Derivative>
auto with_jacobian(Residuals residuals, Derivative jacobian) {
  return detail::WithJacobian<Residuals, Derivative>{std::move(residuals), std::move(jacobian)};
}

}  // namespace thalweg
