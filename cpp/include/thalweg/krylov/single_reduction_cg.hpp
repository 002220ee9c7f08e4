#pragma once

// The passes of CG for many processes.

#include "thalweg/krylov/cg_space.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// As CgSpace, with one reduction an iteration (Chronopoulos and Gear, J. Comput. Appl. Math. 25,
/// 1989). It multiplies z instead of p, and gets Ap and p'Ap by recurrence. That moves more
/// vectors, so it pays only where reductions are slow. The preconditioner must not vary.
template <class Real>
class SingleReductionSpace {
 public:
  SingleReductionSpace(Operator<Real>& a, Real* x, CgVectors<Real> vectors, double unit)
      : a_(a), n_(a.size()), x_(x), v_(vectors), unit_(unit), az_(n_) {}

  [[nodiscard]] const Real* product() const { return v_.q; }

  double start(Preconditioner<Real>& m) {
    const auto [rz, pap] = a_.space().total(std::array{m.apply(v_.r, v_.p), a_.apply(v_.p, v_.q)});
    curvature_ = pap;
    return rz;
  }

  double multiply(Operator<Real>& /*a*/) const { return curvature_; }

  ResidualProducts<> update_residual(Preconditioner<Real>& m, const CgState<>& s) {
    const auto [rr, rz, zaz] = a_.space().total(
        std::array{detail::update_residual<Real>(n_, s.alpha, v_.q, nullptr, v_.r)[0],
                   m.apply(v_.r, v_.z), a_.apply(v_.z, az_.data())});
    zaz_ = zaz;
    return {rr, rz, rz};
  }

  void update_solution_and_direction(double alpha, double beta) {
    detail::update_solution_and_direction<Real>(n_, alpha * unit_, beta, v_.z, nullptr, x_, v_.p);
    combine(n_, 1.0, az_.data(), beta, v_.q, v_.q);
    curvature_ = zaz_ - square(beta) * curvature_;
    if (curvature_ < heavy_cancellation * zaz_) curvature_ = a_.space().total(a_.apply(v_.p, v_.q));
  }

 private:
  /// If less than this share of z'Az is left, the recurrence cannot even be trusted for the sign.
  static constexpr double heavy_cancellation = 1e-3;

  Operator<Real>& a_;
  Index n_;
  Real* x_;
  CgVectors<Real> v_;
  double unit_;
  Buffer<Real> az_;
  double zaz_ = 0;
  double curvature_ = 0;
};

}  // namespace thalweg::detail
