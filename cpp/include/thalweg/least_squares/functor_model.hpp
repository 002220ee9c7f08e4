#pragma once

// Finds out how a C++ functor gives its residuals and their Jacobian, and calls it.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <type_traits>
#include <utility>

#include "thalweg/least_squares/sum_of_squares.hpp"
#include "thalweg/minimize/objective/write_check.hpp"
#include "thalweg/operators/matrix_products.hpp"

namespace thalweg {

using SparseJacobian = Eigen::SparseMatrix<double, Eigen::RowMajor>;

namespace detail {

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
  template <class... Arguments, class Same = Functor>
  auto jacobian(Arguments&&... arguments) const
      -> decltype(std::declval<const Same&>().jacobian(k, std::forward<Arguments>(arguments)...)) {
    return all.jacobian(k, std::forward<Arguments>(arguments)...);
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

template <class Functor>
inline constexpr bool was_given_jacobian = false;

template <class Residuals, class Derivative>
inline constexpr bool was_given_jacobian<WithJacobian<Residuals, Derivative>> = true;

// autodiff.hpp completes these three, so that no other fit compiles dual numbers.

template <class Vector, int Rows>
class ForwardJacobian;

template <class Functor>
inline constexpr bool takes_duals = false;

template <class Functor>
inline constexpr int declared_rows = Eigen::Dynamic;

template <class Functor>
inline constexpr bool takes_duals<OneOfBatch<Functor>> = takes_duals<Functor>;

/// The number of residuals, if the type of f or of what it returns fixes it.
template <class Functor, class Vector>
constexpr int residual_count() {
  if constexpr (std::is_invocable_v<Functor&, const Vector&>) {
    return std::decay_t<std::invoke_result_t<Functor&, const Vector&>>::RowsAtCompileTime;
  }
  return declared_rows<std::decay_t<Functor>>;
}

/// `MayHavePattern` says whether the caller can give jac_sparsity.
template <class Functor, class Vector, bool MayHavePattern>
class FunctorModel : public ModelSettings, Pinned {
 public:
  static constexpr int rows = detail::residual_count<Functor, Vector>();
  static constexpr int parameters = Vector::RowsAtCompileTime;

 private:
  using Residuals = Eigen::Matrix<double, rows, 1>;
  template <class J>
  using As = DerivativeOf<JacobianMember, Functor, J, Vector>;
  using Dense = As<Eigen::Matrix<double, rows, parameters>>;
  using Sparse = std::conditional_t<Dense::exists, Dense, As<SparseJacobian>>;
  using Given = std::conditional_t<Sparse::exists, Sparse, As<MatrixProducts>>;

  static constexpr bool returns_residuals = std::is_invocable_v<Functor&, const Vector&>;
  static constexpr bool is_forward = takes_duals<std::decay_t<Functor>>;
  static constexpr bool is_dynamic = rows < 0 && parameters < 0;

  static_assert(
      std::disjunction_v<std::bool_constant<returns_residuals>,
                         std::is_invocable<Functor&, const Vector&, Residuals&>>,
      "the residuals must be callable as f(x), returning a vector, or as f(x, r), setting "
      "an Eigen::VectorXd; for a template on pointers, write with_autodiff<M>(f)");
  static_assert(returns_residuals || !is_valid<CopiesOutput, Functor>,
                "f takes its residuals by value, so its work is lost; write f(x, VectorXd& r)");
  static_assert(
      Given::exists || !was_given_jacobian<std::decay_t<Functor>>,
      "with_jacobian needs jacobian(x, J), filling J, or jacobian(x), returning it, where J "
      "has the sizes of the residuals and of x, or is a SparseJacobian or a MatrixProducts");
  static_assert(is_dynamic || Dense::exists || !Given::exists,
                "a Jacobian that is not dense needs vectors of dynamic size");

 public:
  static constexpr bool may_lack_jacobian = !Given::exists && !is_forward;
  static constexpr bool may_be_sparse =
      is_dynamic && !Dense::exists && !is_forward && (Given::exists || MayHavePattern);

  /// `functor` is borrowed.
  explicit FunctorModel(Functor& functor) : functor_(functor) {}

  static constexpr bool has_jacobian() { return !may_lack_jacobian; }

  /// There are `count` of them, unless that is 0.
  THALWEG_DETAIL_INLINE void residuals(const Vector& x, [[maybe_unused]] Index count,
                                       Residuals& r) {
    if constexpr (is_forward) {
      if (forward_.anticipate(functor_, x, count, r) && r.size() > 0) return;
    }
    if constexpr (!returns_residuals) {
      if (rows < 0 && count > 0) r.resize(count);
      residual_check_.before_call(r);
      functor_(x, r);
      if (r.size() == 0) WriteCheck::reject_unwritten("the residuals");
      residual_check_.after_call(r, true, "the residuals");
    } else if constexpr (std::is_same_v<decltype(functor_(x)), Residuals>) {
      r = functor_(x);
    } else {
      r = functor_(x).matrix();
    }
  }

  template <class Jacobian>
  void jacobian([[maybe_unused]] const Vector& x, [[maybe_unused]] Index m,
                [[maybe_unused]] Jacobian& out) {
    const Index n = x.size();
    [[maybe_unused]] const auto require_shape = [&](Index height, Index width) {
      require(height == m && width == n, "the Jacobian is ", height, " x ", width,
              ", but there are ", m, " residuals and ", n, " parameters");
    };
    if constexpr (is_forward) {
      forward_.compute(functor_, x, out.make_dense(m, n));
    } else if constexpr (Dense::exists) {
      auto& dense = out.make_dense(m, n);
      dense.setZero();
      if constexpr (Dense::may_copy()) jacobian_check_.before_call(dense);
      Dense::call(functor_, x, dense);
      if constexpr (Dense::may_copy()) jacobian_check_.after_call(dense, true, "the Jacobian");
      require_shape(dense.rows(), dense.cols());
    } else if constexpr (Sparse::exists) {
      if (sparse_.rows() == 0) sparse_.resize(m, n);
      Sparse::call(functor_, x, sparse_);
      if constexpr (Sparse::may_copy()) jacobian_check_.after_sparse_call(sparse_, "the Jacobian");
      require_shape(sparse_.rows(), sparse_.cols());
      sparse_.makeCompressed();
      out.assign(input_of(sparse_));
    } else if constexpr (Given::exists) {
      MatrixProducts products{m, n, {}, {}};
      Given::call(functor_, x, products);
      if (!products.times && !products.transpose_times)
        WriteCheck::reject_unwritten("the Jacobian");
      require_shape(products.rows, products.cols);
      out.assign(m, n, product_on_pointers(products.times, n, m),
                 product_on_pointers(products.transpose_times, m, n));
    }
  }

  /// Ends the model's use. `last` is its last Jacobian. Eigen's sparse matrices cannot be moved.
  template <class View>
  void give_sparse_jacobian([[maybe_unused]] const View& last, SparseJacobian& out) {
    if constexpr (std::is_same_v<decltype(sparse_), SparseJacobian>) {
      out.swap(sparse_);
    } else {
      to_eigen<SparseJacobian>(last).swap(out);
    }
  }

 private:
  Functor& functor_;
  WriteCheck residual_check_;
  WriteCheck jacobian_check_;
  std::conditional_t<Sparse::exists && !Dense::exists, SparseJacobian, Absent> sparse_;
  std::conditional_t<is_forward, ForwardJacobian<Vector, rows>, Absent> forward_;
};

}  // namespace detail

/// Adds jacobian(x, J) to the residuals. J is a dense matrix of zeros, a SparseJacobian as the last
/// call left it, or a MatrixProducts.
template <class Residuals, class Derivative>
auto with_jacobian(Residuals residuals, Derivative jacobian) {
  static_assert(!detail::is_valid<detail::CopiesOutput, Residuals>,
                "f takes its residuals by value, so its work is lost; write f(x, VectorXd& r)");
  return detail::WithJacobian<Residuals, Derivative>{std::move(residuals), std::move(jacobian)};
}

}  // namespace thalweg
