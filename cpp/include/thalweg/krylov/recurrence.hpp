#pragma once

// What the linear methods have in common: they take steps, and leave it to others to say when to
// stop.

#include <array>

#include "thalweg/krylov/identity.hpp"

namespace thalweg::detail {

/// Curvature below this share of the matrix's scale may be rounding error alone.
template <class Real>
inline constexpr double flat_curvature = 2 * epsilon<Real>;

/// z is used only with a preconditioner that varies; otherwise it shares q.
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

}  // namespace thalweg::detail
