#pragma once

// Symmetric positive definite systems, from C++.

#include <Eigen/Core>
#include <functional>
#include <optional>
#include <vector>

#include "thalweg/linear/columns.hpp"
#include "thalweg/linear/stack_solve.hpp"
#include "thalweg/runtime/threads.hpp"

namespace thalweg {

namespace detail {

template <class Scalar, Storage Stored, class Choice>
Recipe<RealOf<Scalar>> make_recipe(const Choice& choice, [[maybe_unused]] Index n,
                                   [[maybe_unused]] Lifetime lifetime,
                                   [[maybe_unused]] bool check) {
  if constexpr (is_built_in<Choice>) {
    return recipe_of<RealOf<Scalar>, Stored>(choice);
  } else {
    return recipe_from_inverse<RealOf<Scalar>>(
        make_operator<Scalar>({"preconditioner"}, choice, n, lifetime, check));
  }
}

/// `solves` is how many solves will share the set-up. `Stored` must cover any later matrix too.
template <class Scalar, Storage Stored, class Matrix, class Choice>
Engine<RealOf<Scalar>> make_engine(const Matrix& a, const Choice& preconditioner, Index n,
                                   Lifetime lifetime, bool check, double solves,
                                   const MatrixOf<Scalar>& null_space, const Reuse& reuse = {}) {
  using Real = RealOf<Scalar>;
  std::optional<Engine<Real>> engine;
  with_team_for(stored_entries(a) / 2, [&] {
    const Recipe<Real> recipe = make_recipe<Scalar, Stored>(preconditioner, n, lifetime, check);
    engine.emplace(make_operator<Scalar>(MatrixLabel::of_system(), a, n, lifetime, check,
                                         recipe.allows_renumbering),
                   recipe.for_solves(solves), read_null_space(n, null_space));
    engine->prepare_for(solves, reuse);
  });
  return std::move(*engine);
}

template <class Scalar, class Matrix>
void update_engine(Engine<RealOf<Scalar>>& engine, const Matrix& a, Index n) {
  with_team_for(stored_entries(a) / 2, [&] {
    engine.update(make_operator<Scalar>(MatrixLabel::of_system(), a, n, Lifetime::copy, true));
  });
}

template <class Matrix>
constexpr bool is_fixed_size() {
  if constexpr (is_dense_matrix<Matrix>) return Matrix::SizeAtCompileTime != Eigen::Dynamic;
  return false;
}

/// An expression of dynamic size would have to be evaluated on the heap.
template <class Matrix, class Rhs>
constexpr bool may_solve_on_stack() {
  if constexpr (is_dense_matrix<Matrix> && Columns<Rhs>::is_single)
    return is_fixed_size<Matrix>() || (Matrix::Flags & Eigen::DirectAccessBit) != 0;
  return false;
}

template <class Scalar>
bool asks_only_for_x(const SolveOptions<Scalar>& options) {
  validate(options);
  check_threads(options.threads);
  return allows_direct_solve(options) && !options.callback && options.directions.size() == 0 &&
         options.null_space.size() == 0;
}

/// For a matrix of dynamic size, a failure means only that an Engine must take over.
template <class Rhs, class Matrix>
SolveResult<Rhs> solve_on_stack(const Matrix& a, const typename Columns<Rhs>::View& b,
                                const SolveSettings& settings) {
  static_assert(check_scalar<typename Rhs::Scalar, typename Matrix::Scalar>());
  require_shape("A", a, b.rows());
  SolveResult<Rhs> result;
  if constexpr (is_fixed_size<Matrix>()) {
    const typename Matrix::PlainObject& entries = a;
    const StackSystem system(entries, settings);
    result.x.resize(b.rows());
    if (!system.try_solve(b.data(), result.x.data(), result))
      system.solve_carefully(b.data(), result.x.data(), result);
  } else if (b.rows() <= largest_on_stack) {
    result.x.resize(b.rows());
    StackSystem(a, settings).try_solve(b.data(), result.x.data(), result);
  }
  return result;
}

template <class Matrix, class Choice>
inline constexpr bool iterates_on_stack =
    is_fixed_size<Matrix>() &&
    (std::is_same_v<Choice, Automatic> || std::is_same_v<Choice, Jacobi> ||
     std::is_same_v<Choice, NoPreconditioner>);

/// The automatic choice for CG is the factor, or else Jacobi.
template <class Choice, class Matrix, class Real>
SolveReport iterate_on_stack(const Matrix& a, Index n, const SolveTask<Real>& task,
                             const SolveSettings& settings) {
  using Scalar = typename Matrix::Scalar;
  using Plain = typename Matrix::PlainObject;
  using Factor = typename StackSystem<Plain>::Factor;
  require_shape("A", a, n);
  const Plain& entries = a;
  Factor factor({});
  const auto inverse = [&](const Real* r, Real* z) {
    typename Factor::Vector y;
    std::copy_n(reinterpret_cast<const Scalar*>(r), n, y.data());
    factor.solve(y);
    for (Index i = 0; i < n; ++i) reinterpret_cast<Scalar*>(z)[i] = static_cast<Scalar>(y[i]);
  };
  SmallPreconditioner<Real> m{{}, !std::is_same_v<Choice, NoPreconditioner>};
  if constexpr (std::is_same_v<Choice, Automatic>) {
    if (settings.method == LinearMethod::cg && factor.factorise(entries)) m.inverse = inverse;
  }
  std::array<Real, small_solve_vectors * Matrix::RowsAtCompileTime * reals_in<Scalar>> room{};
  return solve_small<Scalar>({"A", !Plain::IsRowMajor}, {n, n, entries.data()}, m, room.data(),
                             settings, task);
}

/// A program that solves for single vectors only does not compile the batches.
template <class Rhs, class Real>
void solve_tasks(Engine<Real>& engine, const SolveTask<Real>* tasks, [[maybe_unused]] Index count,
                 const SolveSettings& settings, SolveReport* reports) {
  if constexpr (Columns<Rhs>::is_single) {
    *reports = engine.solve(*tasks, settings);
  } else {
    engine.solve_all(tasks, count, settings, reports);
  }
}

template <class Rhs, class Matrix, class Choice, class Scalar = typename Rhs::Scalar>
auto solve_once(const Matrix& a, const typename Columns<Rhs>::View& b,
                const typename Columns<Rhs>::View* x0, const SolveOptions<Scalar>& options,
                const Choice& preconditioner) {
  static_assert(check_scalar<Scalar>());
  const Index n = b.rows();
  const ThreadLimit limit(options.threads);
  return Columns<Rhs>::solve(
      n, b, x0, options, [&](const auto* tasks, Index count, SolveReport* reports) {
        if constexpr (iterates_on_stack<Matrix, Choice>) {
          require(options.null_space.size() == 0,
                  "null_space needs a matrix of dynamic size, or a LinearSolver");
          for (Index k = 0; k < count; ++k)
            reports[k] = iterate_on_stack<Choice>(a, n, tasks[k], options);
        } else {
          auto engine = make_engine<Scalar, storage_of<Matrix>>(
              a, preconditioner, n, Lifetime::borrow, options.check, solves_for_columns(count),
              options.null_space);
          solve_tasks<Rhs>(engine, tasks, count, options, reports);
        }
      });
}

}  // namespace detail

/// Solves Ax = b from zero. Returns a SolveResult, or a MultipleSolveResult if b is a matrix.
///
/// `a` is any dense or sparse Eigen matrix with both triangles, read in place, or a functor: either
/// (x, y) that sets y = Ax, or x -> Ax. `preconditioner` is an options object such as Jacobi{}, or
/// anything that `a` may be, applying M^-1.
template <class Matrix, class Rhs, class Choice = Automatic>
auto solve(const Matrix& a, const Eigen::MatrixBase<Rhs>& b,
           const SolveOptions<typename Rhs::Scalar>& options, const Choice& preconditioner = {}) {
  using Plain = typename Rhs::PlainObject;
  const typename detail::Columns<Plain>::View rhs(b);
  if constexpr (std::is_same_v<Choice, Automatic> && detail::may_solve_on_stack<Matrix, Plain>()) {
    if (detail::asks_only_for_x(options)) {
      if (auto result = detail::solve_on_stack<Plain>(a, rhs, options);
          result.success() || detail::is_fixed_size<Matrix>())
        return result;
    }
  }
  return detail::solve_once<Plain>(a, rhs, nullptr, options, preconditioner);
}

/// The same with the default options. For a matrix of fixed size, no iterative solver is compiled.
template <class Matrix, class Rhs>
auto solve(const Matrix& a, const Eigen::MatrixBase<Rhs>& b) {
  using Plain = typename Rhs::PlainObject;
  if constexpr (detail::is_fixed_size<Matrix>() && detail::may_solve_on_stack<Matrix, Plain>()) {
    return detail::solve_on_stack<Plain>(a, b, SolveSettings{});
  } else {
    return thalweg::solve(a, b, SolveOptions<typename Rhs::Scalar>{});
  }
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
      detail::make_operator<Real>({"A"}, a, basis.rows(), detail::Lifetime::borrow, true);
  detail::require_conjugate(*matrix, basis.cols(), basis.data());
  return basis;
}

/// Solves many systems with one matrix, of which it keeps its own copy. One thread may use it at a
/// time. It has solve(b, options) and solve(b, x0, options).
template <class Scalar = double>
class LinearSolver : public detail::SolveForms<LinearSolver<Scalar>, Scalar> {
 public:
  static_assert(detail::check_scalar<Scalar>());
  using Vector = detail::VectorOf<Scalar>;

  template <class Matrix, class Choice = Automatic>
  explicit LinearSolver(const Eigen::EigenBase<Matrix>& a, const Choice& preconditioner = {},
                        int threads = 0, const detail::MatrixOf<Scalar>& null_space = {})
      : LinearSolver(a.rows(), a.derived(), preconditioner, Reuse{}, threads, null_space) {}

  template <class Matrix, class Choice>
  LinearSolver(const Eigen::EigenBase<Matrix>& a, const Choice& preconditioner, const Reuse& reuse,
               int threads = 0, const detail::MatrixOf<Scalar>& null_space = {})
      : LinearSolver(a.rows(), a.derived(), preconditioner, reuse, threads, null_space) {}

  /// These two are for a functor, which cannot tell its size.
  template <class Matrix, class Choice = Automatic>
  LinearSolver(Index size, const Matrix& a, const Choice& preconditioner = {}, int threads = 0,
               const detail::MatrixOf<Scalar>& null_space = {})
      : LinearSolver(size, a, preconditioner, Reuse{}, threads, null_space) {}

  template <class Matrix, class Choice>
  LinearSolver(Index size, const Matrix& a, const Choice& preconditioner, const Reuse& reuse,
               int threads = 0, const detail::MatrixOf<Scalar>& null_space = {})
      : size_(size), threads_(threads), engine_(prepare(a, preconditioner, reuse, null_space)) {
    engine_.recycle(reuse.recycle);
  }

  [[nodiscard]] Index size() const { return size_; }

  /// Takes a new matrix of the same size. With the same pattern, all that still serves is kept.
  template <class Matrix>
  void update(const Matrix& a) {
    detail::require(!is_solving_, "a LinearSolver cannot be updated from its own callback");
    const detail::ThreadLimit limit(threads_);
    detail::update_engine<Scalar>(engine_, a, size_);
  }

  /// z = M^-1 r: the preconditioner alone, for a minimiser or another library's solver.
  void precondition(const Eigen::Ref<const Vector>& r, Eigen::Ref<Vector> z) {
    detail::require(!is_solving_, "a LinearSolver cannot be used from its own callback");
    detail::require(r.size() == size_ && z.size() == size_, "r and z must have length ", size_);
    const detail::ThreadLimit limit(threads_);
    engine_.precondition(detail::as_reals(r.data()), detail::as_reals(z.data()));
  }

  /// The share of itself that was added to the diagonal, if a complete or incomplete Cholesky
  /// factorisation broke down without that. Otherwise 0.
  double preconditioner_shift() {
    const detail::ThreadLimit limit(threads_);
    return engine_.preconditioner_shift();
  }

 private:
  friend detail::SolveForms<LinearSolver, Scalar>;
  using Real = detail::RealOf<Scalar>;

  template <class Matrix, class Choice>
  [[nodiscard]] detail::Engine<Real> prepare(const Matrix& a, const Choice& preconditioner,
                                             const Reuse& reuse,
                                             const detail::MatrixOf<Scalar>& null_space) const {
    detail::validate(reuse);
    detail::check_threads(threads_);
    detail::require(size_ >= 0, "size must not be negative, but is ", size_);
    const detail::ThreadLimit limit(threads_);
    return detail::make_engine<Scalar, detail::Storage::any>(
        a, preconditioner, size_, detail::Lifetime::copy, true, detail::solves_to_plan_for(reuse),
        null_space, reuse);
  }

  template <class Rhs>
  auto run(const typename detail::Columns<Rhs>::View& b,
           const typename detail::Columns<Rhs>::View* x0, const SolveOptions<Scalar>& options) {
    detail::require(!is_solving_, "a LinearSolver cannot be used from its own callback");
    detail::require(options.null_space.size() == 0,
                    "a LinearSolver takes null_space when it is made");
    const detail::ScopedValue<bool> busy(is_solving_, true);
    const detail::ThreadLimit limit(options.threads != 0 ? options.threads : threads_);
    return detail::Columns<Rhs>::solve(
        size_, b, x0, options, [&](const auto* tasks, Index count, SolveReport* reports) {
          detail::solve_tasks<Rhs>(engine_, tasks, count, options, reports);
        });
  }

  Index size_;
  int threads_;
  bool is_solving_ = false;
  detail::Engine<Real> engine_;
};

}  // namespace thalweg
