#pragma once

// Makes layouts, and picks the one that suits a matrix.

#include <memory>

#include "thalweg/kernels/layouts/blocks.hpp"
#include "thalweg/kernels/layouts/diagonals.hpp"
#include "thalweg/kernels/layouts/rows.hpp"
#include "thalweg/kernels/layouts/slices.hpp"

namespace thalweg::detail {

template <class Real>
std::unique_ptr<Layout<Real>> row_layout(const CsrView<Real>& a) {
  return std::make_unique<RowLayout<Real>>(a);
}

/// For any matrix, rectangular too.
template <class Real>
std::unique_ptr<Layout<Real>> slice_layout(const CsrView<Real>& a, bool has_sorted_rows = true) {
  return std::make_unique<SliceLayout<Real>>(a, has_sorted_rows);
}

/// Null unless the matrix, which must be symmetric, is a stencil.
template <class Real>
std::unique_ptr<Layout<Real>> try_stencil_layout(const CsrView<Real>& a) {
  return DiagonalLayout<Real>::try_build(a);
}

/// The layout that reads the fewest bytes for a symmetric matrix that is no plain stencil.
template <class Real>
std::unique_ptr<Layout<Real>> choose_general_layout(const CsrView<Real>& a) {
  if (auto blocks = BlockLayout<Real>::try_build(a)) return blocks;
  return slice_layout(a);
}

template <class Real>
std::unique_ptr<Layout<Real>> choose_layout(const CsrView<Real>& a) {
  if (auto diagonals = try_stencil_layout(a)) return diagonals;
  return choose_general_layout(a);
}

}  // namespace thalweg::detail
