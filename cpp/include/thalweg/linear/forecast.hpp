#pragma once

// Forecasts of the iterations left, by which a matrix and a planner decide what will pay.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// What CG expects to have left to do.
struct Forecast {
  double done;             ///< The iterations so far with this preconditioner.
  double iterations;       ///< Left, at the recent convergence rate; 0 before there is one.
  bool is_slowing;         ///< Whether that rate is clearly below the one before.
  double gain_left;        ///< The logarithm of the factor by which the residual must still fall.
  double most_iterations;  ///< What the limit allows.
  double solves = 1;       ///< What this call amounts to.
};

/// Fewer iterations say too little about the convergence rate to change the preconditioner on.
inline constexpr Index iterations_for_a_rate = 4;

/// Extrapolates the recent fall of the distance, which is the factor that a run has still to gain.
class ConvergenceRate {
 public:
  explicit ConvergenceRate(double start, Index done = 0)
      : oldest_{done, start}, older_{done, start}, newer_{done, start} {}

  /// Forecasts come at intervals that grow with the run.
  [[nodiscard]] Index next_due(Index done) const {
    return done < iterations_for_a_rate ? done + 1 : std::max(done + 1, next_);
  }
  [[nodiscard]] bool is_due(Index done) const { return next_due(done - 1) == done; }

  Forecast forecast(Index done, double distance, Index allowed, double solves) {
    const double left = iterations_left(done, distance);
    return {static_cast<double>(done),    left,  is_slowing_, std::log(distance),
            static_cast<double>(allowed), solves};
  }

  double iterations_left(Index done, double reached) {
    next_ = done + std::max<Index>(2, done / forecasts_per_doubling);
    if (done >= 2 * newer_.done && done > newer_.done)
      oldest_ = std::exchange(older_, std::exchange(newer_, {done, reached}));
    const double rate = rate_between(older_, {done, reached});
    is_slowing_ = rate < clearly_slower * rate_between(oldest_, older_);
    return std::log(reached) / rate;
  }

  /// As of the last forecast.
  [[nodiscard]] bool is_slowing() const { return is_slowing_; }

 private:
  static constexpr Index forecasts_per_doubling = 8;
  static constexpr double least_gain = 1e-3;  ///< Keeps the forecast on a plateau finite.
  /// Between doublings of the count, the rate is steady if A is well conditioned, and else halves.
  static constexpr double clearly_slower = 0.7;

  struct Mark {
    Index done;
    double reached;
  };

  static double rate_between(Mark from, Mark to) {
    return std::max(std::log(from.reached / to.reached), least_gain) /
           static_cast<double>(std::max<Index>(to.done - from.done, 1));
  }

  Mark oldest_;
  Mark older_;
  Mark newer_;
  Index next_ = 0;
  bool is_slowing_ = false;
};

}  // namespace thalweg::detail
