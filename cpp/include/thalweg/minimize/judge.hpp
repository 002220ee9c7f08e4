#pragma once

// Decides what a stop of the descent loop means, and tries the remedies that f itself allows.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/minimize/diagnosis.hpp"
#include "thalweg/minimize/monitor.hpp"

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

  static Verdict stationary(Criterion criterion) {
    return {Outcome{Status::converged, text_of(criterion).reason}, criterion, true};
  }
};

template <class Problem>
class Judge {
  using Real = typename Problem::Real;

 public:
  Judge(Iterates<Problem>& x, Monitor<Problem>& monitor) : x_(x), monitor_(monitor) {}

  /// At x0, after an iteration, or where a resumed run stands.
  THALWEG_DETAIL_OUT_OF_LINE Verdict at_iterate() {
    const Outcome* limit = x_.objective().limit_reached();
    if (!x_.current().has_gradient && limit != nullptr) return {*limit};
    if (x_.gradient_norm() == infinity) return {outcomes::non_finite_gradient};
    if (x_.current().x_norm >= x_.start().divergence)
      return {x_.last_move().change < 0 ? outcomes::unbounded_below : outcomes::diverges};

    const Index surplus =
        monitor_.uses_default_rule() ? rule().idle_surplus(monitor_.iterations()) : -1;
    const Criterion criterion = criterion_met(surplus);
    const bool has_stalled = monitor_.has_stalled(x_);
    if ((criterion != Criterion::none || has_stalled || surplus >= 0) && refine_differences())
      return at_iterate();
    if (criterion != Criterion::none) return Verdict::stationary(criterion);
    if constexpr (Problem::may_difference) {
      if (surplus == idle_before_noise && x_.objective().uses_differences() &&
          adapt_to_noise(LineProbe<Problem>(x_).noise()))
        return at_iterate();
    }
    if (monitor_.iterations() >= x_.problem().options().max_iterations)
      return {outcomes::max_iterations};
    if (has_stalled) return without_progress(false);
    if (monitor_.uses_default_rule() && monitor_.may_vanish_at_infinity(x_)) {
      monitor_.note_ray_tested(x_);
      if (vanishes_along_ray(x_)) return {outcomes::vanishes_at_infinity, Criterion::scale_free};
    }
    return x_.objective().has_time() ? Verdict{} : Verdict{*x_.objective().limit_reached()};
  }

  /// After a search that expected this decrease and found no step. Each remedy can be used only so
  /// often. `restart` restarts the direction, and returns whether its next line will differ.
  THALWEG_DETAIL_COLD Verdict after_failed_search(double expected, FunctionRef<bool()> restart) {
    if (refine_differences()) return at_iterate();
    const ValueScale f = rule().scale_at(x_);
    const bool had_nothing_to_find = f.fall > 0 && (f.tends_to_zero() || f.is_negligible(expected));
    if (!monitor_.has_gtol() && had_nothing_to_find && rule().is_stationary(x_) &&
        !may_be_diverging())
      return Verdict::stationary(Criterion::scale_free);
    if (remeasure_variables()) return at_iterate();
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
  /// If f stands still for this many more iterations, differences may be dominated by its noise.
  static constexpr Index idle_before_noise = 2;

  DefaultRule<Problem>& rule() { return monitor_.rule(); }

  Criterion criterion_met(Index idle_surplus) {
    const Criterion given = monitor_.tolerance_met(x_);
    if (given != Criterion::none || monitor_.has_gtol()) return given;
    const bool holds = std::max(x_.gradient_norm(), x_.current().gradient_error) == 0 ||
                       (monitor_.uses_default_rule() && rule().has_solved_quadratic()) ||
                       (idle_surplus >= 0 && rule().is_stationary(x_));
    return holds && !may_be_diverging() ? Criterion::scale_free : Criterion::none;
  }

  [[nodiscard]] bool may_be_diverging() const {
    if (!has_grown_far(x_.current().x_norm, x_.start().reference)) return false;
    const double change = largest_term(x_.size(), [&](Index i) {
      return std::abs(x_.free_gradient()[i]) * std::max(1.0, std::abs(double{x_.current().x[i]}));
    });
    return is_still_falling(x_.space().largest(change), x_.fall());
  }

  /// Measures the noise in f, and goes on with that if `may_adapt`. Otherwise finds the cause.
  THALWEG_DETAIL_COLD Verdict without_progress(bool may_adapt) {
    LineProbe<Problem> probe(x_);
    const double deviation = probe.noise();
    if (may_adapt && adapt_to_noise(deviation)) return at_iterate();
    x_.measure_noise(deviation, 0);
    const Diagnosis diagnosis = probe.diagnose(x_.noise().level, rule().curvatures());
    if (const Outcome* limit = x_.objective().limit_reached()) return {*limit};
    if (diagnosis.outcome.status != Status::stalled) return {diagnosis.outcome};
    if (may_be_diverging()) {
      const bool is_unbounded =
          rounding_exceeds_start(x_.current().x_norm, epsilon<Real>, x_.start().reference);
      return {is_unbounded ? outcomes::unbounded_below : diagnosis.outcome};
    }
    if (!accepts_stall(deviation, diagnosis.sees_curvature)) return {diagnosis.outcome};
    return Verdict::stationary(Criterion::scale_free);
  }

  /// No step helps, and f is smooth, with noise of this standard deviation. Noise that hides all
  /// changes in f excuses nothing.
  bool accepts_stall(double deviation, bool sees_curvature) {
    const double rounding = x_.objective().precision().unit() * std::abs(x_.current().f);
    const double noise = noise_multiple * std::max(deviation, rounding);
    bool sees_change = sees_curvature || fall_exceeds_noise(x_.fall(), noise);
    // A variable without effect shows no curvature, but the others may show that f can be read.
    if constexpr (Problem::may_difference) {
      sees_change =
          sees_change || (x_.gradient_norm() == 0 && x_.objective().differences().sees_change());
    }
    return !monitor_.has_gtol() && sees_change && rule().have_all_settled(x_, noise);
  }

  // The remedies. Each returns whether it changed anything.

  /// Forward differences are too coarse to end a run on. If they prove far worse than was
  /// estimated, f may have stood still because of them, and those iterations count for nothing.
  bool refine_differences() {
    if constexpr (Problem::may_difference) {
      auto& differences = x_.objective().differences();
      if (!x_.objective().uses_differences() || differences.is_refined()) return false;
      const double coarse = x_.gradient_norm();
      const double error = largest_term(x_.size(), [&](Index i) { return differences.error(i); });
      differences.refine();
      x_.recompute_gradient();
      if (std::abs(x_.gradient_norm() - coarse) > 2 * error) rule().forget_idle_iterations();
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
};

}  // namespace thalweg::detail
