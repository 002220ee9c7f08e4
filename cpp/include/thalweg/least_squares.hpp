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
  /// If it is not 0, r has this length whenever f(x, r) is called. Otherwise r is empty at first.
  Index residual_count = 0;
  /// Whether the residuals are known to have errors of size 1, so that the covariance need not
  /// estimate them.
  bool absolute_sigma = false;
};

/// `value` is the cost. Residuals that a limit left unknown are NaN, and so is such a Jacobian.
template <int M, int N>
struct LeastSquaresResult : MinimizeResult<Eigen::Matrix<double, N, 1>> {
  Eigen::Matrix<double, M, 1> residuals;
  Eigen::Matrix<double, M, N> jacobian;  ///< Empty unless it is dense.
  std::optional<SparseJacobian> sparse_jacobian;
  Covariance<N> covariance;
  std::optional<detail::Scatter> scatter = std::nullopt;  ///< For standard_errors() alone.
};

namespace detail {

template <bool HasOptions, class Model, class Vector>
auto run_fit(Model& model, const Vector& x0, const MinimizeOptions<Vector>& options) {
  static_assert(std::is_same_v<Vector, Eigen::Matrix<double, Model::parameters, 1>>,
                "x0 must be a column vector of double; write x0.cast<double>()");
  Fit<Model, HasOptions> fit(model, x0.data(), x0.size(), options);
  fit.run();
  LeastSquaresResult<Model::rows, Model::parameters> result{{}, {}, {}, {}, fit.covariance()};
  if constexpr (Model::may_be_sparse) {
    if (!result.covariance.success()) result.scatter = fit.scatter();
  }
  const MinimizeReport report = fit.report();
  auto* residuals = fit.residuals();
  auto* jacobian = fit.jacobian();
  if (residuals != nullptr) {
    result.residuals = std::move(*residuals);
  } else {
    result.residuals.setConstant(not_a_number);
  }
  if (jacobian != nullptr && jacobian->form() == JacobianForm::dense) {
    result.jacobian = std::move(jacobian->dense());
  } else {
    result.jacobian.setConstant(not_a_number);
  }
  if constexpr (Model::may_be_sparse) {
    if (jacobian != nullptr && jacobian->form() == JacobianForm::sparse)
      model.give_sparse_jacobian(jacobian->by_rows(), result.sparse_jacobian.emplace());
  }
  static_cast<MinimizeResult<Vector>&>(result) = fit.descent().take_result();
  static_cast<MinimizeReport&>(result) = report;
  return result;
}

}  // namespace detail

/// Minimises half the sum of squares of the residuals, which f(x) returns or f(x, r) sets. Without
/// a member jacobian(x, J), or with_jacobian, it takes differences. If x0 and what f returns have
/// fixed sizes, nothing is allocated.
template <class Functor, class Start, class Vector = typename Start::PlainObject>
auto least_squares(Functor&& f, const Eigen::MatrixBase<Start>& x0) {
  detail::FunctorModel<std::remove_reference_t<Functor>, Vector, false> model(f);
  return detail::run_fit<false, decltype(model), Vector>(model, x0.derived(), {});
}

template <class Functor, class Start, class Vector = typename Start::PlainObject>
auto least_squares(Functor&& f, const Eigen::MatrixBase<Start>& x0,
                   const LeastSquaresOptions<typename Start::PlainObject>& options) {
  using Model = detail::FunctorModel<std::remove_reference_t<Functor>, Vector, true>;
  Model model(f);
  model.loss = options.loss;
  model.f_scale = options.f_scale;
  model.absolute_sigma = options.absolute_sigma;
  model.residual_count = options.residual_count;
  if (options.jac_sparsity) {
    detail::require(
        Model::rows < 0 && Model::parameters < 0 && options.jac_sparsity->isCompressed(),
        "jac_sparsity must be compressed, and needs vectors of dynamic size");
    model.pattern = detail::input_of(*options.jac_sparsity);
  }
  return detail::run_fit<true, Model, Vector>(model, x0.derived(), options);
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
