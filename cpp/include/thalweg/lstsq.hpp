#pragma once

// Linear least squares, in double precision.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <algorithm>
#include <functional>
#include <optional>
#include <type_traits>
#include <vector>

#include "thalweg/least_squares/bounded.hpp"
#include "thalweg/linear/from_eigen.hpp"
#include "thalweg/operators/matrix_products.hpp"

namespace thalweg {

struct LstsqOptions : LstsqSettings {
  Eigen::VectorXd weights;  ///< Of the squared residuals; empty for ones.
  Eigen::MatrixXd x0;       ///< Empty for zeros.
  /// Gets the iterate, the iteration count and the normal residual's norm; returns true to stop.
  std::function<bool(const Eigen::Map<const Eigen::VectorXd>&, Index, double)> callback;
  /// On every column of x. x0 is moved inside, and the normal residual leaves out the variables
  /// that a bound blocks.
  std::optional<Bounds<Eigen::VectorXd>> bounds = std::nullopt;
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
      SparseDesign design(input_of(rows), !Matrix::IsRowMajor, roots);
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

/// Minimises the weighted ||b - Ax||^2 + damp^2 ||x||^2, for each column of b, within any bounds.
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
    NormalChoice choice;
    if constexpr (is_built_in<Choice>) {
      choice = {Choice::name, recipe_of<double>(preconditioner)};
    } else {
      choice.inverse =
          make_operator<double>({"preconditioner"}, preconditioner, n, Lifetime::borrow, true);
    }
    const auto notify = [&](const double* x, Index iterations, double norm) {
      return options.callback({x, n}, iterations, norm);
    };
    result.x.resize(n, b.cols());
    const double* start = x0.size() > 0 ? x0.data() : nullptr;
    const LstsqCallback callback = options.callback ? LstsqCallback(notify) : LstsqCallback();
    if (const auto& bounds = options.bounds) {
      require(bounds->lower.size() == n && bounds->upper.size() == n,
              "the bounds must have an entry for each column of A, ", n);
      require(choice.name == Automatic::name, "with bounds, lstsq chooses its own preconditioner");
      return solve_columns_within<double>(design, options,
                                          {{n, bounds->lower.data(), bounds->upper.data()},
                                           roots.data(),
                                           b.cols(),
                                           right.data(),
                                           1,
                                           m,
                                           start,
                                           result.x.data(),
                                           callback,
                                           result.columns.data()});
    }
    solve_columns(design, roots.data(), options, std::move(choice), b.cols(), right.data(), start,
                  result.x.data(), callback, result.columns.data());
  });
  static_cast<LstsqReport&>(result) =
      *std::find_if(result.columns.begin(), result.columns.end() - 1,
                    [](const LstsqReport& report) { return !report.success(); });
  return result;
}

}  // namespace thalweg
