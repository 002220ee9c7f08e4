#pragma once

// The tests that end a minimisation, as functions of plain numbers.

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

// The default rule. It measures f against the smaller of |f| and its fall since the start. The last
// twentieth of the iterations must have lowered f by a negligible share of that, and no single
// variable may be able to lower it by more than a far smaller share, or than the noise if no step
// helps. Where f tends to 0, and so has no scale, the same is asked of the moves in x.

/// The decrease that one variable may leave, as a share of f. x then has five or six digits.
inline constexpr double negligible_decrease = 1e-11;
/// The decrease that the last iterations may have made. That is mostly far more than what remains,
/// but it also covers valleys, along which no single variable can go.
inline constexpr double negligible_recent_decrease = 1e-8;
/// A decrease of up to this many times the noise cannot be told from none.
inline constexpr double noise_multiple = 16;
/// Where f tends to 0, what one variable has left to go is this much less than the last moves.
inline constexpr double move_margin = 100;

/// The numbers by which the default rule judges f.
struct ValueScale {
  double value;
  double fall;       ///< |f(x0) - f|
  double precision;  ///< The rounding unit of f or of its gradient, whichever is coarser.
  bool is_sum_of_squares = false;  ///< Which has no arbitrary constant.

  [[nodiscard]] double size() const {
    return is_sum_of_squares ? value : std::min(std::abs(value), fall);
  }

  [[nodiscard]] bool tends_to_zero() const {
    constexpr double share_of_fall = 1e-10;
    return std::abs(value) <= share_of_fall * fall;
  }

  /// Of size(), for one variable.
  [[nodiscard]] double negligible_share() const {
    return std::max(negligible_decrease, precision / noise_multiple);
  }

  /// The move, as a share of x, that gives such a decrease.
  [[nodiscard]] double negligible_move() const { return std::sqrt(negligible_share()); }

  /// Whether the last iterations may have made this decrease.
  [[nodiscard]] bool is_negligible(double decrease) const {
    return decrease <= std::max(negligible_recent_decrease, precision) * size();
  }
};

/// By how many the iterations in a row with a negligible decrease exceed those that the rule needs.
/// A slow run gains little in each, so the last twentieth of it is judged.
inline Index surplus_of_idle_iterations(Index idle, Index iterations) {
  return idle - 1 - iterations / 20;
}

/// f along one variable.
struct VariableModel {
  double slope;           ///< Its magnitude, less its error.
  double root_curvature;  ///< The square root of a lower bound.
  double size;            ///< How far the variable must move to matter.
  double least_move;      ///< A shorter move counts as none.
};

/// Whether the minimum of the parabola is lower by at most `decrease` or within the least move, or
/// else the slope cannot change f by more than `unseen` over the variable's size.
inline bool has_settled(const VariableModel& v, double decrease, double unseen) {
  const double root = v.root_curvature;
  return v.slope <= root * std::max(std::sqrt(2 * decrease), root * v.least_move) ||
         v.slope * v.size <= unseen;
}

/// Over the steps with the last decreases, the gradient of a smooth function falls to far below
/// this share, and that of a function with a kink does not.
inline bool gradient_has_fallen(double gradient, double earlier_gradient) {
  constexpr double share = 0.02;
  return gradient <= share * earlier_gradient;
}

/// With more noise than this share of the fall, a valley could hide a good part of it.
inline bool fall_exceeds_noise(double fall, double noise) {
  constexpr double share = 1e-4;
  return noise <= share * fall;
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
inline bool may_vanish_at_infinity(const ValueScale& f, double last_value, double distance,
                                   double x, double x0) {
  return f.tends_to_zero() && f.value > 0 && f.value < 1e-6 * last_value && distance >= 1e-3 * x &&
         x > x0;
}

}  // namespace detail
}  // namespace thalweg
