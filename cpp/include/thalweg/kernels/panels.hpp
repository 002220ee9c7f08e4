#pragma once

// Dense Cholesky on panels: the leading columns of a lower triangle, stored by column. Eigen's own
// would run at the compiler's baseline instructions, several times slower.

#include <algorithm>
#include <array>
#include <cmath>
#include <type_traits>

#include "thalweg/kernels/level/registers.hpp"
#include "thalweg/kernels/substitution.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// The rows of the tallest strip at any vector level. The others divide it.
inline constexpr Index tallest_strip = 48;

/// The columns eliminated at a step. A strip this deep fits the first-level cache, and a tile's
/// sums are then long enough to hide its traffic with memory.
inline constexpr Index panel_block = 4 * tallest_strip;

/// Columns of a lower triangle. Entries just above the diagonal may be overwritten, and mean
/// nothing. If it is stepped, each block of columns is stored from its own first row down.
template <class Real>
struct Trapezoid {
  Real* data = nullptr;
  Index height = 0;
  bool is_stepped = true;

  [[nodiscard]] Index top(Index j) const { return is_stepped ? j / panel_block * panel_block : 0; }
  [[nodiscard]] Index stride(Index j) const { return height - top(j); }

  /// The entries that are stored before column j.
  [[nodiscard]] Index size(Index j) const {
    const Index first = top(j);
    return first * height - first * (first - panel_block) / 2 + (j - first) * (height - first);
  }

  /// To be indexed by the row.
  [[nodiscard]] Real* column(Index j) const { return data + (size(j) - top(j)); }
};

/// A symmetric matrix whose first `columns` unknowns are to be eliminated.
template <class Real>
struct DenseFront {
  Index rows;
  Index columns;
  Trapezoid<Real> panel;
  Trapezoid<Real> update;  ///< Unless null, receives what they add to the rest of the matrix.
};

/// The elimination of one block of columns. The rows below it are cut into strips, a tile high, and
/// each is packed once to serve as either operand (Goto and van de Geijn, ACM TOMS 34, 2008).
template <class Real>
struct PanelStep {
  const DenseFront<Real>& front;
  Index first;
  Index depth;
  Index height;        ///< Of a strip.
  Index inner_strips;  ///< Those in the panel's own triangle; the border starts a new one.
  Real* triangle;
  Real* strips;

  [[nodiscard]] Index top_of(Index s) const {
    return s < inner_strips ? first + depth + s * height
                            : front.columns + (s - inner_strips) * height;
  }
  [[nodiscard]] Index rows_of(Index s) const {
    return std::min(height, (s < inner_strips ? front.columns : front.rows) - top_of(s));
  }
  [[nodiscard]] Real* packed(Index s) const { return strips + s * height * depth; }
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/panels.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Takes subnormal floats as zero on this thread. Fill often decays into their range, where x86
/// processors may be a hundred times slower.
template <class Real>
class FlushedSubnormals : Pinned {
#ifdef THALWEG_DETAIL_X86
 public:
  FlushedSubnormals() {
    if constexpr (std::is_same_v<Real, float>) _mm_setcsr((saved_ = _mm_getcsr()) | flush_bits);
  }
  ~FlushedSubnormals() {
    if constexpr (std::is_same_v<Real, float>) _mm_setcsr(saved_);
  }

 private:
  static constexpr unsigned flush_bits = 0x8040;
  unsigned saved_ = 0;
#endif
};

/// The work space that eliminate_front needs, in entries.
constexpr Index panel_work_size(Index rows, Index columns) {
  return std::min(columns, panel_block) * (rows + 3 * tallest_strip) + 2 * lanes;
}

/// Up to this order, a front is eliminated in place, without work space.
inline constexpr Index most_rows_in_place = 96;

template <class Real>
bool eliminate_in_place(const DenseFront<Real>& front) {
  [[maybe_unused]] const FlushedSubnormals<Real> flushed;
  return at_simd_level([&](auto level) { return eliminate_in_place(level, front); });
}

/// C -= AA' on the lower triangle of a small C. Both have `order` rows, and no gaps.
template <class Real>
void subtract_gram(Index order, Index depth, const Real* a, Real* c) {
  at_simd_level([&](auto level) { subtract_gram(level, order, depth, a, order, c, false); });
}

inline constexpr Index least_shared_flops = 400'000;  // About ten microseconds.

/// How many strips make a task, in a step of this many flops.
inline Index strips_per_task(Index strips, Index height, Index flops) {
  constexpr Index most_task_rows = 144;  // Packed, they fill half a second-level cache.
  constexpr Index fewest_tasks = 12;     // They differ in length.
  return flops < least_shared_flops
             ? std::max<Index>(strips, 1)
             : std::clamp<Index>(strips / fewest_tasks, 1, most_task_rows / height);
}

/// Finishes a step whose diagonal block has been factorised.
template <class Real>
void eliminate_below(const DenseFront<Real>& front, Index first, Index depth, Real* work) {
  const Index height = at_simd_level([](auto level) { return strip_height(level, Real{}); });
  const Index below = front.rows - first - depth;
  const Index inner = ceil_div(front.columns - first - depth, height);
  const Index strips = inner + ceil_div(front.rows - front.columns, height);
  Real* packed = work + round_up(depth * round_up(depth, lanes), 2 * lanes);
  const PanelStep<Real> step{front, first, depth, height, inner, work, packed};
  const Index flops = below * (below + depth) * depth;
  const Index group = strips_per_task(strips, height, flops);
  const Index tasks = ceil_div(strips, group);
  at_simd_level([&](auto level) {
    pack_triangle(level, depth, front.panel.column(first) + first, 1, front.panel.stride(first),
                  work);
  });
  for (const bool is_update : {false, true}) {
    parallel_for(tasks, flops / 32, [&](Index task) {
      // Threads start at the front of their shares, where the longest tasks are dealt out in turn.
      const Index half = ceil_div(tasks, 2);
      const Index end = strips - group * (task < half ? 2 * task : 2 * (task - half) + 1);
      const Index begin = std::max<Index>(end - group, 0);
      [[maybe_unused]] const FlushedSubnormals<Real> flushed;
      at_simd_level([&](auto level) {
        is_update ? update_strips(level, step, begin, end) : solve_strips(level, step, begin, end);
      });
    });
  }
}

/// Overwrites the panel with its part of L, whose diagonal is stored inverted, and fills the
/// update. False at a pivot that is not positive: its place on the diagonal then holds 0, and L is
/// complete down to its row.
template <class Real>
bool eliminate_front(const DenseFront<Real>& front, Real* work, Index block = panel_block) {
  if (front.rows <= most_rows_in_place) return eliminate_in_place(front);
  for (Index first = 0; first < front.columns; first += block) {
    const Index depth = std::min(block, front.columns - first);
    const Trapezoid<Real> corner{front.panel.column(first) + first, front.panel.stride(first),
                                 false};
    if (!eliminate_front<Real>({depth, depth, corner, {}}, work, tallest_strip)) return false;
    if (first + depth < front.rows) eliminate_below(front, first, depth, work);
  }
  return true;
}

/// The same for a whole matrix, of order `rows` = `columns`. Only a large one makes `work` grow.
template <class Real>
bool factorise_panel(Index rows, Index columns, Real* a, Index stride, Buffer<Real>& work) {
  const DenseFront<Real> front{rows, columns, {a, stride, false}, {}};
  if (rows <= panel_block) return eliminate_in_place(front);
  work.grow(panel_work_size(rows, columns));
  return eliminate_front(front, work.data());
}

template <class Real>
bool factorise_panel(Index rows, Index columns, Real* a, Index stride) {
  Buffer<Real> work;
  return factorise_panel(rows, columns, a, stride, work);
}

}  // namespace thalweg::detail
