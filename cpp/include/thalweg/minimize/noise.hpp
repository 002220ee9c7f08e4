#pragma once

// Estimates the rounding error in values of f.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/line_search/line_search.hpp"
#include "thalweg/minimize/objective/precision.hpp"

namespace thalweg::detail {

/// Functions with cancellation are noisier than their size suggests. A line search may put a little
/// down to noise on its own evidence. Any more must be measured.
class NoiseEstimate {
 public:
  /// Where f is `value`, and has fallen by `decrease` since the start.
  [[nodiscard]] Noise at(double value, double decrease, double precision) const {
    const double size = std::abs(value);
    const double ceiling =
        std::max(ceiling_margin * std::sqrt(precision) * std::min(size, decrease),
                 ceiling_margin * measured_.at(value));
    return {std::max(rounding_in(size, precision), std::min(observed_, ceiling)), ceiling};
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
