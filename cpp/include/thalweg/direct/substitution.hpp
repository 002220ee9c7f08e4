#pragma once

// Forward and backward substitution with a multifrontal factor.

#include <algorithm>

#include "thalweg/direct/fronts.hpp"
#include "thalweg/direct/sweeps.hpp"

namespace thalweg::detail {

/// Solves L L' y = x in the numbering of the tree, in double precision whatever that of L: a
/// rounded factor is then still one fixed symmetric operator, as CG needs.
///
/// On the way up a front passes its border to its parent, as it does in the factorisation, so no
/// two tasks write to the same place.
template <class Real>
class Substitution {
 public:
  Substitution(const FrontTree& tree, const Real* panels) : tree_(tree), panels_(panels) {
    reserve(1);
  }

  /// Where to put `width` interleaved right-hand sides, and to find the solutions.
  double* reserve(Index width) {
    x_.grow(width * tree_.size());
    stacks_.grow(width * tree_.vector_size);
    return x_.data();
  }

  /// In entries read, as the threads count it.
  [[nodiscard]] Index work() const { return tree_.panel_size / 4 + 4 * tree_.size(); }

  template <Index Width>
  void forward() {
    parallel_for(static_cast<Index>(tree_.tasks.size()), work(), [&](Index task) {
      for (Column f = tree_.tasks[task].begin; f < tree_.tasks[task].end; ++f)
        forward<Width>(tree_.fronts[f]);
    });
    for (const Column f : tree_.trunk) forward<Width>(tree_.fronts[f]);
  }

  /// Fronts from `end` on are not read. The vectors must be zero there.
  template <Index Width>
  void backward(Index end = unlimited) {
    const auto tasks = static_cast<Index>(tree_.tasks.size());
    for (auto f = std::lower_bound(tree_.trunk.begin(), tree_.trunk.end(), end);
         f != tree_.trunk.begin();)
      backward<Width>(tree_.fronts[*--f]);
    parallel_for(tasks, work(), [&](Index done) {
      const auto task = tree_.tasks[tasks - 1 - done];  // The last may still be in cache.
      for (Index f = std::min<Index>(task.end, end) - 1; f >= task.begin; --f)
        backward<Width>(tree_.fronts[f]);
    });
  }

 private:
  template <Index Width>
  void forward(const Front& front) {
    double* own = x_.data() + Width * front.first;
    double* local = stacks_.data() + Width * front.vector_start;
    double* border = std::copy_n(own, Width * front.unknowns, local);
    std::fill_n(border, Width * (front.border + PackedPanel::overrun), 0.0);
    for (Column c = front.last_child; c >= 0; c = tree_.fronts[c].older_sibling) {
      const Front& child = tree_.fronts[c];
      const Column* places = tree_.places.data() + child.border_start;
      const double* from = stacks_.data() + Width * (child.vector_start + child.unknowns);
      for (Index i = 0; i < child.border; ++i) {
        for (Index k = 0; k < Width; ++k) local[Width * places[i] + k] += from[Width * i + k];
      }
    }
    solve_front(true, front, local, Width);
    std::copy(local, border, own);
  }

  template <Index Width>
  void backward(const Front& front) {
    double* own = x_.data() + Width * front.first;
    double* local = stacks_.data() + Width * front.vector_start;
    double* border = std::copy_n(own, Width * front.unknowns, local);
    const Column* rows = tree_.borders.data() + front.border_start;
    // The lists are read upwards, but one after another downwards, which a processor cannot
    // foresee.
    prefetch(rows, std::uintptr_t{0} - 256);
    for (Index i = 0; i < front.border; ++i) {
      for (Index k = 0; k < Width; ++k) border[Width * i + k] = x_[Width * rows[i] + k];
    }
    std::fill_n(local + Width * front.rows(), Width * PackedPanel::overrun, 0.0);
    solve_front(false, front, local, Width);
    std::copy(local, border, own);
  }

  void solve_front(bool is_forward, const Front& front, double* local, Index width) {
    const Real* entries = panels_ + front.panel_start;
    if (front.is_packed) {
      allow_interrupt(front.rows() * front.unknowns);
      return at_simd_level([&](auto level) {
        solve_packed(level, is_forward, front.packed(), entries, local, width);
      });
    }
    const Trapezoid<const Real> panel{entries, front.rows()};
    const Index blocks = (front.unknowns + panel_block - 1) / panel_block;
    for (Index done = 0; done < blocks; ++done) {
      const Index first = panel_block * (is_forward ? done : blocks - 1 - done);
      const Index columns = std::min(panel_block, front.unknowns - first);
      allow_interrupt(front.rows() * columns);
      solve_panel(is_forward, front.rows() - first, columns, panel.column(first) + first,
                  local + width * first, width);
    }
  }

  const FrontTree& tree_;
  const Real* panels_;
  Buffer<double> x_;
  Buffer<double> stacks_;
};

}  // namespace thalweg::detail
