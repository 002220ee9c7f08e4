#pragma once

// Triangular solves with the panels of a dense Cholesky factor, whose diagonal is stored inverted.

#include <algorithm>

#include "thalweg/kernels/vectors.hpp"

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/substitution.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// One panel's share of solving L y = x in place, for one vector or a batch. Its stride is `rows`.
template <class Factor, class Real>
void solve_panel_forward(Index rows, Index columns, const Factor* a, Real* x, Index width = 1) {
  at_simd_level([&](auto level) {
    width == 1 ? solve_panel_forward(level, rows, columns, a, rows, x)
               : solve_panel_batch(level, true, rows, columns, a, x);
  });
}

/// The same for L' y = x.
template <class Factor, class Real>
void solve_panel_backward(Index rows, Index columns, const Factor* a, Real* x, Index width = 1) {
  at_simd_level([&](auto level) {
    width == 1 ? solve_panel_backward(level, rows, columns, a, rows, x)
               : solve_panel_batch(level, false, rows, columns, a, x);
  });
}

/// Either of those, with the rows below the triangle shared among threads if they are many.
template <class Factor, class Real>
void solve_panel(bool forward, Index rows, Index columns, const Factor* a, Real* x, Index width) {
  constexpr Index least_part = 16'384;  // Entries: several microseconds.
  constexpr Index most_parts = 4;       // More would leave each too short a stream from memory.
  const Index below = rows - columns;
  const Index parts = std::min(part_count(below * columns, least_part), most_parts);
  if (width > 1 || parts == 1) {
    return forward ? solve_panel_forward(rows, columns, a, x, width)
                   : solve_panel_backward(rows, columns, a, x, width);
  }
  const Index shared = columns / 4 * 4;
  const Factor* last = a + shared * rows + shared;
  const auto rectangle = [&](Index part) {
    at_simd_level([&](auto level) {
      if (forward) {
        apply_rectangle(level, true, shared + (rows - shared) * part / parts,
                        shared + (rows - shared) * (part + 1) / parts, shared, a, rows, x, x);
      } else {
        const Index first = shared / 4 * part / parts * 4;
        apply_rectangle(level, false, shared, rows, shared / 4 * (part + 1) / parts * 4 - first,
                        a + first * rows, rows, x, x + first);
      }
    });
  };
  at_simd_level([&](auto level) {
    forward ? solve_panel_forward(level, shared, shared, a, rows, x)
            : solve_panel_backward(level, rows - shared, columns - shared, last, rows, x + shared);
  });
  parallel_for(parts, below * columns / 4, rectangle);
  at_simd_level([&](auto level) {
    forward ? solve_panel_forward(level, rows - shared, columns - shared, last, rows, x + shared)
            : solve_panel_backward(level, shared, shared, a, rows, x);
  });
}

}  // namespace thalweg::detail
