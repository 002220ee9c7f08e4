#pragma once

// Symmetric positive definite systems, from C++.

#include <Eigen/Core>
#include <functional>
#include <optional>
#include <vector>

#include "thalweg/operators/from_eigen.hpp"
#include "thalweg/linear/automatic.hpp"
#include "thalweg/precondition/block_jacobi.hpp"
#include "thalweg/precondition/chebyshev.hpp"
#include "thalweg/precondition/triangular.hpp"
#include "thalweg/precondition/user.hpp"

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
  Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic> directions;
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

  [[nodiscard]] std::string message() const {
    for (std::size_t k = 0; k < columns.size(); ++k) {
      if (!columns[k].success()) return detail::concat("column ", k, ": ", columns[k].message());
    }
    return "the residual of every column is within its tolerance";
  }
};

namespace detail {

template <class T, class = void>
inline constexpr bool is_built_in = false;

template <class T>
inline constexpr bool is_built_in<T, std::void_t<decltype(recipe_for<double>(std::declval<T>()))>> =
    true;

template <class Scalar, class Choice>
Recipe<RealOf<Scalar>> make_recipe(const Choice& choice, [[maybe_unused]] Index n,
                                   [[maybe_unused]] Lifetime lifetime,
                                   [[maybe_unused]] bool check) {
  if constexpr (is_built_in<Choice>) {
    return recipe_for<RealOf<Scalar>>(choice);
  } else {
    return recipe_from_inverse<RealOf<Scalar>>(
        make_operator<Scalar>("preconditioner", choice, n, lifetime, check));
  }
}

/// `solves` is how many solves will share the set-up.
template <class Scalar, class Matrix, class Choice>
Engine<RealOf<Scalar>> make_engine(const Matrix& a, const Choice& preconditioner, Index n,
                                   Lifetime lifetime, bool check, double solves) {
  using Real = RealOf<Scalar>;
  std::optional<Engine<Real>> engine;
  with_team_for(stored_entries(a) / 2, [&] {
    const Recipe<Real> recipe = make_recipe<Scalar>(preconditioner, n, lifetime, check);
    engine.emplace(make_operator<Scalar>("A", a, n, lifetime, check, recipe.allows_renumbering),
                   recipe);
    if (solves > 1) engine->prepare_for(solves);
  });
  return std::move(*engine);
}

/// The right-hand sides, starts and solutions of one call: a vector, or a matrix stored by columns.
template <class Rhs>
struct Columns {
  using Scalar = typename Rhs::Scalar;
  using Real = RealOf<Scalar>;
  static constexpr bool is_single = Rhs::ColsAtCompileTime == 1;
  using Plain = std::conditional_t<is_single, typename Rhs::PlainObject,
                                   Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>>;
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
    if (is_single) return require_finite(name, columns.rows(), columns.data());
    for (Index k = 0; k < columns.cols(); ++k) {
      if (const Index i =
              find_non_finite(columns.rows(), columns.data() + k * columns.outerStride());
          i >= 0)
        reject(name, " must be finite, but ", name, "[", i, ", ", k, "] is ", columns(i, k));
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
      Outcome& outcome = result;
      outcome = outcomes::solved;
      for (const SolveReport& column : result.columns) {
        if (outcome.success() && !column.success()) outcome = static_cast<const Outcome&>(column);
      }
    }
    return result;
  }
};

/// A fixed-size system keeps everything on the stack.
template <class Matrix, class Choice>
constexpr bool fits_on_stack() {
  if constexpr (is_dense_matrix<Matrix>) {
    return Matrix::SizeAtCompileTime != Eigen::Dynamic &&
           (std::is_same_v<Choice, Automatic> || std::is_same_v<Choice, Jacobi> ||
            std::is_same_v<Choice, NoPreconditioner>);
  }
  return false;
}

template <class Choice, class Matrix, class Real>
SolveReport solve_on_stack(const Matrix& matrix, Index n, const SolveTask<Real>& task,
                           const SolveSettings& settings) {
  using Scalar = typename Matrix::Scalar;
  require_shape("A", matrix, n);
  // NOLINTNEXTLINE(performance-unnecessary-copy-initialization): it may be a strided view.
  const typename Matrix::PlainObject entries = matrix;
  std::array<std::array<Real, Matrix::RowsAtCompileTime * reals_in<Scalar>>, 7> v{};
  DenseOperator<Scalar> a({"A", !Matrix::PlainObject::IsRowMajor}, {n, n, entries.data()},
                          Lifetime::borrow, settings.check, v[5].data());
  const auto drive = [&](Preconditioner<Real>&& m) {
    return run_method<Real>(
        a, m, {{v[0].data(), v[1].data(), v[2].data(), v[3].data()}, v[4].data()}, settings, task);
  };
  if (std::is_same_v<Choice, NoPreconditioner>)
    return drive(IdentityPreconditioner<Real>(a.size()));
  return drive(JacobiPreconditioner<Real>(a, v[6].data()));
}

template <class Rhs, class Matrix, class Choice, class Scalar = typename Rhs::Scalar>
auto solve_once(const Matrix& a, const typename Columns<Rhs>::View& b,
                const typename Columns<Rhs>::View* x0, const SolveOptions<Scalar>& options,
                const Choice& preconditioner) {
  const Index n = b.rows();
  const ThreadLimit limit(options.threads);
  return Columns<Rhs>::solve(n, b, x0, options,
                             [&](const auto* tasks, Index count, SolveReport* reports) {
                               if constexpr (fits_on_stack<Matrix, Choice>()) {
                                 for (Index k = 0; k < count; ++k)
                                   reports[k] = solve_on_stack<Choice>(a, n, tasks[k], options);
                               } else {
                                 make_engine<Scalar>(a, preconditioner, n, Lifetime::borrow,
                                                     options.check, solves_for_columns(count))
                                     .solve_all(tasks, count, options, reports);
                               }
                             });
}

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

/// Solves Ax = b from zero. Returns a SolveResult, or a MultipleSolveResult if b is a matrix.
///
/// `a` is any dense or sparse Eigen matrix with both triangles, read in place, or a functor: either
/// (x, y) that sets y = Ax, or x -> Ax. `preconditioner` is an options object such as Jacobi{}, or
/// anything that `a` may be, applying M^-1.
template <class Matrix, class Rhs, class Choice = Automatic>
auto solve(const Matrix& a, const Eigen::MatrixBase<Rhs>& b,
           const SolveOptions<typename Rhs::Scalar>& options = {},
           const Choice& preconditioner = {}) {
  return detail::solve_once<typename Rhs::PlainObject>(a, b, nullptr, options, preconditioner);
}

/// Solves Ax = b from x0.
template <class Matrix, class Rhs, class Start, class Choice = Automatic>
auto solve(const Matrix& a, const Eigen::MatrixBase<Rhs>& b, const Eigen::MatrixBase<Start>& x0,
           const SolveOptions<typename Rhs::Scalar>& options = {},
           const Choice& preconditioner = {}) {
  const typename detail::Columns<typename Rhs::PlainObject>::View start(x0);
  return detail::solve_once<typename Rhs::PlainObject>(a, b, &start, options, preconditioner);
}

/// Makes the columns of `vectors` A-orthogonal by Gram-Schmidt. Over a full basis of such p, the
/// inverse of A is the sum of pp' / p'Ap.
template <class Matrix, class Vectors>
auto conjugate_basis(const Matrix& a, const Eigen::MatrixBase<Vectors>& vectors) {
  using Real = typename Vectors::Scalar;
  static_assert(std::is_floating_point_v<Real>, "the vectors must be real");
  Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic> basis = vectors;
  const auto matrix =
      detail::make_operator<Real>("A", a, basis.rows(), detail::Lifetime::borrow, true);
  detail::require_conjugate(*matrix, basis.cols(), basis.data());
  return basis;
}

/// Solves many systems with one matrix, of which it keeps its own copy. One thread may use it at a
/// time. It has solve(b, options) and solve(b, x0, options).
template <class Scalar = double>
class LinearSolver : public detail::SolveForms<LinearSolver<Scalar>, Scalar> {
 public:
  using Vector = detail::VectorOf<Scalar>;

  template <class Matrix, class Choice = Automatic>
  explicit LinearSolver(const Eigen::EigenBase<Matrix>& a, const Choice& preconditioner = {},
                        int threads = 0)
      : LinearSolver(a.rows(), a.derived(), preconditioner, threads) {}

  /// For a functor, which cannot tell its size.
  template <class Matrix, class Choice = Automatic>
  LinearSolver(Index size, const Matrix& a, const Choice& preconditioner = {}, int threads = 0)
      : size_(size), threads_(threads), engine_(prepare(a, preconditioner)) {}

  [[nodiscard]] Index size() const { return size_; }

  /// Takes a new matrix of the same size. The analysis is kept if the pattern is the same.
  template <class Matrix>
  void update(const Matrix& a) {
    detail::require(!is_solving_, "a LinearSolver cannot be updated from its own callback");
    const detail::ThreadLimit limit(threads_);
    engine_.update(detail::make_operator<Scalar>("A", a, size_, detail::Lifetime::copy, true));
  }

  /// z = M^-1 r: the preconditioner alone, for a minimiser or another library's solver.
  void precondition(const Eigen::Ref<const Vector>& r, Eigen::Ref<Vector> z) {
    detail::require(!is_solving_, "a LinearSolver cannot be used from its own callback");
    detail::require(r.size() == size_ && z.size() == size_, "r and z must have length ", size_);
    const detail::ThreadLimit limit(threads_);
    engine_.precondition(detail::as_reals(r.data()), detail::as_reals(z.data()));
  }

 private:
  friend detail::SolveForms<LinearSolver, Scalar>;
  using Real = detail::RealOf<Scalar>;

  template <class Matrix, class Choice>
  [[nodiscard]] detail::Engine<Real> prepare(const Matrix& a, const Choice& preconditioner) const {
    detail::check_threads(threads_);
    detail::require(size_ >= 0, "size must not be negative, but is ", size_);
    const detail::ThreadLimit limit(threads_);
    return detail::make_engine<Scalar>(a, preconditioner, size_, detail::Lifetime::copy, true,
                                       detail::solves_of_a_solver);
  }

  template <class Rhs>
  auto run(const typename detail::Columns<Rhs>::View& b,
           const typename detail::Columns<Rhs>::View* x0, const SolveOptions<Scalar>& options) {
    detail::require(!is_solving_, "a LinearSolver cannot be used from its own callback");
    const detail::ScopedValue<bool> busy(is_solving_, true);
    const detail::ThreadLimit limit(options.threads != 0 ? options.threads : threads_);
    return detail::Columns<Rhs>::solve(size_, b, x0, options,
                                       [&](const auto* tasks, Index count, SolveReport* reports) {
                                         engine_.solve_all(tasks, count, options, reports);
                                       });
  }

  Index size_;
  int threads_;
  bool is_solving_ = false;
  detail::Engine<Real> engine_;
};

}  // namespace thalweg
