#pragma once

// The inverse on a dense front, from its panel of the Cholesky factor.

#include <algorithm>

#include "thalweg/kernels/panels.hpp"

namespace thalweg::detail {

/// One block of columns K of Z = (LL')^-1, where T stands for the rows below it:
///
///   Y = -Z_TT L_TK,   Z_TK = Y L_KK^-1,   Z_KK = L_KK^-T (I - L_TK' Y) L_KK^-1.
///
/// Y is made in the place of Z_TK. Operands are packed in strips, as in a PanelStep.
template <class Real>
struct InverseStep {
  Index width;                 ///< Of K.
  Index below;                 ///< The size of T.
  Index height;                ///< Of a strip.
  Index stride;                ///< Of `l` and `z`.
  const Real* l;               ///< The corner of L_KK.
  Real* z;                     ///< The corner of Z_KK.
  const Real* const* columns;  ///< Of Z_TT, to be indexed by `top` + the row.
  Index top;
  Real* triangle;  ///< L_KK' with its rows and columns reversed, which is lower triangular again.
  Real* packed_l;  ///< L_TK'
  Real* packed_y;  ///< Y'
  Real* strips;    ///< Of Z_TT, `panel_block` columns at a time.

  [[nodiscard]] Real* strip_at(Index row) const {
    return strips + row * std::clamp(below, width, panel_block);
  }
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/inverse_panels.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// A wider block packs Z_TT less often, but wastes more flops in Z_KK. Each divides `panel_block`.
constexpr Index inverse_block(Index rows) {
  return rows < 500 ? tallest_strip : rows < 2000 ? 2 * tallest_strip : panel_block;
}

/// The work space that invert_front needs, in entries.
constexpr Index inverse_work_size(Index rows, Index columns) {
  const Index width = round_up(std::min(columns, inverse_block(rows)), tallest_strip);
  return width * (width + 2 * rows) + std::min(rows, panel_block) * round_up(rows, tallest_strip);
}

template <class Real>
void invert_block(const InverseStep<Real>& step) {
  const auto run = [](Index strips, Index group, Index flops, const auto& kernel) {
    parallel_for(ceil_div(strips, group), flops / 32, [&](Index task) {
      [[maybe_unused]] const FlushedSubnormals<Real> flushed;
      at_simd_level(
          [&](auto level) { kernel(level, task * group, std::min(strips, (task + 1) * group)); });
    });
  };
  at_simd_level([&](auto level) { pack_inverse_step(level, step); });
  const Index strips = ceil_div(step.below, step.height);
  const Index flops = step.below * (2 * step.below + step.width) * step.width;
  run(strips, strips_per_task(strips, step.height, flops), flops,
      [&](auto level, Index begin, Index end) { invert_strips(level, step, begin, end); });

  const Index inner = ceil_div(step.width, step.height);
  const Index inner_flops = step.width * step.width * (step.below + step.width);
  const Index group = inner_flops < least_shared_flops ? inner : 1;
  run(inner, group, inner_flops,
      [&](auto level, Index begin, Index end) { form_corner(level, step, begin, end); });
  // M = I - L_TK' Y is symmetric, so Z_KK = (M L_KK^-1)' L_KK^-1.
  const auto pair_then_divide = [&](const auto& change) {
    for (Index j = 0; j < step.width; ++j) {
      for (Index i = j + 1; i < step.width; ++i)
        change(step.z[j * step.stride + i], step.z[i * step.stride + j]);
    }
    run(inner, group, inner_flops,
        [&](auto level, Index begin, Index end) { divide_corner(level, step, begin, end); });
  };
  pair_then_divide([](Real lower, Real& upper) { upper = lower; });
  pair_then_divide([](Real& lower, Real& upper) { std::swap(lower, upper); });
}

/// Given the inverse on the border in `z.update`, fills `z.panel` with that in the front's own
/// columns. `l` is laid out as `z.panel` is. columns[j] is column j of the whole front, to be
/// indexed by the row.
template <class Real>
void invert_front(const DenseFront<Real>& z, const Real* l, const Real* const* columns,
                  Real* work) {
  const Index height = at_simd_level([](auto level) { return strip_height(level, Real{}); });
  const Index block = inverse_block(z.rows);
  for (Index first = (z.columns - 1) / block * block; first >= 0; first -= block) {
    const Index width = std::min(block, z.columns - first);
    const Index below = z.rows - first - width;
    const Index padded = round_up(width, height);
    Real* corner = z.panel.column(first) + first;
    Real* packed = work + padded * padded;
    invert_block<Real>({width, below, height, z.panel.stride(first), l + (corner - z.panel.data),
                        corner, columns + first + width, first + width, work, packed,
                        packed + padded * below, packed + 2 * padded * below});
  }
}

}  // namespace thalweg::detail
