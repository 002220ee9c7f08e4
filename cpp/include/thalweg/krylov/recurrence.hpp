#pragma once

// What the linear methods have in common: they take steps, and leave it to others to say when to
// stop.

#include <array>

#include "thalweg/krylov/cg_space.hpp"
#include "thalweg/krylov/identity.hpp"

namespace thalweg::detail {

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

  explicit Recurrence(Preconditioner<Real>& m) : m_(&m) {}
  virtual ~Recurrence() = default;

  /// Starts from the residual in r.
  virtual void restart() = 0;

  /// The same, under another preconditioner.
  void restart_with(Preconditioner<Real>& m) {
    m_ = &m;
    restart();
  }

  /// Returns p'Ap.
  virtual double measure_curvature() = 0;

  /// Moves x by `unit` times the exact step along p, and prepares the next direction. It need not
  /// prepare one if r'r falls to `enough`.
  virtual void advance(Real* x, double unit, double enough) = 0;

  [[nodiscard]] const State& state() const { return state_; }

 protected:
  Preconditioner<Real>* m_;
  State state_;
};

/// z = M^-1 r, with its inner products over this process's entries.
template <class Real>
struct PreconditionedResidual {
  const Real* values;
  const Real* weights;         ///< Unless null, z is still to be formed as diag(weights) values.
  std::array<double, 3> sums;  ///< r'r, r'z and, under a preconditioner that varies, z'Ap.
};

/// r -= alpha Ap, and then z = M^-1 r, in as few passes as the preconditioner allows.
template <class Real>
PreconditionedResidual<Real> update_and_precondition(Index n, Preconditioner<Real>& m,
                                                     const Space& space,
                                                     const typename Recurrence<Real>::State& step,
                                                     const CgVectors<Real>& v, double enough) {
  const PreconditionerTraits<Real>& traits = m.traits();
  const auto [rr, rwr] = update_residual(n, step.alpha, step.product, traits.weights, v.r);
  if (traits.form == PreconditionerForm::diagonal) return {v.r, traits.weights, {rr, rwr, 0}};
  // No further step will use z, so an estimate of r'z will do.
  if (traits.is_costly && space.total(rr) <= enough)
    return {v.r, nullptr, {rr, step.rho * (rr / step.residual_squares), 0}};
  if (traits.form == PreconditionerForm::fixed) return {v.q, nullptr, {rr, m.apply(v.r, v.q), 0}};
  const double rz = m.apply(v.r, v.z);
  return {v.z, nullptr, {rr, rz, dot(n, v.z, step.product)}};
}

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
