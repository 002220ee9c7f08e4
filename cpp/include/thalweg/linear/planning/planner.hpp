#pragma once

// The rule of the automatic choice: when to leave a preconditioner for another, or to refresh it.

#include <algorithm>
#include <memory>

#include "thalweg/linear/planning/candidates.hpp"

namespace thalweg::detail {

/// Starts with Jacobi, and switches when the predicted cost of finishing exceeds a stronger
/// preconditioner's set-up and solve. As in the ski rental problem (Karlin et al., 1988), the work
/// left is never put below a share of the work done, so a wrong forecast costs a bounded factor.
/// No clock is read, so a choice is the same on every run and for any number of threads.
template <class Real>
class AutomaticPlanner final : public Planner<Real> {
  using Kind = PreconditionerKind;

 public:
  explicit AutomaticPlanner(std::unique_ptr<Candidates<Real>> candidates)
      : candidates_(std::move(candidates)) {}

  [[nodiscard]] bool is_settled() const override { return current_ == Kind::cholesky; }

  PreconditionerPointer<Real> improve(const Forecast& forecast) override {
    const WorkEstimate work = forecast.done == 0 && on_current_.solves > 0
                                  ? as_before(forecast)
                                  : rest_of_solve(forecast);
    const double refreshes = work.updates * candidates_->refresh(current_, 1);
    // A candidate that does not apply is not offered again, so this ends.
    for (;;) {
      Comparison& seen = compare(work, refreshes + work.iterations * step());
      seen.iterations = forecast.done;
      for (std::size_t k = index(current_); k < kind_names.size(); ++k) {
        if (seen.nanoseconds[k] < seen[seen.chosen]) seen.chosen = static_cast<Kind>(k);
      }
      if (seen.chosen == current_) return nullptr;
      if (auto stronger = move_to(seen.chosen, work.solves / (1 + work.updates))) return stronger;
    }
  }

  void expect(double solves, bool is_promised) override {
    expected_ = solves;
    promised_ = is_promised ? solves : 0;
  }

  void note(const Effort& effort, bool lags) override {
    on_current_ += effort;
    solves_ += effort.solves;
    on_matrix_ += effort.solves;
    since_refresh_ += effort.solves;
    if (!lags) return fresh_ += effort;
    lag_ += std::max(0.0, effort.iterations - fresh_iterations(effort.gain)) * step();
    if (effort.solves > 0) is_on_trial_ = false;
  }

  bool update(Operator<Real>& a) override {
    candidates_->follow(a);
    updates_ += on_matrix_ > 0 ? 1 : 0;
    on_last_matrix_ = std::exchange(on_matrix_, 0);
    expected_ = promised_;
    has_new_values_ = true;
    const bool knows_fresh_rate =
        current_ == Kind::cholesky || (current_ == Kind::amg && fresh_.gain > 0);
    is_on_trial_ =
        knows_fresh_rate && refresh_cost() > fewest_steps_to_try * step() && --pause_ < 0;
    return is_on_trial_;
  }

  bool is_refresh_due(const Forecast& forecast) override {
    const double left = std::max(forecast.iterations, least_share_left * forecast.done);
    const double excess = std::max(0.0, left - fresh_iterations(forecast.gain_left)) * step();
    const bool is_due = lag_ + excess * std::max(1.0, promised_ - on_matrix_) > refresh_cost();
    // Values that change too much for one try will mostly do so for the next.
    if (is_due) pause_ = last_pause_ = is_on_trial_ ? 2 * last_pause_ + 1 : 0;
    return is_due;
  }

  PreconditionerPointer<Real> begin_refresh(Preconditioner<Real>& current) override {
    const double served = std::exchange(since_refresh_, 0);
    lag_ = 0;
    fresh_ = {};
    is_on_trial_ = false;
    if (current_ != Kind::cholesky) return nullptr;
    current.factorisation()->expect_solves(solves_for_factor());
    if (!std::exchange(has_new_values_, false) || on_current_.gain == 0 || served == 0)
      return nullptr;
    // A factor that was built for many solves may now be refreshed after every few.
    const double solves = std::max(served, promised_);
    Comparison& seen =
        compare({solves, 0, on_current_.gain / on_current_.solves, solves, infinity, 0},
                candidates_->refresh(current_, solves) + solves * step());
    if (has_left_multigrid_ || !(margin_for_multigrid * seen[Kind::amg] < seen[current_]))
      return nullptr;
    return move_to(seen.chosen = Kind::amg, solves);
  }

 private:
  /// A run that has been long is expected to go on for at least this share again.
  static constexpr double least_share_left = 0.5;
  /// While a one-level method slows down, it is still finding smoother modes, and the rest takes
  /// about this many times what its present rate suggests.
  static constexpr double slowing_factor = 2;
  /// Even a change of one per cent adds about half this many steps.
  static constexpr double fewest_steps_to_try = 8;
  /// The price of multigrid is a guess, where that of a factor is known.
  static constexpr double margin_for_multigrid = 2;

  [[nodiscard]] double step() const { return candidates_->iteration(current_); }

  [[nodiscard]] double fresh_iterations(double gain) const {
    if (current_ == Kind::cholesky) return gain > 0 ? 1 : 0;
    return gain * fresh_.iterations / fresh_.gain;
  }

  /// A rounded factor is refreshed for the same values only to make it exact.
  [[nodiscard]] double solves_for_factor() const {
    return has_new_values_ ? std::max({1.0, promised_, on_last_matrix_, on_matrix_}) : infinity;
  }

  [[nodiscard]] double refresh_cost() const {
    return candidates_->refresh(current_, solves_for_factor());
  }

  /// At least as many as have been made.
  [[nodiscard]] double solves_to_come(const Forecast& forecast) const {
    return std::max({forecast.solves, solves_, expected_ - on_matrix_});
  }

  [[nodiscard]] double updates_among(double solves) const {
    return updates_ > 0 ? std::min(updates_, updates_ * solves / solves_) : 0;
  }

  /// The solves to come are like those that have been made.
  [[nodiscard]] WorkEstimate as_before(const Forecast& forecast) const {
    const double solves = solves_to_come(forecast);
    return {solves,
            updates_among(solves),
            on_current_.gain / on_current_.solves,
            solves * on_current_.iterations / on_current_.solves,
            forecast.most_iterations,
            on_current_.iterations};
  }

  [[nodiscard]] WorkEstimate rest_of_solve(const Forecast& forecast) const {
    const bool will_slow = forecast.is_slowing && current_ < Kind::amg;
    // So few steps can have shown a condition number of only about done^2, hence CG's bound.
    const double expected = std::min(forecast.iterations * (will_slow ? slowing_factor : 1),
                                     forecast.done * forecast.gain_left);
    const double left =
        std::min(std::max(expected, least_share_left * forecast.done), forecast.most_iterations);
    // One solve may be unlike the others, so only what the caller expects multiplies it.
    const double solves = std::max(forecast.solves, expected_ - on_matrix_);
    return {solves,
            0,
            forecast.gain_left,
            solves * left,
            forecast.most_iterations,
            on_current_.iterations + forecast.done};
  }

  Comparison& compare(const WorkEstimate& work, double cost_of_staying) {
    Comparison& seen = this->comparisons_[index(current_)];
    seen.nanoseconds.fill(infinity);
    seen[seen.chosen = current_] = cost_of_staying;
    candidates_->price(work, seen);
    return seen;
  }

  PreconditionerPointer<Real> move_to(Kind kind, double solves) {
    PreconditionerPointer<Real> built = candidates_->build(kind, solves);
    if (!built) return built;
    // Multigrid that lost to a factor even with the updates counted is not tried again.
    has_left_multigrid_ = current_ == Kind::amg && updates_ > 0;
    current_ = kind;
    on_current_ = fresh_ = {};
    lag_ = since_refresh_ = 0;
    has_new_values_ = is_on_trial_ = false;
    return built;
  }

  std::unique_ptr<Candidates<Real>> candidates_;
  Kind current_ = Kind::jacobi;
  bool has_left_multigrid_ = false;

  // Counts of solves.
  double expected_ = 1;  ///< For this matrix.
  double promised_ = 0;  ///< By the caller, for each matrix.
  double solves_ = 0;
  double on_matrix_ = 0;
  double on_last_matrix_ = 0;
  double since_refresh_ = 0;

  double updates_ = 0;
  Effort on_current_;
  Effort fresh_;    ///< Since the last refresh, and before the next update.
  double lag_ = 0;  ///< What lagging has cost since then.
  bool has_new_values_ = false;
  bool is_on_trial_ = false;  ///< It lags, and has yet to finish a solve with these values.
  Index pause_ = 0;           ///< The updates to refresh at once, before the next trial.
  Index last_pause_ = 0;
};

}  // namespace thalweg::detail
