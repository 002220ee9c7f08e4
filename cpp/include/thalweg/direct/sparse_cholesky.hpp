#pragma once

// The numeric factorisation of a sparse matrix, and solves with it.

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>

#include "thalweg/core/memory.hpp"
#include "thalweg/direct/fronts.hpp"
#include "thalweg/kernels/panels.hpp"

namespace thalweg::detail {

/// A diagonal entry made larger by a share of itself. A zero, as in an empty row, becomes 1.
inline double boosted(double entry, double boost) {
  return entry == 0 && boost > 0 ? 1 : entry + boost * std::abs(entry);
}

/// A multifrontal Cholesky factorisation. After the analysis it allocates nothing.
template <class Real>
class SparseCholesky {
 public:
  /// The pattern must be symmetric. Null if the factor would exceed `most_flops` or the memory, or
  /// the ordering would visit more than `most_visits` entries of its lists.
  static std::unique_ptr<SparseCholesky> analyse(const CsrView<Real>& a,
                                                 double most_flops = infinity,
                                                 double most_visits = infinity) {
    const double room = a.rows < 3000 ? infinity : memory_limit() / sizeof(Real);
    auto elimination = MinimumDegree::run(a, {most_flops, room}, most_visits);
    if (!elimination) return nullptr;
    FrontTree tree(a, std::move(*elimination));
    if (!fits_in_memory(static_cast<double>(tree.panel_size + tree.update_size) * sizeof(Real)))
      return nullptr;
    return std::make_unique<SparseCholesky>(std::move(tree));
  }

  explicit SparseCholesky(FrontTree tree)
      : tree_(std::move(tree)),
        panels_(tree_.panel_size),
        updates_(tree_.update_size),
        x_(tree_.numbering.old_of.size()),
        front_x_(tree_.widest) {}

  /// For the work model of the automatic choice, whose unit is about a nanosecond.
  static constexpr double flops_per_unit = 25;

  /// Of one factorisation and this many solves.
  [[nodiscard]] double cost(double solves) const {
    return tree_.work + solves * (2.5 * static_cast<double>(tree_.panel_size) +
                                  150 * static_cast<double>(tree_.fronts.size()));
  }

  /// Factorises A + diag(shift + boost |A(i, i)|). False if that is not positive definite.
  bool factorise(const CsrView<Real>& a, double shift = 0, double boost = 0) {
    std::atomic<bool> is_definite{true};
    const auto eliminate = [&](Column f) {
      if (is_definite.load(std::memory_order_relaxed) &&
          !eliminate_front(tree_.fronts[f], a, shift, boost))
        is_definite = false;
    };
    const auto work = static_cast<Index>(tree_.work);
    with_team_for(work / 4, [&] {
      const auto run = [&](Index task) {
        for (Column f = tree_.tasks[task].begin; f < tree_.tasks[task].end; ++f) eliminate(f);
      };
      parallel_for(static_cast<Index>(tree_.tasks.size()), work, run);
      for (const Column f : tree_.trunk) eliminate(f);
    });
    return is_definite;
  }

  /// Calls visit(i, 1 / L(i, i)) for each unknown, in the numbering of A.
  template <class Visit>
  void for_each_pivot(const Visit& visit) const {
    for (const Front& front : tree_.fronts) {
      for (Index j = 0; j < front.unknowns; ++j)
        visit(tree_.numbering.old_of[front.first + j],
              panels_[front.panel_start + j * (front.rows() + 1)]);
    }
  }

  /// For one vector or a batch, in either precision. `x` may be `b`.
  template <class Other>
  void solve(const Other* b, Other* x, Index width = 1) {
    const Index n = tree_.numbering.old_of.size();
    const Column* old_of = tree_.numbering.old_of.data();
    x_.grow(width * n);
    front_x_.grow(width * tree_.widest);
    for (Index i = 0; i < n; ++i) {
      for (Index k = 0; k < width; ++k)
        x_[width * i + k] = static_cast<Real>(b[width * old_of[i] + k]);
    }
    width == 1 ? substitute<1>() : substitute<lanes>();
    for (Index i = 0; i < n; ++i) {
      for (Index k = 0; k < width; ++k)
        x[width * old_of[i] + k] = static_cast<Other>(x_[width * i + k]);
    }
  }

 private:
  template <Index Width>
  void substitute() {
    Real* local = front_x_.data();
    // Visits a front's rows, as pairs of their places in x_ and in `local`.
    const auto for_rows = [&](const Front& front, Column border, const auto& visit) {
      const Column* rows = tree_.borders.data() + front.border_start;
      for (Index k = 0; k < front.unknowns; ++k)
        visit(&x_[Width * (front.first + k)], local + Width * k);
      for (Index k = 0; k < border; ++k)
        visit(&x_[Width * rows[k]], local + Width * (front.unknowns + k));
    };
    const auto gather = [](const Real* global, Real* held) {
      std::memcpy(held, global, Width * sizeof(Real));
    };
    const auto scatter = [](Real* global, const Real* held) {
      std::memcpy(global, held, Width * sizeof(Real));
    };
    for (const Front& front : tree_.fronts) {
      allow_interrupt(front.rows() * front.unknowns);
      for_rows(front, front.border, gather);
      solve_panel_forward(front.rows(), front.unknowns, &panels_[front.panel_start], local, Width);
      for_rows(front, front.border, scatter);
    }
    for (auto front = tree_.fronts.rbegin(); front != tree_.fronts.rend(); ++front) {
      allow_interrupt(front->rows() * front->unknowns);
      for_rows(*front, front->border, gather);
      solve_panel_backward(front->rows(), front->unknowns, &panels_[front->panel_start], local,
                           Width);
      for_rows(*front, 0, scatter);
    }
  }

  bool eliminate_front(const Front& front, const CsrView<Real>& a, double shift, double boost) {
    const Index rows = front.rows();
    Real* panel = &panels_[front.panel_start];
    allow_interrupt(static_cast<Index>(front.work()));
    for_columns(front.unknowns, rows, [&](Index j) {
      Real* column = panel + j * rows;
      std::fill_n(column, rows, Real{0});
      const Column row = tree_.numbering.old_of[front.first + j];
      Real ignored = 0;
      for (Index k = a.offsets[row]; k < a.offsets[row + 1]; ++k) {
        *(tree_.entry_rows[k] >= 0 ? column + tree_.entry_rows[k] : &ignored) = a.values[k];
      }
      column[j] = static_cast<Real>(boosted(column[j], boost) + shift);
    });
    add_children(front, 0, front.unknowns, panel, rows);
    if (!factorise_panel(rows, front.unknowns, panel, rows)) return false;
    if (front.border == 0) return true;
    Real* update = &updates_[front.update_start];
    update_panel<Real>({front.border, front.border, front.unknowns, panel + front.unknowns, rows,
                        update, front.border, true});
    add_children(front, front.unknowns, rows, update, front.border);
    return true;
  }

  /// Adds the children's Schur complements to the columns [begin, end) of a front, which `target`
  /// holds from row `begin` down.
  void add_children(const Front& front, Index begin, Index end, Real* target, Index stride) {
    for (Column c = front.last_child; c >= 0; c = tree_.fronts[c].older_sibling) {
      const Front& child = tree_.fronts[c];
      const Index size = child.border;
      const Column* places = tree_.places.data() + child.border_start;
      const Index first = std::lower_bound(places, places + size, begin) - places;
      const Index last = std::lower_bound(places + first, places + size, end) - places;
      for_columns(last - first, size - first, [&](Index offset) {
        const Index j = first + offset;
        const Real* from = &updates_[child.update_start + j * size];
        Real* column = target + (places[j] - begin) * stride;
        for (Index i = j; i < size; ++i) column[places[i] - begin] += from[i];
      });
    }
  }

  template <class Body>
  static void for_columns(Index columns, Index height, const Body& body) {
    const Index parts = std::min<Index>(part_count(columns * height, 8192), 32);
    parallel_for(parts, columns * height, [&](Index part) {
      for (Index j = columns * part / parts; j < columns * (part + 1) / parts; ++j) body(j);
    });
  }

  FrontTree tree_;
  Buffer<Real> panels_;
  Buffer<Real> updates_;
  Buffer<Real> x_;
  Buffer<Real> front_x_;
};

}  // namespace thalweg::detail
