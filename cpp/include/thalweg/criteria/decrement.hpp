#pragma once

// The default rule for success: the decrease that remains, g'H^-1 g / 2 over the free variables, is
// negligible beside the noise of f. No linear change of variables alters that number (Boyd and
// Vandenberghe, Convex Optimization, 9.5).

#include <algorithm>
#include <cmath>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// The relative error to be expected of a result of many operations, which is precision^0.8.
constexpr double computed_precision(double precision) {
  return precision > epsilon<double> ? 2.9e-6 : 3e-13;
}

/// A change of up to this many standard deviations of the noise cannot be told from none.
inline constexpr double noise_multiple = 16;

/// The decrease of a fit whose step is 1e-4 standard errors long. That length is |Q'r| / s, where
/// the decrease is |Q'r|^2 / 2 and s^2 = 2 cost / (m - n) (Bates and Watts, Technometrics 23,
/// 1981).
inline double insignificant_decrease(double cost, Index degrees_of_freedom) {
  constexpr double standard_errors = 1e-4;
  constexpr Index fewest = 16;  // With fewer, s may be several times too large.
  if (degrees_of_freedom <= 0) return 0;
  return square(standard_errors) * cost / static_cast<double>(std::max(degrees_of_freedom, fewest));
}

/// What is known of the noise of f at a point.
struct Resolution {
  double value = 0;
  double precision = epsilon<double>;  ///< The rounding unit of f or of its gradient.
  double deviation = 0;                ///< Of the noise, if that was measured.
  double of_x = 0;           ///< What the rounding of x adds to f, even where f itself is 0.
  double insignificant = 0;  ///< For a fit.

  /// The rule: success means that no more than this remains.
  [[nodiscard]] double negligible() const {
    return std::max(std::max(computed_precision(precision) * std::abs(value), of_x),
                    std::max(noise_multiple * deviation, insignificant));
  }

  /// The least error of a single value of f.
  [[nodiscard]] double noise() const { return std::max(precision * std::abs(value), deviation); }

  /// What a run goes on to for as long as its steps help, which is never more than negligible().
  /// A large constant in f drowns its values but not its gradient, so a run that has lowered f by
  /// `fall` still aims at eleven digits of that.
  [[nodiscard]] double aim(double fall, bool has_exact_gradient) const {
    constexpr double share_of_fall = 1e-11;
    constexpr double least_roundings = 1e-4;
    const double least = (has_exact_gradient ? least_roundings : 1) * precision * std::abs(value);
    const double wanted = std::max(std::max(share_of_fall, precision) * fall, least);
    const double rounding = std::max(computed_precision(precision) * std::abs(value), of_x);
    return std::max(std::min(wanted, rounding), std::max(deviation, insignificant));
  }
};

/// Newton's step divides the decrement by far more than this if f is as quadratic as was measured.
inline bool confirms_curvature(double decrement, double before_step) {
  return decrement <= 1e-2 * before_step;
}

/// With more noise than this share of the fall, a valley could hide a good part of it.
inline bool fall_exceeds_noise(double fall, double noise) {
  constexpr double share = 1e-4;
  return noise <= share * fall;
}

/// The rise of f over a step that measures curvature. It stands clear of the decrease that is to be
/// judged, so that neither noise nor a kink can pass for curvature, and stays far below the size of
/// f, so that f is still quadratic. Steps that are sized by it depend on no units.
struct RiseWindow {
  double negligible;
  double least;
  double wanted;
  double most;

  /// `expected` is a guess at the decrement, which the steps should cover. `size` is that of f.
  static RiseWindow above(double negligible, double expected, double size, bool from_values) {
    constexpr double clearance = 32;
    const double width = std::clamp(std::pow(size / negligible, 0.4), 30.0, 3e4);
    const double least = clearance * negligible;
    // Second differences of values need more room above the noise than those of gradients.
    const double wanted = least * (from_values ? std::sqrt(width) : std::sqrt(std::sqrt(width)));
    const double stretch = std::max(1.0, expected / wanted);
    return {negligible, stretch * least, stretch * wanted, stretch * least * width};
  }

  /// Whether the rise is also far below the fall of f, which no constant in f enlarges.
  [[nodiscard]] bool is_local(double fall) const { return wanted <= 1e-4 * fall; }
};

}  // namespace thalweg::detail
