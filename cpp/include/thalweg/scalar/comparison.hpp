#pragma once

// Searches that shrink the interval of a unimodal function by comparing values.

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "thalweg/scalar/interval_search.hpp"

namespace thalweg::detail {

/// By default twin points are this many times closer than their neighbours, so that their gap adds
/// little to the final interval.
inline constexpr double twin_closeness = 100;

/// The gap between twin points, which must be under `room`.
inline double twin_gap(const IntervalSearch& search, double fallback, double room) {
  const double delta = search.options().delta.value_or(fallback);
  if (search.options().delta) {
    require(std::abs(delta) < room, "delta must be less than ", room, " for this search, but is ",
            delta);
  }
  return delta;
}

/// Evaluates `count` points chosen in advance, and keeps the neighbours of the best.
inline void search_one_grid(IntervalSearch& search, Index count) {
  const Interval whole = search.interval();
  const bool has_twins = count % 2 == 0;
  const Index gaps = (has_twins ? count / 2 : count) + 1;
  const double spacing = whole.length() / static_cast<double>(gaps);
  const double delta = has_twins ? twin_gap(search, spacing / twin_closeness, spacing) : 0;
  const auto position = [&](Index k) {
    if (k == 0 || k > count) return k == 0 ? whole.lower : whole.upper;
    const Index node = has_twins ? (k + 1) / 2 : k;
    return whole.lower + static_cast<double>(node) * spacing - (k % 2 == 1 ? delta : 0);
  };
  Index best_index = 1;
  ScalarPoint best = search.evaluate(position(1));
  for (Index k = 2; k <= count && !search.outcome(); ++k) {
    if (const ScalarPoint point = search.evaluate(position(k)); point.f < best.f) {
      best = point;
      best_index = k;
    }
  }
  search.narrow(position(best_index - 1), position(best_index + 1), best);
}

inline void search_grid(IntervalSearch& search) {
  if (search.has_budget()) return search_one_grid(search, search.remaining());
  // One grid for a fine tolerance would need millions of points, so that takes a few in turn.
  constexpr double most_halves = 50'000;
  constexpr Index coarse_points = 1001;
  constexpr double round_up_whole = 1 + 1e-12;  // Keeps a whole ratio from rounding down.
  while (search.goes_on()) {
    const double halves =
        std::floor(search.interval().length() / search.strictest_tolerance() * round_up_whole);
    search_one_grid(search, halves < most_halves
                                ? 2 * std::max<Index>(1, static_cast<Index>(halves)) + 1
                                : coarse_points);
  }
}

inline bool are_tied(const ScalarPoint& a, const ScalarPoint& b) {
  return std::abs(a.f - b.f) <=
         roundings_in_tie * epsilon<double> * std::min(std::abs(a.f), std::abs(b.f));
}

/// Keeps the side of the lower of two points, up to the other.
inline void keep_better_side(IntervalSearch& search, const ScalarPoint& left,
                             const ScalarPoint& right) {
  const auto [lower, upper] = search.interval();
  search.prefers(left, right) ? search.narrow(lower, right.x, left)
                              : search.narrow(left.x, upper, right);
}

/// Close twins may tie because f is too coarse to tell them apart, or because the minimiser is
/// between them. The quarter points show which.
inline void break_tie(IntervalSearch& search, const ScalarPoint& left, const ScalarPoint& right) {
  if (search.has_budget() && search.remaining() < 2) return;
  const Interval whole = search.interval();
  const ScalarPoint first = search.evaluate(whole.lower + whole.length() / 4);
  const ScalarPoint third = search.evaluate(whole.upper - whole.length() / 4);
  const auto is_higher = [&](const ScalarPoint& point) {
    return point.f > left.f && !are_tied(point, left);
  };
  if (!is_higher(first) || !is_higher(third)) return keep_better_side(search, first, third);
  are_tied(first, third) ? search.narrow(left.x, right.x, left)
                         : search.narrow(first.x, third.x, left);
}

inline void search_dichotomy(IntervalSearch& search) {
  twin_gap(search, 0,
           (search.has_budget() ? search.interval().length() : search.strictest_tolerance()) / 2);
  const std::optional<double> given = search.options().delta;
  // Twins closer than about the square root of the precision can tie by rounding alone.
  constexpr double resolvable_share = 1e-7;
  const double wide_gap = resolvable_share * search.interval().length();
  while (search.goes_on() && (!search.has_budget() || search.remaining() >= 2)) {
    const Interval whole = search.interval();
    const double middle = whole.middle();
    const double delta = given.value_or(std::min(search.tolerance(middle), whole.length()) / 4);
    const ScalarPoint left = search.evaluate(std::max(middle - delta, whole.lower));
    const ScalarPoint right = search.evaluate(std::min(middle + delta, whole.upper));
    const bool is_doubtful =
        are_tied(left, right) && given.value_or(0) < wide_gap && delta < whole.length() / 4;
    is_doubtful ? break_tie(search, left, right) : keep_better_side(search, left, right);
    if (search.interval().length() >= whole.length()) return;
  }
}

/// Compares a new point with the one kept from the last round, and returns the one to keep.
inline ScalarPoint discard_worse_side(IntervalSearch& search, ScalarPoint kept, double x) {
  ScalarPoint other = search.evaluate(x);
  if (search.prefers(other, kept)) std::swap(kept, other);
  const auto [lower, upper] = search.interval();
  search.narrow(other.x < kept.x ? other.x : lower, other.x < kept.x ? upper : other.x, kept);
  return kept;
}

/// The point at `ratio` of the interval that mirrors the kept one.
inline double opposite_point(const Interval& interval, double kept, double ratio) {
  const double reach = ratio * interval.length();
  return kept < interval.middle() ? interval.lower + reach : interval.upper - reach;
}

inline constexpr double golden_ratio = 0.6180339887498949;

inline void search_golden(IntervalSearch& search) {
  ScalarPoint kept =
      search.evaluate(search.interval().upper - golden_ratio * search.interval().length());
  while (search.goes_on()) {
    kept =
        discard_worse_side(search, kept, opposite_point(search.interval(), kept.x, golden_ratio));
  }
}

inline void search_one_fibonacci_sequence(IntervalSearch& search) {
  // Beyond these, the ratios are golden to the last bit.
  std::array<double, 160> fibonacci{1, 1};
  for (std::size_t k = 2; k < fibonacci.size(); ++k)
    fibonacci[k] = fibonacci[k - 1] + fibonacci[k - 2];
  constexpr Index most = fibonacci.size() - 1;

  const double length = search.interval().length();
  Index count = std::clamp<Index>(search.remaining(), 2, most);
  if (!search.has_budget()) {
    const double tolerance = search.strictest_tolerance();
    const double gap = std::abs(twin_gap(search, tolerance / twin_closeness, tolerance));
    for (count = 2; count < most && length / fibonacci[count] + gap > tolerance;) ++count;
  }
  const double final_length = length / fibonacci[count];
  const double delta = twin_gap(search, final_length / twin_closeness, final_length);

  ScalarPoint kept =
      search.evaluate(search.interval().lower + length * (fibonacci[count - 2] / fibonacci[count]));
  for (; count > 2 && !search.outcome(); --count) {
    const double ratio = fibonacci[count - 1] / fibonacci[count];
    kept = discard_worse_side(search, kept, opposite_point(search.interval(), kept.x, ratio));
  }
  if (kept.x + delta != kept.x) discard_worse_side(search, kept, kept.x + delta);
}

/// On a very wide interval, rounding at the far ends limits what one sequence can plan for.
inline void search_fibonacci(IntervalSearch& search) {
  double before = infinity;
  do {
    before = search.interval().length();
    search_one_fibonacci_sequence(search);
  } while (!search.options().delta && search.goes_on() && search.remaining() >= 2 &&
           search.interval().length() < before / 2);
}

}  // namespace thalweg::detail
