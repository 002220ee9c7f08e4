#pragma once

// Solves with a sparse triangular factor.

#include "thalweg/kernels/csr.hpp"

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/triangular.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// z = (I + U)^-1 diag(weights) (I + U')^-1 z, for a strictly upper U. It is serial: each unknown
/// waits for the last, and threads would spend longer waiting than working.
template <class Real>
void solve_triangles(const CsrView<Real>& u, const Real* weights, Real* z, Index width) {
  allow_interrupt(u.nonzeros());
  at_simd_level([&](auto level) {
    if (width == 1) return solve_triangles(level, std::false_type{}, u, weights, z);
    solve_triangles(level, std::true_type{}, u, weights, z);
  });
}

}  // namespace thalweg::detail
