#pragma once

// Forecasts of the iterations left, by which a matrix and a preconditioner decide what will pay.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/operators/operator.hpp"

namespace thalweg::detail {

/// Extends the pace at which the residual has lately fallen.
class Pace {
 public:
  explicit Pace(double start) : older_{0, start}, newer_{0, start} {}

  /// Forecasts come at intervals that grow with the run.
  [[nodiscard]] bool is_due(Index done) const { return done <= 4 || done >= next_; }

  double iterations_left(Index done, double reached, double goal) {
    next_ = done + std::max<Index>(2, done / 8);
    if (done >= 2 * newer_.done) older_ = std::exchange(newer_, {done, reached});
    const auto span = static_cast<double>(done - older_.done);
    const double left =
        span * std::log(reached / goal) / std::max(std::log(older_.reached / reached), 1e-3);
    // A plateau says little about how long it will last. So few steps can have revealed a condition
    // number of only about done^2 / 2, and CG's bound for that is the most that is forecast.
    return std::min(left, static_cast<double>(done) * std::log(reached / goal) / 3);
  }

 private:
  struct Mark {
    Index done;
    double reached;
  };
  Mark older_;
  Mark newer_;
  Index next_ = 0;
};

/// Whether the preconditioner turned into a stronger one. A set-up that runs into the time limit is
/// dropped.
template <class Real>
bool improves(Preconditioner<Real>& m, const Forecast& forecast, const Deadline& deadline) {
  bool has_changed = false;
  run_until(deadline, [&] { has_changed = m.improve(forecast); });
  return has_changed;
}

}  // namespace thalweg::detail
