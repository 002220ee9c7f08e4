#pragma once

// What the usual engine needs to run on many processes.

#include <memory>
#include <optional>

#include "thalweg/distributed/recipe.hpp"
#include "thalweg/linear/engine.hpp"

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

/// Collective. `solves` are planned for, or the most that any process asks for.
template <class Real>
Engine<Real> engine_together(const Communicator& comm, OperatorPointer<Real> a, Recipe<Real> recipe,
                             NullVectors<Real> null_vectors, double solves) {
  comm.require_same("the number of columns of null_space",
                    {static_cast<double>(null_vectors.count)});
  std::optional<Engine<Real>> engine;
  comm.together([&] {
    recipe = distribute(comm, std::move(recipe), *a);
    engine.emplace(std::move(a), std::move(recipe), std::move(null_vectors));
    engine->prepare_for(comm.largest(solves));
  });
  return std::move(*engine);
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
