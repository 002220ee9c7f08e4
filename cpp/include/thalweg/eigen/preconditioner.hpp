#pragma once

// The built-in preconditioners, for Eigen's iterative solvers.

#include <optional>

#include "thalweg/eigen/common.hpp"
#include "thalweg/solve.hpp"

namespace thalweg::detail {

template <class Matrix>
bool has_entry_below_diagonal(const Matrix& a) {
  for (Index outer = 0; outer < a.outerSize(); ++outer) {
    for (Eigen::InnerIterator<Matrix> entry(a, outer); entry; ++entry) {
      if (entry.row() > entry.col() && entry.value() != typename Matrix::Scalar{0}) return true;
    }
  }
  return false;
}

}  // namespace thalweg::detail

namespace thalweg::eigen {

// NOLINTBEGIN(readability-identifier-naming): the names are Eigen's.

/// `Kind` is an options type such as Amg. One thread may use it at a time.
///
/// Eigen's solvers do not tell a preconditioner which triangle they read. So unless `Half` is
/// given, it reads the lower one, or the upper if nothing lies below the diagonal.
template <class Number, class Kind = Automatic, int Half = 0>
class Preconditioner : public Eigen::SparseSolverBase<Preconditioner<Number, Kind, Half>> {
 public:
  using Scalar = Number;
  using StorageIndex = int;
  static constexpr int ColsAtCompileTime = Eigen::Dynamic;
  static constexpr int MaxColsAtCompileTime = Eigen::Dynamic;

  Preconditioner() = default;

  template <class Matrix>
  explicit Preconditioner(const Matrix& a) {
    compute(a);
  }

  /// They take effect at the next compute() or analyzePattern().
  Kind& options() { return options_; }
  [[nodiscard]] const Kind& options() const { return options_; }

  /// The set-up needs the values, and waits for factorize().
  template <class Matrix>
  Preconditioner& analyzePattern(const Matrix& a) {
    solver_.reset();
    size_ = a.rows();
    info_ = Eigen::Success;
    return *this;
  }

  /// With the same pattern as before, all that still serves is kept.
  template <class Matrix>
  Preconditioner& factorize(const Matrix& a) {
    if (a.rows() != size_) analyzePattern(a);
    this->m_isInitialized = true;
    info_ = detail::info_from([&] {
      if constexpr (Half != 0) {
        set_up(detail::whole_matrix<Half>(a));
      } else if (detail::has_entry_below_diagonal(a)) {
        set_up(detail::whole_matrix<Eigen::Lower>(a));
      } else {
        set_up(detail::whole_matrix<Eigen::Upper>(a));
      }
      return Eigen::Success;
    });
    if (info_ != Eigen::Success) solver_.reset();
    return *this;
  }

  template <class Matrix>
  Preconditioner& compute(const Matrix& a) {
    return analyzePattern(a).factorize(a);
  }

  [[nodiscard]] Eigen::ComputationInfo info() const { return info_; }
  [[nodiscard]] Index rows() const { return size_; }
  [[nodiscard]] Index cols() const { return size_; }

  template <class Rhs, class Dest>
  void _solve_impl(const Eigen::MatrixBase<Rhs>& r, Eigen::MatrixBase<Dest>& z) const {
    if (!solver_) return detail::fill_with_nan(z);
    room_.resize(size_);
    for (Index k = 0; k < r.cols(); ++k) {
      solver_->precondition(r.col(k), room_);
      z.col(k) = room_;
    }
  }

 private:
  template <class Matrix>
  void set_up(const Matrix& a) {
    if (solver_) return solver_->update(a);
    solver_.emplace(a, options_);
  }

  Kind options_{};
  Index size_ = 0;
  Eigen::ComputationInfo info_ = Eigen::Success;
  mutable std::optional<LinearSolver<Scalar>> solver_;
  mutable detail::VectorOf<Scalar> room_;
};

// NOLINTEND(readability-identifier-naming)

}  // namespace thalweg::eigen
