#pragma once

// The stopping rule.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

struct CriterionText {
  const char* name;
  const char* reason;
};

inline CriterionText text_of(Criterion criterion) {
  switch (criterion) {
    case Criterion::scale_free:
      return {"default", "the gradient is negligible on the scale of the problem"};
    case Criterion::gtol: return {"gtol", "the gradient is within gtol"};
    case Criterion::ftol_abs: return {"ftol_abs", "the change in f is within ftol_abs"};
    case Criterion::ftol_rel: return {"ftol_rel", "the relative change in f is within ftol_rel"};
    case Criterion::xtol_abs: return {"xtol_abs", "the change in x is within xtol_abs"};
    case Criterion::xtol_rel: return {"xtol_rel", "the relative change in x is within xtol_rel"};
    case Criterion::none: break;
  }
  return {"", ""};
}

/// Decides when a run has converged, and when it has stopped making progress.
///
/// The default rule compares the gradient with two quantities that have the units of f, and both
/// must agree. Against the lowest recent curvature, it bounds the distance to the minimiser.
/// Against the size of f, or how far f has fallen, it shows that no variable can lower f much more.
template <class Vector>
class Stopping {
 public:
  void start(const Iterates<Vector>& iterates) {
    first_value_ = record_value_ = iterates.current().f;
    first_size_ = std::max(1.0, iterates.current().x_norm);
    record_gradient_ = iterates.gradient_norm();
    curvatures_.fill(infinity);
  }

  [[nodiscard]] double decrease(const Iterates<Vector>& iterates) const {
    return std::abs(first_value_ - iterates.current().f);
  }

  void note_move(const Move& move) {
    change_ += move.change;
    travelled_ += move.distance;
    distance_ = std::max(distance_, move.distance);
  }

  /// Takes the curvature along a move whose squared length is given. It tells of the new point only
  /// if the move was short, or f was close to a parabola all along it.
  void note_curvature(const Move& move, double squared_length, double size_of_x) {
    // Without slopes, the step is taken to have reached the minimiser of a parabola.
    const double sy = std::isnan(move.slope_after) ? -2 * move.change : move.sy();
    const double as_parabola = move.step * (move.slope_before + move.slope_after) / 2;
    const bool is_local = move.distance <= 1e-3 * size_of_x ||
                          std::abs(move.change - as_parabola) <= 0.1 * std::abs(move.change);
    knows_curvature_ = is_local && sy > 0;
    if (knows_curvature_) curvatures_[next_curvature_++ % curvatures_.size()] = sy / squared_length;
  }

  void begin_iteration(const Iterates<Vector>& iterates) {
    gradient_before_ = iterates.gradient_norm();
    change_ = 0;
    distance_ = 0;
  }

  [[nodiscard]] Criterion test(const Iterates<Vector>& iterates,
                               const MinimizeSettings& rules) const {
    const Point<Vector>& current = iterates.current();
    const double gradient = std::max(iterates.gradient_norm(), current.gradient_error);
    if (rules.gtol && gradient <= *rules.gtol) return Criterion::gtol;
    if (distance_ > 0) {
      const double change = std::abs(change_);
      if (rules.ftol_abs && change <= *rules.ftol_abs) return Criterion::ftol_abs;
      if (rules.ftol_rel && change <= *rules.ftol_rel * std::abs(current.f))
        return Criterion::ftol_rel;
      if (rules.xtol_abs && distance_ <= *rules.xtol_abs) return Criterion::xtol_abs;
      if (rules.xtol_rel && distance_ <= *rules.xtol_rel * current.x_norm)
        return Criterion::xtol_rel;
    }
    const bool holds = is_default(rules) ? is_negligible(iterates, gradient) : false;
    return holds || (!rules.gtol && gradient == 0) ? Criterion::scale_free : Criterion::none;
  }

  /// When no step helps, the default rule asks less: a gradient that a few roundings of x would
  /// explain, or one about as small as values alone can make it.
  [[nodiscard]] bool accepts_stall(const Iterates<Vector>& iterates, const MinimizeSettings& rules,
                                   double curvature) const {
    if (rules.gtol || has_diverged(iterates, 1000)) return false;
    const Point<Vector>& current = iterates.current();
    if (iterates.gradient_norm() == 0 && current.is_resolved) return true;
    const double precision = iterates.objective().precision();
    const double gradient = std::max(iterates.gradient_norm(), current.gradient_error);
    const double stiffness = std::max(curvature, lowest_curvature());
    const double distance = gradient / (stiffness * std::max(1.0, current.x_norm));
    const double resolution = std::max(1e-6, 4 * std::sqrt(precision));
    // A start at the answer has no fall to compare with, and differences leave a trace of gradient.
    const bool is_warm_start =
        iterates.objective().uses_differences() && travelled_ <= resolution * first_size_;
    return distance <= 16 * (is_warm_start ? square(std::cbrt(precision)) : precision) ||
           (distance <= resolution && relative_distance(iterates, stiffness) <= resolution &&
            is_scaled_gradient_within(
                iterates, 30 * resolution * std::max(std::abs(current.f), decrease(iterates))));
  }

  /// Whether x has grown by `factor`, with f still falling in step. Far enough down an endless
  /// valley, rounding in x explains any gradient.
  [[nodiscard]] bool has_diverged(const Iterates<Vector>& iterates, double factor) const {
    return iterates.current().x_norm > factor * first_size_ &&
           !is_scaled_gradient_within(iterates, 1e-3 * decrease(iterates));
  }

  /// Slopes can steer a search below the noise in f, but then the gradient has to keep shrinking.
  bool has_stalled(const Iterates<Vector>& iterates, Index iteration, double noise) {
    const double value = iterates.current().f;
    // Fixed steps may well go uphill for a while.
    const bool has_changed =
        std::abs(value - record_value_) > (value < record_value_ ? noise : 1000 * noise);
    if (has_changed || iterates.gradient_norm() < 0.9 * record_gradient_) {
      if (has_changed) record_value_ = value;
      record_gradient_ = iterates.gradient_norm();
      record_iteration_ = iteration;
    }
    return iteration - record_iteration_ > 20 + record_iteration_ / 2;
  }

  /// Whether the gradient has set no record for a long time. Long steps down a curved valley never
  /// land on its floor, where gtol may well hold; the short ones after a restart do.
  bool needs_restart(const Iterates<Vector>& iterates, Index iteration) {
    const bool is_record = iterates.gradient_norm() < 0.9 * least_gradient_;
    if (is_record) least_gradient_ = iterates.gradient_norm();
    const bool is_due =
        !is_record && iteration - restart_iteration_ > 100 + 50 * iterates.dimension();
    if (is_record || is_due) restart_iteration_ = iteration;
    return is_due;
  }

 private:
  static bool is_default(const MinimizeSettings& rules) {
    return !rules.gtol && !rules.ftol_abs && !rules.ftol_rel && !rules.xtol_abs && !rules.xtol_rel;
  }

  [[nodiscard]] double lowest_curvature() const {
    return knows_curvature_ ? *std::min_element(curvatures_.begin(), curvatures_.end()) : 0;
  }

  [[nodiscard]] bool is_negligible(const Iterates<Vector>& iterates, double gradient) const {
    const Point<Vector>& current = iterates.current();
    const double tolerance = std::max(1e-7, 100 * iterates.objective().precision());
    return gradient <= tolerance * lowest_curvature() * std::max(1.0, current.x_norm) &&
           relative_distance(iterates, lowest_curvature()) <= tolerance &&
           has_value_converged(iterates, tolerance) && !has_stagnant_derivative(iterates);
  }

  static bool knows_last_move(const Iterates<Vector>& iterates) {
    return iterates.last_move().step != 0 && iterates.previous().has_gradient;
  }

  /// How far any variable has left to go, over its own size, so that a huge one does not excuse the
  /// others. The last move may show a variable to be stiffer than `curvature`.
  static double relative_distance(const Iterates<Vector>& iterates, double curvature) {
    const Point<Vector>& current = iterates.current();
    const Point<Vector>& before = knows_last_move(iterates) ? iterates.previous() : current;
    return largest_over_variables(iterates, [&](Index i, double g, double size) {
      const double moved = current.x[i] - before.x[i];
      const double own = moved != 0 ? std::abs((current.g[i] - before.g[i]) / moved) : 0;
      return g > 0 ? g / (size * std::max(curvature, own)) : 0;
    });
  }

  /// The curvature seen may all belong to other variables, as when one is in far smaller units. Its
  /// slope then stands still while the others vanish. Among many, chance alone makes some nearly do
  /// so.
  [[nodiscard]] bool has_stagnant_derivative(const Iterates<Vector>& iterates) const {
    if (!knows_last_move(iterates)) return false;
    const Point<Vector>& current = iterates.current();
    const Point<Vector>& before = iterates.previous();
    const double least_relative_change = 0.01 / static_cast<double>(iterates.dimension());
    const double least_curvature = lowest_curvature();
    const double scaled_gradient =
        largest_over_variables(iterates, [&](Index i, double g, double size) {
          const double change = std::abs(current.g[i] - before.g[i]);
          const double expected = least_curvature * std::abs(current.x[i] - before.x[i]);
          return change < least_relative_change * g && change < 0.1 * expected ? g * size : 0;
        });
    return scaled_gradient > rounding_in(std::abs(current.f), iterates.objective().precision());
  }

  /// After a long fall, a narrow valley can pass for a minimum. So unless f has gone to zero, it
  /// must also be settled relative to its present size.
  [[nodiscard]] bool has_value_converged(const Iterates<Vector>& iterates, double tolerance) const {
    const double size = std::abs(iterates.current().f);
    const double fall = decrease(iterates);
    if (size <= square(tolerance) * fall)
      return is_scaled_gradient_within(iterates, tolerance * fall);
    const bool has_gradient_collapsed = iterates.gradient_norm() <= tolerance * gradient_before_;
    return (has_gradient_collapsed || std::abs(change_) <= 1e4 * square(tolerance) * size) &&
           is_scaled_gradient_within(iterates, tolerance * std::clamp(fall, size, 1000 * size));
  }

  /// Whether f would change by at most `limit` if any variable changed by its own size.
  [[nodiscard]] bool is_scaled_gradient_within(const Iterates<Vector>& iterates,
                                               double limit) const {
    return largest_over_variables(iterates,
                                  [](Index, double g, double size) { return g * size; }) <= limit;
  }

  /// Of measure(i, |g_i|, max(1, |x_i|)), over all processes.
  template <class Measure>
  static double largest_over_variables(const Iterates<Vector>& iterates, const Measure& measure) {
    const Point<Vector>& current = iterates.current();
    double largest = 0;
    for (Index i = 0; i < iterates.size(); ++i) {
      largest = std::max(largest, measure(i, std::abs(iterates.free_gradient(current, i)),
                                          std::max(1.0, std::abs(double{current.x[i]}))));
    }
    return iterates.space().largest(largest);
  }

  double first_value_ = 0;
  double first_size_ = 1;
  double travelled_ = 0;
  double gradient_before_ = 0;
  double change_ = 0;
  double distance_ = 0;
  std::array<double, 8> curvatures_{};
  std::size_t next_curvature_ = 0;
  bool knows_curvature_ = false;
  double record_value_ = 0;
  double record_gradient_ = 0;
  Index record_iteration_ = 0;
  double least_gradient_ = infinity;
  Index restart_iteration_ = 0;
};

}  // namespace thalweg::detail
