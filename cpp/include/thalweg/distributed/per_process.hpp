#pragma once

// Preconditioning on each process's own block.

#include <memory>

#include "thalweg/distributed/partitioned.hpp"
#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

/// Block Jacobi over the processes. Its traits are those that hold on every process, since all must
/// take the same branches.
template <class Real>
class PerProcess final : public Preconditioner<Real> {
 public:
  PerProcess(const Communicator& comm, const Recipe<Real>& recipe, Operator<Real>& a)
      : Preconditioner<Real>({""}), comm_(comm), size_(a.size()) {
    with_block_of(a, [&](Operator<Real>& block) { local_ = recipe.build(block); });
    const PreconditionerTraits<Real>& own = local_->traits();
    // The later forms are the more general.
    const auto form = static_cast<PreconditionerForm>(
        static_cast<int>(comm.largest(static_cast<double>(own.form))));
    this->traits_ = {own.name, form, !comm.any(!own.is_normalised), false,
                     form == PreconditionerForm::diagonal ? own.weights : nullptr};
  }

  double apply(const Real* r, Real* z) override {
    double inner_product = 0;
    if (!comm_.attempt([&] { inner_product = local_->apply(r, z); })) set_zero(size_, z);
    return inner_product;
  }

  void update(Operator<Real>& a) override {
    with_block_of(a, [&](Operator<Real>& block) { local_->update(block); });
  }

 private:
  /// A callable has no block, so work on it may send messages.
  void with_block_of(Operator<Real>& a, FunctionRef<void(Operator<Real>&)> work) const {
    auto* rows = as<Partitioned<Real>>(a);
    if (rows == nullptr) return comm_.run_guarded([&] { work(a); });
    comm_.run_apart([&] { work(rows->local_block()); });
  }

  const Communicator& comm_;
  Index size_;
  std::unique_ptr<Preconditioner<Real>> local_;
};

}  // namespace thalweg::detail
