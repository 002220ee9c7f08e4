#pragma once

// The user's own matrix or callable as the preconditioner. It applies M^-1.

#include <memory>

#include "thalweg/operators/capabilities.hpp"
#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

template <class Real>
class UserPreconditioner final : public Preconditioner<Real> {
 public:
  explicit UserPreconditioner(std::shared_ptr<Operator<Real>> inverse)
      : Preconditioner<Real>({"user", work_of(*inverse) == 0 ? PreconditionerForm::varying
                                                             : PreconditionerForm::fixed}),
        inverse_(std::move(inverse)) {}

  double apply(const Real* r, Real* z) override { return inverse_->apply(r, z); }

 private:
  std::shared_ptr<Operator<Real>> inverse_;
};

/// For a matrix that takes batches.
template <class Real>
class BatchUserPreconditioner final : public BatchPreconditioner<Real> {
 public:
  BatchUserPreconditioner(std::shared_ptr<Operator<Real>> inverse, BatchOperator<Real>& batches)
      : BatchPreconditioner<Real>({"user"}), inverse_(std::move(inverse)), batches_(batches) {}

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    return width == 1 ? LaneSums{inverse_->apply(r, z)} : batches_.apply_batch(r, z);
  }

 private:
  std::shared_ptr<Operator<Real>> inverse_;
  BatchOperator<Real>& batches_;
};

template <class Real>
Recipe<Real> recipe_from_inverse(std::shared_ptr<Operator<Real>> inverse) {
  const auto build = [inverse =
                          std::move(inverse)](Operator<Real>& a) -> PreconditionerPointer<Real> {
    require(inverse->size() == a.size(), "the preconditioner must have the shape of A");
    if (auto* batches = as<BatchOperator<Real>>(*inverse))
      return std::make_unique<BatchUserPreconditioner<Real>>(inverse, *batches);
    return std::make_unique<UserPreconditioner<Real>>(inverse);
  };
  return {build, false};
}

}  // namespace thalweg::detail
