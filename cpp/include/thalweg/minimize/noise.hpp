#pragma once

// Estimates the rounding error in values of f.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/line_search/line_search.hpp"

namespace thalweg::detail {

/// Functions with cancellation are noisier than their size suggests. How much may be put down to
/// noise starts small, and grows after a failed search.
class NoiseEstimate {
 public:
  /// Where f is `value`, and has fallen by `decrease` since the start.
  [[nodiscard]] Noise at(double value, double decrease, double precision) const {
    const double size = std::abs(value);
    const double share = ceiling_margin * std::sqrt(precision);
    const double ceiling = is_ceiling_raised_ ? share * size + rounding_in(decrease, precision)
                                              : share * std::min(size, decrease);
    return {std::max(rounding_in(size, precision), std::min(observed_, ceiling)), ceiling};
  }

  void observe(double level) { observed_ = level; }

  /// False if that has been done before.
  bool raise_ceiling() { return !std::exchange(is_ceiling_raised_, true); }

 private:
  /// Cancellation may cost f somewhat more than half its digits; a larger change is real.
  static constexpr double ceiling_margin = 64;

  double observed_ = 0;
  bool is_ceiling_raised_ = false;
};

}  // namespace thalweg::detail
