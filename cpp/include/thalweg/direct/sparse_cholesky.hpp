#pragma once

// The numeric factorisation of a sparse matrix, and solves with it.

#include <algorithm>
#include <atomic>
#include <memory>

#include "thalweg/direct/conditioning.hpp"
#include "thalweg/direct/ordering.hpp"
#include "thalweg/direct/substitution.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// Orders and analyses a symmetric pattern. Null if that exceeds the budget, or if a factor with
/// entries of this many bytes would exceed the memory.
inline std::shared_ptr<const FrontTree> analyse_pattern(const Pattern& a, OrderingBudget budget,
                                                        double entry_bytes) {
  // Even a full factor of this order is small, and asking for the limit takes time.
  constexpr Index surely_fits = 3000;
  // Ordering takes about as long as this many passes over the entries.
  constexpr Index passes = 4;
  if (a.rows >= surely_fits) budget.factor.nonzeros = memory_limit() / entry_bytes;
  std::shared_ptr<const FrontTree> tree;
  with_team_for(a.nonzeros() / passes, [&] {
    if (auto elimination = order_unknowns(a, budget))
      tree = std::make_shared<const FrontTree>(a, std::move(*elimination));
  });
  if (!tree) return nullptr;
  const Index slots = Slots::count_for(static_cast<Index>(tree->tasks.size()));
  const Index entries = tree->panel_size + tree->kept_size + tree->scratch_size(slots);
  return fits_in_memory(static_cast<double>(entries) * entry_bytes) ? tree : nullptr;
}

inline FactorCost cost_of(const std::shared_ptr<const FrontTree>& tree) { return tree->cost; }

/// A multifrontal Cholesky factorisation. After the analysis it allocates nothing, and until the
/// first factorisation it leaves its memory untouched.
template <class Real>
class SparseCholesky : Pinned {
 public:
  using Shape = std::shared_ptr<const FrontTree>;

  /// The pattern must be symmetric. Null if the factor would exceed `most_flops` or the memory, or
  /// the ordering would visit more than `most_visits` entries of its lists.
  static std::unique_ptr<SparseCholesky> analyse(const CsrView<Real>& a,
                                                 double most_flops = infinity,
                                                 double most_visits = infinity) {
    auto tree = analyse_pattern(pattern_of(a), {{most_flops, infinity}, most_visits}, sizeof(Real));
    return tree ? std::make_unique<SparseCholesky>(std::move(tree)) : nullptr;
  }

  explicit SparseCholesky(std::shared_ptr<const FrontTree> tree)
      : tree_(std::move(tree)),
        slots_(static_cast<Index>(tree_->tasks.size())),
        panels_(tree_->panel_size),
        kept_(tree_->kept_size),
        scratch_(tree_->scratch_size(slots_.size())),
        rows_of_(slots_.size() * tree_->size()),
        inverse_roots_(tree_->size()),
        substitution_(*tree_, panels_.data()) {}

  [[nodiscard]] const std::shared_ptr<const FrontTree>& tree() const { return tree_; }

  /// Factorises A + diag(shift + boost |A(i, i)|). False if that is not positive definite. A matrix
  /// of a higher precision than the factor is scaled to a unit diagonal, to stay in its range.
  template <class Scalar>
  bool factorise(const CsrView<Scalar>& a, double shift = 0, double boost = 0) {
    const FrontTree& tree = *tree_;
    std::atomic<bool> is_definite{true};
    const auto eliminate = [&](Column f, const Workspace& space) {
      if (!is_definite.load(std::memory_order_relaxed)) return;
      load_entries(tree.fronts[f], a, shift, boost, space);
      if (!finish_front(tree.fronts[f], space)) is_definite = false;
    };
    const auto work = static_cast<Index>(tree.work);
    with_team_for(work / 4, [&] {
      if constexpr (sizeof(Scalar) > sizeof(Real)) find_scales(a);
      parallel_for(static_cast<Index>(tree.tasks.size()), work, [&](Index task) {
        slots_.with_one([&](Index slot) {
          const Workspace space = workspace(slot, tree.task_room);
          for (Column f = tree.tasks[task].begin; f < tree.tasks[task].end; ++f)
            eliminate(f, space);
        });
      });
      for (const Column f : tree.trunk) eliminate(f, workspace(0, tree.trunk_room));
    });
    return is_definite;
  }

  /// Calls visit(i, 1 / L(i, i)) for each unknown, in the numbering of A.
  template <class Visit>
  void for_each_pivot(const Visit& visit) const {
    for (Index i = 0; i < tree_->size(); ++i)
      visit(tree_->numbering.old_of[i], scale(i) * inverse_roots_[i]);
  }

  /// The factor by which row and column i of A were scaled.
  [[nodiscard]] double scale_of(Index i) const { return scale(tree_->numbering.new_of[i]); }

  /// For one vector or a batch, in either precision. `x` may be `b`.
  template <class Other>
  void solve(const Other* b, Other* x, Index width = 1) {
    with_team_for(substitution_.work() / 2, [&] {
      width == 1 ? solve_interleaved<1>(b, x) : solve_interleaved<lanes>(b, x);
    });
  }

 private:
  /// Entries that a thread should copy or add, to repay being called.
  static constexpr Index least_copied = 8192;

  struct Workspace {
    Real* packing;
    Real* panel;
    Real* stack;
    Column* row_of;
  };

  Workspace workspace(Index slot, const FrontTree::Room& room) {
    Real* start = scratch_.data() + slot * room.size();
    return {start, start + room.packing, start + room.packing + room.panel,
            rows_of_.data() + slot * tree_->size()};
  }

  [[nodiscard]] double scale(Index i) const { return scales_.empty() ? 1 : scales_[i]; }

  template <Index Width, class Other>
  void solve_interleaved(const Other* b, Other* x) {
    const Index n = tree_->size();
    const Numbering& numbering = tree_->numbering;
    double* y = substitution_.reserve(Width);
    const EvenParts parts(n, least_copied);
    parallel_for(parts.count(), 2 * n, [&](Index part) {
      for (Index i = parts[part], end = parts[part + 1]; i < end; ++i) {
        for (Index k = 0; k < Width; ++k)
          y[Width * i + k] = scale(i) * b[Width * numbering.old_of[i] + k];
      }
    });
    substitution_.template run<Width>();
    parallel_for(parts.count(), 2 * n, [&](Index part) {
      for (Index j = parts[part], end = parts[part + 1]; j < end; ++j) {
        const Index i = numbering.new_of[j];
        for (Index k = 0; k < Width; ++k)
          x[Width * j + k] = static_cast<Other>(scale(i) * y[Width * i + k]);
      }
    });
  }

  /// A diagonal entry that is not positive gets a scale that is not finite, and fails as a pivot.
  void find_scales(const CsrView<double>& a) {
    scales_.resize(a.rows);
    parallel_ranges(a.rows, 16 * a.rows, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i)
        scales_[tree_->numbering.new_of[i]] = 1 / std::sqrt(a.at(i, i));
    });
  }

  Trapezoid<Real> panel_of(const Front& front, const Workspace& space) {
    return {front.is_packed ? space.panel : &panels_[front.panel_start], front.rows()};
  }

  Trapezoid<Real> update_of(const Front& front, const Workspace& space) {
    return {(front.is_kept ? kept_.data() : space.stack) + front.update_start, front.border};
  }

  template <class Scalar>
  void load_entries(const Front& front, const CsrView<Scalar>& a, double shift, double boost,
                    const Workspace& space) {
    const Trapezoid<Real> panel = panel_of(front, space);
    Column* row_of = space.row_of;
    const Column* new_of = tree_->numbering.new_of.data();
    tree_->number_rows(front, row_of);
    for_columns(front.unknowns, front.rows(), [&](Index begin, Index end) {
      std::fill(panel.data + panel.size(begin), panel.data + panel.size(end), Real{0});
      for (Index j = begin; j < end; ++j) {
        Real* column = panel.column(j);
        const auto own = static_cast<Column>(front.first + j);
        const Column row = tree_->numbering.old_of[own];
        // Entries above the diagonal land on it, without a branch, and are overwritten below.
        double diagonal = 0;
        for (Index k = a.offsets[row], stop = a.offsets[row + 1]; k < stop; ++k) {
          const Column i = new_of[a.columns[k]];
          double value = a.values[k];
          if constexpr (sizeof(Scalar) > sizeof(Real)) value = value * scales_[own] * scales_[i];
          column[row_of[std::max(i, own)]] = static_cast<Real>(value);
          diagonal = i == own ? value : diagonal;
        }
        column[j] = static_cast<Real>(boosted(diagonal, boost) + shift * square(scale(own)));
      }
    });
  }

  bool finish_front(const Front& front, const Workspace& space) {
    allow_interrupt(front.rows() * front.rows());
    const DenseFront<Real> dense{front.rows(), front.unknowns, panel_of(front, space),
                                 update_of(front, space)};
    add_children(front, space, 0, dense.panel);
    if (!eliminate_front(dense, space.packing)) return false;
    add_children(front, space, front.unknowns, dense.update);
    const auto column = [&](Index j) { return dense.panel.column(j); };
    for (Index j = 0; j < front.unknowns; ++j) inverse_roots_[front.first + j] = column(j)[j];
    if (front.is_packed) front.packed().pack(column, &panels_[front.panel_start]);
    return true;
  }

  /// Adds the children's Schur complements to the panel of a front or to its update, which starts
  /// at row and column `begin`.
  void add_children(const Front& front, const Workspace& space, Index begin,
                    const Trapezoid<Real>& target) {
    for (Column c = front.last_child; c >= 0; c = tree_->fronts[c].older_sibling) {
      const Front& child = tree_->fronts[c];
      const Index size = child.border;
      const Column* places = tree_->places.data() + child.border_start;
      Index inner = 0;
      for (Index i = 0; i < size; ++i) inner += places[i] < front.unknowns ? 1 : 0;
      const Index first = begin == 0 ? 0 : inner;
      const Index last = begin == 0 ? inner : size;
      const Trapezoid<Real> source = update_of(child, space);
      for_columns(last - first, size - first, [&](Index from, Index to) {
        at_simd_level([&](auto level) {
          add_columns(level, source, first + from, first + to, places, begin, target);
        });
      });
    }
  }

  static void for_columns(Index columns, Index height, FunctionRef<void(Index, Index)> body) {
    constexpr Index most_parts = 32;
    if (columns == 0) return;
    const Index parts = std::min(part_count(columns * height, least_copied), most_parts);
    if (parts == 1) return body(0, columns);
    parallel_for(parts, columns * height,
                 [&](Index part) { body(columns * part / parts, columns * (part + 1) / parts); });
  }

  std::shared_ptr<const FrontTree> tree_;
  Slots slots_;
  Buffer<Real> panels_;
  Buffer<Real> kept_;
  Buffer<Real> scratch_;  ///< A work space for each slot, and then that of the trunk.
  Buffer<Column> rows_of_;
  Buffer<double> scales_;
  Buffer<Real> inverse_roots_;  ///< 1 / L(i, i)
  Substitution<Real> substitution_;
};

}  // namespace thalweg::detail
