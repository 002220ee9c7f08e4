#pragma once

// The preconditioner in use, with the planner that may replace it.

#include <memory>
#include <utility>

#include "thalweg/linear/planning/planner.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

template <class Real>
class Preconditioning {
 public:
  /// Borrows one that stays.
  explicit Preconditioning(Preconditioner<Real>& m) : current_(&m) {}

  Preconditioning(const Recipe<Real>& recipe, Operator<Real>& a) : a_(&a) {
    set_up_preconditioner([&] { adopt(recipe.build(a)); });
    if (auto candidates = recipe.candidates != nullptr ? recipe.candidates(a) : nullptr)
      planner_ = std::make_unique<Planner<Real>>(std::move(candidates));
  }

  [[nodiscard]] Preconditioner<Real>& current() const { return *current_; }
  [[nodiscard]] const PreconditionerTraits<Real>& traits() const { return current_->traits(); }
  [[nodiscard]] bool may_improve() const { return planner_ && (!planner_->is_settled() || lags()); }

  /// Whether it was made for earlier values of the matrix.
  [[nodiscard]] bool is_stale() const { return state_ != State::fresh; }

  [[nodiscard]] Comparisons comparisons() const {
    return planner_ ? planner_->comparisons() : Comparisons{};
  }

  /// Null unless it is a complete factorisation of the present matrix.
  [[nodiscard]] const Factorisation<Real>* factorisation() const {
    return is_stale() ? nullptr : current_->factorisation();
  }

  [[nodiscard]] bool is_exact() const {
    const Factorisation<Real>* factor = factorisation();
    return factor != nullptr && factor->is_exact();
  }

  void expect(double solves, bool is_promised) {
    if (planner_) planner_->expect(solves, is_promised);
  }

  void note(const Effort& effort) {
    if (planner_) planner_->note(effort, lags());
  }

  /// Returns whether it has changed. A new set-up that runs into the time limit is dropped.
  bool improve(const Forecast& forecast, const Deadline& deadline) {
    if (!may_improve()) return false;
    // Between solves a stronger one may save the refresh. Within one, the lag spoils the forecast.
    if (!planner_->is_settled() && (!is_stale() || forecast.done == 0)) {
      PreconditionerPointer<Real> stronger;
      set_up_preconditioner(
          [&] { run_until(deadline, [&] { stronger = planner_->improve(forecast); }); });
      if (stronger) return adopt(std::move(stronger)), true;
    }
    if (!lags() || !planner_->is_refresh_due(forecast)) return false;
    refresh();
    return true;
  }

  void update(Operator<Real>& a) {
    a_ = &a;
    if (!planner_ || !planner_->update(a)) return refresh();
    if (state_ == State::fresh) state_ = State::stale;
  }

  /// Catches up with the matrix.
  void refresh() {
    state_ = State::broken;
    set_up_preconditioner([&] {
      if (planner_) {
        if (auto other = planner_->begin_refresh(*current_)) return adopt(std::move(other));
      }
      current_->update(*a_);
      state_ = State::fresh;
    });
  }

  /// Finishes a refresh that an exception cut short.
  void repair() {
    if (state_ == State::broken) refresh();
  }

 private:
  enum class State : std::uint8_t { fresh, stale, broken };

  [[nodiscard]] bool lags() const {
    const Factorisation<Real>* factor = factorisation();
    return is_stale() || (factor != nullptr && factor->is_rounded());
  }

  void adopt(PreconditionerPointer<Real> other) {
    owned_ = std::move(other);
    current_ = owned_.get();
    state_ = State::fresh;
  }

  Operator<Real>* a_ = nullptr;
  State state_ = State::fresh;
  PreconditionerPointer<Real> owned_;
  Preconditioner<Real>* current_ = nullptr;
  std::unique_ptr<Planner<Real>> planner_;
};

}  // namespace thalweg::detail
