#pragma once

// The preconditioner that does nothing.

#include "thalweg/kernels/batches.hpp"
#include "thalweg/krylov/preconditioner.hpp"

namespace thalweg::detail {

template <class Real>
class IdentityPreconditioner final : public BatchPreconditioner<Real> {
 public:
  explicit IdentityPreconditioner(Index size)
      : BatchPreconditioner<Real>({"none", PreconditionerForm::diagonal}), size_(size) {}

  double apply(const Real* r, Real* z) override { return rescale(size_, 1.0, r, z); }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    copy(width * size_, r, z);
    return batch_dot(size_, width, r, z);
  }

 private:
  Index size_;
};

}  // namespace thalweg::detail
