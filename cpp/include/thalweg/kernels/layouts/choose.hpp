#pragma once

#include <memory>

#include "thalweg/kernels/layouts/blocks.hpp"
#include "thalweg/kernels/layouts/diagonals.hpp"
#include "thalweg/kernels/layouts/slices.hpp"

namespace thalweg::detail {

/// The layout that reads the fewest bytes for a symmetric matrix that is no plain stencil.
template <class Real>
std::unique_ptr<Layout<Real>> choose_general_layout(const CsrView<Real>& a) {
  if (auto blocks = BlockLayout<Real>::try_build(a)) return blocks;
  return std::make_unique<SliceLayout<Real>>(a);
}

template <class Real>
std::unique_ptr<Layout<Real>> choose_layout(const CsrView<Real>& a) {
  if (auto diagonals = DiagonalLayout<Real>::try_build(a)) return diagonals;
  return choose_general_layout(a);
}

}  // namespace thalweg::detail
