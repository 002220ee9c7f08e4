#pragma once

// A 1-D search from its start to its result.

#include <algorithm>
#include <cmath>

#include "thalweg/scalar/bracket.hpp"
#include "thalweg/scalar/comparison.hpp"
#include "thalweg/scalar/section.hpp"
#include "thalweg/scalar/slopes.hpp"

namespace thalweg::detail {

/// Gives the search a finite interval, and returns the point in it to start from, if there is one.
template <class Function>
ScalarPoint first_interval(const Function& f, IntervalSearch& search) {
  const ScalarOptions& options = search.options();
  const Interval bounds = options.bounds;
  if (options.bracket || !std::isfinite(bounds.length())) {
    const ScalarPoint lowest = find_bracket(search);
    if (search.remaining() == 0) search.end(outcomes::max_evaluations);
    return lowest;
  }
  const double x = options.x0.value_or(golden_point(bounds.lower, bounds.upper));
  const ScalarPoint inside = shrinks_by_comparison(options.method) ? ScalarPoint{bounds.middle()}
                                                                   : search.add_value(x, f(x));
  search.set_interval(bounds, inside);
  return inside;
}

/// The middle of the interval. Its value is NaN unless it is known.
inline ScalarPoint midpoint(const IntervalSearch& search) {
  const double middle = search.interval().middle();
  const double rounding = roundings_in_tie * search.precision() *
                          std::max(std::abs(middle), search.interval().length());
  return std::abs(search.best().x - middle) <= rounding ? search.best()
                                                        : ScalarPoint{middle, not_a_number};
}

/// Shrinks the search's interval. The value is NaN if f is not known at the point returned.
template <class Function>
THALWEG_DETAIL_INLINE ScalarPoint shrink_interval(const Function& f, IntervalSearch& search) {
  switch (search.options().method) {
    case ScalarMethod::grid: search_grid(search); break;
    case ScalarMethod::dichotomy: search_dichotomy(search); break;
    case ScalarMethod::fibonacci: search_fibonacci(search); break;
    case ScalarMethod::golden: search_section<GoldenSection>(f, search); break;
    case ScalarMethod::parabolic:
      search_section<SuccessiveParabolas>(f, search);
      return search.estimate();
    default: search_section<Brent>(f, search); return search.estimate();
  }
  return midpoint(search);
}

/// For a search that has met no finite value. Halves the spacing of a grid over the bounds until it
/// has one, and makes that point's neighbours the interval. Returns whether it did.
THALWEG_DETAIL_COLD inline bool find_domain(IntervalSearch& search) {
  constexpr int most_parts = 128;
  const Interval bounds = search.options().bounds;
  if (!std::isfinite(bounds.length()) || search.has_budget()) return false;
  for (int parts = 2; parts <= most_parts; parts *= 2) {
    const double spacing = bounds.length() / parts;
    for (int k = 1; k < parts && search.remaining() > 0 && !search.outcome(); k += 2) {
      const ScalarPoint point = search.evaluate(bounds.lower + k * spacing);
      if (point.f == infinity) continue;
      search.set_interval(
          {std::max(bounds.lower, point.x - spacing), std::min(bounds.upper, point.x + spacing)},
          point);
      return true;
    }
  }
  return false;
}

/// Runs the chosen method.
template <class Function>
ScalarPoint run_scalar_method(const Function& f, IntervalSearch& search) {
  const ScalarOptions& options = search.options();
  if (options.bounds.length() == 0) {
    const ScalarPoint only = search.evaluate(options.bounds.lower);
    search.set_interval(options.bounds, only);
    return only;
  }
  if (uses_slopes(options.method)) {
    const double x = search_slopes(search);
    const bool ends_in_middle = options.method == ScalarMethod::bisection && !search.outcome();
    return {ends_in_middle ? search.interval().middle() : x, not_a_number};
  }
  ScalarPoint found = first_interval(f, search);
  if (search.outcome()) return found;
  do {
    found = shrink_interval(f, search);
  } while (rarely(search.best().f == infinity) && !std::isnan(search.best().x) &&
           find_domain(search));
  return found;
}

/// A search that closed in on a bound ends exactly on it, if f is no higher there.
THALWEG_DETAIL_INLINE ScalarPoint prefer_bound(IntervalSearch& search, ScalarPoint found) {
  const auto [lower, upper] = search.options().bounds;
  const bool at_lower = search.interval().lower == lower;
  const double bound = at_lower ? lower : upper;
  const bool is_touching = at_lower || search.interval().upper == upper;
  if (!is_touching || found.x == bound || search.remaining() == 0) return found;
  const ScalarPoint edge = search.evaluate(bound);
  return edge.f <= found.f ? edge : found;
}

/// The point to report for a method that ran to its end.
THALWEG_DETAIL_INLINE ScalarPoint final_point(IntervalSearch& search, ScalarPoint found) {
  if (std::isnan(found.f) && search.remaining() > 0) found = search.evaluate(found.x);
  if (!shrinks_by_comparison(search.options().method)) found = prefer_bound(search, found);
  if (found.f != infinity) return found;
  // The minimiser may lie at the edge of the region where f is defined.
  const LengthTolerance tolerance = length_tolerance(search.options(), search.functions());
  const bool is_at_edge = tolerance.is_met(search.interval().lower, search.interval().upper) &&
                          std::abs(search.best().x - found.x) <= tolerance.at(found.x);
  return is_at_edge ? search.best() : found;
}

inline Outcome scalar_outcome(const IntervalSearch& search, ScalarPoint found) {
  const bool saw_no_value = !std::isnan(search.best().x) && search.best().f == infinity;
  if (search.outcome() && search.outcome()->status == Status::unbounded) return *search.outcome();
  if (saw_no_value) return {Status::non_finite, "f is NaN or infinite at every point tried"};
  if (search.outcome()) return *search.outcome();
  if (found.f == infinity)
    return {Status::non_finite, "f is NaN or infinite where the search ended"};
  if (search.has_budget()) return judge_budget(search.remaining());
  const Interval last = search.interval();
  const Outcome outcome = judge_interval(last.length(), search.tolerance().wanted(last.middle()));
  const bool lacks_value = std::isnan(found.f) && !shrinks_by_comparison(search.options().method);
  return outcome.success() && lacks_value ? outcomes::max_evaluations : outcome;
}

/// `f` is functions.value under its own type, so that the loop can inline it.
template <class Function>
ScalarResult search_scalar(const ScalarFunctions& functions, const ScalarOptions& options,
                           const Function& f) {
  validate(options);
  ScalarResult result;
  IntervalSearch search(functions, options, result);
  ScalarPoint found = run_scalar_method(f, search);
  if (!search.outcome()) found = final_point(search, found);
  static_cast<Outcome&>(result) = scalar_outcome(search, found);
  const bool failed = !result.success() && result.status != Status::stalled;
  if (failed && search.best().f < infinity) found = search.best();
  result.x = found.x;
  if (!std::isnan(found.f)) result.value = found.f;
  return result;
}

inline ScalarResult search_scalar(const ScalarFunctions& functions, const ScalarOptions& options) {
  return search_scalar(functions, options, functions.value);
}

}  // namespace thalweg::detail
