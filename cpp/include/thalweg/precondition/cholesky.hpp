#pragma once

// A complete factorisation as the preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// A complete factorisation, in double precision. CG then needs one or two steps, which also check
/// it.
struct Cholesky {
  static constexpr const char* name = "cholesky";
};

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <memory>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/precondition/entries.hpp"

namespace thalweg::detail {

/// Calls factorise(boost) with ever larger relative shifts of the diagonal, and returns the first
/// that works. A semidefinite matrix needs a tiny one.
template <class Factorise>
double boost_until_definite(double boost, const Factorise& factorise) {
  constexpr double first = 1e-13;  // Just above the rounding in a pivot.
  constexpr double growth = 1000;  // Each try costs a factorisation.
  while (!factorise(boost) && boost < hopeless_boost) boost = std::max(first, boost * growth);
  return boost;
}

template <class Real>
class CholeskyPreconditioner final : public BatchPreconditioner<Real>, public Factorisation<Real> {
 public:
  /// `analysis` is null for a dense matrix.
  CholeskyPreconditioner(Operator<Real>& a, std::unique_ptr<SparseCholesky<double>> analysis)
      : BatchPreconditioner<Real>(PreconditionerTraits<Real>::strong(Cholesky::name)),
        n_(a.size()),
        sparse_(std::move(analysis)),
        inverse_pivots_(n_) {
    update(a);
  }

  [[nodiscard]] const Real* inverse_pivots() const override { return inverse_pivots_.data(); }

  [[nodiscard]] bool proves_indefinite() const override { return boost_ > most_boost_for_rounding; }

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

  void update(Operator<Real>& given) override {
    LocalMatrix<Real>& a = matrix_for(given, Cholesky::name);
    boost_ = boost_until_definite(0, [&](double boost) {
      if (boost > 0) return factorise(a, std::max(boost, least_pivot));
      bool is_sound = factorise(a, 0);
      for (Index i = 0; is_sound && least_pivot > 0 && i < n_; ++i)
        is_sound = least_pivot * a.diagonal()[i] * inverse_pivots_[i] < 1;
      return is_sound;
    });
  }

 private:
  /// Rounding in the entries of a semidefinite matrix calls for no more than this.
  static constexpr double most_boost_for_rounding = 1e5 * epsilon<Real> + 1e-8;

  /// Relative to the diagonal. One far below the precision of the vectors would blow up their
  /// rounding errors.
  static constexpr double least_pivot = std::is_same_v<Real, float> ? 8 * epsilon<float> : 0;

  bool factorise(LocalMatrix<Real>& a, double boost) {
    const auto keep = [&](Index i, double inverse_root) {
      inverse_pivots_[i] = static_cast<Real>(square(inverse_root));
    };
    if (sparse_) {
      if (!sparse_->factorise(a.entries(), 0, boost)) return false;
      sparse_->for_each_pivot(keep);
      return true;
    }
    dense_.resize(n_ * n_);
    as<DenseEntries>(a)->copy_dense(dense_.data());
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
  return {[](Operator<Real>& given) {
    LocalMatrix<Real>& a = matrix_for(given, Cholesky::name);
    std::unique_ptr<SparseCholesky<double>> analysis;
    if (as<DenseEntries>(a) != nullptr) {
      require_memory(8 * square(static_cast<double>(a.size())), "preconditioner 'cholesky'",
                     a.size(), "use 'auto'");
    } else if (analysis = SparseCholesky<double>::analyse(a.entries()); !analysis) {
      throw TooLarge(concat("the Cholesky factor for n = ", a.size(),
                            " will not fit in memory; use preconditioner 'auto' or 'amg'"));
    }
    return std::make_unique<CholeskyPreconditioner<Real>>(a, std::move(analysis));
  }};
}

}  // namespace thalweg::detail

#endif
