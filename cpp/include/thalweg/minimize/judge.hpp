#pragma once

// Decides what a stop of the descent loop means, and tries the remedies that f itself allows.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/minimize/confirmation.hpp"
#include "thalweg/minimize/diagnosis.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome non_finite_start{Status::non_finite, "f is NaN or infinite at x0"};
inline constexpr Outcome diverges{Status::line_search_failed,
                                  "the steps diverge; use a shorter step or a line search"};
inline constexpr Outcome vanishes_at_infinity{
    Status::converged,
    "f has all but reached 0, but falls further as x grows without end, as it does for a "
    "classifier on separable data; add a penalty if x itself matters"};
}  // namespace outcomes

struct Verdict {
  std::optional<Outcome> outcome;  ///< Empty if the run goes on.
  Criterion criterion = Criterion::none;
  bool may_be_saddle = false;  ///< A success that holds unless there is negative curvature.
  bool has_moved = false;      ///< The judge found a way down, which is the next iteration.

  static Verdict stationary(Criterion criterion, bool may_be_saddle = true) {
    return {Outcome{Status::converged, text_of(criterion).reason}, criterion, may_be_saddle};
  }

  static Verdict moved() { return {std::nullopt, Criterion::none, false, true}; }
};

template <class Problem>
class Judge {
  using Real = typename Problem::Real;
  using UndampedLine = typename Confirmation<Problem>::UndampedLine;

 public:
  /// All are borrowed.
  Judge(Iterates<Problem>& x, Monitor<Problem>& monitor, Confirmation<Problem>& confirmation,
        UndampedLine undamped_line)
      : x_(x), monitor_(monitor), confirmation_(confirmation), undamped_line_(undamped_line) {}

  /// At x0, after an iteration, or where a resumed run stands.
  THALWEG_DETAIL_OUT_OF_LINE Verdict at_iterate() {
    const Outcome* limit = x_.objective().limit_reached();
    if (!x_.current().has_gradient && limit != nullptr) return {*limit};
    if (x_.gradient_norm() == infinity) return {outcomes::non_finite_gradient};
    if (x_.current().x_norm >= x_.start().divergence)
      return {x_.last_move().change < 0 ? outcomes::unbounded_below : outcomes::diverges};

    const Criterion criterion = monitor_.tolerance_met(x_);
    const bool has_stalled = monitor_.has_stalled(x_);
    if ((criterion != Criterion::none || has_stalled) && refine_differences()) return at_iterate();
    if (criterion != Criterion::none) return Verdict::stationary(criterion);
    const bool is_last = monitor_.iterations() >= x_.problem().options().max_iterations;
    if (has_stalled && !is_last) return without_progress(false);
    if (!is_last && monitor_.uses_default_rule() && monitor_.may_vanish_at_infinity(x_)) {
      monitor_.note_ray_tested(x_);
      if (vanishes_along_ray(x_)) return {outcomes::vanishes_at_infinity, Criterion::scale_free};
    }
    if (!monitor_.has_gtol()) {
      const bool is_due = confirmation_.is_under_way() || x_.gradient_norm() == 0 ||
                          (monitor_.uses_default_rule() && monitor_.extrapolates_to_end(x_));
      if (const Verdict verdict = is_due ? near_end() : Verdict{}; is_decisive(verdict))
        return verdict;
    }
    if (is_last) return {outcomes::max_iterations};
    return x_.objective().has_time() ? Verdict{} : Verdict{*x_.objective().limit_reached()};
  }

  /// Where the method expects little more. Unless the rule holds, the run goes on.
  THALWEG_DETAIL_OUT_OF_LINE Verdict near_end() {
    if (!confirmation_.measures_whole_hessian() && refine_differences()) {
      monitor_.forget_forecast();
      return x_.current().has_gradient ? Verdict{} : at_iterate();
    }
    const bool is_fresh = !confirmation_.is_under_way();
    // Differences of values that have failed to end the run may have been reading noise.
    if (is_fresh && confirmation_.has_measured() && !x_.objective().has_exact_gradient())
      adapt_to_noise(LineProbe<Problem>(x_).noise());
    const Verdict verdict = confirm(false);
    if (is_fresh) monitor_.defer();
    // Differences that led the method astray would do so again.
    if (!is_decisive(verdict) && confirmation_.has_measured() && refine_differences() &&
        !x_.current().has_gradient)
      return at_iterate();
    return verdict;
  }

  /// After a search along differences that was cut short. Empty if it counts as failed.
  THALWEG_DETAIL_COLD std::optional<Verdict> after_long_search(double expected,
                                                               FunctionRef<void()> be_patient) {
    const bool is_small = expected <= 100 * x_.resolution().negligible();
    if (is_small && !monitor_.has_gtol() && !confirmation_.has_failed_here()) return std::nullopt;
    if (!adapt_to_noise(LineProbe<Problem>(x_).noise())) be_patient();
    monitor_.forget_forecast();
    return at_iterate();
  }

  /// After a search that expected this decrease and found no step. Each remedy can be used only so
  /// often. `restart` restarts the direction, and returns whether its next line will differ.
  THALWEG_DETAIL_COLD Verdict after_failed_search(double expected, FunctionRef<bool()> restart) {
    const bool may_confirm = !monitor_.has_gtol() && !confirmation_.has_failed_here();
    // The whole Hessian comes with slopes of its own, and is cheaper than central differences.
    const bool can_finish = may_confirm && confirmation_.measures_whole_hessian() &&
                            is_small_decrease(expected, x_.current().f, 0);
    if (!can_finish && refine_differences()) return at_iterate();
    if (may_confirm && is_small_decrease(expected, x_.current().f, x_.fall())) {
      // Noise is a likely cause, and differences of values would read it as curvature.
      const bool is_first = !x_.objective().has_exact_gradient();
      if (is_first && adapt_to_noise(LineProbe<Problem>(x_).noise())) return after_remedy();
      if (const Verdict verdict = confirm(true); is_decisive(verdict)) return verdict;
      if (!is_first && adapt_to_noise(LineProbe<Problem>(x_).noise())) return after_remedy();
    }
    if (refine_differences() || remeasure_variables()) return at_iterate();
    if (!is_gradient_lost() && restart()) return {};
    return without_progress(true);
  }

  /// Whether the gradient points nowhere: it is 0, or differences are all below their own errors.
  [[nodiscard]] bool is_gradient_lost() const {
    if constexpr (Problem::may_difference) {
      const auto& differences = x_.objective().differences();
      if (differences.is_refined() && !monitor_.has_gtol()) {
        const auto excess = [&](Index i) {
          return std::abs(x_.free_gradient()[i]) - differences.error(i);
        };
        if (largest_term(x_.size(), excess) == 0) return true;
      }
    }
    return x_.gradient_norm() == 0;
  }

 private:
  static bool is_decisive(const Verdict& verdict) { return verdict.outcome || verdict.has_moved; }

  /// The one way to a success without tolerances.
  Verdict confirm(bool is_stuck) {
    const bool is_exact = monitor_.forecast().is_exact;
    const Finding finding = confirmation_.confirm(is_stuck, undamped_line_);
    if (finding == Finding::moved) return Verdict::moved();
    if (finding == Finding::unbounded) return {outcomes::unbounded_below};
    const bool is_definite = confirmation_.has_definite_hessian();
    if (finding == Finding::minimum && !may_be_in_endless_valley())
      return Verdict::stationary(Criterion::scale_free, !is_exact && !is_definite);
    const Outcome* limit = x_.objective().limit_reached();
    return limit != nullptr ? Verdict{*limit} : Verdict{};
  }

  /// The noise has proved larger than was allowed for, so the rule may hold after all.
  Verdict after_remedy() {
    if (!monitor_.has_gtol() && x_.current().has_gradient && x_.gradient_norm() < infinity) {
      if (const Verdict verdict = confirm(true); is_decisive(verdict)) return verdict;
    }
    return at_iterate();
  }

  [[nodiscard]] bool is_far_from_start() const {
    return !Problem::is_sum_of_squares && has_grown_far(x_.current().x_norm, x_.start().reference);
  }

  /// Where the rule holds. Differences lose the slope of such a valley, and may even be 0, so they
  /// rule it out only if the values of f could show a further fall.
  bool may_be_in_endless_valley() {
    if (!is_far_from_start() || confirmation_.is_enclosed()) return false;
    if (may_be_diverging()) return true;
    if (x_.objective().has_exact_gradient()) return false;
    const double hidden = confirmation_.hidden_decrease();
    return x_.objective().limit_reached() != nullptr || is_still_falling(hidden, x_.fall());
  }

  [[nodiscard]] bool may_be_diverging() const {
    if (!is_far_from_start()) return false;
    const double change = largest_term(x_.size(), [&](Index i) {
      return std::abs(x_.free_gradient()[i]) * std::max(1.0, std::abs(double{x_.current().x[i]}));
    });
    return is_still_falling(x_.space().largest(change), x_.fall());
  }

  /// Measures the noise in f, and goes on with that if `may_adapt`. Otherwise finds the cause.
  THALWEG_DETAIL_COLD Verdict without_progress(bool may_adapt) {
    LineProbe<Problem> probe(x_);
    const double deviation = probe.noise();
    if (may_adapt && adapt_to_noise(deviation)) return after_remedy();
    x_.measure_noise(deviation, 0);
    if (!monitor_.has_gtol() && !confirmation_.has_failed_here()) {
      // Moves within the noise would lead back here for ever, so only a few are allowed.
      const Verdict verdict = confirm(true);
      if (verdict.outcome || (verdict.has_moved && confirmation_.is_closing_in())) return verdict;
      if (verdict.has_moved) x_.evaluate_current();
    }
    const Outcome cause = LineProbe<Problem>(x_).diagnose(x_.noise().level);
    if (const Outcome* limit = x_.objective().limit_reached()) return {*limit};
    if (cause.status == Status::stalled && confirmation_.has_met_kink()) return {outcomes::kink};
    const bool is_unbounded =
        cause.status == Status::stalled && may_be_diverging() &&
        rounding_exceeds_start(x_.current().x_norm, epsilon<Real>, x_.start().reference);
    return {is_unbounded ? outcomes::unbounded_below : cause};
  }

  // The remedies. Each returns whether it changed anything.

  /// Forward differences are too coarse to end a run on.
  bool refine_differences() {
    if constexpr (Problem::may_difference) {
      auto& differences = x_.objective().differences();
      if (!x_.objective().uses_differences() || differences.is_refined()) return false;
      differences.refine();
      x_.recompute_gradient();
      return true;
    }
    return false;
  }

  /// The steps of the differences may have been chosen where f was of another shape.
  bool remeasure_variables() {
    if constexpr (Problem::may_difference) {
      if (x_.objective().uses_differences() && x_.has_moved_since_measured()) {
        x_.objective().differences().measure_again();
        x_.recompute_gradient();
        return true;
      }
    }
    return false;
  }

  /// If there is far more noise than was allowed for.
  bool adapt_to_noise(double deviation) {
    Objective<Problem>& objective = x_.objective();
    const MeasuredNoise noise{deviation, x_.current().f};
    const double allowed =
        objective.uses_differences()
            ? roundings_in_tie * objective.precision().unit() * std::abs(noise.value)
            : x_.noise().level;
    if (!x_.measure_noise(deviation, allowed)) return false;
    if constexpr (Problem::may_difference) {
      if (objective.uses_differences()) {
        objective.differences().start_again(noise);
        x_.recompute_gradient();
      }
    }
    return true;
  }

  Iterates<Problem>& x_;
  Monitor<Problem>& monitor_;
  Confirmation<Problem>& confirmation_;
  UndampedLine undamped_line_;
};

}  // namespace thalweg::detail
