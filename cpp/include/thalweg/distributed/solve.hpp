#pragma once

// What the usual engine needs to run on many processes.

#include <memory>

#include "thalweg/distributed/communicator.hpp"
#include "thalweg/linear/engine.hpp"
#include "thalweg/operators/capabilities.hpp"

namespace thalweg::detail {

/// The user's product, whose failure waits for the next reduction. It is still called after one,
/// since it may itself be collective.
template <class Real>
class DistributedCallable final : public Operator<Real> {
 public:
  DistributedCallable(const Communicator& comm, std::unique_ptr<Operator<Real>> product)
      : Operator<Real>(product->size(), comm), comm_(comm), product_(std::move(product)) {}

  double apply(const Real* x, Real* y) override {
    double inner_product = 0;
    if (!comm_.attempt([&] { inner_product = product_->apply(x, y); })) set_zero(this->size(), y);
    return inner_product;
  }

 private:
  const Communicator& comm_;
  std::unique_ptr<Operator<Real>> product_;
};

/// A preconditioner on each process's own block. It claims nothing that the processes might see
/// differently, since they must all take the same branches.
template <class Real>
class PerProcess final : public Preconditioner<Real> {
 public:
  PerProcess(const Communicator& comm, const Recipe<Real>& recipe, Operator<Real>& a)
      : Preconditioner<Real>({""}), comm_(comm), size_(a.size()) {
    auto* rows = as<Partitioned<Real>>(a);
    comm.agree_on([&] { local_ = recipe.build(rows != nullptr ? rows->local_block() : a); });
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

 private:
  const Communicator& comm_;
  Index size_;
  std::unique_ptr<Preconditioner<Real>> local_;
};

/// Collective.
template <class Real>
Recipe<Real> distribute(const Communicator& comm, Recipe<Real> recipe, Index null_vectors) {
  comm.require_same("the number of columns of null_space", {static_cast<double>(null_vectors)});
  comm.require_same("the kind of preconditioner, and Chebyshev's degree,",
                    {static_cast<double>(recipe.products)});
  if (recipe.products > 0) return recipe;
  return {[&comm, recipe](Operator<Real>& a) {
            return std::make_unique<PerProcess<Real>>(comm, recipe, a);
          },
          false};
}

/// A time limit or a callback on any process applies to all.
template <class Real>
void solve_together(const Communicator& comm, Engine<Real>& engine, const SolveTask<Real>* tasks,
                    Index count, const SolveSettings& settings, SolveReport* reports) {
  comm.require_same(
      "the method, tolerances, iteration limit and number of right-hand sides",
      {static_cast<double>(settings.method), settings.rtol.value_or(-1), settings.atol,
       settings.error_rtol.value_or(-1), static_cast<double>(settings.max_iterations.value_or(-1)),
       static_cast<double>(count)});
  require(settings.method != LinearMethod::conjugate_directions,
          "conjugate directions do not run on several ranks");
  if (count == 0) return;
  const Deadline deadline(-comm.largest(-settings.max_time));
  const bool has_callback = comm.any(static_cast<bool>(tasks[0].callback));
  const auto callback = [&](const Real* x, Index iterations, double residual_norm) {
    bool stops = false;
    if (tasks[0].callback)
      comm.attempt([&] { stops = tasks[0].callback(x, iterations, residual_norm); });
    return comm.any(stops);
  };
  std::vector<SolveTask<Real>> agreed(tasks, tasks + count);
  for (SolveTask<Real>& task : agreed) {
    task.deadline = deadline;
    if (has_callback) task.callback = callback;
  }
  comm.together([&] { engine.solve_all(agreed.data(), count, settings, reports); });
}

}  // namespace thalweg::detail
