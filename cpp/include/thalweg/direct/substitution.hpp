#pragma once

// Forward and backward substitution with a multifrontal factor.

#include <algorithm>

#include "thalweg/direct/fronts.hpp"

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
    passed_.grow(width * tree_.border_size);
    locals_.grow(width * std::max(task_count() * task_rows(), tree_.trunk_room.rows));
    return x_.data();
  }

  /// In entries read, as the threads count it.
  [[nodiscard]] Index work() const { return tree_.panel_size / 4 + 4 * tree_.size(); }

  void run(Index width) { width == 1 ? sweep<1>() : sweep<lanes>(); }

 private:
  [[nodiscard]] Index task_count() const { return static_cast<Index>(tree_.tasks.size()); }
  [[nodiscard]] Index task_rows() const { return round_up(tree_.task_room.rows, 2 * lanes); }

  template <Index Width>
  void sweep() {
    parallel_for(task_count(), work(), [&](Index task) {
      for (Column f = tree_.tasks[task].begin; f < tree_.tasks[task].end; ++f)
        forward<Width>(tree_.fronts[f], locals_.data() + Width * task * task_rows());
    });
    for (const Column f : tree_.trunk) forward<Width>(tree_.fronts[f], locals_.data());
    for (auto f = tree_.trunk.rbegin(); f != tree_.trunk.rend(); ++f)
      backward<Width>(tree_.fronts[*f], locals_.data());
    parallel_for(task_count(), work(), [&](Index task) {
      for (Column f = tree_.tasks[task].end - 1; f >= tree_.tasks[task].begin; --f)
        backward<Width>(tree_.fronts[f], locals_.data() + Width * task * task_rows());
    });
  }

  template <Index Width>
  void forward(const Front& front, double* local) {
    double* own = x_.data() + Width * front.first;
    double* border = std::copy_n(own, Width * front.unknowns, local);
    std::fill_n(border, Width * front.border, 0.0);
    for (Column c = front.last_child; c >= 0; c = tree_.fronts[c].older_sibling) {
      const Front& child = tree_.fronts[c];
      const Column* places = tree_.places.data() + child.border_start;
      const double* from = passed_.data() + Width * child.vector_start;
      for (Index i = 0; i < child.border; ++i) {
        for (Index k = 0; k < Width; ++k) local[Width * places[i] + k] += from[Width * i + k];
      }
    }
    for (Index first = 0; first < front.unknowns; first += panel_block)
      solve_block(true, front, first, local, Width);
    std::copy(local, border, own);
    std::copy_n(border, Width * front.border, passed_.data() + Width * front.vector_start);
  }

  template <Index Width>
  void backward(const Front& front, double* local) {
    request_earlier(front);
    double* own = x_.data() + Width * front.first;
    double* border = std::copy_n(own, Width * front.unknowns, local);
    const Column* rows = tree_.borders.data() + front.border_start;
    for (Index i = 0; i < front.border; ++i) {
      for (Index k = 0; k < Width; ++k) border[Width * i + k] = x_[Width * rows[i] + k];
    }
    for (Index first = (front.unknowns - 1) / panel_block * panel_block; first >= 0;
         first -= panel_block)
      solve_block(false, front, first, local, Width);
    std::copy(local, border, own);
  }

  /// Small fronts are read in an order that a processor cannot foresee: downwards, but each column
  /// upwards.
  void request_earlier(const Front& front) const {
    constexpr std::uintptr_t lead = 4096;
    const auto bytes = std::min<std::uintptr_t>(front.panel_size() * sizeof(Real), lead);
    for (std::uintptr_t back = lead - bytes; back < lead; back += 64)
      prefetch(panels_ + front.panel_start, 0 - back);
    prefetch(&front, 0 - 4 * sizeof(Front));
    prefetch(tree_.borders.data() + front.border_start, std::uintptr_t{0} - 256);
  }

  void solve_block(bool is_forward, const Front& front, Index first, double* local, Index width) {
    const Trapezoid<const Real> panel{panels_ + front.panel_start, front.rows()};
    const Index columns = std::min(panel_block, front.unknowns - first);
    allow_interrupt(front.rows() * columns);
    solve_panel(is_forward, front.rows() - first, columns, panel.column(first) + first,
                local + width * first, width);
  }

  const FrontTree& tree_;
  const Real* panels_;
  Buffer<double> x_;
  Buffer<double> passed_;
  Buffer<double> locals_;
};

}  // namespace thalweg::detail
