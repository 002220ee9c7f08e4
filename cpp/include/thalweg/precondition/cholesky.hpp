#pragma once

#include <algorithm>
#include <memory>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg {

/// A complete factorisation, in double precision. CG then needs one or two steps, which also check
/// it.
struct Cholesky {};

namespace detail {

/// Calls factorise(boost) with ever larger relative shifts of the diagonal, and returns the first
/// that works. A semidefinite matrix needs a tiny one.
template <class Factorise>
double boost_until_definite(double boost, const Factorise& factorise) {
  while (!factorise(boost) && boost < 1e30) boost = std::max(1e-13, boost * 1000);
  return boost;
}

template <class Real>
class CholeskyPreconditioner final : public Preconditioner<Real> {
 public:
  /// `analysis` is null for a dense matrix.
  CholeskyPreconditioner(Operator<Real>& a, std::unique_ptr<SparseCholesky<double>> analysis)
      : n_(a.size()), sparse_(std::move(analysis)), inverse_pivots_(n_) {
    update(a);
  }

  [[nodiscard]] const char* name() const override { return "cholesky"; }
  [[nodiscard]] bool is_costly() const override { return true; }

  [[nodiscard]] const Real* inverse_pivots() const override { return inverse_pivots_.data(); }

  /// More than rounding in the entries could call for.
  [[nodiscard]] bool proves_indefinite() const override {
    return boost_ > 1e5 * epsilon<Real> + 1e-8;
  }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    if (sparse_) {
      sparse_->solve(r, z, width);
    } else {
      x_.grow(width * n_);
      std::copy_n(r, width * n_, x_.data());
      solve_panel_forward(n_, n_, dense_.data(), x_.data(), width);
      solve_panel_backward(n_, n_, dense_.data(), x_.data(), width);
      std::transform(x_.data(), x_.data() + width * n_, z,
                     [](double x) { return static_cast<Real>(x); });
    }
    return batch_dot(n_, width, r, z);
  }

  void update(Operator<Real>& a) override {
    boost_ = boost_until_definite(0, [&](double boost) {
      if (boost > 0) return factorise(a, std::max(boost, least_pivot));
      bool is_sound = factorise(a, 0);
      for (Index i = 0; is_sound && least_pivot > 0 && i < n_; ++i)
        is_sound = least_pivot * a.diagonal()[i] * inverse_pivots_[i] < 1;
      return is_sound;
    });
  }

 private:
  /// Relative to the diagonal. One far below the precision of the vectors would blow up their
  /// rounding errors.
  static constexpr double least_pivot = std::is_same_v<Real, float> ? 8 * epsilon<float> : 0;

  bool factorise(Operator<Real>& a, double boost) {
    const auto keep = [&](Index i, double inverse_root) {
      inverse_pivots_[i] = static_cast<Real>(square(inverse_root));
    };
    if (sparse_) {
      if (!sparse_->factorise(a.entries(), 0, boost)) return false;
      sparse_->for_each_pivot(keep);
      return true;
    }
    dense_.resize(n_ * n_);
    a.copy_dense(dense_.data());
    for (Index i = 0; i < n_; ++i) dense_[i * n_ + i] = boosted(dense_[i * n_ + i], boost);
    if (!factorise_panel(n_, n_, dense_.data(), n_)) return false;
    for (Index i = 0; i < n_; ++i) keep(i, dense_[i * n_ + i]);
    return true;
  }

  Index n_;
  std::unique_ptr<SparseCholesky<double>> sparse_;
  Buffer<Real> inverse_pivots_;
  Buffer<double> dense_;
  Buffer<double> x_;
  double boost_ = 0;
};

template <class Real>
Recipe<Real> recipe_for(Cholesky /*options*/) {
  return {[](Operator<Real>& a) {
    require_entries(a, "cholesky");
    std::unique_ptr<SparseCholesky<double>> analysis;
    if (a.is_dense()) {
      require_memory(8 * square(static_cast<double>(a.size())), "preconditioner 'cholesky'",
                     a.size(), "use 'auto'");
    } else if (analysis = SparseCholesky<double>::analyse(a.entries()); !analysis) {
      throw TooLarge(concat("the Cholesky factor for n = ", a.size(),
                            " will not fit in memory; use preconditioner 'auto' or 'amg'"));
    }
    return std::make_unique<CholeskyPreconditioner<Real>>(a, std::move(analysis));
  }};
}

}  // namespace detail
}  // namespace thalweg
