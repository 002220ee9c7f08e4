#pragma once

// The function of the step that every step rule searches.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/types.hpp"
#include "thalweg/derivatives/noise.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::detail {

/// A point of phi(step) = f(x + step d).
struct Trial {
  double step = 0;
  double change = 0;            ///< phi(step) - phi(0), or +infinity where f is undefined.
  double slope = not_a_number;  ///< NaN if it was not needed.

  [[nodiscard]] bool is_finite() const { return std::isfinite(change); }
};

enum class StepKind : std::uint8_t { accepted, capped, unbounded, undefined, failed };

/// What a step rule decides. `capped` is a decrease at the longest step allowed, and `undefined`
/// a fixed step that landed where f is not finite.
struct Step {
  StepKind kind = StepKind::failed;
  Trial trial;
};

/// Values of the Wolfe constant c2. A direction that is scaled
/// like Newton's needs only a loose search, and conjugate directions need a tight one.
inline constexpr double loose_c2 = 0.9;
inline constexpr double moderate_c2 = 0.4;
inline constexpr double tight_c2 = 0.1;

/// An interval that interpolation has not cut to this share of its width is bisected. Moré and
/// Thuente use the same value as Hager and Zhang.
inline constexpr double required_interval_shrinkage = 0.66;

/// What the direction suggests to a step rule.
struct StepHints {
  double first_step = 1;
  double c2 = loose_c2;  ///< For a Wolfe rule that does not set its own.
  Index iteration = 0;
  double fixed_step = 1;  ///< For a fixed rule that does not set its own.
  bool has_cheap_slopes = true;
  std::optional<double> curvature = std::nullopt;  ///< d'Ad, for an exact step on a quadratic.
  double max_step = infinity;                      ///< From max_move. See capped().
};

/// phi and its slope at a step. Each may be NaN or infinite.
struct Sample {
  double value;
  double slope = not_a_number;
  bool has_slope = false;
};

struct LineStart {
  double value;
  double slope;           ///< NaN for a search without derivatives, which may go either way.
  double divergent_step;  ///< If f still falls beyond this, it counts as unbounded.
  double precision;       ///< The rounding unit of f.
  Noise noise;
};

/// The function of one variable that step rules search. phi(step, with_slope) returns a Sample, or
/// nothing if a limit forbids the evaluation or the step is too short to move x.
///
/// Near a minimiser, rounding hides differences in f long before it spoils the slopes. There the
/// change is taken from the slopes by the trapezoid rule. That turns sufficient decrease into the
/// approximate Wolfe test of Hager and Zhang (SIAM J. Optim. 16, 2005), for every rule at once.
template <class Phi, bool MayHaveCostlySlopes = true>
class Line {
 public:
  static constexpr bool may_have_costly_slopes = MayHaveCostlySlopes;

  Line(Phi phi, const LineStart& start) : phi_(phi), start_(start) {}

  [[nodiscard]] Trial origin() const { return {0, 0, start_.slope}; }
  [[nodiscard]] double precision() const { return start_.precision; }
  [[nodiscard]] double noise() const { return start_.noise.level; }
  [[nodiscard]] const Trial& lowest() const { return lowest_; }
  [[nodiscard]] bool met_finite_value() const { return met_finite_value_; }

  /// Whether another trial is allowed. Every rule's loop runs on this.
  [[nodiscard]] bool is_open() const { return is_open_ && trials_ < max_trials_; }
  void allow_trials(Index count) { max_trials_ = trials_ + count; }

  THALWEG_DETAIL_INLINE Trial at(double step) { return evaluate(step, true); }
  THALWEG_DETAIL_INLINE Trial value_at(double step) { return evaluate(step, false); }

  [[nodiscard]] bool decreases_enough(const Trial& trial, double c1) const {
    return trial.change <= c1 * trial.step * start_.slope && trial.change < 0;
  }

  [[nodiscard]] bool diverges_at(const Trial& trial) const {
    return trial.change == -infinity ||
           (trial.change < 0 && std::abs(trial.step) >= start_.divergent_step);
  }

 private:
  /// Enough to bisect to the last bit of a double, twice.
  static constexpr Index default_trials = 120;
  /// A change this many times what the slopes at both ends can explain is taken for noise.
  static constexpr double slope_margin = 3;
  /// One sample of noise is seldom the largest.
  static constexpr double noise_margin = 2;
  /// A slope that keeps this share of its first value has not flattened.
  static constexpr double unchanged_slope = 0.999;

  THALWEG_DETAIL_INLINE Trial evaluate(double step, bool with_slope) {
    ++trials_;
    std::optional<Sample> found = phi_(step, with_slope);
    if (!with_slope && found && !found->has_slope && std::isfinite(start_.slope) &&
        std::abs(found->value - start_.value) <= noise()) {
      found = phi_(step, true);
    }
    if (!found) {
      is_open_ = false;
      return {step, infinity};
    }
    Trial trial{step, found->value - start_.value, found->slope};
    if (trial.change == -infinity) return trial;
    if (!trial.is_finite() || (found->has_slope && !std::isfinite(trial.slope))) {
      return {step, infinity};
    }
    met_finite_value_ = true;
    const bool may_be_noise = std::abs(trial.change) <= std::max(noise(), start_.noise.ceiling);
    if (rarely(may_be_noise) && found->has_slope && std::isfinite(start_.slope))
      estimate_change_from_slopes(trial);
    has_risen_ = has_risen_ || trial.change > noise();
    if (trial.change < lowest_.change) lowest_ = trial;
    return trial;
  }

  THALWEG_DETAIL_INLINE void estimate_change_from_slopes(Trial& trial) {
    const double size = std::abs(trial.change);
    const double estimate = trial.step * (start_.slope + trial.slope) / 2;
    const double explicable = trial.step * std::max(-start_.slope, std::abs(trial.slope));
    Noise& noise = start_.noise;
    if (size > noise.level && size > slope_margin * explicable && size <= noise.ceiling)
      noise.level = noise_margin * size;
    if (size <= noise.level && std::abs(estimate) <= noise_margin * noise.level) {
      // If f rose further out, a true slope flattens on the way there; a wrong gradient does not.
      const bool is_credible = !has_risen_ || trial.slope > unchanged_slope * start_.slope;
      trial.change = is_credible ? estimate : std::max(trial.change, 0.0);
    }
  }

  Phi phi_;
  LineStart start_;
  Trial lowest_;
  Index trials_ = 0;
  Index max_trials_ = default_trials;
  bool is_open_ = true;
  bool has_risen_ = false;
  bool met_finite_value_ = false;
};

/// A line over any function, so that the rules which a caller may choose are compiled only once.
using AnyPhi = FunctionRef<std::optional<Sample>(double step, bool with_slope)>;

/// After this many failures in a row, the step is wrong by orders of magnitude.
inline constexpr int gentle_step_backs = 4;

/// A step between `good` and `bad`, where f is undefined. It backs off faster each time, so that a
/// first step that is far too long costs few trials.
inline double step_back(double good, double bad, int failures) {
  return good + (bad - good) * (failures <= 1 ? 0.5 : failures <= gentle_step_backs ? 0.1 : 1e-3);
}

inline void check_max_step(double max_step) {
  require(max_step > 0, "max_step must be positive, but is ", max_step);
}

inline void check_wolfe_constants(double c1, double c2) {
  require(0 < c1 && c1 <= c2 && c2 < 1, "c1 and c2 must satisfy 0 < c1 <= c2 < 1, but c1 is ", c1,
          " and c2 is ", c2);
}

/// A rule's own c2, or else the direction's, kept above c1.
inline double choose_c2(std::optional<double> own, double c1, const StepHints& hints) {
  return own.value_or(std::max(hints.c2, c1));
}

}  // namespace thalweg::detail
