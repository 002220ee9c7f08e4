#pragma once

// The vectors of CG on one system, and the three fused passes of an iteration.

#include <array>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/krylov/cg.hpp"
#include "thalweg/krylov/preconditioner.hpp"

namespace thalweg::detail {

/// q is room for Ap. z is used only with a preconditioner that varies; otherwise it shares q.
template <class Real>
struct CgVectors {
  Real* r;
  Real* p;
  Real* q;
  Real* z;
};

/// Borrows vectors of n entries, which are this process's share of vectors of `space`.
template <class Real, class Reductions = const Space&>
class CgSpace {
 public:
  /// r and p are in multiples of `unit`, so that their squares neither overflow nor vanish.
  CgSpace(Reductions space, Index n, Real* x, CgVectors<Real> vectors, double unit = 1)
      : space_(space), n_(n), x_(x), v_(vectors), unit_(unit) {}

  /// Promises that the run ends once r'r is this small. A costly M is then not applied to that r.
  void set_goal(double residual_squares) { goal_ = residual_squares; }

  /// With beta = 0, CG is steepest descent.
  void set_conjugate(bool is_conjugate) { is_conjugate_ = is_conjugate; }

  /// Ap, until the step along p is taken.
  [[nodiscard]] const Real* product() const { return product_; }

  /// p = M^-1 r. Returns r'p.
  template <class Preconditioner>
  double start(Preconditioner& m) {
    const double rz = space_.total(m.apply(v_.r, v_.p));
    if (m.traits().is_costly) residual_squares_ = space_.total(dot(n_, v_.r, v_.r));
    return rz;
  }

  /// Returns p'Ap.
  template <class Operator>
  double multiply(Operator& a) {
    return space_.total(a.apply_or_lend(v_.p, v_.q, product_));
  }

  /// r -= alpha Ap, z = M^-1 r. A diagonal M is folded into this pass and the next.
  template <class Preconditioner>
  ResidualProducts<> update_residual(Preconditioner& m, const CgState<>& s) {
    const PreconditionerTraits<Real>& traits = m.traits();
    const bool varies = traits.form == PreconditionerForm::varying;
    const auto [rr, rwr] = detail::update_residual(n_, s.alpha, product_, traits.weights, v_.r);
    std::array<double, 3> sums{rr, rwr, 0};  // r'r, r'z and z'Ap
    z_ = v_.r;
    weights_ = traits.form == PreconditionerForm::diagonal ? traits.weights : nullptr;
    if (traits.is_costly && space_.total(rr) <= goal_) {
      sums[1] = s.rho * (rr / residual_squares_);  // An estimate, for the history.
    } else if (traits.form != PreconditionerForm::diagonal) {
      z_ = varies ? v_.z : v_.q;
      sums[1] = m.apply(v_.r, z_);
      if (varies) sums[2] = dot(n_, z_, product_);
    }
    sums = space_.total(sums);
    residual_squares_ = sums[0];
    return {sums[0], sums[1], !is_conjugate_ ? 0 : varies ? -s.alpha * sums[2] : sums[1]};
  }

  void update_solution_and_direction(double alpha, double beta) {
    detail::update_solution_and_direction<Real>(n_, alpha * unit_, beta, z_, weights_, x_, v_.p);
  }

 private:
  Reductions space_;
  Index n_;
  Real* x_;
  CgVectors<Real> v_;
  double unit_;
  double goal_ = 0;
  bool is_conjugate_ = true;
  double residual_squares_ = 0;
  const Real* product_ = nullptr;
  Real* z_ = nullptr;
  const Real* weights_ = nullptr;  ///< Unless null, z is still to be multiplied by these.
};

}  // namespace thalweg::detail
