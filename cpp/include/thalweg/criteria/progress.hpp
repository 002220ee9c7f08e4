#pragma once

// Notices a run that takes steps but gets nowhere.

#include <cmath>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

class Progress {
 public:
  void start(double value, double gradient) {
    record_value_ = value;
    record_gradient_ = least_gradient_ = gradient;
  }

  /// Slopes can steer a search below the noise in f, but then the gradient has to keep shrinking.
  THALWEG_DETAIL_INLINE bool has_stalled(double value, double gradient, Index iteration,
                                         double noise) {
    const double margin = value < record_value_ ? 1 : uphill_margin;
    const bool has_changed = std::abs(value - record_value_) > margin * noise;
    if (has_changed || gradient < record_share * record_gradient_) {
      if (has_changed) record_value_ = value;
      record_gradient_ = gradient;
      record_iteration_ = iteration;
    }
    return iteration - record_iteration_ > least_patience + record_iteration_ / 2;
  }

  /// Whether the gradient has set no record for a long time. Long steps along a curved valley keep
  /// a gradient across it, which the short steps after a restart remove, so that gtol may hold.
  THALWEG_DETAIL_INLINE bool needs_restart(double gradient, Index iteration, Index dimension) {
    const bool is_record = gradient < record_share * least_gradient_;
    if (is_record) least_gradient_ = gradient;
    const bool is_due =
        !is_record && iteration - restart_iteration_ > patience_per_variable * (dimension + 2);
    if (is_record || is_due) restart_iteration_ = iteration;
    return is_due;
  }

 private:
  /// A gradient sets a record if it is below this share of the last one.
  static constexpr double record_share = 0.9;
  /// Fixed steps may well go uphill for a while, which counts as a change from this much noise.
  static constexpr double uphill_margin = 1000;
  /// Iterations without a record. The gradient of a healthy run rises and falls.
  static constexpr Index least_patience = 20;
  static constexpr Index patience_per_variable = 50;

  double record_value_ = 0;
  double record_gradient_ = 0;
  Index record_iteration_ = 0;
  double least_gradient_ = infinity;
  Index restart_iteration_ = 0;
};

}  // namespace thalweg::detail
