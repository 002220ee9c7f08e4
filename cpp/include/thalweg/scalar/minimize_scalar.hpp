#pragma once

// Minimisation in one variable.

#include <cmath>
#include <type_traits>

#include "thalweg/scalar/bracket.hpp"
#include "thalweg/scalar/parabolic.hpp"
#include "thalweg/scalar/slopes.hpp"

namespace thalweg {
namespace detail {

/// Runs the chosen method. The value is NaN if f is not known at the point returned.
inline ScalarPoint run_scalar_method(IntervalSearch& search) {
  const ScalarOptions& options = search.options();
  const Interval bounds = options.bounds;
  if (bounds.length() == 0) {
    const ScalarPoint only = search.evaluate(bounds.lower);
    search.begin(bounds, only);
    return only;
  }
  if (uses_slopes(options.method)) {
    const double x = search_slopes(search);
    return {options.method == ScalarMethod::bisection && !search.outcome()
                ? search.interval().middle()
                : x,
            not_a_number};
  }
  ScalarPoint inside;
  if (options.bracket || !std::isfinite(bounds.length())) {
    inside = find_bracket(search);
    if (search.remaining() == 0) search.end(outcomes::max_evaluations);
    if (search.outcome()) return inside;
  } else {
    if (!shrinks_by_comparison(options.method)) {
      inside = search.evaluate(options.x0.value_or(bounds.upper - golden_ratio * bounds.length()));
    }
    search.begin(bounds, std::isnan(inside.x) ? ScalarPoint{bounds.middle()} : inside);
  }
  switch (options.method) {
    case ScalarMethod::grid: search_grid(search); break;
    case ScalarMethod::dichotomy: search_dichotomy(search); break;
    case ScalarMethod::golden: search_golden(search); break;
    case ScalarMethod::fibonacci: search_fibonacci(search); break;
    case ScalarMethod::parabolic: return search_parabolic(search, inside);
    default: return search_brent(search, inside);
  }
  const double middle = search.interval().middle();
  const double rounding = roundings_in_tie * search.precision() *
                          std::max(std::abs(middle), search.interval().length());
  return std::abs(search.best().x - middle) <= rounding ? search.best()
                                                        : ScalarPoint{middle, not_a_number};
}

/// A search that closed in on a bound ends exactly on it, if f is no higher there.
inline ScalarPoint prefer_bound(IntervalSearch& search, ScalarPoint found) {
  const auto [lower, upper] = search.options().bounds;
  const bool at_lower = search.interval().lower == lower;
  const double bound = at_lower ? lower : upper;
  const bool is_touching = at_lower || search.interval().upper == upper;
  if (!is_touching || found.x == bound || search.remaining() == 0) return found;
  const ScalarPoint edge = search.evaluate(bound);
  return edge.f <= found.f ? edge : found;
}

inline Outcome scalar_outcome(const IntervalSearch& search, const ScalarPoint& found) {
  const bool saw_no_value = !std::isnan(search.best().x) && search.best().f == infinity;
  if (search.outcome() && search.outcome()->status == Status::unbounded) return *search.outcome();
  if (saw_no_value) return {Status::non_finite, "f is NaN or infinite at every point tried"};
  if (search.outcome()) return *search.outcome();
  if (found.f == infinity)
    return {Status::non_finite, "f is NaN or infinite where the search ended"};
  if (search.has_budget()) {
    return {Status::converged, search.remaining() < 2
                                   ? "the budget of evaluations is spent"
                                   : "more evaluations would not narrow the interval"};
  }
  if (search.interval().length() > search.wanted_length(search.interval().middle())) {
    return {Status::stalled, "rounding keeps the interval wider than the tolerance"};
  }
  if (std::isnan(found.f) && !shrinks_by_comparison(search.options().method))
    return outcomes::max_evaluations;
  return {Status::converged, "the interval is within the tolerance"};
}

inline ScalarResult search_scalar(const ScalarFunctions& functions, const ScalarOptions& options) {
  validate(options);
  ScalarResult result;
  IntervalSearch search(functions, options, result);
  ScalarPoint found = run_scalar_method(search);
  if (!search.outcome()) {
    if (std::isnan(found.f) && search.remaining() > 0) found = search.evaluate(found.x);
    if (!shrinks_by_comparison(options.method)) found = prefer_bound(search, found);
    // The minimiser may lie at the edge of the region where f is defined.
    if (found.f == infinity && search.is_narrow() &&
        std::abs(search.best().x - found.x) <= search.tolerance(found.x)) {
      found = search.best();
    }
  }
  static_cast<Outcome&>(result) = scalar_outcome(search, found);
  const bool failed = !result.success() && result.status != Status::stalled;
  if (failed && search.best().f < infinity) found = search.best();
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
