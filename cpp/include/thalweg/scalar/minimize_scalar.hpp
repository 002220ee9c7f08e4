#pragma once

#include <cmath>
#include <type_traits>

#include "thalweg/scalar/bracket.hpp"
#include "thalweg/scalar/parabolic.hpp"
#include "thalweg/scalar/slopes.hpp"

namespace thalweg {
namespace detail {

/// Runs the chosen method. The value is NaN if f is not known at the point returned.
inline ScalarPoint run_scalar_method(Probe& probe) {
  const ScalarOptions& options = probe.options();
  const Interval bounds = options.bounds;
  if (bounds.length() == 0) {
    const ScalarPoint only = probe(bounds.lower);
    probe.begin(bounds, only);
    return only;
  }
  if (uses_slopes(options.method)) {
    const double x = search_slopes(probe);
    return {options.method == ScalarMethod::bisection && !probe.verdict()
                ? probe.interval().middle()
                : x,
            not_a_number};
  }
  ScalarPoint inside;
  if (options.bracket || !std::isfinite(bounds.length())) {
    inside = find_bracket(probe);
    if (probe.remaining() == 0) probe.end(outcomes::max_evaluations);
    if (probe.verdict()) return inside;
  } else {
    if (!shrinks_by_comparison(options.method)) {
      inside = probe(options.x0.value_or(bounds.upper - golden_ratio * bounds.length()));
    }
    probe.begin(bounds, std::isnan(inside.x) ? ScalarPoint{bounds.middle()} : inside);
  }
  switch (options.method) {
    case ScalarMethod::grid: search_grid(probe); break;
    case ScalarMethod::dichotomy: search_dichotomy(probe); break;
    case ScalarMethod::golden: search_golden(probe); break;
    case ScalarMethod::fibonacci: search_fibonacci(probe); break;
    case ScalarMethod::parabolic: return search_parabolic(probe, inside);
    default: return search_brent(probe, inside);
  }
  const double middle = probe.interval().middle();
  const double rounding =
      4 * probe.precision() * std::max(std::abs(middle), probe.interval().length());
  return std::abs(probe.best().x - middle) <= rounding ? probe.best()
                                                       : ScalarPoint{middle, not_a_number};
}

/// A search that closed in on a bound ends exactly on it, if f is no higher there.
inline ScalarPoint prefer_bound(Probe& probe, ScalarPoint found) {
  const auto [lower, upper] = probe.options().bounds;
  const bool at_lower = probe.interval().lower == lower;
  const double bound = at_lower ? lower : upper;
  const bool is_touching = at_lower || probe.interval().upper == upper;
  if (!is_touching || found.x == bound || probe.remaining() == 0) return found;
  const ScalarPoint edge = probe(bound);
  return edge.f <= found.f ? edge : found;
}

inline Outcome judge_scalar_search(const Probe& probe, const ScalarPoint& found) {
  const bool saw_no_value = !std::isnan(probe.best().x) && probe.best().f == infinity;
  if (probe.verdict() && probe.verdict()->status == Status::unbounded) return *probe.verdict();
  if (saw_no_value) return {Status::non_finite, "f is NaN or infinite at every point tried"};
  if (probe.verdict()) return *probe.verdict();
  if (found.f == infinity)
    return {Status::non_finite, "f is NaN or infinite where the search ended"};
  if (probe.has_budget()) {
    return {Status::converged, probe.remaining() < 2
                                   ? "the budget of evaluations is spent"
                                   : "more evaluations would not narrow the interval"};
  }
  if (probe.interval().length() > probe.wanted_length(probe.interval().middle())) {
    return {Status::stalled, "rounding keeps the interval wider than the tolerance"};
  }
  if (std::isnan(found.f) && !shrinks_by_comparison(probe.options().method))
    return outcomes::max_evaluations;
  return {Status::converged, "the interval is within the tolerance"};
}

inline ScalarResult search_scalar(const ScalarFunctions& functions, const ScalarOptions& options) {
  validate(options);
  ScalarResult result;
  Probe probe(functions, options, result);
  ScalarPoint found = run_scalar_method(probe);
  if (!probe.verdict()) {
    if (std::isnan(found.f) && probe.remaining() > 0) found = probe(found.x);
    if (!shrinks_by_comparison(options.method)) found = prefer_bound(probe, found);
    // The minimiser may lie at the edge of the region where f is defined.
    if (found.f == infinity && probe.is_narrow() &&
        std::abs(probe.best().x - found.x) <= probe.tolerance(found.x)) {
      found = probe.best();
    }
  }
  static_cast<Outcome&>(result) = judge_scalar_search(probe, found);
  const bool failed = !result.success() && result.status != Status::stalled;
  if (failed && probe.best().f < infinity) found = probe.best();
  result.x = found.x;
  if (!std::isnan(found.f)) result.value = found.f;
  return result;
}

template <class Real, class Function>
auto in_precision(Function& function) {
  return [&](double x) { return static_cast<double>(function(static_cast<Real>(x))); };
}

/// float if the function returns one.
template <class Function>
using ScalarOf =
    std::conditional_t<std::is_same_v<std::invoke_result_t<Function&, float>, float> &&
                           std::is_same_v<std::invoke_result_t<Function&, double>, float>,
                       float, double>;

}  // namespace detail

/// Minimises a function of one variable. An interval that is not closed is bracketed first.
template <class Function>
ScalarResult minimize_scalar(Function&& f, const ScalarOptions& options = {}) {
  using Real = detail::ScalarOf<Function>;
  return detail::search_scalar({detail::in_precision<Real>(f), {}, {}, detail::epsilon<Real>},
                               options);
}

/// The same with f', for bisection, secant and Newton.
template <class Function, class Slope>
ScalarResult minimize_scalar(Function&& f, Slope&& slope, const ScalarOptions& options) {
  using Real = detail::ScalarOf<Function>;
  return detail::search_scalar(
      {detail::in_precision<Real>(f), detail::in_precision<Real>(slope), {}, detail::epsilon<Real>},
      options);
}

/// The same with f' and f'', for Newton.
template <class Function, class Slope, class Curvature>
ScalarResult minimize_scalar(Function&& f, Slope&& slope, Curvature&& curvature,
                             const ScalarOptions& options) {
  using Real = detail::ScalarOf<Function>;
  return detail::search_scalar({detail::in_precision<Real>(f), detail::in_precision<Real>(slope),
                                detail::in_precision<Real>(curvature), detail::epsilon<Real>},
                               options);
}

}  // namespace thalweg
