#pragma once

// The rule of the automatic choice: when to leave a preconditioner for another, or to refresh it.

#include <algorithm>
#include <memory>

#include "thalweg/linear/planning/ladder.hpp"

namespace thalweg::detail {

/// It climbs from Jacobi towards Cholesky, and may skip a rung. It moves when the work left on its
/// rung exceeds the whole cost of a higher one. As in renting skis (Karlin et al., 1988), the work
/// left is never put below a share of the work done, in a solve or over many, so a wrong forecast
/// costs a bounded factor. No clock is read, so a choice is the same on every run and for any
/// number of threads.
template <class Real>
class AutomaticPlanner final : public Planner<Real> {
 public:
  explicit AutomaticPlanner(std::unique_ptr<Ladder<Real>> ladder) : ladder_(std::move(ladder)) {}

  [[nodiscard]] bool is_settled() const override { return rung_ == Rung::cholesky; }

  PreconditionerPointer<Real> improve(const Forecast& forecast) override {
    const Outlook outlook =
        forecast.done == 0 && on_rung_.solves > 0 ? as_before(forecast) : rest_of_solve(forecast);
    const double refreshes = outlook.updates * ladder_->refresh(rung_, 1);
    // A rung that does not apply is not offered again, so this ends.
    for (;;) {
      Comparison& seen = compare(outlook, refreshes + outlook.iterations * step());
      seen.iterations = forecast.done;
      for (std::size_t k = index(rung_); k < rung_names.size(); ++k) {
        if (seen.nanoseconds[k] < seen[seen.chosen]) seen.chosen = static_cast<Rung>(k);
      }
      if (seen.chosen == rung_) return nullptr;
      if (auto stronger = move_to(seen.chosen, outlook.solves / (1 + outlook.updates)))
        return stronger;
    }
  }

  void expect(double solves, bool is_promised) override {
    expected_ = solves;
    promised_ = is_promised ? solves : 0;
  }

  void note(const Effort& effort, bool lags) override {
    on_rung_ += effort;
    solves_ += effort.solves;
    on_matrix_ += effort.solves;
    since_refresh_ += effort.solves;
    if (!lags) return fresh_ += effort;
    lag_ += std::max(0.0, effort.iterations - fresh_iterations(effort.gain)) * step();
    if (effort.solves > 0) is_on_trial_ = false;
  }

  bool update(Operator<Real>& a) override {
    ladder_->follow(a);
    updates_ += on_matrix_ > 0 ? 1 : 0;
    on_last_matrix_ = std::exchange(on_matrix_, 0);
    expected_ = promised_;
    has_new_values_ = true;
    const bool has_yardstick = rung_ == Rung::cholesky || (rung_ == Rung::amg && fresh_.gain > 0);
    is_on_trial_ = has_yardstick && refresh_cost() > fewest_steps_to_try * step() && --pause_ < 0;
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
    if (rung_ != Rung::cholesky) return nullptr;
    as<Factorisation<Real>>(current)->expect_solves(solves_for_factor());
    if (!std::exchange(has_new_values_, false) || on_rung_.gain == 0 || served == 0) return nullptr;
    // A factor that was built for many solves may now be refreshed after every few.
    const double solves = std::max(served, promised_);
    Comparison& seen = compare({solves, 0, on_rung_.gain / on_rung_.solves, solves, infinity, 0},
                               ladder_->refresh(rung_, solves) + solves * step());
    if (has_left_multigrid_ || !(margin_to_descend * seen[Rung::amg] < seen[rung_])) return nullptr;
    return move_to(seen.chosen = Rung::amg, solves);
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
  static constexpr double margin_to_descend = 2;

  [[nodiscard]] double step() const { return ladder_->iteration(rung_); }

  [[nodiscard]] double fresh_iterations(double gain) const {
    if (rung_ == Rung::cholesky) return gain > 0 ? 1 : 0;
    return gain * fresh_.iterations / fresh_.gain;
  }

  /// A rounded factor is refreshed for the same values only to make it exact.
  [[nodiscard]] double solves_for_factor() const {
    return has_new_values_ ? std::max({1.0, promised_, on_last_matrix_, on_matrix_}) : infinity;
  }

  [[nodiscard]] double refresh_cost() const { return ladder_->refresh(rung_, solves_for_factor()); }

  /// At least as many as have been made.
  [[nodiscard]] double solves_to_come(const Forecast& forecast) const {
    return std::max({forecast.solves, solves_, expected_ - on_matrix_});
  }

  [[nodiscard]] double updates_among(double solves) const {
    return updates_ > 0 ? std::min(updates_, updates_ * solves / solves_) : 0;
  }

  /// The solves to come are like those that have been made.
  [[nodiscard]] Outlook as_before(const Forecast& forecast) const {
    const double solves = solves_to_come(forecast);
    return {solves,
            updates_among(solves),
            on_rung_.gain / on_rung_.solves,
            solves * on_rung_.iterations / on_rung_.solves,
            forecast.most_iterations,
            on_rung_.iterations};
  }

  [[nodiscard]] Outlook rest_of_solve(const Forecast& forecast) const {
    const bool will_slow = forecast.is_slowing && rung_ < Rung::amg;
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
            on_rung_.iterations + forecast.done};
  }

  Comparison& compare(const Outlook& outlook, double cost_of_staying) {
    Comparison& seen = this->comparisons_[index(rung_)];
    seen.nanoseconds.fill(infinity);
    seen[seen.chosen = rung_] = cost_of_staying;
    ladder_->price(outlook, seen);
    return seen;
  }

  PreconditionerPointer<Real> move_to(Rung rung, double solves) {
    PreconditionerPointer<Real> built = ladder_->build(rung, solves);
    if (!built) return built;
    // Multigrid that lost to a factor even with the updates counted is not tried again.
    has_left_multigrid_ = rung_ == Rung::amg && updates_ > 0;
    rung_ = rung;
    on_rung_ = fresh_ = {};
    lag_ = since_refresh_ = 0;
    has_new_values_ = is_on_trial_ = false;
    return built;
  }

  std::unique_ptr<Ladder<Real>> ladder_;
  Rung rung_ = Rung::jacobi;
  bool has_left_multigrid_ = false;

  // Counts of solves.
  double expected_ = 1;  ///< For this matrix.
  double promised_ = 0;  ///< By the caller, for each matrix.
  double solves_ = 0;
  double on_matrix_ = 0;
  double on_last_matrix_ = 0;
  double since_refresh_ = 0;

  double updates_ = 0;
  Effort on_rung_;
  Effort fresh_;    ///< Since the last refresh, and before the next update.
  double lag_ = 0;  ///< What lagging has cost since then.
  bool has_new_values_ = false;
  bool is_on_trial_ = false;  ///< It lags, and has yet to finish a solve with these values.
  Index pause_ = 0;           ///< The updates to refresh at once, before the next trial.
  Index last_pause_ = 0;
};

}  // namespace thalweg::detail
