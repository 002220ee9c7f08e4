#pragma once

// Searches that keep the best point inside the interval, and compare it with one new point at each
// step: golden section, successive parabolas and Brent's method. Each gives the loop its next()
// point, and is told by update() whether that was better.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <utility>

#include "thalweg/scalar/interval_search.hpp"

namespace thalweg::detail {

inline constexpr double golden_share = 0.3819660112501051;  // (3 - sqrt(5)) / 2

inline double golden_point(double from, double to) { return from + golden_share * (to - from); }

/// The new point divides the longer side. Its rounding errors die out, unlike those of a point that
/// mirrors the best one.
struct GoldenSection {
  double near_end;
  double far_end;
  ScalarPoint best;

  explicit GoldenSection(IntervalSearch& search)
      : near_end(search.interval().lower),
        far_end(search.interval().upper),
        best(search.evaluate(golden_point(near_end, far_end))) {}

  [[nodiscard]] double lower() const { return std::min(near_end, far_end); }
  [[nodiscard]] double upper() const { return std::max(near_end, far_end); }
  [[nodiscard]] double length() const { return std::abs(far_end - near_end); }

  [[nodiscard]] double next(const LengthTolerance& /*tolerance*/) const {
    return golden_point(best.x, far_end);
  }

  THALWEG_DETAIL_INLINE void update(ScalarPoint trial, bool is_better) {
    if (is_better) {
      near_end = best.x;
      best = trial;
    } else {
      far_end = near_end;
      near_end = trial.x;
    }
  }
};

/// An interval, and the lowest point found in it.
struct Section {
  Interval ends;
  ScalarPoint best;

  explicit Section(const IntervalSearch& search)
      : ends(search.interval()), best(search.estimate()) {}

  [[nodiscard]] double lower() const { return ends.lower; }
  [[nodiscard]] double upper() const { return ends.upper; }
  [[nodiscard]] double length() const { return ends.length(); }
  [[nodiscard]] bool surrounds(double x) const { return lower() < x && x < upper(); }

  /// The signed distance from `best` to the further end.
  [[nodiscard]] double longer_side() const {
    const double back = lower() - best.x;
    const double forth = upper() - best.x;
    return forth > -back ? forth : back;
  }

  /// Replaces a step that ends within `least` of a known point by one of that length, towards the
  /// side that is still long.
  [[nodiscard]] THALWEG_DETAIL_INLINE double distinct_step(double step, double least) const {
    const double x = best.x + step;
    const bool is_distinct =
        std::abs(step) >= least && x >= lower() + least && x <= upper() - least;
    return is_distinct ? step : std::copysign(least, longer_side());
  }

  /// Keeps the better of `best` and `trial`. The other becomes an end, and is returned.
  THALWEG_DETAIL_INLINE ScalarPoint cut(ScalarPoint trial, bool is_better) {
    if (is_better) std::swap(best, trial);
    (trial.x < best.x ? ends.lower : ends.upper) = trial.x;
    return trial;
  }
};

/// From `best` to the vertex of the parabola through three points. NaN or infinite if there is
/// none.
THALWEG_DETAIL_INLINE double step_to_vertex(ScalarPoint best, ScalarPoint a, ScalarPoint b) {
  const double to_a = a.x - best.x;
  const double to_b = b.x - best.x;
  const double rise_a = a.f - best.f;
  const double rise_b = b.f - best.f;
  return (to_a * to_a * rise_b - to_b * to_b * rise_a) / (2 * (to_a * rise_b - to_b * rise_a));
}

/// The parabola goes through `best` and the ends. One end may stay put for ever, so the longer side
/// is halved whenever three steps fail to halve the interval.
struct SuccessiveParabolas : Section {
  ScalarPoint left;
  ScalarPoint right;
  std::array<double, 3> lengths{infinity, infinity, infinity};  ///< The oldest first.

  explicit SuccessiveParabolas(IntervalSearch& search)
      : Section(search), left(search.evaluate(lower())), right(search.evaluate(upper())) {}

  THALWEG_DETAIL_INLINE double next(const LengthTolerance& tolerance) {
    const bool is_slow = length() > lengths[0] / 2;
    lengths = {lengths[1], lengths[2], length()};
    const bool is_convex =
        (left.f - best.f) * (right.x - best.x) > (right.f - best.f) * (left.x - best.x);
    double step = step_to_vertex(best, left, right);
    if (is_slow || !is_convex || !surrounds(best.x + step)) step = longer_side() / 2;
    return best.x + distinct_step(step, tolerance.least_step(best.x));
  }

  THALWEG_DETAIL_INLINE void update(ScalarPoint trial, bool is_better) {
    const ScalarPoint end = cut(trial, is_better);
    (end.x < best.x ? left : right) = end;
  }
};

/// Brent, Algorithms for Minimization without Derivatives (1973), chapter 5: the parabola goes
/// through the three lowest points, and a golden step replaces any that does not shrink fast
/// enough.
struct Brent : Section {
  ScalarPoint second;
  ScalarPoint third;
  double step = 0;
  double earlier_step = 0;

  using Section::Section;

  THALWEG_DETAIL_INLINE double next(const LengthTolerance& tolerance) {
    const double least = tolerance.least_step(best.x);
    const double vertex = step_to_vertex(best, second, third);
    if (std::abs(earlier_step) > least && std::abs(vertex) < std::abs(earlier_step) / 2 &&
        surrounds(best.x + vertex)) {
      earlier_step = step;
      step = vertex;
    } else {
      earlier_step = longer_side();
      step = golden_share * earlier_step;
    }
    step = distinct_step(step, least);
    return best.x + step;
  }

  THALWEG_DETAIL_INLINE void update(ScalarPoint trial, bool is_better) {
    const ScalarPoint end = cut(trial, is_better);
    if (is_better || end.f <= second.f) {
      third = second;
      second = end;
    } else if (end.f <= third.f) {
      third = end;
    }
  }
};

enum class SectionStop : std::uint8_t { narrow, out_of_steps, unranked };

/// The loop. It counts `steps` down, and stops at a `trial` that ties, or is NaN or -infinity.
template <class Method, class Function>
THALWEG_DETAIL_INLINE SectionStop shrink(Method& method, const Function& f,
                                         const LengthTolerance& tolerance, Index& steps,
                                         ScalarPoint& trial) {
  const double loosest = tolerance.loosest(method.lower(), method.upper());
  for (;;) {
    trial.x = method.next(tolerance);
    trial.f = f(trial.x);
    if (trial.f > method.best.f) {
      method.update(trial, false);
    } else {
      if (rarely(!(trial.f < method.best.f))) return SectionStop::unranked;
      if (rarely(!(trial.f > -infinity))) return SectionStop::unranked;
      method.update(trial, true);
    }
    --steps;
    if (rarely(method.length() <= loosest) && tolerance.is_met(method.lower(), method.upper()))
      return SectionStop::narrow;
    if (rarely(steps == 0)) return SectionStop::out_of_steps;
  }
}

/// Around the loop: limits, the history, and the trials that it cannot rank.
template <class Method, class Function>
THALWEG_DETAIL_OUT_OF_LINE void search_section(const Function f, IntervalSearch& search) {
  Method method(search);
  while (search.goes_on() && search.can_evaluate()) {
    const Index allowed = search.options().history ? 1 : search.remaining();
    Index left = allowed;
    ScalarPoint trial;
    const SectionStop stop = shrink(method, f, search.tolerance(), left, trial);
    search.count_ranked_values(allowed - left);
    search.advance(allowed - left, method.lower(), method.upper(), method.best.x, method.best.f);
    if (stop == SectionStop::narrow) return;
    if (stop == SectionStop::unranked) {
      const bool is_better = search.rank(trial.x, trial.f, method.best.x, method.best.f);
      method.update({trial.x, finite_or_infinity(trial.f)}, is_better);
      search.advance(1, method.lower(), method.upper(), method.best.x, method.best.f);
    }
  }
}

}  // namespace thalweg::detail
