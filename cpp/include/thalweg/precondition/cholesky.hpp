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
#include <optional>

#include "thalweg/direct/single_precision.hpp"
#include "thalweg/precondition/entries.hpp"

namespace thalweg::detail {

/// Calls factorise(boost) with ever larger relative shifts of the diagonal, and returns the first
/// that works. A semidefinite matrix needs a tiny one.
template <class Factorise>
double boost_until_definite(double boost, const Factorise& factorise) {
  constexpr double first = 1e-13;  // Just above the rounding in a pivot.
  constexpr double growth = 1000;  // Each try costs a factorisation.
  while (!factorise(boost) && boost < boost_limit) boost = std::max(first, boost * growth);
  return boost;
}

/// `Factor` is SparseCholesky or DenseCholesky.
template <class Real, template <class> class Factor>
class CholeskyPreconditioner final : public BatchPreconditioner<Real>, public Factorisation<Real> {
  using Shape = typename Factor<double>::Shape;

 public:
  /// `solves` is how many will share the factor.
  CholeskyPreconditioner(Operator<Real>& a, Shape shape, double solves)
      : BatchPreconditioner<Real>(PreconditionerTraits<Real>::strong(Cholesky::name)),
        n_(a.size()),
        shape_(std::move(shape)),
        solves_(solves),
        inverse_pivots_(n_) {
    update(a);
  }

  Factorisation<Real>* factorisation() override { return this; }
  [[nodiscard]] const Real* inverse_pivots() const override { return inverse_pivots_.data(); }

  [[nodiscard]] FactorSize size() const override {
    return {cost_of(shape_).flops, cost_of(shape_).nonzeros};
  }

  [[nodiscard]] bool is_exact() const override {
    return std::is_same_v<Real, double> && !rounded_ && boost_ == 0;
  }
  [[nodiscard]] bool is_rounded() const override { return rounded_.has_value(); }
  [[nodiscard]] bool proves_indefinite() const override {
    return boost_ > most_boost_for_rounding<Real>;
  }
  void expect_solves(double solves) override { solves_ = solves; }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    rounded_ ? rounded_->solve(r, z, width) : full_->solve(r, z, width);
    return batch_dot(n_, width, r, z);
  }

  void update(Operator<Real>& given) override {
    LocalMatrix<Real>& a = matrix_for(given, Cholesky::name);
    if constexpr (std::is_same_v<Shape, Index>) {
      factorise(require_entries<DenseEntries>(a, Cholesky::name), a.diagonal());
    } else {
      factorise(a.entries(), a.diagonal());
    }
    this->traits_.shift = boost_ > 0 ? std::max(boost_, least_pivot) : 0;
  }

 private:
  /// Relative to the diagonal. One far below the precision of the vectors would blow up their
  /// rounding errors.
  static constexpr double least_pivot = std::is_same_v<Real, float> ? 8 * epsilon<float> : 0;

  template <class Entries>
  void factorise(const Entries& a, const Real* diagonal) {
    boost_ = 0;
    if (may_round_ && single_precision_pays(cost_of(shape_), solves_)) {
      full_.reset();
      if (!rounded_) rounded_.emplace(shape_);
      may_round_ = factorise_with(*rounded_, a, 0) && is_faithful(*rounded_, n_, a);
      if (may_round_) return;
    }
    // Only double precision may judge a matrix, or shift it.
    rounded_.reset();
    if (!full_) full_.emplace(shape_);
    boost_ = boost_until_definite(0, [&](double boost) {
      if (boost > 0) return factorise_with(*full_, a, std::max(boost, least_pivot));
      bool is_sound = factorise_with(*full_, a, 0);
      for (Index i = 0; is_sound && least_pivot > 0 && i < n_; ++i)
        is_sound = least_pivot * diagonal[i] * inverse_pivots_[i] < 1;
      return is_sound;
    });
  }

  template <class Chosen, class Entries>
  bool factorise_with(Chosen& factor, const Entries& a, double boost) {
    if (!factor.factorise(a, 0, boost)) return false;
    factor.for_each_pivot([&](Index i, double inverse_root) {
      inverse_pivots_[i] = static_cast<Real>(square(inverse_root));
    });
    return true;
  }

  Index n_;
  Shape shape_;
  double solves_;
  std::optional<Factor<double>> full_;
  std::optional<Factor<float>> rounded_;  ///< In place of that.
  bool may_round_ = true;                 ///< Until single precision has failed once.
  Buffer<Real> inverse_pivots_;
  double boost_ = 0;
};

template <class Real>
PreconditionerPointer<Real> make_dense_cholesky(LocalMatrix<Real>& a, double solves) {
  require_memory(8 * cost_of(a.size()).nonzeros, "preconditioner 'cholesky'", a.size(),
                 "use 'auto'");
  return std::make_unique<CholeskyPreconditioner<Real, DenseCholesky>>(a, a.size(), solves);
}

template <class Real>
PreconditionerPointer<Real> make_cholesky(Operator<Real>& given, double solves) {
  LocalMatrix<Real>& a = matrix_for(given, Cholesky::name);
  if (as<DenseEntries>(a) != nullptr) return make_dense_cholesky(a, solves);
  auto tree = analyse_pattern(pattern_of(a.entries()), {}, sizeof(double));
  if (!tree) {
    fail<TooLarge>(concat("the Cholesky factor for n = ", a.size(),
                          " will not fit in memory; use preconditioner 'auto' or 'amg'"));
  }
  return std::make_unique<CholeskyPreconditioner<Real, SparseCholesky>>(a, std::move(tree), solves);
}

template <class Real>
Recipe<Real> recipe_for(Cholesky /*options*/) {
  Recipe<Real> recipe{[](Operator<Real>& a) { return make_cholesky(a, infinity); }};
  recipe.build_for_solves = make_cholesky<Real>;
  return recipe;
}

}  // namespace thalweg::detail

#endif
