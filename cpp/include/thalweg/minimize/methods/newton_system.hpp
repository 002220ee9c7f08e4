#pragma once

// Assembles and solves Newton's equations.

#include <Eigen/Core>
#include <cmath>
#include <memory>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/kernels/panels.hpp"
#include "thalweg/minimize/curvature.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

template <class Vector>
using SquareOf =
    Eigen::Matrix<typename Vector::Scalar, Vector::RowsAtCompileTime, Vector::RowsAtCompileTime>;

/// The Hessian as a matrix, and solves with its shifts.
template <class Vector>
class NewtonSystem {
  using Real = typename Vector::Scalar;

 public:
  explicit NewtonSystem(Index n) : n_(n), product_(n), assembled_(n) {
    assembled_.trust_triangles();
  }

  /// Fails, quickly, if a dense matrix is sure to be needed and cannot fit.
  void prepare(const Problem<Vector>& problem) {
    if (problem.hessian && !problem.has_dense_hessian) return;
    reserve_dense();
    if (problem.hessian) return;
    columns_.resize(n_, n_);
    axis_.setZero(n_);
  }

  Hessian<Real>& move_to(Iterates<Vector>& iterates) {
    prepared_shift_ = not_a_number;
    if (iterates.problem().hessian)
      return *(hessian_ = &iterates.objective().hessian(iterates.current().x));
    product_.move_to(iterates);
    for (Index j = 0; j < n_; ++j) {
      const ScopedValue<Real> unit(axis_[j], 1);
      if (iterates.box() &&
          is_blocked(*iterates.box(), iterates.current().x, iterates.current().g, j)) {
        columns_.col(j).setZero();
      } else if (std::isnan(product_.apply(axis_.data(), &columns_(0, j))) && !iterates.box()) {
        columns_(0, j) = static_cast<Real>(not_a_number);
      }
      if (iterates.objective().limit_reached()) columns_(j, j) = static_cast<Real>(not_a_number);
    }
    assembled_.assign(columns_.data());
    return *(hessian_ = &assembled_);
  }

  /// Takes the variables that `active` holds out of the equations.
  void isolate(const ActiveSet<Vector>& active) {
    hessian_->isolate([&](Index i) { return active.holds(i); });
    prepared_shift_ = not_a_number;
  }

  /// x = (H + shift I)^-1 b, unless that matrix is not positive definite. Where a factorisation
  /// would be slow it iterates instead, and may leave `rtol` of the residual.
  bool solve(double shift, const Real* b, Real* x, double rtol) {
    if (!hessian_->is_sparse() || judged_pattern_ != hessian_->pattern()) {
      std::shared_ptr<const FrontTree> tree;
      iterative_ = hessian_->is_sparse() ? hessian_->iterative_solver(tree) : nullptr;
      judged_pattern_ = hessian_->is_sparse() ? hessian_->pattern() : 0;
      if (tree) {
        sparse_factor_ = std::make_unique<SparseCholesky<Real>>(std::move(tree));
        analysed_pattern_ = judged_pattern_;
      }
    }
    if (std::exchange(prepared_shift_, not_a_number) != shift) {
      if (iterative_) iterative_->take(hessian_->sparse().values, shift);
      if (!iterative_ && !factorise(shift)) return false;
    }
    prepared_shift_ = shift;
    if (iterative_) return iterative_->solve(b, x, rtol);
    copy(n_, b, x);
    solve(x);
    return true;
  }

  bool factorise(double shift) {
    if (!hessian_->is_sparse()) {
      reserve_dense();
      copy(n_ * n_, hessian_->dense(), factor_.data());
      factor_.diagonal().array() += static_cast<Real>(shift);
      bool is_definite = false;
      with_team_for(n_ * n_,
                    [&] { is_definite = factorise_panel(n_, n_, factor_.data(), n_, packing_); });
      return is_definite;
    }
    if (analysed_pattern_ != hessian_->pattern()) {
      sparse_factor_ = SparseCholesky<Real>::analyse(hessian_->sparse());
      if (!sparse_factor_) {
        throw TooLarge(concat("the factor of the Hessian will not fit in memory for n = ", n_,
                              "; use method 'newton-cg'"));
      }
      analysed_pattern_ = hessian_->pattern();
    }
    return sparse_factor_->factorise(hessian_->sparse(), shift);
  }

  void solve(Real* x) {
    if (hessian_->is_sparse()) return sparse_factor_->solve(x, x);
    solve_panel_forward(n_, n_, factor_.data(), x);
    solve_panel_backward(n_, n_, factor_.data(), x);
  }

 private:
  void reserve_dense() {
    if (factor_.rows() == n_) return;
    require_memory(3 * square(static_cast<double>(n_)) * sizeof(Real),
                   "Newton's method with a dense Hessian", n_,
                   "give a sparse Hessian, or use method 'newton-cg'");
    factor_.resize(n_, n_);
  }

  Index n_;
  HessianProduct<Vector> product_;
  Vector axis_;
  SquareOf<Vector> columns_;
  Hessian<Real> assembled_;
  Hessian<Real>* hessian_ = nullptr;
  SquareOf<Vector> factor_;
  Buffer<Real> packing_;
  std::unique_ptr<SparseCholesky<Real>> sparse_factor_;
  Index analysed_pattern_ = 0;
  std::unique_ptr<HessianSolver<Real>> iterative_;
  Index judged_pattern_ = 0;
  double prepared_shift_ = not_a_number;
};

}  // namespace thalweg::detail
