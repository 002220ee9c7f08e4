#pragma once

// The precision in which a function computes, and the noise in its values.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// A safe bound on the rounding error of a value that took many operations.
inline double rounding_in(double value, double precision) {
  constexpr double roundings = 32;
  return roundings * precision * std::abs(value);
}

/// How much of a difference in f may be rounding error.
struct Noise {
  double level = 0;
  double ceiling = 0;  ///< The level may rise to this when values contradict slopes.
};

/// The standard deviation of the noise in f, where f was `value`.
struct MeasuredNoise {
  double deviation = 0;
  double value = 0;

  /// Noise may well have fallen with f. If it has not, it will be measured again.
  [[nodiscard]] double at(double f) const {
    return std::abs(f) < std::abs(value) ? deviation * std::abs(f / value) : deviation;
  }
};

/// Finds out whether a function of doubles is computed in single precision: then every value that
/// it returns fits a float. Round numbers fit as well, so only values that fill most of a float's
/// digits count as evidence.
template <class Real>
class ValuePrecision {
 public:
  THALWEG_DETAIL_INLINE void observe(double value) {
    if (rarely(!is_double_)) examine(value);
  }

  [[nodiscard]] bool is_settled() const { return is_double_; }

  /// The rounding unit, and its square root.
  [[nodiscard]] double unit() const { return unit_; }
  [[nodiscard]] double root() const { return root_; }

 private:
  /// A value with more significant bits than this, of a float's 24, is not a round number.
  static constexpr int round_number_bits = 18;
  /// One such value may be a constant in the user's code.
  static constexpr int enough_evidence = 2;

  THALWEG_DETAIL_OUT_OF_LINE void examine(double value) {
    if (!std::isfinite(value)) return;
    is_double_ =
        std::abs(value) > std::numeric_limits<float>::max() || static_cast<float>(value) != value;
    constexpr std::uint64_t low_bits = (std::uint64_t{1} << (53 - round_number_bits)) - 1;
    if ((bit_cast<std::uint64_t>(value) & low_bits) != 0 && value != last_) ++evidence_;
    last_ = value;
    const bool is_single = !is_double_ && evidence_ >= enough_evidence;
    unit_ = is_single ? epsilon<float> : epsilon<Real>;
    root_ = is_single ? std::sqrt(epsilon<float>) : std::sqrt(epsilon<Real>);
  }

  bool is_double_ = std::is_same_v<Real, float>;  ///< For floats there is nothing to find out.
  double unit_ = epsilon<Real>;
  double root_ = std::sqrt(epsilon<Real>);
  Index evidence_ = 0;
  double last_ = 0;
};

/// Functions with cancellation are noisier than their size suggests. A line search may put a little
/// down to noise on its own evidence. Any more must be measured.
class NoiseEstimate {
 public:
  /// Where f is `value`, and has fallen by `decrease` since the start.
  template <class Real>
  [[nodiscard]] THALWEG_DETAIL_INLINE Noise at(double value, double decrease,
                                               const ValuePrecision<Real>& precision) const {
    const double size = std::abs(value);
    double ceiling = precision.root() * std::min(size, decrease);
    if (rarely(measured_.deviation > 0)) ceiling = std::max(ceiling, measured_.at(value));
    ceiling *= ceiling_margin;
    return {std::max(rounding_in(size, precision.unit()), std::min(observed_, ceiling)), ceiling};
  }

  /// 0 unless it was measured.
  [[nodiscard]] THALWEG_DETAIL_INLINE double deviation_at(double value) const {
    return rarely(measured_.deviation > 0) ? measured_.at(value) : 0;
  }

  void observe(double level) { observed_ = level; }

  /// Returns whether that is more than `level`, and far more than was measured before.
  bool measure(MeasuredNoise noise, double level) {
    const bool is_news = noise.deviation > std::max(level, deviations * measured_.at(noise.value));
    if (is_news) {
      measured_ = noise;
      observed_ = deviations * noise.deviation;
    }
    return is_news;
  }

 private:
  /// Cancellation may cost f somewhat more than half its digits; a larger change is real.
  static constexpr double ceiling_margin = 64;
  /// The difference of two values is seldom off by more than this many standard deviations.
  static constexpr double deviations = 6;

  double observed_ = 0;
  MeasuredNoise measured_;
};

/// Values of f at equal, tiny steps.
using NoiseSamples = std::array<double, 7>;

/// Their standard deviation from a smooth curve. Each order of differences takes away more of the
/// curve, and multiplies the variance by a known factor (Moré and Wild, SIAM J. Sci. Comput. 33,
/// 2011).
inline double deviation_in(NoiseSamples values) {
  constexpr int highest_order = 3;
  double least = infinity;
  double growth = 1;
  for (int order = 1, count = values.size() - 1; order <= highest_order; ++order, --count) {
    double norm = 0;
    for (int k = 0; k < count; ++k) {
      values[k] = values[k + 1] - values[k];
      norm = std::hypot(norm, values[k]);
    }
    growth *= 4 - 2.0 / order;
    least = std::min(least, norm / std::sqrt(growth * count));
  }
  return least < infinity ? least : 0;
}

}  // namespace thalweg::detail
