#pragma once

// Follows the iterations, and tells the loop when one is worth judging.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/criteria/decrement.hpp"
#include "thalweg/criteria/progress.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// What the method expects of its next step from the current point.
template <class Real>
struct NextStep {
  double decrease = not_a_number;
  double distance = not_a_number;  ///< In the max norm.
  const Real* step = nullptr;      ///< Null if the two are extrapolated from the last one.
  bool is_exact = false;           ///< Whether `decrease` is the decrement.
};

/// It compares a few numbers after each iteration, and decides nothing. Where it lets the loop go
/// on, the Judge would have done so too.
template <class Problem>
class Monitor {
  using X = Iterates<Problem>;
  using Real = typename Problem::Real;

 public:
  void set_tolerances(const MinimizeSettings& settings) {
    const auto given = [](std::optional<double> value) {
      return value.value_or(Tolerances::unset);
    };
    tolerances_ = {given(settings.gtol), given(settings.ftol_abs), given(settings.ftol_rel),
                   given(settings.xtol_abs), given(settings.xtol_rel)};
    limits_changes_ = tolerances_.limit_changes();
    uses_default_rule_ = !has_gtol() && !limits_changes_;
  }

  /// The loop stops after this iteration at the latest.
  void stop_at(Index iteration) { last_iteration_ = iteration; }

  [[nodiscard]] Index iterations() const { return iterations_; }
  [[nodiscard]] bool has_gtol() const { return tolerances_.has_gtol(); }
  [[nodiscard]] bool uses_default_rule() const { return uses_default_rule_; }
  [[nodiscard]] bool has_moved() const { return distance_ > 0; }
  [[nodiscard]] const NextStep<Real>& forecast() const { return forecast_; }

  /// Newton's step with a whole measured Hessian doubles the digits, so a run that will have one
  /// can hand over sooner.
  void start(const X& x, const MethodTraits& method, bool will_measure_whole) {
    progress_.start(x.current().f, x.gradient_norm());
    if (Problem::is_sum_of_squares || !will_measure_whole || method.has(keeps_its_rate)) return;
    hands_over_early_ = true;
    if (method.has(solves_with_hessian)) next_review_ = first_review;
  }

  THALWEG_DETAIL_INLINE void begin_iteration(const X& x) {
    change_ = distance_ = 0;
    if constexpr (Problem::has_options) is_capped_ = false;
    gradient_before_ = x.gradient_norm();
    has_own_forecast_ = false;
  }

  THALWEG_DETAIL_INLINE void note_move(const X& x) {
    const Move& move = x.last_move();
    change_ += move.change;
    distance_ = std::max(distance_, move.distance);
    if constexpr (Problem::has_options) is_capped_ = is_capped_ || move.is_capped;
  }

  /// Takes in a line that is yet to be searched. Returns whether the loop should stop before that.
  THALWEG_DETAIL_INLINE bool forecasts_end(const X& x, const SearchLine<Real>& line) {
    if (!uses_default_rule_ || std::isnan(line.forecast)) return false;
    forecast_ = {line.forecast, line.length, line.d, line.is_exact};
    has_own_forecast_ = true;
    return is_near_end(x) || (rarely(iterations_ >= next_review_) && !line.is_exact);
  }

  /// Counts the iteration. Returns whether the loop should stop.
  THALWEG_DETAIL_INLINE bool end_iteration(const X& x) {
    ++iterations_;
    const double gradient = x.gradient_norm();
    bool may_end = limits_changes_ && tolerance_met(x) != Criterion::none;
    if (has_gtol()) {
      is_restart_due_ =
          tolerances_.gtol > 0 && progress_.needs_restart(gradient, iterations_, x.dimension());
    } else if (uses_default_rule_) {
      const double share = std::min(gradient / gradient_before_, 1.0);
      // The sum of a geometric series, whose terms go with the gradient and its square.
      forecast_ = {std::abs(change_) * square(share) / std::max(1 - square(share), 1e-2),
                   distance_ * share / std::max(1 - share, 1e-2)};
      longest_distance_ = std::max(longest_distance_, distance_);
      may_end = extrapolates_to_end(x) || may_vanish_at_infinity(x) || may_vanish_at_zero(x);
    }
    return has_stalled(x) || may_end || is_restart_due_ || iterations_ >= last_iteration_ ||
           !(gradient > std::max(tolerances_.gtol, 0.0) && gradient < infinity) ||
           x.current().x_norm >= x.start().divergence;
  }

  /// For a method that makes no forecasts.
  [[nodiscard]] THALWEG_DETAIL_INLINE bool extrapolates_to_end(const X& x) const {
    return !has_own_forecast_ && is_near_end(x);
  }

  [[nodiscard]] THALWEG_DETAIL_INLINE bool is_near_by_value(const X& x) const {
    return forecast_.decrease <= lead(x) * x.aim();
  }

  /// The forecast has proved too hopeful. The method goes on, for twice as long each time.
  void defer() {
    hands_over_early_ = false;
    if (iterations_ >= next_review_) next_review_ = 2 * iterations_;
    next_trial_ = iterations_ + patience_;
    if constexpr (!Problem::is_sum_of_squares) patience_ *= 2;
  }

  /// For a move that was not the method's own.
  void count_move(const X& x) {
    begin_iteration(x);
    note_move(x);
    end_iteration(x);
    forecast_ = {};
  }

  void forget_forecast() { forecast_ = {}; }

  /// A move that max_move kept short says nothing of convergence, and counts as none.
  [[nodiscard]] Criterion tolerance_met(const X& x) const {
    const auto& at = x.current();
    return detail::tolerance_met(
        tolerances_, {std::max(x.gradient_norm(), at.gradient_error), std::abs(at.f), at.x_norm,
                      std::abs(change_), Problem::has_options && is_capped_ ? 0 : distance_});
  }

  THALWEG_DETAIL_INLINE bool has_stalled(const X& x) {
    return progress_.has_stalled(x.current().f, x.gradient_norm(), iterations_, x.noise().level);
  }

  [[nodiscard]] THALWEG_DETAIL_INLINE bool may_vanish_at_infinity(const X& x) const {
    return detail::may_vanish_at_infinity(x.current().f, x.fall(), value_at_last_ray_,
                                          x.last_move().distance, x.current().x_norm, x.start().x);
  }

  void note_ray_tested(const X& x) { value_at_last_ray_ = x.current().f; }

  [[nodiscard]] THALWEG_DETAIL_INLINE bool may_vanish_at_zero(const X& x) const {
    return uses_default_rule_ && detail::may_vanish_at_zero(x.current().f, change_, distance_,
                                                            longest_distance_, x.current().x_norm);
  }

  /// Returns the length of the last step.
  double note_zeros_tested() { return longest_distance_ = distance_; }

  /// True once for each time that a restart is due.
  bool take_restart() { return std::exchange(is_restart_due_, false); }

 private:
  /// Newton's equations can lose a variable that is in far other units than the rest, and the run
  /// then crawls. So a long run is measured at intervals, whatever it forecasts.
  static constexpr Index first_review = 24;

  /// The loop stops at a forecast of this many times the aim. A measurement takes several steps,
  /// and so finds more than the one that was forecast. Newton's step needs only half of the digits.
  [[nodiscard]] THALWEG_DETAIL_INLINE double lead(const X& x) const {
    if (Problem::is_sum_of_squares || forecast_.is_exact) return 1;
    if (!hands_over_early_) return 0.25;
    return x.objective().gradient_precision() > epsilon<double> ? 30 : 1e4;
  }

  /// Where f tends to 0, its noise is that of x, which shows as a step of a few roundings.
  [[nodiscard]] THALWEG_DETAIL_INLINE bool is_near_end(const X& x) const {
    if (iterations_ < next_trial_) return false;
    if constexpr (Problem::is_sum_of_squares) return is_near_by_value(x);
    const double rounding =
        computed_precision(x.objective().gradient_precision()) * x.current().x_norm;
    return is_near_by_value(x) || forecast_.distance <= lead(x) * rounding;
  }

  Tolerances tolerances_;
  Progress progress_;
  NextStep<Real> forecast_;
  Index iterations_ = 0;
  Index last_iteration_ = 0;
  Index next_trial_ = 0;  ///< No forecast is heeded before this iteration.
  Index next_review_ = unlimited;
  Index patience_ = 1;
  double longest_distance_ = 0;
  double value_at_last_ray_ = infinity;
  bool hands_over_early_ = false;
  bool limits_changes_ = false;
  bool uses_default_rule_ = true;
  bool is_restart_due_ = false;

  // Of the present iteration:
  double change_ = 0;
  double distance_ = 0;
  double gradient_before_ = 0;
  bool has_own_forecast_ = false;
  bool is_capped_ = false;
};

}  // namespace thalweg::detail
