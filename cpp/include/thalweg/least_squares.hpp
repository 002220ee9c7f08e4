#pragma once

// Least squares, linear and nonlinear, in double precision.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <algorithm>
#include <functional>
#include <optional>
#include <type_traits>
#include <vector>

#include "thalweg/least_squares/fit.hpp"
#include "thalweg/least_squares/functor_model.hpp"
#include "thalweg/lstsq.hpp"
#include "thalweg/minimize/batch.hpp"
#include "thalweg/minimize/compiled.hpp"

namespace thalweg {

template <class Vector>
struct LeastSquaresOptions : MinimizeOptions<Vector> {
  Loss loss = Loss::linear;
  double f_scale = 1;  ///< The size of residual at which a robust loss sets in.
  /// Where a Jacobian by differences has entries.
  std::optional<SparseJacobian> jac_sparsity;
};

/// `value` is the cost. Residuals that a limit left unknown are NaN, and so is such a Jacobian.
template <int M, int N>
struct LeastSquaresResult : MinimizeResult<Eigen::Matrix<double, N, 1>> {
  Eigen::Matrix<double, M, 1> residuals;
  Eigen::Matrix<double, M, N> jacobian;  ///< Empty unless it is dense.
  std::optional<SparseJacobian> sparse_jacobian;
  Covariance<N> covariance;
};

/// Minimises half the sum of squares of the residuals, which f(x) returns or f(x, r) sets. Without
/// a member jacobian(x, J), or with_jacobian, it takes differences. If x0 and what f returns have
/// fixed sizes, nothing is allocated.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
auto least_squares(Functor&& f, const Eigen::MatrixBase<Start>& x0,
                   const LeastSquaresOptions<typename Start::PlainObject>& options = {}) {
  using namespace detail;
  constexpr int n = Vector::RowsAtCompileTime;
  constexpr int m = residual_count<Functor, Vector>();
  static_assert(std::is_same_v<Vector, Eigen::Matrix<double, n, 1>>,
                "x0 must be a column vector of double");
  FunctorModel<std::remove_reference_t<Functor>, m, n> model(
      f, options.jac_sparsity ? &*options.jac_sparsity : nullptr);
  model.loss = options.loss;
  model.f_scale = options.f_scale;
  const Vector start = x0;
  Fit<m, n> fit(model, start.data(), start.size(), options);
  fit.run();

  LeastSquaresResult<m, n> result{fit.descent().result(), {}, {}, {}, fit.covariance()};
  static_cast<MinimizeReport&>(result) = fit.report();
  result.residuals.setConstant(not_a_number);
  result.jacobian.setConstant(not_a_number);
  if (fit.residuals() != nullptr) result.residuals = *fit.residuals();
  if (const auto* jacobian = fit.jacobian(); jacobian != nullptr) {
    if (jacobian->form() == JacobianForm::dense) result.jacobian = jacobian->dense();
    if (jacobian->form() == JacobianForm::sparse)
      result.sparse_jacobian = to_eigen(jacobian->by_rows());
  }
  return result;
}

/// Fits the residuals f(k, x) from column k of `starts`, for every k, across threads. `f` must be
/// safe to call from several at once, and may have a member jacobian(k, x, J).
template <class Functor, class Starts,
          class Vector = Eigen::Matrix<double, Starts::RowsAtCompileTime, 1>>
auto least_squares_batch(const Functor& f, const Eigen::MatrixBase<Starts>& starts,
                         const LeastSquaresOptions<typename Vector::PlainObject>& options = {}) {
  const typename Starts::PlainObject evaluated = starts;
  const auto fit = [&](Index k) {
    return least_squares(detail::OneOfBatch<Functor>{f, k}, Vector(evaluated.col(k)), options);
  };
  std::vector<decltype(fit(0))> results(starts.cols());
  detail::for_each_problem(starts.cols(), options, [&](Index k) { results[k] = fit(k); });
  return results;
}

}  // namespace thalweg
