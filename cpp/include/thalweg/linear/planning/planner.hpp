#pragma once

// The rule of the automatic choice: when to leave a preconditioner for another, or to refresh it.

#include <algorithm>
#include <cmath>
#include <memory>

#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/planning/candidates.hpp"
#include "thalweg/linear/planning/usage.hpp"

namespace thalweg::detail {

/// Starts with Jacobi, and **takes the candidate that would finish soonest, set-up included**.
///
/// As in the ski rental problem (Karlin et al., 1988), the iterations left are put within fixed
/// multiples of those done, so a wrong forecast costs a bounded factor. No clock is read, so a
/// choice is the same on every run and for any number of threads.
template <class Real>
class Planner {
  using Kind = PreconditionerKind;

 public:
  explicit Planner(std::unique_ptr<Candidates<Real>> candidates)
      : candidates_(std::move(candidates)) {}

  /// True once it has nothing stronger to offer.
  [[nodiscard]] bool is_settled() const { return current_ == Kind::cholesky; }
  [[nodiscard]] const Comparisons& comparisons() const { return comparisons_; }

  /// Null to stay with the preconditioner in use.
  PreconditionerPointer<Real> improve(const Forecast& forecast) {
    // Each stage of a candidate may also tell more about the work to come.
    for (;;) {
      const WorkEstimate work =
          forecast.done == 0 && effort_.solves > 0 ? as_before(forecast) : rest_of_solve(forecast);
      const double staying =
          work.updates * candidates_->set_up(current_, 1) + work.solves * work.iterations * step();
      Comparison& seen = compare(work, staying);
      seen.iterations = forecast.done;
      seen.chosen = seen.cheapest();
      if (seen.chosen == current_) return nullptr;
      if (auto built = advance(seen, work)) return built;
    }
  }

  void expect(double solves, bool is_promised) { usage_.expect(solves, is_promised); }

  void note(const Effort& effort, bool lags) {
    effort_ += effort;
    usage_.note_solves(effort.solves);
    lag_.solves += effort.solves;
    if (!lags) return lag_.fresh += effort;
    lag_.lost += std::max(0.0, effort.iterations - fresh_iterations(effort.gain));
    if (effort.solves > 0) lag_.is_on_trial = false;
  }

  /// Follows new values in the operator, whose pattern is as before. Returns whether the
  /// preconditioner is worth trying as it is.
  bool update(Operator<Real>& a) {
    candidates_->follow(a);
    usage_.note_update();
    lag_.has_new_values = true;
    const bool knows_fresh_rate = is_settled() || (current_ == Kind::amg && lag_.fresh.gain > 0);
    lag_.is_on_trial =
        knows_fresh_rate && refresh_in_steps() > fewest_steps_to_try && backoff_.allows_trial();
    return lag_.is_on_trial;
  }

  /// For a preconditioner that lags: whether that has lost, or is about to lose, more than a
  /// refresh costs.
  bool is_refresh_due(const Forecast& forecast) {
    const double left = std::max(forecast.iterations, least_share_left * forecast.done);
    const double excess = std::max(0.0, left - fresh_iterations(forecast.gain_left));
    const bool is_due =
        lag_.lost + excess * std::max(1.0, usage_.promised_left()) > refresh_in_steps();
    if (is_due) backoff_.note(lag_.is_on_trial);
    return is_due;
  }

  /// Just before a refresh. Returns a preconditioner that should be taken instead, or else tells a
  /// factorisation what to expect.
  PreconditionerPointer<Real> begin_refresh(Preconditioner<Real>& current) {
    if (is_settled()) current.factorisation()->expect_solves(solves_for_factor());
    const Lag lag = std::exchange(lag_, {});
    if (!is_settled() || !lag.has_new_values || effort_.gain == 0 || lag.solves == 0 ||
        has_left_multigrid_)
      return nullptr;
    // A factor that was built for many solves may now be refreshed after every few.
    const double solves = std::max(lag.solves, usage_.promised());
    const WorkEstimate work{solves, 0, effort_.gain / effort_.solves, 1};
    Comparison& seen = compare(work, candidates_->set_up(current_, solves) + solves * step());
    if (!(margin_for_multigrid * seen[Kind::amg] < seen[current_])) return nullptr;
    seen.chosen = Kind::amg;
    return advance(seen, work);
  }

 private:
  /// A run that has been long is expected to go on for at least this share again.
  static constexpr double least_share_left = 0.5;
  /// k steps show a condition number of at most about (4k / pi)^2, for which CG needs 2k / pi steps
  /// for a gain of 1.
  static constexpr double most_per_gain_and_step = 0.64;
  /// While a one-level method slows down, it is still finding smoother modes, and the rest takes
  /// about this many times what its present rate suggests.
  static constexpr double slowing_factor = 2;
  /// Even a change of one per cent adds about half this many steps.
  static constexpr double fewest_steps_to_try = 8;
  /// The price of multigrid is a guess, where that of a factor is known.
  static constexpr double margin_for_multigrid = 2;

  [[nodiscard]] double step() const { return candidates_->step(current_); }

  [[nodiscard]] double fresh_iterations(double gain) const {
    if (is_settled()) return gain > 0 ? 1 : 0;
    return gain * lag_.fresh.iterations / lag_.fresh.gain;
  }

  /// A rounded factor is refreshed for the same values only to make it exact.
  [[nodiscard]] double solves_for_factor() const {
    return lag_.has_new_values ? usage_.solves_per_matrix() : infinity;
  }

  [[nodiscard]] double refresh_in_steps() const {
    return candidates_->set_up(current_, solves_for_factor()) / step();
  }

  /// The solves to come are like those that have been made.
  [[nodiscard]] WorkEstimate as_before(const Forecast& forecast) const {
    const double solves = std::max(forecast.solves, usage_.solves_to_come());
    return {solves, usage_.updates_among(solves), effort_.gain / effort_.solves,
            effort_.iterations / effort_.solves, effort_.iterations};
  }

  WorkEstimate rest_of_solve(const Forecast& forecast) {
    // One solve may be unlike the others, so only what the caller expects multiplies it.
    WorkEstimate work{std::max(forecast.solves, usage_.expected_left()), 0, forecast.gain_left, 0,
                      effort_.iterations + forecast.done};
    const PredictedRate rate = candidates_->predict(current_, work);
    // A rough b holds each mode in proportion to its eigenvalue, so those below the tolerance may
    // never have to be found.
    const double most_needed = std::sqrt(std::exp(work.gain) / 2);
    const double left = forecast.done > 0 ? iterations_left(forecast, rate.likely * work.gain)
                                          : std::min(rate.likely, most_needed) * work.gain;
    const double least = std::min(rate.least, most_needed) * work.gain - forecast.done;
    work.iterations = std::min(std::max(left, least), forecast.most_iterations);
    return work;
  }

  /// `likely` is what the matrix alone suggests, or 0.
  [[nodiscard]] double iterations_left(const Forecast& forecast, double likely) const {
    const bool will_slow = forecast.is_slowing && current_ < Kind::amg;
    double left = forecast.iterations * (will_slow ? slowing_factor : 1);
    left = std::min(left, most_per_gain_and_step * forecast.gain_left * forecast.done);
    // A plateau that the matrix does not explain comes from a few eigenvalues, and soon ends.
    if (likely > 0) left = std::min(left, 2 * std::max(likely, forecast.done));
    return std::max(left, least_share_left * forecast.done);
  }

  Comparison& compare(const WorkEstimate& work, double staying) {
    Comparison& seen = comparisons_[index(current_)];
    seen.nanoseconds.fill(infinity);
    seen[seen.chosen = current_] = staying;
    for (const Candidate& candidate : candidates_->list(current_, work, staying))
      seen[candidate.kind] = candidate.price(work);
    return seen;
  }

  PreconditionerPointer<Real> advance(const Comparison& seen, const WorkEstimate& work) {
    PreconditionerPointer<Real> built = candidates_->advance(seen.chosen, work, seen.runner_up());
    if (!built) return built;
    // Multigrid that lost to a factor even with the updates counted is not tried again.
    has_left_multigrid_ = current_ == Kind::amg && usage_.updates_among(infinity) > 0;
    current_ = seen.chosen;
    effort_ = {};
    lag_ = {};
    return built;
  }

  std::unique_ptr<Candidates<Real>> candidates_;
  Kind current_ = Kind::jacobi;
  Effort effort_;  ///< With that.
  Usage usage_;
  Lag lag_;
  Backoff backoff_;
  bool has_left_multigrid_ = false;
  Comparisons comparisons_;
};

}  // namespace thalweg::detail
