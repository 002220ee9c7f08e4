#pragma once

// Solves with the normal matrix of a sparse Jacobian.

#include <algorithm>
#include <memory>

#include "thalweg/least_squares/normal_product.hpp"
#include "thalweg/least_squares/schur.hpp"

namespace thalweg::detail {

/// This share of its diagonal keeps a sparse normal matrix definite in spite of rounding.
inline constexpr double sparse_shift_share = 1e-14;

/// F J'WJ F + damping I, with F = diag(factors). It borrows J and all that it is given.
class SparseNormal : Pinned {
 public:
  virtual ~SparseNormal() = default;

  /// Follows new entries of J. Null weights are ones, and `diagonal` is that of J'WJ.
  virtual void take_values(const double* weights, const double* diagonal) = 0;
  virtual void pose(const double* factors) = 0;

  /// False if the matrix is not definite.
  virtual bool solve(double damping, const double* b, double* x) = 0;

 protected:
  /// Where a large problem's equations are solved by iteration.
  static constexpr double rtol = 1e-5;
};

/// As one sparse matrix.
template <class Real>
class WholeNormal final : public SparseNormal {
 public:
  WholeNormal(const CsrView<double>& by_rows, const CsrView<double>& by_columns)
      : by_rows_(by_rows),
        by_columns_(by_columns),
        product_(by_rows, by_columns, unlimited),
        shifts_(by_rows.cols) {}

  void take_values(const double* weights, const double* diagonal) override {
    weights_ = weights;
    rescale(shifts_.size(), sparse_shift_share, diagonal, shifts_.data());
  }

  void pose(const double* factors) override {
    product_.fill(by_rows_, by_columns_, weights_, shifts_.data());
    product_.scale(factors);
    matrix_.assign(product_.input());
  }

  bool solve(double damping, const double* b, double* x) override {
    // The row of a variable that is left out has nothing else.
    const double least = 1e-30 * (matrix_.magnitude() > 0 ? matrix_.magnitude() : 1);
    return matrix_.solve(std::max(damping, least), b, x, rtol);
  }

 private:
  CsrView<double> by_rows_;
  CsrView<double> by_columns_;
  NormalProduct product_;
  SparseHessian<Real> matrix_;
  Buffer<double> shifts_;
  const double* weights_ = nullptr;
};

/// By the Schur complement of its local sets.
template <class Real>
class ReducedNormal final : public SparseNormal {
 public:
  ReducedNormal(LocalSets sets, const CsrView<double>& by_rows)
      : by_rows_(by_rows), solver_(std::move(sets), by_rows) {}

  void take_values(const double* weights, const double* /*diagonal*/) override {
    solver_.take_values(by_rows_, weights);
  }

  void pose(const double* factors) override {
    factors_ = factors;
    damping_ = not_a_number;
  }

  bool solve(double damping, const double* b, double* x) override {
    if (std::exchange(damping_, not_a_number) != damping &&
        !solver_.factorise(factors_, damping, sparse_shift_share))
      return false;
    damping_ = damping;
    return solver_.solve(b, x, rtol);
  }

 private:
  CsrView<double> by_rows_;
  SchurSolver<Real> solver_;
  const double* factors_ = nullptr;
  double damping_ = not_a_number;  ///< For which it is factorised.
};

}  // namespace thalweg::detail
