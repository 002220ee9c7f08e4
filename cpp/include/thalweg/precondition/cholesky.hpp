#pragma once

// A complete factorisation as the preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// A complete factorisation. CG then needs one or two steps, which also check it. For a single
/// solve a large factor is held in single precision if that is accurate enough, and CG takes a few
/// steps more.
struct Cholesky {
  static constexpr const char* name = "cholesky";
};

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <memory>

#include "thalweg/direct/single_precision.hpp"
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
  /// `analysis` is null for a dense matrix. `solves` is how many will share the factor.
  CholeskyPreconditioner(Operator<Real>& a, std::unique_ptr<SparseCholesky<double>> analysis,
                         double solves = infinity)
      : BatchPreconditioner<Real>(PreconditionerTraits<Real>::strong(Cholesky::name)),
        n_(a.size()),
        sparse_(std::move(analysis)),
        inverse_pivots_(n_) {
    if (sparse_ && single_precision_pays(sparse_->tree()->cost, solves)) {
      const auto tree = std::exchange(sparse_, nullptr)->tree();
      rounded_ = std::make_unique<SparseCholesky<float>>(tree);
    }
    update(a);
  }

  [[nodiscard]] const Real* inverse_pivots() const override { return inverse_pivots_.data(); }

  [[nodiscard]] FactorSize size() const override {
    if (rounded_) return {rounded_->flops(), rounded_->nonzeros()};
    if (sparse_) return {sparse_->flops(), sparse_->nonzeros()};
    const auto n = static_cast<double>(n_);
    return {n * n * n / 3, n * (n + 1) / 2};
  }

  [[nodiscard]] bool proves_indefinite() const override { return boost_ > most_boost_for_rounding; }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    if (rounded_) {
      rounded_->solve(r, z, width);
    } else if (sparse_) {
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
    if (rounded_) {
      if (factorise_faithfully(*rounded_, a.entries())) return keep_pivots(*rounded_);
      // Only double precision may judge a matrix, or shift it.
      const auto tree = std::exchange(rounded_, nullptr)->tree();
      sparse_ = std::make_unique<SparseCholesky<double>>(tree);
    }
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

  void keep_pivot(Index i, double inverse_root) {
    inverse_pivots_[i] = static_cast<Real>(square(inverse_root));
  }

  template <class Factor>
  void keep_pivots(const Factor& factor) {
    factor.for_each_pivot([&](Index i, double inverse_root) { keep_pivot(i, inverse_root); });
  }

  bool factorise(LocalMatrix<Real>& a, double boost) {
    if (sparse_) {
      if (!sparse_->factorise(a.entries(), 0, boost)) return false;
      keep_pivots(*sparse_);
      return true;
    }
    dense_.resize(n_ * n_);
    as<DenseEntries>(a)->copy_dense(dense_.data());
    for (Index i = 0; i < n_; ++i) dense_[i * n_ + i] = boosted(dense_[i * n_ + i], boost);
    if (!factorise_panel(n_, n_, dense_.data(), n_)) return false;
    for (Index i = 0; i < n_; ++i) keep_pivot(i, dense_[i * n_ + i]);
    return true;
  }

  Index n_;
  std::unique_ptr<SparseCholesky<double>> sparse_;
  std::unique_ptr<SparseCholesky<float>> rounded_;  ///< In place of that.
  Buffer<Real> inverse_pivots_;
  Buffer<double> dense_;
  Buffer<double> x_;
  double boost_ = 0;
};

template <class Real>
PreconditionerPointer<Real> make_cholesky(Operator<Real>& given, double solves) {
  LocalMatrix<Real>& a = matrix_for(given, Cholesky::name);
  std::unique_ptr<SparseCholesky<double>> analysis;
  if (as<DenseEntries>(a) != nullptr) {
    require_memory(8 * square(static_cast<double>(a.size())), "preconditioner 'cholesky'", a.size(),
                   "use 'auto'");
  } else if (analysis = SparseCholesky<double>::analyse(a.entries()); !analysis) {
    throw TooLarge(concat("the Cholesky factor for n = ", a.size(),
                          " will not fit in memory; use preconditioner 'auto' or 'amg'"));
  }
  return std::make_unique<CholeskyPreconditioner<Real>>(a, std::move(analysis), solves);
}

template <class Real>
Recipe<Real> recipe_for(Cholesky /*options*/) {
  Recipe<Real> recipe{[](Operator<Real>& a) { return make_cholesky(a, infinity); }};
  recipe.build_for_solves = make_cholesky<Real>;
  return recipe;
}

}  // namespace thalweg::detail

#endif
