#pragma once

// The ways in which a linear solve ends, with their messages.

#include "thalweg/core/status.hpp"

namespace thalweg::detail::outcomes {

inline constexpr Outcome solved{Status::converged, "the residual is within the tolerance"};
inline constexpr Outcome accurate{Status::converged, "the estimated error is within error_rtol"};
inline constexpr Outcome refined{
    Status::converged,
    "x is accurate, as a further correction showed, and only rounding is left in the residual"};
inline constexpr Outcome untrusted{Status::stalled,
                                   "rounding keeps x from settling, so it cannot be trusted: A is "
                                   "too ill-conditioned for this precision"};
inline constexpr Outcome unresolved_part{
    Status::stalled,
    "x cannot be trusted: a part of the system is tied to the rest by entries so small that the "
    "rounding of its diagonal outweighs them"};
inline constexpr Outcome outside_range{Status::unbounded,
                                       "A is singular and b is not in its range, so there is no "
                                       "solution; x is a least-squares solution"};
inline constexpr Outcome residual_stalled{
    Status::stalled,
    "rounding keeps the residual above the tolerance; loosen it, or use higher precision"};
inline constexpr Outcome out_of_directions{Status::stalled,
                                           "the directions can lower the residual no further"};
inline constexpr Outcome non_finite_rhs{Status::non_finite, "b holds NaN or infinity"};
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

}  // namespace thalweg::detail::outcomes
