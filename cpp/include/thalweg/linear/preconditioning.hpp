#pragma once

// The preconditioner in use, with the planner that may replace it.

#include <memory>
#include <utility>

#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

template <class Real>
class Preconditioning {
 public:
  /// Borrows one that stays.
  explicit Preconditioning(Preconditioner<Real>& m) : current_(&m) {}

  Preconditioning(const Recipe<Real>& recipe, Operator<Real>& a)
      : owned_(recipe.build(a)),
        current_(owned_.get()),
        planner_(recipe.plan != nullptr ? recipe.plan(a) : nullptr) {}

  [[nodiscard]] Preconditioner<Real>& current() const { return *current_; }
  [[nodiscard]] const PreconditionerTraits<Real>& traits() const { return current_->traits(); }
  [[nodiscard]] bool may_improve() const { return planner_ && !planner_->is_settled(); }

  [[nodiscard]] Comparisons comparisons() const {
    return planner_ ? planner_->comparisons() : Comparisons{};
  }

  /// Null unless it is a complete factorisation.
  [[nodiscard]] const Factorisation<Real>* factorisation() const {
    return as<const Factorisation<Real>>(*current_);
  }

  /// Returns whether it has changed. A set-up that runs into the time limit is dropped.
  bool improve(const Forecast& forecast, const Deadline& deadline) {
    if (!may_improve()) return false;
    PreconditionerPointer<Real> stronger;
    run_until(deadline, [&] { stronger = planner_->improve(forecast); });
    if (!stronger) return false;
    owned_ = std::move(stronger);
    current_ = owned_.get();
    return true;
  }

  /// Uses another until the end of the returned scope.
  [[nodiscard]] std::unique_ptr<ScopedValue<Preconditioner<Real>*>> borrow(
      Preconditioner<Real>& m) {
    return std::make_unique<ScopedValue<Preconditioner<Real>*>>(current_, &m);
  }

  void update(Operator<Real>& a) {
    if (planner_) planner_->update(a);
    current_->update(a);
  }

 private:
  PreconditionerPointer<Real> owned_;
  Preconditioner<Real>* current_;
  std::unique_ptr<Planner<Real>> planner_;
};

}  // namespace thalweg::detail
