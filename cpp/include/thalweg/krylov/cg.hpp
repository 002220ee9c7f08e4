#pragma once

#include "thalweg/core/space.hpp"
#include "thalweg/operators/operator.hpp"

namespace thalweg::detail {

/// z is used only with a preconditioner that runs the user's code; otherwise it shares q.
template <class Real>
struct CgVectors {
  Real* r;
  Real* p;
  Real* q;
  Real* z;
};

/// A method that takes exact steps along directions p. Its callers decide when to stop: `solve` on
/// the residual, Newton-CG and the trust region on the curvature and the length of the step.
template <class Real>
class Recurrence : Pinned {
 public:
  struct State {
    const Real* product = nullptr;  ///< Ap
    double alpha = 0;
    double beta = 0;
    double rho = 0;                ///< r'p, which for CG is r'M^-1 r
    double residual_squares = 0;   ///< r'r
    double direction_squares = 0;  ///< p'Mp
    bool is_exhausted = false;     ///< No direction is left.
  };

  virtual ~Recurrence() = default;

  /// Starts from the residual in r.
  virtual void restart() = 0;

  /// Returns p'Ap.
  virtual double measure_curvature() = 0;

  /// Moves x by `unit` times the exact step along p, and prepares the next direction. It need not
  /// prepare one if r'r falls to `enough`.
  virtual void advance(Real* x, double unit, double enough) = 0;

  [[nodiscard]] const State& state() const { return state_; }

 protected:
  State state_;
};

/// Preconditioned CG (Hestenes and Stiefel, 1952), in three fused passes.
template <class Real>
class ConjugateGradient final : public Recurrence<Real> {
 public:
  /// With `conjugate` false, beta stays 0, which is steepest descent.
  ConjugateGradient(Operator<Real>& a, Preconditioner<Real>& m, const Space& space,
                    CgVectors<Real> vectors, bool conjugate = true)
      : a_(a), m_(m), space_(space), n_(a.size()), v_(vectors), conjugate_(conjugate) {}

  void restart() override {
    auto& s = this->state_;
    s.rho = s.direction_squares = space_.total(m_.apply(v_.r, v_.p));
    s.beta = 0;
    if (m_.is_costly()) s.residual_squares = dot(n_, v_.r, v_.r);
  }

  double measure_curvature() override {
    return curvature_ = space_.total(a_.apply_or_lend(v_.p, v_.q, this->state_.product));
  }

  void advance(Real* x, double unit, double enough) override {
    auto& s = this->state_;
    s.alpha = s.rho / curvature_;
    const Real* weights = m_.weights();
    const Real* z = v_.r;
    auto [rr, rz] = update_residual(n_, s.alpha, s.product, weights, v_.r);
    double zq = 0;
    if (m_.is_costly() && rr <= enough) {
      rz = s.rho * (rr / s.residual_squares);
    } else if (m_.runs_user_code()) {
      rz = m_.apply(v_.r, v_.z);
      z = v_.z;
      zq = dot(n_, z, s.product);
    } else if (!m_.is_diagonal()) {
      rz = m_.apply(v_.r, v_.q);
      z = v_.q;
    }
    const auto sums = space_.total(std::array{rr, rz, zq});
    // Flexible CG (Notay, SIAM J. Sci. Comput. 22, 2000) makes p conjugate to the last direction
    // explicitly. For a fixed preconditioner the two formulas agree.
    s.beta = !conjugate_ ? 0 : m_.runs_user_code() ? -sums[2] / curvature_ : sums[1] / s.rho;
    s.residual_squares = sums[0];
    s.rho = sums[1];
    s.direction_squares = s.rho + square(s.beta) * s.direction_squares;
    update_solution_and_direction(n_, s.alpha * unit, s.beta, z, weights, x, v_.p);
  }

 private:
  Operator<Real>& a_;
  Preconditioner<Real>& m_;
  const Space& space_;
  Index n_;
  CgVectors<Real> v_;
  bool conjugate_;
  double curvature_ = 0;
};

}  // namespace thalweg::detail
