#pragma once

// The precision in which the user's function computes.

#include <cmath>
#include <limits>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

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

}  // namespace thalweg::detail
