#pragma once

// The diagonal preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Divides by the diagonal of A. It costs almost nothing, and undoes bad scaling.
struct Jacobi {
  static constexpr const char* name = "jacobi";
};

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include "thalweg/precondition/entries.hpp"

namespace thalweg::detail {

template <class Real>
class JacobiPreconditioner final : public BatchPreconditioner<Real> {
 public:
  /// `room` may offer space for the weights, so that a small system allocates nothing.
  explicit JacobiPreconditioner(Operator<Real>& a, Real* room = nullptr)
      : BatchPreconditioner<Real>({Jacobi::name, PreconditionerForm::diagonal, true}),
        size_(a.size()),
        own_(room != nullptr ? 0 : size_),
        weights_(room != nullptr ? room : own_.data()) {
    this->traits_.weights = weights_;
    update(a);
  }

  double apply(const Real* r, Real* z) override { return weigh(size_, weights_, r, z); }
  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    return convert_weighted(size_, width, weights_, 1.0, r, z, r);
  }
  void update(Operator<Real>& a) override {
    const auto& matrix = require_entries<StoredOperator<Real>>(a, Jacobi::name);
    Real* weights = weights_;
    make_positive(size_, matrix.diagonal(), weights);
    parallel_ranges(size_, 2 * size_, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) weights[i] = 1 / weights[i];
    });
  }

 private:
  Index size_;
  Buffer<Real> own_;
  Real* weights_;
};

template <class Real>
Recipe<Real> recipe_for(Jacobi /*options*/) {
  return {[](Operator<Real>& a) { return std::make_unique<JacobiPreconditioner<Real>>(a); }};
}

}  // namespace thalweg::detail

#endif
