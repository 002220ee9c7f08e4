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
    comm.run_guarded([&] { local_ = recipe.build(block_of(a)); });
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
    comm_.run_guarded([&] { local_->update(block_of(a)); });
  }

 private:
  static Operator<Real>& block_of(Operator<Real>& a) {
    auto* rows = as<Partitioned<Real>>(a);
    return rows != nullptr ? rows->local_block() : a;
  }

  const Communicator& comm_;
  Index size_;
  std::unique_ptr<Preconditioner<Real>> local_;
};

}  // namespace thalweg::detail
