#pragma once

// Least squares, linear and nonlinear, in double precision.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <algorithm>
#include <functional>
#include <optional>
#include <type_traits>
#include <vector>

#include "thalweg/least_squares/cgls.hpp"
#include "thalweg/least_squares/fit.hpp"
#include "thalweg/least_squares/functor_model.hpp"
#include "thalweg/linear/from_eigen.hpp"
#include "thalweg/minimize/batch.hpp"
#include "thalweg/minimize/compiled.hpp"

namespace thalweg {

struct LstsqOptions : LstsqSettings {
  Eigen::VectorXd weights;  ///< Of the squared residuals; empty for ones.
  Eigen::MatrixXd x0;       ///< Empty for zeros.
  /// Gets the iterate, the iteration count and the normal residual's norm; returns true to stop.
  std::function<bool(const Eigen::Map<const Eigen::VectorXd>&, Index, double)> callback;
};

/// For several right-hand sides the report is that of the first to fail, or else of the last.
template <int Count>
struct LstsqResult : LstsqReport {
  Eigen::Matrix<double, Eigen::Dynamic, Count> x;
  std::vector<LstsqReport> columns;
};

namespace detail {

/// Calls use(design).
template <class Matrix>
void with_design(const Matrix& a, const double* roots, FunctionRef<void(Design&)> use) {
  if constexpr (std::is_same_v<Matrix, MatrixProducts>) {
    CallableDesign design(a.rows, a.cols, product_on_pointers(a.times, a.cols, a.rows),
                          product_on_pointers(a.transpose_times, a.rows, a.cols), roots);
    use(design);
  } else {
    constexpr int order = Matrix::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor;
    if constexpr (is_sparse_matrix<Matrix>) {
      using Plain = Eigen::SparseMatrix<double, order>;
      const Eigen::Ref<const Plain, Eigen::StandardCompressedFormat> rows(a);
      SparseDesign design(
          SparseInput<double, int>{rows.outerSize(), rows.innerSize(), rows.outerIndexPtr(),
                                   rows.innerIndexPtr(), rows.valuePtr(), rows.nonZeros()},
          !Matrix::IsRowMajor, roots);
      use(design);
    } else {
      using Plain = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, order>;
      const Eigen::Ref<const Plain> values(a);
      if (values.outerStride() != values.innerSize()) return with_design(Plain(values), roots, use);
      DenseDesign design(a.rows(), a.cols(), values.data(), !Matrix::IsRowMajor, roots);
      use(design);
    }
  }
}

}  // namespace detail

/// Minimises the weighted ||b - Ax||^2 + damp^2 ||x||^2, for each column of b.
///
/// `a` is a dense or sparse Eigen matrix of any shape and rank, or a MatrixProducts.
/// `preconditioner` is as for solve(), and stands for A'WA + damp^2 I.
template <class Matrix, class Rhs, class Choice = Automatic>
LstsqResult<Rhs::ColsAtCompileTime == 1 ? 1 : Eigen::Dynamic> lstsq(
    const Matrix& a, const Eigen::MatrixBase<Rhs>& b, const LstsqOptions& options = {},
    const Choice& preconditioner = {}) {
  using namespace detail;
  validate(options);
  const ThreadLimit limit(options.threads);
  const Eigen::MatrixXd right = b;
  const Index m = b.rows();
  require(options.weights.size() == 0 || options.weights.size() == m, "weights has length ",
          options.weights.size(), ", but b has ", m);
  require(b.cols() > 0, "b has no columns");
  if constexpr (std::is_same_v<Matrix, MatrixProducts>) {
    require(a.rows == m, "A has ", a.rows, " rows, but b has ", m);
  } else {
    require(a.rows() == m, "A has ", a.rows(), " rows, but b has ", m);
  }
  const Buffer<double> roots =
      roots_of_weights(m, options.weights.size() > 0 ? options.weights.data() : nullptr);
  LstsqResult<Rhs::ColsAtCompileTime == 1 ? 1 : Eigen::Dynamic> result;
  result.columns.resize(b.cols());
  with_design(a, roots.data(), [&](Design& design) {
    const Index n = design.cols();
    const Eigen::MatrixXd& x0 = options.x0;
    require(x0.size() == 0 || (x0.rows() == n && x0.cols() == b.cols() && x0.allFinite()),
            "x0 must be finite, and ", n, " x ", b.cols());
    NormalChoice choice{NormalChoice::Kind::inverse, {}};
    if constexpr (is_built_in<Choice>) {
      choice = normal_choice(preconditioner);
    } else {
      choice.inverse =
          make_operator<double>({"preconditioner"}, preconditioner, n, Lifetime::borrow, true);
    }
    const auto notify = [&](const double* x, Index iterations, double norm) {
      return options.callback({x, n}, iterations, norm);
    };
    result.x.resize(n, b.cols());
    solve_columns(design, roots.data(), options, std::move(choice), b.cols(), right.data(),
                  x0.size() > 0 ? x0.data() : nullptr, result.x.data(),
                  options.callback ? Cgls::Callback(notify) : Cgls::Callback(),
                  result.columns.data());
  });
  static_cast<LstsqReport&>(result) =
      *std::find_if(result.columns.begin(), result.columns.end() - 1,
                    [](const LstsqReport& report) { return !report.success(); });
  return result;
}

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
