#pragma once

// Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), in three fused passes.

#include "thalweg/krylov/recurrence.hpp"

namespace thalweg::detail {

template <class Real>
class ConjugateGradient final : public Recurrence<Real> {
 public:
  /// With `conjugate` false, beta stays 0, which is steepest descent.
  ConjugateGradient(Operator<Real>& a, Preconditioner<Real>& m, const Space& space,
                    CgVectors<Real> vectors, bool conjugate = true)
      : Recurrence<Real>(m),
        a_(a),
        space_(space),
        n_(a.size()),
        v_(vectors),
        conjugate_(conjugate) {}

  /// p = M^-1 r
  void restart() override {
    auto& s = this->state_;
    const double rz = this->m_->apply(v_.r, v_.p);
    s.rho = s.direction_squares = space_.total(rz);
    s.beta = 0;
    if (this->m_->traits().is_costly) s.residual_squares = space_.total(dot(n_, v_.r, v_.r));
  }

  double measure_curvature() override {
    return curvature_ = space_.total(a_.apply_or_lend(v_.p, v_.q, this->state_.product));
  }

  void advance(Real* x, double unit, double enough) override {
    auto& s = this->state_;
    s.alpha = s.rho / curvature_;
    // r -= alpha Ap, z = M^-1 r
    const auto z = update_and_precondition(n_, *this->m_, space_, s, v_, enough);
    const auto [rr, rz, zap] = space_.total(z.sums);
    s.beta = beta(rz, zap);
    // x += alpha p, p = z + beta p
    update_solution_and_direction(n_, s.alpha * unit, s.beta, z.values, z.weights, x, v_.p);
    s.residual_squares = rr;
    s.rho = rz;
    s.direction_squares = rz + square(s.beta) * s.direction_squares;
  }

  /// The same for a caller who has put the next residual into r, and under a preconditioner that
  /// does not vary. Without `goes_on` only x moves.
  void advance_to_residual(Real* x, bool goes_on) {
    auto& s = this->state_;
    s.alpha = s.rho / curvature_;
    if (!goes_on) return combine(n_, 1.0, x, s.alpha, v_.p, x);
    const double rz = space_.total(this->m_->apply(v_.r, v_.q));
    s.beta = rz / s.rho;
    s.rho = rz;
    update_solution_and_direction<Real>(n_, s.alpha, s.beta, v_.q, nullptr, x, v_.p);
  }

 private:
  /// Flexible CG (Notay, SIAM J. Sci. Comput. 22, 2000) makes p conjugate to the last direction
  /// explicitly. For a fixed preconditioner the two formulas agree.
  [[nodiscard]] double beta(double rz, double zap) const {
    if (!conjugate_) return 0;
    const bool is_flexible = this->m_->traits().form == PreconditionerForm::varying;
    return is_flexible ? -zap / curvature_ : rz / this->state_.rho;
  }

  Operator<Real>& a_;
  const Space& space_;
  Index n_;
  CgVectors<Real> v_;
  bool conjugate_;
  double curvature_ = 0;
};

}  // namespace thalweg::detail
