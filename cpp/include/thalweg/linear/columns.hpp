#pragma once

// The Eigen vectors of one call: the options and results that hold them, their checks, and their
// tasks.

#include <Eigen/Core>
#include <functional>
#include <vector>

#include "thalweg/linear/from_eigen.hpp"
#include "thalweg/runtime/thread_limit.hpp"

namespace thalweg {

/// What a callback sees. `x` is valid during the call.
template <class Scalar = double>
struct SolveState {
  Eigen::Map<const detail::VectorOf<Scalar>> x;
  Index iterations;
  double residual_norm;
};

template <class Scalar = double>
struct SolveOptions : SolveSettings {
  /// Runs after each iteration, and returns true to stop.
  std::function<bool(const SolveState<Scalar>&)> callback;
  /// For conjugate directions, in columns; by default the axes. They are made A-orthogonal first.
  detail::MatrixOf<Scalar> directions;
  /// Null vectors of A, in columns, besides the constant ones that are found. A LinearSolver takes
  /// them when it is made instead.
  detail::MatrixOf<Scalar> null_space = {};
};

template <class Vector>
struct SolveResult : SolveReport {
  Vector x;
};

/// For a b with several columns. The outcome is that of the first failure, if there is one.
template <class Matrix>
struct MultipleSolveResult : Outcome {
  Matrix x;
  std::vector<SolveReport> columns;

  [[nodiscard]] std::string message() const { return detail::summarise(columns).message; }
};

namespace detail {

/// The right-hand sides, starts and solutions of one call: a vector, or a matrix stored by columns.
template <class Rhs>
struct Columns {
  using Scalar = typename Rhs::Scalar;
  using Real = RealOf<Scalar>;
  static constexpr bool is_single = Rhs::ColsAtCompileTime == 1;
  using Plain = std::conditional_t<is_single, typename Rhs::PlainObject, MatrixOf<Scalar>>;
  using View = Eigen::Ref<const Plain>;
  using Result = std::conditional_t<is_single, SolveResult<Plain>, MultipleSolveResult<Plain>>;

  static void check(Index n, const View& b, const View* x0, const SolveOptions<Scalar>& options) {
    validate(options);
    check_threads(options.threads);
    require(b.rows() == n, "b has ", b.rows(), " rows, but A has ", n);
    require(x0 == nullptr || (x0->rows() == n && x0->cols() == b.cols()),
            "x0 must have the shape of b");
    require(options.directions.size() == 0 || options.directions.rows() == n, "directions has ",
            options.directions.rows(), " rows, but A has ", n);
    if (!options.check) return;
    check_finite("b", b);
    if (x0 != nullptr) check_finite("x0", *x0);
  }

  static void check_finite(const char* name, const View& columns) {
    for (Index k = 0; k < columns.cols(); ++k) {
      const Index i = find_non_finite(columns.rows(), columns.data() + k * columns.outerStride());
      if (i >= 0) reject_non_finite_entry(name, i, is_single ? -1 : k, columns(i, k));
    }
  }

  /// Checks the vectors and options, and then calls run(tasks, count, reports).
  template <class Run>
  static Result solve(Index n, const View& b, const View* x0, const SolveOptions<Scalar>& options,
                      const Run& run) {
    check(n, b, x0, options);
    const Buffer<Real> directions =
        real_directions(n, options.directions.cols(), options.directions.data());
    const auto callback = [&](const Real* at, Index iterations, double residual_norm) {
      return options.callback(
          {{reinterpret_cast<const Scalar*>(at), n}, iterations, residual_norm});
    };
    Result result;
    result.x.resize(n, b.cols());
    const auto task = [&, deadline = Deadline(options.max_time)](Index k) {
      const Scalar* rhs = b.data() + k * b.outerStride();
      const Scalar* start = x0 != nullptr ? x0->data() + k * x0->outerStride() : nullptr;
      SolveTask<Real> made{as_reals(rhs), as_reals(start), as_reals(result.x.data() + k * n),
                           deadline};
      if (options.callback) made.callback = callback;
      made.directions = directions.data();
      made.direction_count = options.directions.cols() * reals_in<Scalar>;
      return made;
    };
    if constexpr (is_single) {
      const SolveTask<Real> only = task(0);
      run(&only, 1, &result);
    } else {
      std::vector<SolveTask<Real>> tasks(b.cols());
      for (Index k = 0; k < b.cols(); ++k) tasks[k] = task(k);
      result.columns.resize(tasks.size());
      run(tasks.data(), b.cols(), result.columns.data());
      static_cast<Outcome&>(result) = summarise(result.columns).outcome;
    }
    return result;
  }
};

/// The two forms of a solver object's `solve`. Both call its run<Rhs>(b, x0, options).
template <class Solver, class Scalar>
class SolveForms {
 public:
  template <class Rhs>
  auto solve(const Eigen::MatrixBase<Rhs>& b, const SolveOptions<Scalar>& options = {}) {
    return static_cast<Solver&>(*this).template run<typename Rhs::PlainObject>(b, nullptr, options);
  }

  template <class Rhs, class Start>
  auto solve(const Eigen::MatrixBase<Rhs>& b, const Eigen::MatrixBase<Start>& x0,
             const SolveOptions<Scalar>& options = {}) {
    const typename Columns<typename Rhs::PlainObject>::View start(x0);
    return static_cast<Solver&>(*this).template run<typename Rhs::PlainObject>(b, &start, options);
  }

 private:
  friend Solver;
  SolveForms() = default;
};

}  // namespace detail
}  // namespace thalweg
