#pragma once

// The tests that end a minimisation, as functions of plain numbers. decrement.hpp has the default.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "thalweg/core/status.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg {

/// The stopping rule that ended a run.
enum class Criterion : std::uint8_t {
  none,
  scale_free,
  gtol,
  ftol_abs,
  ftol_rel,
  xtol_abs,
  xtol_rel
};

namespace detail {

struct CriterionText {
  const char* name;
  const char* reason;
};

inline CriterionText text_of(Criterion criterion) {
  switch (criterion) {
    case Criterion::scale_free:
      return {"default", "f can fall no further than a negligible amount"};
    case Criterion::gtol: return {"gtol", "the gradient is within gtol"};
    case Criterion::ftol_abs: return {"ftol_abs", "the change in f is within ftol_abs"};
    case Criterion::ftol_rel: return {"ftol_rel", "the relative change in f is within ftol_rel"};
    case Criterion::xtol_abs: return {"xtol_abs", "the change in x is within xtol_abs"};
    case Criterion::xtol_rel: return {"xtol_rel", "the relative change in x is within xtol_rel"};
    case Criterion::none: break;
  }
  return {"", ""};
}

// The tolerances that a caller gives.

/// One that was not given is `unset`, which no size meets.
struct Tolerances {
  static constexpr double unset = -1;

  double gtol = unset;
  double ftol_abs = unset;
  double ftol_rel = unset;
  double xtol_abs = unset;
  double xtol_rel = unset;

  [[nodiscard]] bool has_gtol() const { return gtol >= 0; }
  [[nodiscard]] bool limit_changes() const {
    return std::max(std::max(ftol_abs, ftol_rel), std::max(xtol_abs, xtol_rel)) >= 0;
  }
};

/// Magnitudes at the end of an iteration. Those of vectors are in the max norm.
struct IterationSizes {
  double gradient;
  double value;
  double x;
  double change;    ///< In f.
  double distance;  ///< 0 if x did not move.
};

/// The first tolerance that is met.
inline Criterion tolerance_met(const Tolerances& given, const IterationSizes& sizes) {
  if (sizes.gradient <= given.gtol) return Criterion::gtol;
  if (!(sizes.distance > 0)) return Criterion::none;
  const auto is_within = [](double size, double tolerance, double unit) {
    return tolerance >= 0 && size <= tolerance * unit;
  };
  if (is_within(sizes.change, given.ftol_abs, 1)) return Criterion::ftol_abs;
  if (is_within(sizes.change, given.ftol_rel, sizes.value)) return Criterion::ftol_rel;
  if (is_within(sizes.distance, given.xtol_abs, 1)) return Criterion::xtol_abs;
  if (is_within(sizes.distance, given.xtol_rel, sizes.x)) return Criterion::xtol_rel;
  return Criterion::none;
}

/// Whether a search that expected this decrease may have failed for being near the end.
inline bool is_small_decrease(double decrease, double value, double fall) {
  return !(decrease > 1e-6 * std::max(std::abs(value), fall));
}

/// Whether f still falls by a good share of itself, while the steps have shrunk to 1e-5 of
/// the longest, or the last one has left next to nothing of x.
inline bool may_vanish_at_zero(double value, double change, double distance, double longest,
                               double x) {
  return (distance <= 1e-5 * longest || x <= 1e-10 * distance) && x > 0 &&
         -change > 1e-3 * std::abs(value);
}

// Runs that have no minimum to reach. `reference` is the size of x0 and of the finite bounds.

/// Far enough down an endless valley, rounding in x explains any gradient. So there is no success
/// if x has grown a thousandfold, and moving a variable by its own size would still change f by a
/// good share of its fall.
inline bool has_grown_far(double x, double reference) { return x > 1000 * reference; }
inline bool is_still_falling(double change, double fall) { return change > 1e-3 * fall; }

/// Whether the rounding of x has reached a thousandth of x0, so that a stall is a divergent run's.
inline bool rounding_exceeds_start(double x, double precision, double reference) {
  return precision * x > 1e-3 * reference;
}

/// Whether f tends to 0 while x still grows, and has fallen a millionfold since this last held.
inline bool may_vanish_at_infinity(double value, double fall, double last_value, double distance,
                                   double x, double x0) {
  return value <= 1e-10 * fall && value > 0 && value < 1e-6 * last_value && distance >= 1e-3 * x &&
         x > x0;
}

}  // namespace detail
}  // namespace thalweg
