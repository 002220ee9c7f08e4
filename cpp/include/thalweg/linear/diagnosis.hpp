#pragma once

// Tells apart the reasons why CG can meet a direction without positive curvature.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/core/status.hpp"
#include "thalweg/krylov/cg.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome indefinite{
    Status::not_positive_definite,
    "the matrix A is not positive definite: it has negative curvature along a search direction"};
inline constexpr Outcome perhaps_negative_definite{
    Status::not_positive_definite,
    "the matrix A is not positive definite: it has negative curvature along the first direction; "
    "if A is negative definite, negate the system and solve (-A) x = -b"};
inline constexpr Outcome failed_factorisation{
    Status::not_positive_definite,
    "the matrix A is not positive definite: its Cholesky factorisation met a negative pivot"};
inline constexpr Outcome negative_diagonal_entry{
    Status::not_positive_definite,
    "the matrix A is not positive definite: its diagonal has a negative entry"};
inline constexpr Outcome negative_diagonal{
    Status::not_positive_definite,
    "the matrix A is not positive definite: its whole diagonal is negative; if A is negative "
    "definite, negate the system and solve (-A) x = -b"};
inline constexpr Outcome indefinite_preconditioner{
    Status::not_positive_definite,
    "the preconditioner is not positive definite: it gave r'z <= 0 for a residual r"};
inline constexpr Outcome inconsistent{
    Status::unbounded,
    "A is singular to working precision and b is not in its range, so there is no solution; if A "
    "is only ill-conditioned, use higher precision"};
inline constexpr Outcome non_finite_product{Status::non_finite,
                                            "a product with A gave NaN or infinity"};
inline constexpr Outcome non_finite_preconditioner{Status::non_finite,
                                                   "the preconditioner gave NaN or infinity"};
}  // namespace outcomes

template <class Real>
std::optional<Outcome> judge_diagonal(const Operator<Real>& a, const Space& space) {
  const Real* diagonal = a.diagonal();
  Index count = 0;
  for (Index i = 0; diagonal != nullptr && i < a.size(); ++i) count += diagonal[i] < 0 ? 1 : 0;
  const auto [negative, all] =
      space.total(std::array{static_cast<double>(count), static_cast<double>(a.size())});
  if (negative == 0) return std::nullopt;
  return negative == all ? outcomes::negative_diagonal : outcomes::negative_diagonal_entry;
}

/// Curvature below this share of the matrix's scale may be rounding error alone.
template <class Real>
inline constexpr double flatness = 2 * epsilon<Real>;

/// Judges a direction p whose curvature looks too small, with q = Ap. Returns nothing if the
/// curvature is real after all, as in a badly scaled matrix. It may overwrite `scratch`.
template <class Real>
std::optional<Outcome> judge_curvature(Operator<Real>& a, const Space& space, double curvature,
                                       const Real* p, const Real* q, Real* scratch) {
  const Index n = a.size();
  // Norms are weighted by the diagonal, where it is known, to be blind to the units of the
  // unknowns.
  const Real* diagonal = a.diagonal();
  const double fallback = a.has_diagonal() ? space.largest(max_abs(n, diagonal)) : 0;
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
  const double noise = flatness<Real> * scale * pp;
  if (curvature > noise) return std::nullopt;
  // A semidefinite matrix has ||Ap||^2 <= ||A|| p'Ap: a flat direction must be in its null space.
  constexpr double margin = 1000;
  const bool is_null = curvature >= -margin * noise && qq <= margin * scale * noise;
  return is_null ? outcomes::inconsistent : outcomes::indefinite;
}

}  // namespace thalweg::detail
