#pragma once

// The form of CG for many processes.

#include "thalweg/krylov/recurrence.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// CG with one reduction an iteration (Chronopoulos and Gear, J. Comput. Appl. Math. 25, 1989). It
/// multiplies z instead of p, and gets Ap and p'Ap by recurrence. That moves more vectors, so it
/// pays only where reductions are slow, as on many processes. The preconditioner must not vary.
template <class Real>
class SingleReductionCg final : public Recurrence<Real> {
 public:
  SingleReductionCg(Operator<Real>& a, Preconditioner<Real>& m, CgVectors<Real> vectors)
      : Recurrence<Real>(m), a_(a), n_(a.size()), v_(vectors), az_(n_) {}

  void restart() override {
    auto& s = this->state_;
    const double rz = this->m_->apply(v_.r, v_.p);
    const auto [rho, curvature] = a_.space().total(std::array{rz, a_.apply(v_.p, v_.q)});
    s.product = v_.q;
    s.rho = s.direction_squares = rho;
    s.beta = 0;
    curvature_ = curvature;
  }

  double measure_curvature() override { return curvature_; }

  void advance(Real* x, double unit, double /*enough*/) override {
    auto& s = this->state_;
    s.alpha = s.rho / curvature_;
    const double local_rr = update_residual<Real>(n_, s.alpha, v_.q, nullptr, v_.r)[0];
    const double local_rz = this->m_->apply(v_.r, v_.z);
    const auto [rr, rz, zaz] =
        a_.space().total(std::array{local_rr, local_rz, a_.apply(v_.z, az_.data())});
    s.beta = rz / s.rho;
    s.residual_squares = rr;
    s.rho = rz;
    s.direction_squares = rz + square(s.beta) * s.direction_squares;
    update_solution_and_direction<Real>(n_, s.alpha * unit, s.beta, v_.z, nullptr, x, v_.p);
    combine(n_, 1.0, az_.data(), s.beta, v_.q, v_.q);
    curvature_ = zaz - square(s.beta) * curvature_;
    if (curvature_ < heavy_cancellation * zaz) curvature_ = a_.space().total(a_.apply(v_.p, v_.q));
  }

 private:
  /// If less than this share of z'Az is left, the recurrence cannot even be trusted for the sign.
  static constexpr double heavy_cancellation = 1e-3;

  Operator<Real>& a_;

  Index n_;
  CgVectors<Real> v_;
  Buffer<Real> az_;
  double curvature_ = 0;
};

}  // namespace thalweg::detail
