#pragma once

// The inverse of a small positive definite matrix.

#include <cmath>

#include "thalweg/kernels/panels.hpp"

namespace thalweg::detail {

/// Sets `inverse`, and destroys `a`. False unless each variable keeps at least `least_share` of its
/// diagonal entry once the others are eliminated, which does not depend on their units.
template <class Square>
bool invert_definite(Square& a, double least_share, Square& inverse) {
  const Index n = a.rows();
  const auto diagonal = a.diagonal().eval();
  if (!a.allFinite() || !factorise_panel(n, n, a.data(), n)) return false;
  inverse.setIdentity(n, n);
  for (Index j = 0; j < n; ++j) {
    solve_panel_forward(n, n, a.data(), &inverse(0, j));
    solve_panel_backward(n, n, a.data(), &inverse(0, j));
    if (!(least_share * diagonal[j] * inverse(j, j) < 1)) return false;
    for (Index i = 0; i < j; ++i) inverse(j, i) = inverse(i, j);
  }
  return true;
}

}  // namespace thalweg::detail
