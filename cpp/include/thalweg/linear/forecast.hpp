#pragma once

// Forecasts of the iterations left, by which a matrix and a planner decide what will pay.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Fewer iterations say too little about the convergence rate to change the preconditioner on.
inline constexpr Index iterations_for_a_rate = 4;

/// Extends the rate at which the residual has lately fallen.
class ConvergenceRate {
 public:
  explicit ConvergenceRate(double start, Index done = 0)
      : older_{done, start}, newer_{done, start} {}

  /// Forecasts come at intervals that grow with the run.
  [[nodiscard]] bool is_due(Index done) const {
    return done <= iterations_for_a_rate || done >= next_;
  }

  double iterations_left(Index done, double reached, double goal) {
    next_ = done + std::max<Index>(2, done / forecasts_per_doubling);
    if (done >= 2 * newer_.done && done > newer_.done)
      older_ = std::exchange(newer_, {done, reached});
    const auto span = static_cast<double>(done - older_.done);
    const double gain_left = std::log(reached / goal);
    const double left = span * gain_left / std::max(std::log(older_.reached / reached), least_gain);
    // A plateau says little about how long it will last. So few steps can have revealed a condition
    // number of only about done^2 / 2, and CG's bound for that is the most that is forecast.
    return std::min(left, static_cast<double>(done) * gain_left / 3);
  }

 private:
  static constexpr Index forecasts_per_doubling = 8;
  static constexpr double least_gain = 1e-3;  ///< Keeps the forecast on a plateau finite.

  struct Mark {
    Index done;
    double reached;
  };

  Mark older_;
  Mark newer_;
  Index next_ = 0;
};

}  // namespace thalweg::detail
