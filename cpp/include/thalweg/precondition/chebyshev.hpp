#pragma once

// The polynomial preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// A polynomial in A, scaled by its diagonal if that is known. It trades CG's inner products for
/// `degree` more products an iteration, and works matrix-free. With an even degree it stays
/// positive definite even if the largest eigenvalue was underestimated.
struct Chebyshev {
  static constexpr const char* name = "chebyshev";

  Index degree = 4;
};

namespace detail {
template <class Visit>
void for_each_option(Chebyshev& options, const Visit& visit) {
  visit("degree", options.degree);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <optional>

#include "thalweg/krylov/lanczos.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

template <class Real>
class ChebyshevPreconditioner final : public BatchPreconditioner<Real> {
 public:
  ChebyshevPreconditioner(Operator<Real>& a, Index degree)
      : BatchPreconditioner<Real>({Chebyshev::name}), degree_(degree) {
    update(a);
  }

  /// Chebyshev iteration from zero (Saad, Iterative Methods for Sparse Linear Systems, 12.3).
  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    const Index size = width * a_->size();
    for (Buffer<Real>* vector : {&residual_, &step_, &product_}) vector->grow(size);
    const double centre = (upper_ + lower_) / 2;
    const double radius = (upper_ - lower_) / 2;
    double ratio = radius / centre;
    scale(width, 1 / centre, r, step_.data());
    copy(size, step_.data(), z);
    for (Index k = 0; k < degree_; ++k) {
      if (width == 1) {
        a_->apply(step_.data(), product_.data());
      } else {
        batches_->apply_batch(step_.data(), product_.data());
      }
      combine(size, 1.0, k == 0 ? r : residual_.data(), -1.0, product_.data(), residual_.data());
      const double next_ratio = 1 / (2 * centre / radius - ratio);
      scale(width, 2 * next_ratio / radius, residual_.data(), product_.data());
      combine(size, 1.0, product_.data(), next_ratio * ratio, step_.data(), step_.data());
      combine(size, 1.0, z, 1.0, step_.data(), z);
      ratio = next_ratio;
    }
    return batch_dot(a_->size(), width, r, z);
  }

  void update(Operator<Real>& a) override {
    a_ = &a;
    batches_ = as<BatchOperator<Real>>(a);
    const bool is_stored = work_of(a) > 0;
    this->traits_.form = is_stored ? PreconditionerForm::fixed : PreconditionerForm::varying;
    expect_products(a, infinity);
    IdentityPreconditioner<Real> identity(a.size());
    jacobi_.reset();
    if (is_stored) jacobi_.emplace(a);
    const Spectrum spectrum = estimate_spectrum<Real>(
        a, jacobi_ ? static_cast<Preconditioner<Real>&>(*jacobi_) : identity, lanczos_steps);
    upper_ = spectrum.largest > 0 ? safety * spectrum.largest : 1;
    // Reaching lower would spend the polynomial on eigenvalues that CG handles better.
    const double least_useful = upper_ / (4 * square(static_cast<double>(degree_ + 1)));
    lower_ = spectrum.smallest > least_useful ? spectrum.smallest : least_useful;
  }

 private:
  /// So many steps find the largest eigenvalue to a few per cent, from below.
  static constexpr Index lanczos_steps = 20;
  static constexpr double safety = 1.05;

  void scale(Index width, double factor, const Real* from, Real* to) {
    if (jacobi_) {
      convert_weighted(a_->size(), width, jacobi_->traits().weights, factor, from, to);
    } else {
      rescale(width * a_->size(), factor, from, to);
    }
  }

  Index degree_;
  Operator<Real>* a_ = nullptr;
  BatchOperator<Real>* batches_ = nullptr;  ///< Batches come only if the operator takes them.
  std::optional<JacobiPreconditioner<Real>> jacobi_;
  double lower_ = 0;
  double upper_ = 0;
  Buffer<Real> residual_;
  Buffer<Real> step_;
  Buffer<Real> product_;
};

template <class Real>
Recipe<Real> recipe_for(Chebyshev options) {
  require(options.degree >= 1, "degree must be at least 1, but is ", options.degree);
  return {[=](Operator<Real>& a) {
            return std::make_unique<ChebyshevPreconditioner<Real>>(a, options.degree);
          },
          true, options.degree};
}

}  // namespace thalweg::detail

#endif
