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

inline void search_dichotomy(Probe& probe) {
  const double length =
      probe.has_budget() ? probe.interval().length() : probe.strictest_tolerance();
  const double usual = std::min(probe.strictest_tolerance() / 4, length / 4);
  twin_gap(probe, usual, length / 2);
  while (probe.goes_on() && (!probe.has_budget() || probe.remaining() >= 2)) {
    const auto [lower, upper] = probe.interval();
    const double middle = probe.interval().middle();
    double delta =
        probe.options().delta.value_or(probe.has_budget() ? usual : probe.tolerance(middle) / 4);
    ScalarPoint left = probe(std::max(middle - delta, lower));
    ScalarPoint right = probe(std::min(middle + delta, upper));
    const auto is_tied = [&] {
      return std::abs(left.f - right.f) <=
             4 * epsilon<double> * std::min(std::abs(left.f), std::abs(right.f));
    };
    // Twins too close for f to tell apart say nothing of the sides, so they move apart. The
    // caller's own gap or budget is respected unless the gap is tiny.
    const bool is_free = !probe.options().delta && !probe.has_budget();
    const double widest = (upper - lower) / (is_free ? 4 : 1000);
    while (is_tied() && delta < widest && !probe.verdict()) {
      if (probe.has_budget() && probe.remaining() < 2) return;
      delta = std::min(64 * delta, widest);
      left = probe(middle - delta);
      right = probe(middle + delta);
    }
    if (probe.prefers(left, right)) {
      probe.narrow(lower, right.x, left);
    } else {
      probe.narrow(left.x, upper, right);
    }
    if (probe.interval().length() >= upper - lower) return;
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
      probe(probe.interval().lower + length * fibonacci[count - 2] / fibonacci[count]);
  for (; count > 2 && !probe.verdict(); --count) {
    const double ratio = fibonacci[count - 1] / fibonacci[count];
    kept = discard_worse_side(probe, kept, opposite_point(probe.interval(), kept.x, ratio));
  }
  if (kept.x + delta != kept.x) discard_worse_side(probe, kept, kept.x + delta);
}

/// On a very wide interval, rounding at the far ends limits what one sequence can plan for.
inline void search_fibonacci(Probe& probe) {
  const bool may_repeat = !probe.has_budget() && !probe.options().delta;
  double before = infinity;
  do {
    before = probe.interval().length();
    search_one_fibonacci_sequence(probe);
  } while (may_repeat && probe.goes_on() && probe.interval().length() < before / 2);
}

}  // namespace thalweg::detail
