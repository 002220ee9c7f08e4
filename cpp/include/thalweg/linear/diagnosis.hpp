#pragma once

// Tells apart the reasons why CG can meet a direction without positive curvature.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/krylov/cg_space.hpp"
#include "thalweg/linear/outcomes.hpp"
#include "thalweg/linear/structure.hpp"

namespace thalweg::detail {

template <class Real>
std::optional<Outcome> judge_diagonal(const Structure<Real>& structure) {
  const Index negative = structure.negative_diagonal_entries();
  if (negative == 0) return std::nullopt;
  return negative == structure.dimension() ? outcomes::negative_diagonal
                                           : outcomes::negative_diagonal_entry;
}

/// Judges a direction p whose curvature looks too small, with q = Ap. Returns nothing if the
/// curvature is real after all, as in a badly scaled matrix. It may overwrite `scratch`.
template <class Real>
std::optional<Outcome> judge_curvature(Operator<Real>& a, double curvature, const Real* p,
                                       const Real* q, Real* scratch) {
  const Index n = a.size();
  const Space& space = a.space();
  // Norms are weighted by the diagonal, where it is known, to be blind to the units of the
  // unknowns.
  const Real* diagonal = diagonal_of(a);
  const double fallback = work_of(a) > 0 ? space.largest(max_abs(n, diagonal)) : 0;
  const auto weight = [&](Index i) {
    return fallback == 0 ? 1 : diagonal[i] > 0 ? double{diagonal[i]} : fallback;
  };
  std::array<double, 2> squares{};
  for (Index i = 0; i < n; ++i) {
    squares[0] += square(p[i]) * weight(i);
    squares[1] += square(q[i]) / weight(i);
  }
  const auto [pp, qq] = space.total(squares);
  double scale = 1;
  if (fallback == 0) {
    if (qq == 0) return outcomes::inconsistent;
    // Ap lies in the range of A, so a second product shows how large A is.
    a.apply(q, scratch);
    scale = normalise(space, n, scratch, scratch).norm() / std::sqrt(qq);
  }
  const Curvature sign = classify_curvature<Real>(curvature, pp, qq, scale);
  if (sign == Curvature::positive) return std::nullopt;
  return sign == Curvature::zero ? outcomes::inconsistent : outcomes::indefinite;
}

/// What a solve knew when it met a flat direction.
struct Breakdown {
  double curvature;
  double slope;  ///< p'r, with r in the caller's units.
  double lowest_residual;
  double rhs_norm;
  bool is_first_direction;
};

/// Returns nothing if CG can go on.
template <class Real>
std::optional<Outcome> explain_flat_direction(Operator<Real>& a, const CgVectors<Real>& v,
                                              const Real* product, const Breakdown& at) {
  const auto verdict = judge_curvature(a, at.curvature, v.p, product, v.z);
  if (!verdict) return verdict;
  if (verdict->status == Status::unbounded) {
    // This is the part of the residual that lies along the null vector.
    const double outside = at.slope / std::sqrt(a.space().total(dot(a.size(), v.p, v.p)));
    return is_inconsistent<Real>(std::min(at.lowest_residual, outside), 0, at.rhs_norm)
               ? verdict
               : outcomes::residual_stalled;
  }
  const bool may_be_negated = at.curvature < 0 && at.is_first_direction && work_of(a) == 0;
  return may_be_negated ? outcomes::perhaps_negative_definite : verdict;
}

/// A preconditioner as singular as A hides flat directions, but x then grows into one. That shows
/// only if the residual has stalled far above rounding level. `x0` may be null.
template <class Real>
bool has_grown_into_null_space(Operator<Real>& a, const CgVectors<Real>& v, const Real* x,
                               const Real* x0, double best_residual, double rhs_norm) {
  const double far_above = 1 / std::sqrt(std::sqrt(epsilon<Real>));
  if (best_residual <= far_above * inconsistency_from_rounding<Real> * rhs_norm) return false;
  if (x0 != nullptr) combine(a.size(), 1.0, x, -1.0, x0, v.p);
  if (normalise(a.space(), a.size(), x0 != nullptr ? v.p : x, v.p).squares == 0) return false;
  const double curvature = a.space().total(a.apply(v.p, v.q));
  const auto verdict = judge_curvature(a, curvature, v.p, v.q, v.z);
  return verdict && verdict->status == Status::unbounded;
}

}  // namespace thalweg::detail
