#pragma once

// CG on `lanes` right-hand sides, which share each pass over the matrix and the preconditioner.

#include <algorithm>
#include <array>

#include "thalweg/krylov/batch_passes.hpp"

namespace thalweg::detail {

/// Each lane has its own coefficients, and stands still once it has reached its goal or broken
/// down.
template <class Real>
class BatchCg {
 public:
  enum class Phase : std::uint8_t { running, at_goal, broken_down };

  struct Lane {
    Phase phase = Phase::running;
    double goal = 0;  ///< For r'r.
    double residual_squares = 0;
    double alpha = 0;
    double beta = 0;
    double rho = 0;                ///< r'M^-1 r
    double direction_squares = 0;  ///< p'Mp
    double steepest = 0;           ///< The largest Rayleigh quotient so far.
    Index iterations = 0;

    [[nodiscard]] bool is_running() const { return phase == Phase::running; }
  };

  /// Starts from x = 0 and the residuals in vectors.r, whose squares are given.
  BatchCg(Index n, BatchOperator<Real>& a, BatchPreconditioner<Real>& m,
          BatchVectors<Real>& vectors, const LaneSums& residual_squares, const LaneSums& goal)
      : passes_(n, a, m, vectors), is_costly_(m.traits().is_costly) {
    const LaneSums rho = passes_.start();
    for (Index k = 0; k < lanes; ++k) {
      Lane& lane = lanes_[k];
      lane.phase = residual_squares[k] > goal[k] ? Phase::running : Phase::at_goal;
      lane.goal = goal[k];
      lane.residual_squares = residual_squares[k];
      lane.rho = lane.direction_squares = rho[k];
      lane.steepest = m.traits().is_normalised ? 1 : 0;
    }
  }

  const Lane& operator[](Index k) const { return lanes_[k]; }

  [[nodiscard]] bool is_running() const {
    return std::any_of(lanes_.begin(), lanes_.end(),
                       [](const Lane& lane) { return lane.is_running(); });
  }

  void step() {
    const LaneSums rr = passes_.update_residual(choose_steps(passes_.measure_curvature()));
    const LaneSums rz = precondition(rr);
    LaneSums beta{};
    for (Index k = 0; k < lanes; ++k) {
      Lane& lane = lanes_[k];
      if (!lane.is_running()) continue;
      beta[k] = lane.beta = rz[k] / lane.rho;
      lane.rho = rz[k];
      lane.residual_squares = rr[k];
      lane.direction_squares = rz[k] + square(lane.beta) * lane.direction_squares;
      ++lane.iterations;
      if (!(rr[k] > lane.goal)) lane.phase = Phase::at_goal;
    }
    passes_.advance(beta, rz);
  }

 private:
  /// alpha = rho / p'Ap, or 0 for a lane that stands still.
  LaneSums choose_steps(const LaneSums& curvature) {
    LaneSums alpha{};
    for (Index k = 0; k < lanes; ++k) {
      Lane& lane = lanes_[k];
      if (!lane.is_running()) continue;
      const double rayleigh_quotient = curvature[k] / lane.direction_squares;
      lane.steepest = std::max(lane.steepest, rayleigh_quotient);
      if (lane.rho > 0 && rayleigh_quotient > flat_curvature<Real> * lane.steepest &&
          !passes_.is_lost_in_rounding(k, curvature[k])) {
        alpha[k] = lane.alpha = lane.rho / curvature[k];
      } else {
        lane.phase = Phase::broken_down;
      }
    }
    return alpha;
  }

  /// Returns r'M^-1 r, or an estimate if no lane will take another step and that saves much.
  LaneSums precondition(const LaneSums& rr) {
    LaneSums estimate{};
    bool is_last = is_costly_;
    for (Index k = 0; k < lanes; ++k) {
      const Lane& lane = lanes_[k];
      if (!lane.is_running()) continue;
      is_last = is_last && rr[k] <= lane.goal;
      estimate[k] = lane.rho * (rr[k] / lane.residual_squares);
    }
    return is_last ? estimate : passes_.precondition();
  }

  BatchPasses<Real> passes_;
  bool is_costly_;
  std::array<Lane, lanes> lanes_;
};

}  // namespace thalweg::detail
