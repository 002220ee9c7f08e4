#pragma once

// Finite differences in one variable, with steps that adapt to rounding and bounds.

#include <algorithm>
#include <cmath>
#include <limits>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::detail {

/// Finds out whether a function of doubles is computed in single precision: then every value that
/// it returns fits a float. Round numbers fit as well, so only values that fill most of a float's
/// digits count as evidence.
template <class Real>
class ValuePrecision {
 public:
  void observe(double value) {
    if (is_double_ || !std::isfinite(value)) return;
    if (std::abs(value) > std::numeric_limits<float>::max() || static_cast<float>(value) != value) {
      is_double_ = true;
      return;
    }
    int exponent = 0;
    const double leading = std::ldexp(std::frexp(value, &exponent), round_number_bits);
    if (leading != std::floor(leading) && value != last_) ++evidence_;
    last_ = value;
  }

  [[nodiscard]] double unit() const {
    return !is_double_ && evidence_ >= enough_evidence ? epsilon<float> : epsilon<Real>;
  }

 private:
  /// A value with more significant bits than this, of a float's 24, is not a round number.
  static constexpr int round_number_bits = 18;
  /// One such value may be a constant in the user's code.
  static constexpr int enough_evidence = 2;

  bool is_double_ = false;
  int evidence_ = 0;
  double last_ = 0;
};

struct Derivative {
  double value;
  double error;  ///< From rounding alone.
  bool is_resolved;
};

/// The derivative of `f` at x by a forward or a central difference, given f(x) and its rounding
/// unit.
///
/// The step starts at the textbook size for a function that varies on the scale of max(1, |x|). It
/// grows while rounding hides the change in f, as under a large constant or in single precision.
/// Near a bound, or where f is undefined, the samples move to the other side.
template <class Real>
Derivative differentiate(FunctionRef<double(Real)> f, Real x, double value, double precision,
                         bool central, Interval allowed) {
  // A central difference needs a change of this many roundings to have two good digits.
  constexpr double least_roundings = 64;
  // A hidden change is looked for with steps that grow quickly, while they stay local.
  constexpr double growth = 16;
  constexpr double longest_share = 0.05;
  // Where f is undefined, both the room on that side and the step are cut well short of the place.
  constexpr double room_cut = 64;
  constexpr double step_cut = 8;
  constexpr int most_attempts = 12;  // Enough for either to cover the range of useful steps.
  struct Sample {
    double step = 0;
    double change = 0;
  };
  const auto sample = [&](double step) {
    const auto moved = static_cast<Real>(std::clamp(x + step, allowed.lower, allowed.upper));
    return Sample{double{moved} - x, f(moved) - value};
  };
  const double scale = std::max(1.0, std::abs(double{x}));
  const double rounding = precision * std::abs(value);
  const double first_step = scale * (central ? std::cbrt(precision) : std::sqrt(precision));
  double step = first_step;
  for (int attempt = 0; attempt < most_attempts; ++attempt) {
    const double ahead = allowed.upper - x;
    const double behind = x - allowed.lower;
    const double room = std::max(ahead, behind);
    if (room <= roundings_in_least_interval * epsilon<Real> * std::abs(x)) break;
    const bool is_centred = central && step <= std::min(ahead, behind);
    const double reach = (ahead >= std::min(2 * step, room) ? 1 : -1) *
                         (is_centred ? step : std::min(step, room / 2));
    const Sample a = sample(reach);
    const Sample b =
        central && std::isfinite(a.change) ? sample(is_centred ? -step : 2 * reach) : Sample{};
    if (!std::isfinite(a.change) || !std::isfinite(b.change)) {
      const double side = std::isfinite(a.change) ? b.step : a.step;
      (side > 0 ? allowed.upper : allowed.lower) = x + side / room_cut;
      step = attempt == 0 && !central ? step : step / step_cut;
      continue;
    }
    const double seen = std::max(std::abs(a.change), std::abs(b.change));
    const bool is_hidden = central ? seen < least_roundings * rounding : seen == 0 && value != 0;
    if (!is_hidden || growth * step > std::min(longest_share * scale, room)) {
      const double slope = a.change / a.step;
      const double width = std::abs(is_centred ? a.step - b.step : a.step);
      return {central ? (slope * b.step - b.change / b.step * a.step) / (b.step - a.step) : slope,
              rounding / width, !is_hidden && step <= first_step};
    }
    step *= growth;
  }
  return {step == first_step ? 0 : not_a_number, 0, true};
}

}  // namespace thalweg::detail
