#pragma once

// The state that all 1-D searches share.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome unbounded_below{Status::unbounded,
                                         "f falls without end, so there is no minimum"};
}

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

/// The function as a 1-D search sees it: calls are counted and limited, NaN reads as +infinity, and
/// the shrinking interval is kept here.
class IntervalSearch {
 public:
  IntervalSearch(const ScalarFunctions& functions, const ScalarOptions& options,
                 ScalarResult& result)
      : f_(functions),
        options_(options),
        result_(result),
        limit_(options.max_evaluations.value_or(unlimited)) {
    result.interval = options.bounds;
  }

  [[nodiscard]] const ScalarOptions& options() const { return options_; }
  [[nodiscard]] const Interval& interval() const { return result_.interval; }
  [[nodiscard]] const ScalarPoint& best() const { return best_; }
  [[nodiscard]] const std::optional<Outcome>& outcome() const { return outcome_; }
  [[nodiscard]] double precision() const { return f_.precision; }
  [[nodiscard]] Index remaining() const { return limit_ - result_.evaluations.values; }

  [[nodiscard]] bool has_budget() const {
    return shrinks_by_comparison(options_.method) && options_.max_evaluations &&
           !has_own_tolerance();
  }

  [[nodiscard]] bool has_own_tolerance() const { return options_.xtol || options_.xtol_rel; }

  /// The length that was asked for, near x.
  [[nodiscard]] double wanted_length(double x) const {
    if (has_own_tolerance()) {
      return options_.xtol.value_or(0) + options_.xtol_rel.value_or(0) * std::abs(x);
    }
    // Values cannot place a minimiser more finely than the square root of their precision.
    const double width = std::min(1.0, options_.bounds.length());
    const double size = 2 * width / 3 + 2 * std::min(std::abs(x), extent(x));
    return std::max(std::sqrt(f_.precision) * size,
                    2 * roundings_in_least_interval * f_.precision * std::abs(x));
  }

  /// The size of the region that the caller pointed to. Far from 0 it tells more than |x| does.
  [[nodiscard]] double extent(double x) const {
    double reach = infinity;
    if (const auto& bracket = options_.bracket) {
      reach = std::max(std::abs(x - bracket->first), std::abs(x - bracket->second));
    } else if (options_.x0) {
      reach = std::max(1.0, std::abs(x - *options_.x0));
    }
    return std::min(reach, options_.bounds.length());
  }

  /// The same, but no finer than the numbers near x.
  [[nodiscard]] double tolerance(double x) const {
    return std::max({wanted_length(x), roundings_in_least_interval * f_.precision * std::abs(x),
                     least_tolerance});
  }

  /// A step of this length to each side of x leaves an interval within the tolerance.
  [[nodiscard]] double least_step(double x) const { return tolerance(x) / 3; }

  /// The tolerance wherever in the interval the search may end.
  [[nodiscard]] double strictest_tolerance() const {
    const auto [lower, upper] = interval();
    return std::max(
        wanted_length(std::clamp(0.0, lower, upper)),
        roundings_in_least_interval * f_.precision * std::max(std::abs(lower), std::abs(upper)));
  }

  [[nodiscard]] bool is_narrow() const {
    return std::isfinite(interval().middle()) &&
           interval().length() <= tolerance(interval().middle());
  }

  /// Every method's loop runs on this.
  [[nodiscard]] bool goes_on() const {
    if (outcome_) return false;
    if (!has_budget()) return !is_narrow();
    return remaining() > 0 && interval().length() > roundings_in_least_interval * f_.precision *
                                                        std::abs(interval().middle());
  }

  void end(Outcome outcome) { outcome_ = outcome_.value_or(outcome); }

  ScalarPoint evaluate(double x) {
    if (remaining() == 0) end(outcomes::max_evaluations);
    if (outcome_) return {x};
    ++result_.evaluations.values;
    allow_interrupt(work_per_call);
    const double value = f_.value(x);
    if (value == -infinity) end(outcomes::unbounded_below);
    const ScalarPoint point{x, std::isfinite(value) ? value : infinity};
    is_flat_ = is_flat_ && (std::isnan(best_.x) || point.f == best_.f);
    if (point.f < best_.f || std::isnan(best_.x)) best_ = point;
    return point;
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
  bool prefers(const ScalarPoint& a, const ScalarPoint& b) {
    if (a.f != b.f) return a.f < b.f;
    if (is_flat_ && !has_budget() && !std::exchange(has_seen_ends_, true)) {
      leans_right_ = evaluate(interval().upper).f < evaluate(interval().lower).f;
    }
    const bool is_right = best_.f < a.f ? best_.x > a.x : leans_right_;
    return (a.x > b.x) == is_right;
  }

  /// Sets the interval without counting an iteration.
  void begin(Interval interval, ScalarPoint estimate) {
    result_.interval = interval;
    if (!options_.history) return;
    result_.history.push_back({estimate.x, estimate.f < infinity ? estimate.f : not_a_number,
                               interval.lower, interval.upper});
  }

  void narrow(double lower, double upper, ScalarPoint estimate) {
    if (outcome_) return;
    ++result_.iterations;
    begin({lower, upper}, estimate);
  }

 private:
  /// Ends a search that closes in on 0 with no absolute tolerance, long before products underflow.
  static constexpr double least_tolerance = 1e-60;
  /// What a call of f is taken to cost, in vector entries.
  static constexpr Index work_per_call = 256;

  template <class Function>
  double difference(const Function& function, double x, double share) const {
    const double step = share * std::max(std::abs(x), std::min(1.0, options_.bounds.length()));
    const double left = std::max(x - step, options_.bounds.lower);
    const double right = std::min(x + step, options_.bounds.upper);
    return (function(right) - function(left)) / (right - left);
  }

  ScalarFunctions f_;
  const ScalarOptions& options_;
  ScalarResult& result_;
  Index limit_;
  ScalarPoint best_;
  std::optional<Outcome> outcome_;
  bool is_flat_ = true;
  bool has_seen_ends_ = false;
  bool leans_right_ = false;
};

}  // namespace thalweg::detail
