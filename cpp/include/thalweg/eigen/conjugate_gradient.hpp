#pragma once

// The linear solver with the interface of Eigen::ConjugateGradient.

#include <Eigen/IterativeLinearSolvers>
#include <algorithm>
#include <optional>

#include "thalweg/eigen/preconditioner.hpp"

namespace thalweg::detail {

/// What stands for one of Eigen's preconditioners in thalweg's own loop. One that has no built-in
/// counterpart is called as a functor.
template <class Inverse>
auto choice_for(const Inverse& inverse) {
  return [&inverse](const auto& r, auto& z) { z = inverse.solve(r); };
}

template <class Scalar>
Jacobi choice_for(const Eigen::DiagonalPreconditioner<Scalar>& /*inverse*/) {
  return {};
}

inline NoPreconditioner choice_for(const Eigen::IdentityPreconditioner& /*inverse*/) { return {}; }

template <class Scalar, class Kind, int Half>
Kind choice_for(const eigen::Preconditioner<Scalar, Kind, Half>& inverse) {
  return inverse.options();
}

template <class Inverse>
inline constexpr bool is_thalwegs = false;

template <class Scalar, class Kind, int Half>
inline constexpr bool is_thalwegs<eigen::Preconditioner<Scalar, Kind, Half>> = true;

}  // namespace thalweg::detail

namespace thalweg::eigen {

// NOLINTBEGIN(readability-identifier-naming): the names are Eigen's.

/// It keeps its own copy of a stored matrix. One thread may use it at a time.
///
/// error() is that of the recomputed residual, and Success means that it is within tolerance(). No
/// residual can be expected to reach the default tolerance, the machine's epsilon. With that it
/// iterates as far as Eigen does, and Success means what it does for solve() with no tolerance.
template <class Matrix, int Half = Eigen::Lower,
          class Inverse = Eigen::DiagonalPreconditioner<typename Matrix::Scalar>>
class ConjugateGradient : public Eigen::SparseSolverBase<ConjugateGradient<Matrix, Half, Inverse>> {
 public:
  using MatrixType = Matrix;
  using Scalar = typename Matrix::Scalar;
  using RealScalar = typename Matrix::RealScalar;
  using StorageIndex = typename Matrix::StorageIndex;
  using Preconditioner = Inverse;
  static constexpr int UpLo = Half;
  static constexpr int ColsAtCompileTime = Matrix::ColsAtCompileTime;
  static constexpr int MaxColsAtCompileTime = Matrix::MaxColsAtCompileTime;

  ConjugateGradient() = default;

  template <class Given>
  explicit ConjugateGradient(const Eigen::EigenBase<Given>& a) {
    compute(a);
  }

  /// The set-up needs the values, and waits for factorize().
  template <class Given>
  ConjugateGradient& analyzePattern(const Eigen::EigenBase<Given>& a) {
    engine_.reset();
    return renew(
        a, [](auto& inverse, const auto& matrix) { inverse.analyzePattern(matrix); }, false);
  }

  /// With the same pattern as before, all that still serves is kept.
  template <class Given>
  ConjugateGradient& factorize(const Eigen::EigenBase<Given>& a) {
    if (a.rows() != size_) engine_.reset();
    return renew(a, [](auto& inverse, const auto& matrix) { inverse.factorize(matrix); }, true);
  }

  template <class Given>
  ConjugateGradient& compute(const Eigen::EigenBase<Given>& a) {
    engine_.reset();
    return renew(a, [](auto& inverse, const auto& matrix) { inverse.compute(matrix); }, true);
  }

  template <class Rhs, class Guess>
  auto solveWithGuess(const Eigen::MatrixBase<Rhs>& b, const Guess& x0) const {
    eigen_assert(this->m_isInitialized && "Solver is not initialized.");
    return Eigen::SolveWithGuess<ConjugateGradient, Rhs, Guess>(*this, b.derived(), x0);
  }

  ConjugateGradient& setTolerance(const RealScalar& tolerance) {
    tolerance_ = tolerance;
    return *this;
  }

  /// A negative limit stands for the default, 2 n.
  ConjugateGradient& setMaxIterations(Index limit) {
    max_iterations_ = limit;
    return *this;
  }

  [[nodiscard]] RealScalar tolerance() const { return tolerance_; }
  [[nodiscard]] Index maxIterations() const {
    return max_iterations_ < 0 ? 2 * size_ : max_iterations_;
  }
  Inverse& preconditioner() { return inverse_; }
  [[nodiscard]] const Inverse& preconditioner() const { return inverse_; }
  [[nodiscard]] Index rows() const { return size_; }
  [[nodiscard]] Index cols() const { return size_; }

  /// These three describe the last solve, and of its columns the worst.
  [[nodiscard]] Eigen::ComputationInfo info() const { return info_; }
  [[nodiscard]] Index iterations() const { return iterations_; }
  [[nodiscard]] RealScalar error() const { return error_; }

  template <class Rhs, class Dest>
  void _solve_impl(const Eigen::MatrixBase<Rhs>& b, Eigen::MatrixBase<Dest>& x) const {
    run(b, nullptr, x);
  }

  template <class Rhs, class Dest>
  void _solve_impl(const Eigen::SparseMatrixBase<Rhs>& b, Eigen::SparseMatrixBase<Dest>& x) const {
    detail::MatrixOf<Scalar> dense(size_, b.cols());
    run(detail::MatrixOf<Scalar>(b), nullptr, dense);
    x.derived() = dense.sparseView(0);
  }

  template <class Rhs, class Dest>
  void _solve_with_guess_impl(const Eigen::MatrixBase<Rhs>& b, Eigen::MatrixBase<Dest>& x) const {
    const typename Columns::View x0(x);
    run(b, &x0, x);
  }

 private:
  using Vector = detail::VectorOf<Scalar>;
  using Columns = detail::Columns<detail::MatrixOf<Scalar>>;

  static constexpr bool is_stored =
      detail::is_dense_matrix<Matrix> || detail::is_sparse_matrix<Matrix>;
  static_assert(is_stored || detail::reads_both_triangles<Half>(),
                "a matrix-free type needs Eigen::Lower | Eigen::Upper");
  using Stored = std::conditional_t<is_stored, Matrix, Vector>;  // Ref takes no other type.
  using View = std::conditional_t<is_stored, Eigen::Ref<const Stored>, const Matrix&>;

  /// Calls prepare(preconditioner, matrix), unless that is one of thalweg's, which gives only its
  /// options and is set up with the engine.
  template <class Given, class Prepare>
  ConjugateGradient& renew(const Eigen::EigenBase<Given>& a,
                           [[maybe_unused]] const Prepare& prepare, bool has_values) {
    this->m_isInitialized = true;
    size_ = a.rows();
    info_ = detail::info_from([&] {
      detail::require_shape("A", a, size_);
      const View matrix(a.derived());
      if constexpr (!detail::is_thalwegs<Inverse>) {
        prepare(inverse_, matrix);
        if (inverse_.info() != Eigen::Success) return inverse_.info();
      }
      if (has_values) set_up(operator_for(matrix));
      return Eigen::Success;
    });
    if (info_ != Eigen::Success) engine_.reset();
    return *this;
  }

  static decltype(auto) operator_for(const std::remove_reference_t<View>& a) {
    if constexpr (is_stored) {
      return detail::whole_matrix<Half>(a);
    } else {
      return [&a](const Vector& x, Vector& y) { y.noalias() = a * x; };
    }
  }

  template <class Given>
  void set_up(const Given& a) {
    if (engine_) return detail::update_engine<Scalar>(*engine_, a, size_);
    engine_.emplace(detail::make_engine<Scalar, detail::storage_of<Given>>(
        a, detail::choice_for(inverse_), size_, detail::Lifetime::copy, true,
        detail::solves_of_a_solver, {}));
  }

  template <class Rhs, class Dest>
  void run(const Rhs& b, const typename Columns::View* x0, Dest& x) const {
    iterations_ = 0;
    error_ = RealScalar{detail::not_a_number};
    if (!engine_) {
      if (info_ == Eigen::Success) info_ = Eigen::InvalidInput;
      return detail::fill_with_nan(x);
    }
    const bool has_tolerance = tolerance_ != Eigen::NumTraits<RealScalar>::epsilon();
    SolveOptions<Scalar> options;
    if (has_tolerance) options.rtol = tolerance_;
    options.max_iterations = maxIterations();
    options.check = false;
    const typename Columns::View rhs(b);
    const auto result = Columns::solve(
        size_, rhs, x0, options, [&](auto* tasks, Index count, SolveReport* reports) {
          if (has_tolerance) return engine_->solve_all(tasks, count, options, reports);
          for (Index k = 0; k < count; ++k) {
            detail::SolveTask<RealScalar> task = tasks[k];
            task.first_aim = detail::epsilon<RealScalar> / detail::default_rtol<RealScalar>;
            reports[k] = engine_->solve(task, options);
          }
        });
    info_ = detail::info_for(result.status);
    error_ = 0;
    for (Index k = 0; k < rhs.cols(); ++k) {
      const SolveReport& column = result.columns[k];
      iterations_ = std::max(iterations_, column.iterations);
      if (column.residual_norm == 0) continue;
      const auto error = static_cast<RealScalar>(column.residual_norm / rhs.col(k).blueNorm());
      if (std::isnan(error) || error > error_) error_ = error;
    }
    x = result.x;
  }

  Inverse inverse_;
  Index size_ = 0;
  Index max_iterations_ = -1;
  RealScalar tolerance_ = Eigen::NumTraits<RealScalar>::epsilon();
  mutable std::optional<detail::Engine<RealScalar>> engine_;
  mutable Eigen::ComputationInfo info_ = Eigen::Success;
  mutable Index iterations_ = 0;
  mutable RealScalar error_ = 0;
};

// NOLINTEND(readability-identifier-naming)

}  // namespace thalweg::eigen
