#pragma once

// The state that all 1-D searches share.

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::detail {

struct ScalarFunctions {
  FunctionRef<double(double)> value;
  FunctionRef<double(double)> slope;      ///< Optional.
  FunctionRef<double(double)> curvature;  ///< Optional.
  double precision = epsilon<double>;
};

struct ScalarPoint {
  double x = not_a_number;
  double f = infinity;
};

inline double finite_or_infinity(double value) { return std::isfinite(value) ? value : infinity; }

THALWEG_DETAIL_INLINE LengthTolerance length_tolerance(const ScalarOptions& options,
                                                       const ScalarFunctions& functions) {
  const double precision = functions.precision;
  if (options.xtol || options.xtol_rel)
    return {options.xtol.value_or(0), options.xtol_rel.value_or(0), precision};
  LengthTolerance tolerance = default_length_tolerance(precision, options.bounds.length());
  if (options.bracket) {
    tolerance.centre = options.bracket->first / 2 + options.bracket->second / 2;
    tolerance.radius = std::abs(options.bracket->first - tolerance.centre);
    tolerance.least_extent = 0;
  } else if (options.x0) {
    tolerance.centre = *options.x0;
    tolerance.least_extent = 1;
  }
  // A slope by differences has a step of about 6e-6 at a tiny x, and resolves nothing so fine.
  if (functions.slope || !uses_slopes(options.method)) tolerance.fit_unit_to_start();
  return tolerance;
}

/// The record of a 1-D search: its interval, its lowest point, its counts and whatever has ended
/// it. Values that are not finite read as +infinity.
class IntervalSearch {
 public:
  THALWEG_DETAIL_INLINE IntervalSearch(const ScalarFunctions& functions,
                                       const ScalarOptions& options, ScalarResult& result)
      : f_(functions),
        options_(options),
        result_(result),
        limit_(options.max_evaluations.value_or(unlimited)),
        has_budget_(shrinks_by_comparison(options.method) && options.max_evaluations &&
                    !options.xtol && !options.xtol_rel),
        // A search on a budget goes on until rounding stops it.
        tolerance_(has_budget_ ? LengthTolerance{0, 0, functions.precision, 0}
                               : length_tolerance(options, functions)) {
    result.interval = options.bounds;
  }

  [[nodiscard]] const ScalarOptions& options() const { return options_; }
  [[nodiscard]] const ScalarFunctions& functions() const { return f_; }
  [[nodiscard]] const Interval& interval() const { return result_.interval; }
  [[nodiscard]] const ScalarPoint& estimate() const { return estimate_; }
  [[nodiscard]] const ScalarPoint& best() const { return best_; }
  [[nodiscard]] const std::optional<Outcome>& outcome() const { return outcome_; }
  [[nodiscard]] const LengthTolerance& tolerance() const { return tolerance_; }
  [[nodiscard]] double precision() const { return f_.precision; }
  [[nodiscard]] Index remaining() const { return limit_ - result_.evaluations.values; }
  [[nodiscard]] bool has_budget() const { return has_budget_; }

  [[nodiscard]] double strictest_tolerance() const {
    return tolerance_.strictest(interval().lower, interval().upper);
  }

  [[nodiscard]] THALWEG_DETAIL_INLINE bool goes_on() const {
    if (outcome_ || (has_budget_ && remaining() == 0)) return false;
    return !tolerance_.is_met(interval().lower, interval().upper);
  }

  void end(Outcome outcome) { outcome_ = outcome_.value_or(outcome); }

  /// Ends the search if the limit has been reached.
  bool can_evaluate() {
    if (remaining() == 0) end(outcomes::max_evaluations);
    return !outcome_;
  }

  ScalarPoint evaluate(double x) {
    return can_evaluate() ? add_value(x, f_.value(x)) : ScalarPoint{x};
  }

  ScalarPoint add_value(double x, double value) {
    ++result_.evaluations.values;
    if (value == -infinity) end(outcomes::unbounded_below);
    const ScalarPoint point{x, finite_or_infinity(value)};
    is_flat_ = is_flat_ && (std::isnan(best_.x) || point.f == best_.f);
    if (point.f < best_.f || std::isnan(best_.x)) best_ = point;
    return point;
  }

  /// For values that the caller took, and found above or below an earlier one.
  void count_ranked_values(Index count) {
    result_.evaluations.values += count;
    is_flat_ = is_flat_ && count == 0;
  }

  double slope(double x) {
    if (!f_.slope)
      return difference([&](double at) { return evaluate(at).f; }, x, std::cbrt(f_.precision));
    if (result_.evaluations.gradients == limit_) end(outcomes::max_evaluations);
    if (outcome_) return not_a_number;
    ++result_.evaluations.gradients;
    return f_.slope(x);
  }

  double curvature(double x) {
    if (!f_.curvature)
      return difference([&](double at) { return slope(at); }, x,
                        std::sqrt(std::sqrt(f_.precision)));
    ++result_.evaluations.hessians;
    return f_.curvature(x);
  }

  /// Whether the minimiser lies on the side of `a`. While every value has been the same, the search
  /// is on a plateau, and the ends of the interval show the way off it.
  bool prefers(ScalarPoint a, ScalarPoint b) {
    if (a.f != b.f) return a.f < b.f;
    if (is_flat_ && !has_budget() && !std::exchange(has_seen_ends_, true)) {
      leans_right_ = evaluate(interval().upper).f < evaluate(interval().lower).f;
    }
    const bool is_right = best_.f < a.f ? best_.x > a.x : leans_right_;
    return (a.x > b.x) == is_right;
  }

  /// Counts a value that the caller took at x, and tells whether that point is the better. A tie at
  /// the resolution of x closes the interval; one far away may be a plateau.
  THALWEG_DETAIL_COLD bool rank(double x, double value, double best_x, double best_value) {
    const ScalarPoint trial = add_value(x, value);
    const bool is_near_tie = trial.f == best_value && std::abs(x - best_x) < tolerance_.at(best_x);
    return !is_near_tie && prefers(trial, {best_x, best_value});
  }

  void set_interval(Interval interval, ScalarPoint estimate) {
    result_.interval = interval;
    estimate_ = estimate;
    if (options_.history) record();
  }

  /// The same, after some iterations. This and rank() take single numbers and stay out of line,
  /// because GCC would keep any pair that a loop stores packed in one register throughout.
  THALWEG_DETAIL_OUT_OF_LINE void advance(Index iterations, double lower, double upper, double x,
                                          double value) {
    if (outcome_ || iterations == 0) return;
    result_.iterations += iterations;
    if (value < best_.f) best_ = {x, value};
    set_interval({lower, upper}, {x, value});
  }

  void narrow(double lower, double upper, ScalarPoint estimate) {
    advance(1, lower, upper, estimate.x, estimate.f);
  }

 private:
  THALWEG_DETAIL_COLD void record() {
    result_.history.push_back({estimate_.x, estimate_.f < infinity ? estimate_.f : not_a_number,
                               interval().lower, interval().upper});
  }

  /// `share` of the size of x, unless the bounds show that f has a shorter length L. The errors of
  /// rounding and truncation then go as size / step and (step / L)^2, and balance at a step that is
  /// (L / size)^(2/3) times as long. Narrow bounds may also hold a broad f, hence the least step.
  [[nodiscard]] double difference_step(double x, double share) const {
    const double width = options_.bounds.length();
    const double size = std::max(std::abs(x), std::min(1.0, width));
    const double balanced = share * size * std::cbrt(square(std::min(1.0, width / size)));
    const double least = std::sqrt(f_.precision) * std::min(1.0, size);
    return std::min(std::max(balanced, least), width / 2);
  }

  /// A chord has the slope of its middle. Near a bound that is not x, so the curvature corrects it.
  template <class Function>
  double difference(const Function& function, double x, double share) const {
    const auto [lower, upper] = options_.bounds;
    const double step = difference_step(x, share);
    const double left = std::max(std::min(x - step, upper - 2 * step), lower);
    const double right = std::min(std::max(x + step, lower + 2 * step), upper);
    const double at_right = function(right);
    const double at_left = function(left);
    const double chord = (at_right - at_left) / (right - left);
    if (x - step >= lower && x + step <= upper) return chord;
    const double middle = left / 2 + right / 2;
    const double half_chord = (at_right - function(middle)) / (right - middle);
    const double correction = (half_chord - chord) * (((x - left) + (x - right)) / (middle - left));
    return std::isfinite(correction) ? chord + correction : chord;
  }

  const ScalarFunctions& f_;
  const ScalarOptions& options_;
  ScalarResult& result_;
  Index limit_;
  bool has_budget_;
  LengthTolerance tolerance_;
  ScalarPoint estimate_;  ///< The point in the interval that the method holds to be best.
  ScalarPoint best_;      ///< The lowest of all.
  std::optional<Outcome> outcome_;
  bool is_flat_ = true;
  bool has_seen_ends_ = false;
  bool leans_right_ = false;
};

}  // namespace thalweg::detail
