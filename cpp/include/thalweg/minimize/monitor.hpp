#pragma once

// Follows the iterations, and tells the loop when one is worth judging.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/criteria/progress.hpp"
#include "thalweg/minimize/default_rule.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// It compares a few numbers after each iteration, and decides nothing. Where it lets the loop go
/// on, the Judge would have done so too.
template <class Problem>
class Monitor {
  using X = Iterates<Problem>;

 public:
  explicit Monitor(Index n) : rule_(n) {}

  void set_tolerances(const MinimizeSettings& settings) {
    const auto given = [](std::optional<double> value) {
      return value.value_or(Tolerances::unset);
    };
    tolerances_ = {given(settings.gtol), given(settings.ftol_abs), given(settings.ftol_rel),
                   given(settings.xtol_abs), given(settings.xtol_rel)};
    limits_changes_ = tolerances_.limit_changes();
  }

  /// The loop stops after this iteration at the latest.
  void stop_at(Index iteration) { last_iteration_ = iteration; }

  [[nodiscard]] Index iterations() const { return iterations_; }
  [[nodiscard]] bool has_gtol() const { return tolerances_.has_gtol(); }
  [[nodiscard]] bool uses_default_rule() const { return !has_gtol() && !limits_changes_; }
  [[nodiscard]] bool has_moved() const { return distance_ > 0; }
  DefaultRule<Problem>& rule() { return rule_; }

  void start(const X& x) {
    rule_.start(x);
    progress_.start(x.current().f, x.gradient_norm());
  }

  THALWEG_DETAIL_INLINE void begin_iteration(const X& x) {
    change_ = distance_ = 0;
    rule_.begin_iteration(x);
  }

  THALWEG_DETAIL_INLINE void note_move(const X& x) {
    const Move& move = x.last_move();
    change_ += move.change;
    travelled_ += move.distance;
    distance_ = std::max(distance_, move.distance);
    if (!has_gtol()) rule_.note_move(x, travelled_);
  }

  /// Counts the iteration. Returns whether the loop should stop.
  THALWEG_DETAIL_INLINE bool end_iteration(const X& x) {
    ++iterations_;
    const double gradient = x.gradient_norm();
    bool may_end = limits_changes_ && tolerance_met(x) != Criterion::none;
    if (has_gtol()) {
      is_restart_due_ =
          tolerances_.gtol > 0 && progress_.needs_restart(gradient, iterations_, x.dimension());
    } else {
      rule_.end_iteration(x, change_);
      may_end = may_end || rule_.idle_surplus(iterations_) >= 0 || rule_.has_solved_quadratic() ||
                may_vanish_at_infinity(x);
    }
    return has_stalled(x) || may_end || is_restart_due_ || iterations_ >= last_iteration_ ||
           !(gradient > std::max(tolerances_.gtol, 0.0) && gradient < infinity) ||
           x.current().x_norm >= x.start().divergence;
  }

  /// Whether the decrease that a good model predicts spares the run its last iteration.
  [[nodiscard]] THALWEG_DETAIL_INLINE bool accepts_forecast(const X& x, double decrease) const {
    const ValueScale f = rule_.scale_at(x);
    return uses_default_rule() && decrease <= f.negligible_share() * f.size() &&
           rule_.is_stationary(x);
  }

  [[nodiscard]] Criterion tolerance_met(const X& x) const {
    const auto& at = x.current();
    return detail::tolerance_met(
        tolerances_, {std::max(x.gradient_norm(), at.gradient_error), std::abs(at.f), at.x_norm,
                      std::abs(change_), distance_});
  }

  THALWEG_DETAIL_INLINE bool has_stalled(const X& x) {
    return progress_.has_stalled(x.current().f, x.gradient_norm(), iterations_, x.noise().level);
  }

  [[nodiscard]] THALWEG_DETAIL_INLINE bool may_vanish_at_infinity(const X& x) const {
    return detail::may_vanish_at_infinity(rule_.scale_at(x), value_at_last_ray_,
                                          x.last_move().distance, x.current().x_norm, x.start().x);
  }

  void note_ray_tested(const X& x) { value_at_last_ray_ = x.current().f; }

  /// True once for each time that a restart is due.
  bool take_restart() { return std::exchange(is_restart_due_, false); }

 private:
  Tolerances tolerances_;
  DefaultRule<Problem> rule_;
  Progress progress_;
  Index iterations_ = 0;
  Index last_iteration_ = 0;
  double travelled_ = 0;
  double value_at_last_ray_ = infinity;
  bool limits_changes_ = false;
  bool is_restart_due_ = false;

  // Of the present iteration:
  double change_ = 0;
  double distance_ = 0;
};

}  // namespace thalweg::detail
