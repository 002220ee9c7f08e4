#pragma once

// A short run of CG that only estimates the spectrum of M^-1 A.

#include <algorithm>
#include <array>

#include "thalweg/core/random.hpp"
#include "thalweg/krylov/cg_space.hpp"
#include "thalweg/krylov/spectrum.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// Collects CG's coefficients, until the curvature is not positive or the residual vanishes.
template <class Real>
class LanczosMonitor {
 public:
  explicit LanczosMonitor(Index most_steps) : most_steps_(std::min(most_steps, capacity)) {}

  bool should_stop(const CgState<>& s) {
    if (s.steps == 0) first_rho_ = s.rho;
    is_complete_ = s.steps == 0 ? s.rho == 0 : s.rho <= negligible * first_rho_;
    return is_complete_ || s.steps >= most_steps_;
  }

  bool accepts_direction(const CgState<>& s) {
    last_curvature_ = s.curvature / s.direction_squares;
    return last_curvature_ > 0;
  }

  void record_step(const CgState<>& s) { steps_[count_++] = {s.alpha, s.beta}; }

  [[nodiscard]] Spectrum spectrum() const { return lanczos_spectrum(steps_.data(), count_); }

  /// Whether the residual vanished, so that the estimates are exact.
  [[nodiscard]] bool is_complete() const { return is_complete_; }

  /// p'Ap / p'Mp for the last direction.
  [[nodiscard]] double last_curvature() const { return last_curvature_; }

 private:
  static constexpr Index capacity = 200;
  /// One eigenvector, as that of a hub, holds only about 1 / n of the first r'z.
  static constexpr double negligible = std::is_same_v<Real, float> ? 1e-12 : 100 * epsilon<double>;

  struct Coefficients {
    double alpha;
    double beta;
  };

  std::array<Coefficients, capacity> steps_;
  Index most_steps_;
  Index count_ = 0;
  double first_rho_ = 0;
  double last_curvature_ = 0;
  bool is_complete_ = false;
};

/// From a random right-hand side, under a preconditioner that does not vary.
template <class Real>
Spectrum estimate_spectrum(Operator<Real>& a, Preconditioner<Real>& m, Index steps) {
  const Index n = a.size();
  Buffer<Real> room(4 * n);
  Real* x = room.data();
  set_zero(n, x);
  Random().fill(n, x + n);
  CgSpace<Real> space(a.space(), n, x, {x + n, x + 2 * n, x + 3 * n, nullptr});
  LanczosMonitor<Real> monitor(steps);
  CgState<> state = start_cg(m, space);
  conjugate_gradient(a, m, space, monitor, state);
  return monitor.spectrum();
}

}  // namespace thalweg::detail
