#pragma once

// Searches that plan their points in advance or in close pairs: grid, dichotomy and Fibonacci.

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "thalweg/scalar/section.hpp"

namespace thalweg::detail {

/// By default paired points are this many times closer than their neighbours, so that their gap
/// adds little to the final interval.
inline constexpr double pair_closeness = 100;

/// The gap between paired points, which must be under `room`.
inline double pair_gap(const IntervalSearch& search, double fallback, double room) {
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
  const bool has_pairs = count % 2 == 0;
  const Index gaps = (has_pairs ? count / 2 : count) + 1;
  const double spacing = whole.length() / static_cast<double>(gaps);
  const double delta = has_pairs ? pair_gap(search, spacing / pair_closeness, spacing) : 0;
  const auto position = [&](Index k) {
    if (k == 0 || k > count) return k == 0 ? whole.lower : whole.upper;
    const Index node = has_pairs ? (k + 1) / 2 : k;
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

/// Keeps the side of the lower of two points, up to the other.
inline void keep_better_side(IntervalSearch& search, const ScalarPoint& left,
                             const ScalarPoint& right) {
  const auto [lower, upper] = search.interval();
  search.prefers(left, right) ? search.narrow(lower, right.x, left)
                              : search.narrow(left.x, upper, right);
}

/// Close points may tie because f is too coarse to tell them apart, or because the minimiser is
/// between them. The quarter points show which.
inline void break_tie(IntervalSearch& search, const ScalarPoint& left, const ScalarPoint& right) {
  if (search.has_budget() && search.remaining() < 2) return;
  const Interval whole = search.interval();
  const ScalarPoint first = search.evaluate(whole.lower + whole.length() / 4);
  const ScalarPoint third = search.evaluate(whole.upper - whole.length() / 4);
  const auto is_higher = [&](const ScalarPoint& point) {
    return point.f > left.f && !are_tied(point.f, left.f);
  };
  if (!is_higher(first) || !is_higher(third)) return keep_better_side(search, first, third);
  are_tied(first.f, third.f) ? search.narrow(left.x, right.x, left)
                             : search.narrow(first.x, third.x, left);
}

inline void search_dichotomy(IntervalSearch& search) {
  pair_gap(search, 0,
           (search.has_budget() ? search.interval().length() : search.strictest_tolerance()) / 2);
  const LengthTolerance tolerance = length_tolerance(search.options(), search.functions());
  const std::optional<double> given = search.options().delta;
  // Points closer than about the square root of the precision can tie by rounding alone.
  constexpr double resolvable_share = 1e-7;
  const double wide_gap = resolvable_share * search.interval().length();
  while (search.goes_on() && (!search.has_budget() || search.remaining() >= 2)) {
    const Interval whole = search.interval();
    const double middle = whole.middle();
    const double delta = given.value_or(std::min(tolerance.at(middle), whole.length()) / 4);
    const ScalarPoint left = search.evaluate(std::max(middle - delta, whole.lower));
    const ScalarPoint right = search.evaluate(std::min(middle + delta, whole.upper));
    const bool is_doubtful =
        are_tied(left.f, right.f) && given.value_or(0) < wide_gap && delta < whole.length() / 4;
    is_doubtful ? break_tie(search, left, right) : keep_better_side(search, left, right);
    if (search.interval().length() >= whole.length()) return;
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
    const double gap = std::abs(pair_gap(search, tolerance / pair_closeness, tolerance));
    for (count = 2; count < most && length / fibonacci[count] + gap > tolerance;) ++count;
  }
  const double final_length = length / fibonacci[count];
  const double delta = pair_gap(search, final_length / pair_closeness, final_length);

  const double first = search.interval().lower + length * (fibonacci[count - 2] / fibonacci[count]);
  Section s(search);
  s.best = search.evaluate(first);
  const auto compare_with = [&](double x) {
    const ScalarPoint trial = search.evaluate(x);
    s.cut(trial, search.prefers(trial, s.best));
    search.narrow(s.lower(), s.upper(), s.best);
  };
  for (; count > 2 && !search.outcome(); --count) {
    const double reach = fibonacci[count - 1] / fibonacci[count] * s.length();
    compare_with(s.longer_side() > 0 ? s.lower() + reach : s.upper() - reach);
  }
  if (s.best.x + delta != s.best.x) compare_with(s.best.x + delta);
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
