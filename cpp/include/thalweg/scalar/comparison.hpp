#pragma once

// Searches that shrink the interval of a unimodal function by comparing values.

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "thalweg/scalar/probe.hpp"

namespace thalweg::detail {

/// The gap between twin points, which must be under `room`.
inline double twin_gap(const Probe& probe, double fallback, double room) {
  const double delta = probe.options().delta.value_or(fallback);
  if (probe.options().delta) {
    require(std::abs(delta) < room, "delta must be less than ", room, " for this search, but is ",
            delta);
  }
  return delta;
}

/// Evaluates `count` points chosen in advance, and keeps the neighbours of the best.
inline void search_one_grid(Probe& probe, Index count) {
  const Interval whole = probe.interval();
  const bool has_twins = count % 2 == 0;
  const Index gaps = (has_twins ? count / 2 : count) + 1;
  const double spacing = whole.length() / static_cast<double>(gaps);
  const double delta = has_twins ? twin_gap(probe, spacing / 100, spacing) : 0;
  const auto position = [&](Index k) {
    if (k == 0 || k > count) return k == 0 ? whole.lower : whole.upper;
    const Index node = has_twins ? (k + 1) / 2 : k;
    return whole.lower + static_cast<double>(node) * spacing - (k % 2 == 1 ? delta : 0);
  };
  Index best_index = 1;
  ScalarPoint best = probe(position(1));
  for (Index k = 2; k <= count && !probe.verdict(); ++k) {
    if (const ScalarPoint point = probe(position(k)); point.f < best.f) {
      best = point;
      best_index = k;
    }
  }
  probe.narrow(position(best_index - 1), position(best_index + 1), best);
}

inline void search_grid(Probe& probe) {
  if (probe.has_budget()) return search_one_grid(probe, probe.remaining());
  // One grid for a fine tolerance would need millions of points, so that takes a few in turn.
  while (probe.goes_on()) {
    const double halves =
        std::floor(probe.interval().length() / probe.strictest_tolerance() * (1 + 1e-12));
    search_one_grid(
        probe, halves < 50'000 ? 2 * std::max<Index>(1, static_cast<Index>(halves)) + 1 : 1001);
  }
}

inline bool are_tied(const ScalarPoint& a, const ScalarPoint& b) {
  return std::abs(a.f - b.f) <= 4 * epsilon<double> * std::min(std::abs(a.f), std::abs(b.f));
}

/// Keeps the side of the lower of two points, up to the other.
inline void keep_better_side(Probe& probe, const ScalarPoint& left, const ScalarPoint& right) {
  const auto [lower, upper] = probe.interval();
  probe.prefers(left, right) ? probe.narrow(lower, right.x, left)
                             : probe.narrow(left.x, upper, right);
}

/// Close twins may tie because f is too coarse to tell them apart, or because the minimiser is
/// between them. The quarter points show which.
inline void break_tie(Probe& probe, const ScalarPoint& left, const ScalarPoint& right) {
  if (probe.has_budget() && probe.remaining() < 2) return;
  const Interval whole = probe.interval();
  const ScalarPoint first = probe(whole.lower + whole.length() / 4);
  const ScalarPoint third = probe(whole.upper - whole.length() / 4);
  const auto is_higher = [&](const ScalarPoint& point) {
    return point.f > left.f && !are_tied(point, left);
  };
  if (!is_higher(first) || !is_higher(third)) return keep_better_side(probe, first, third);
  are_tied(first, third) ? probe.narrow(left.x, right.x, left)
                         : probe.narrow(first.x, third.x, left);
}

inline void search_dichotomy(Probe& probe) {
  twin_gap(probe, 0,
           (probe.has_budget() ? probe.interval().length() : probe.strictest_tolerance()) / 2);
  const std::optional<double> given = probe.options().delta;
  const double wide_gap = 1e-7 * probe.interval().length();
  while (probe.goes_on() && (!probe.has_budget() || probe.remaining() >= 2)) {
    const Interval whole = probe.interval();
    const double middle = whole.middle();
    const double delta = given.value_or(std::min(probe.tolerance(middle), whole.length()) / 4);
    const ScalarPoint left = probe(std::max(middle - delta, whole.lower));
    const ScalarPoint right = probe(std::min(middle + delta, whole.upper));
    const bool is_doubtful =
        are_tied(left, right) && given.value_or(0) < wide_gap && delta < whole.length() / 4;
    is_doubtful ? break_tie(probe, left, right) : keep_better_side(probe, left, right);
    if (probe.interval().length() >= whole.length()) return;
  }
}

/// Compares a new point with the one kept from the last round, and returns the one to keep.
inline ScalarPoint discard_worse_side(Probe& probe, ScalarPoint kept, double x) {
  ScalarPoint other = probe(x);
  if (probe.prefers(other, kept)) std::swap(kept, other);
  const auto [lower, upper] = probe.interval();
  probe.narrow(other.x < kept.x ? other.x : lower, other.x < kept.x ? upper : other.x, kept);
  return kept;
}

/// The point at `ratio` of the interval that mirrors the kept one.
inline double opposite_point(const Interval& interval, double kept, double ratio) {
  const double reach = ratio * interval.length();
  return kept < interval.middle() ? interval.lower + reach : interval.upper - reach;
}

inline constexpr double golden_ratio = 0.6180339887498949;

inline void search_golden(Probe& probe) {
  ScalarPoint kept = probe(probe.interval().upper - golden_ratio * probe.interval().length());
  while (probe.goes_on()) {
    kept = discard_worse_side(probe, kept, opposite_point(probe.interval(), kept.x, golden_ratio));
  }
}

inline void search_one_fibonacci_sequence(Probe& probe) {
  // Beyond these, the ratios are golden to the last bit.
  std::array<double, 160> fibonacci{1, 1};
  for (std::size_t k = 2; k < fibonacci.size(); ++k)
    fibonacci[k] = fibonacci[k - 1] + fibonacci[k - 2];
  constexpr Index most = fibonacci.size() - 1;

  const double length = probe.interval().length();
  Index count = std::clamp<Index>(probe.remaining(), 2, most);
  if (!probe.has_budget()) {
    const double tolerance = probe.strictest_tolerance();
    const double gap = std::abs(twin_gap(probe, tolerance / 100, tolerance));
    for (count = 2; count < most && length / fibonacci[count] + gap > tolerance;) ++count;
  }
  const double final_length = length / fibonacci[count];
  const double delta = twin_gap(probe, final_length / 100, final_length);

  ScalarPoint kept =
      probe(probe.interval().lower + length * (fibonacci[count - 2] / fibonacci[count]));
  for (; count > 2 && !probe.verdict(); --count) {
    const double ratio = fibonacci[count - 1] / fibonacci[count];
    kept = discard_worse_side(probe, kept, opposite_point(probe.interval(), kept.x, ratio));
  }
  if (kept.x + delta != kept.x) discard_worse_side(probe, kept, kept.x + delta);
}

/// On a very wide interval, rounding at the far ends limits what one sequence can plan for.
inline void search_fibonacci(Probe& probe) {
  double before = infinity;
  do {
    before = probe.interval().length();
    search_one_fibonacci_sequence(probe);
  } while (!probe.options().delta && probe.goes_on() && probe.remaining() >= 2 &&
           probe.interval().length() < before / 2);
}

}  // namespace thalweg::detail
