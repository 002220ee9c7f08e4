#pragma once

// The numeric factorisation of a sparse matrix, and solves with it.

#include <algorithm>
#include <atomic>
#include <memory>

#include "thalweg/direct/conditioning.hpp"
#include "thalweg/direct/front_space.hpp"
#include "thalweg/direct/ordering.hpp"
#include "thalweg/direct/substitution.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// Orders and analyses a symmetric pattern. Null if that exceeds the budget, or if a factor with
/// entries of this many bytes would exceed the memory.
inline std::shared_ptr<const FrontTree> analyse_pattern(const Pattern& a, OrderingBudget budget,
                                                        double entry_bytes,
                                                        Ordering order = order_unknowns) {
  // Even a full factor of this order is small, and asking for the limit takes time.
  constexpr Index surely_fits = 3000;
  // Ordering takes about as long as this many passes over the entries.
  constexpr Index passes = 4;
  if (a.rows >= surely_fits) budget.factor.nonzeros = memory_limit() / entry_bytes;
  std::shared_ptr<const FrontTree> tree;
  with_team_for(a.nonzeros() / passes, [&] {
    if (auto elimination = order(a, budget))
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
        space_(*tree_),
        panels_(tree_->panel_size),
        scales_(is_scaled ? tree_->size() : 0),
        inverse_roots_(tree_->size()),
        substitution_(*tree_, panels_.data()) {}

  [[nodiscard]] const std::shared_ptr<const FrontTree>& tree() const { return tree_; }

  /// It holds nothing between factorisations, and solves do not use it.
  FrontSpace<Real>& space() { return space_; }

  /// Factorises A + diag(shift + boost |A(i, i)|). False if that is not positive definite.
  template <class Scalar>
  bool factorise(const CsrView<Scalar>& a, double shift = 0, double boost = 0) {
    // Fronts before a failure go on, so that the first is found whatever the threads do.
    failed_pivot_ = tree_->size();
    with_team_for(static_cast<Index>(tree_->work) / 4, [&] {
      if constexpr (is_scaled) find_scales(a, shift, boost);
      space_.walk_up([&](const Front& front, const Workspace& space) {
        if (front.first > failed_pivot_.load(std::memory_order_relaxed)) return;
        load_entries(front, a, shift, boost, space);
        finish_front(front, space);
      });
    });
    return failed_pivot_ == tree_->size();
  }

  /// The unknown whose pivot was not positive, in the numbering of A.
  [[nodiscard]] Index failed_unknown() const { return tree_->numbering.old_of[failed_pivot_]; }

  /// 1 / L(i, i), in the numbering of A.
  [[nodiscard]] double inverse_root(Index i) const {
    return scale_of(i) * inverse_roots_[tree_->numbering.new_of[i]];
  }

  /// Calls visit(i, inverse_root(i)) for each unknown.
  template <class Visit>
  void for_each_pivot(const Visit& visit) const {
    for (Index i = 0; i < tree_->size(); ++i)
      visit(tree_->numbering.old_of[i], scale(i) * inverse_roots_[i]);
  }

  /// The factor by which row and column i were scaled, in the numbering of the tree and of A.
  [[nodiscard]] double scale(Index i) const { return is_scaled ? scales_[i] : 1; }
  [[nodiscard]] double scale_of(Index i) const { return scale(tree_->numbering.new_of[i]); }

  /// A front's columns of the scaled L, with the diagonal inverted. They may be copied to `room`.
  [[nodiscard]] Trapezoid<const Real> columns_of(const Front& front, Real* room) const {
    const Real* stored = &panels_[front.panel_start];
    if (!front.is_packed) return {stored, front.rows()};
    const Trapezoid<Real> panel{room, front.rows()};
    front.packed().unpack(stored, [&](Index j) { return panel.column(j); });
    return {room, front.rows()};
  }

  /// For one vector or a batch, in either precision. `x` may be `b`.
  template <class Other>
  void solve(const Other* b, Other* x, Index width = 1) {
    const auto interleaved = [&](auto constant) {
      constexpr Index count = constant;
      substitute<count>(
          substitution_, Sweeps::both, [&](Index i, Index k) { return b[count * i + k]; },
          [&](Index i, Index k, double value) { x[count * i + k] = static_cast<Other>(value); });
    };
    width == 1 ? interleaved(std::integral_constant<Index, 1>{})
               : interleaved(std::integral_constant<Index, lanes>{});
  }

  /// Work space for substitute(). With one each, threads can solve at the same time.
  [[nodiscard]] Substitution<Real> new_substitution() const { return {*tree_, panels_.data()}; }

  /// Applies the sweeps to `Width` vectors. It reads b(i, k), and calls x(i, k, value).
  template <Index Width, class Read, class Write>
  void substitute(Substitution<Real>& substitution, Sweeps sweeps, const Read& b,
                  const Write& x) const {
    const Numbering& numbering = tree_->numbering;
    double* y = substitution.reserve(Width);
    const auto for_entries = [&](const auto& body) {
      const EvenParts parts(tree_->size(), least_copied);
      parallel_for(parts.count(), 2 * tree_->size(), [&](Index part) {
        for (Index i = parts[part], end = parts[part + 1]; i < end; ++i) {
          for (Index k = 0; k < Width; ++k) body(i, k);
        }
      });
    };
    with_team_for(substitution.work() / 2, [&] {
      if (sweeps == Sweeps::backward) {
        for_entries([&](Index i, Index k) { y[Width * i + k] = b(i, k); });
      } else {
        for_entries(
            [&](Index i, Index k) { y[Width * i + k] = scale(i) * b(numbering.old_of[i], k); });
        substitution.template forward<Width>();
      }
      if (sweeps == Sweeps::forward) {
        for_entries([&](Index i, Index k) { x(i, k, y[Width * i + k]); });
      } else {
        substitution.template backward<Width>();
        for_entries(
            [&](Index j, Index k) { x(j, k, scale_of(j) * y[Width * numbering.new_of[j] + k]); });
      }
    });
  }

  /// The v with least v'Av that is `size` at this unknown and 0 at those eliminated later. Then
  /// v'Av is its pivot times size^2. After a failure this works up to the unknown that failed.
  void direction_of(Index unknown, double size, double* v) {
    const Index n = tree_->size();
    const Column pivot = tree_->numbering.new_of[unknown];
    double* y = substitution_.reserve(1);
    std::fill_n(y, n, 0.0);
    y[pivot] = size / inverse_root(unknown);
    const Index fronts = std::count_if(tree_->fronts.begin(), tree_->fronts.end(),
                                       [&](const Front& front) { return front.first <= pivot; });
    with_team_for(substitution_.work() / 2, [&] { substitution_.template backward<1>(fronts); });
    for (Index i = 0; i < n; ++i) v[tree_->numbering.old_of[i]] = scale(i) * y[i];
  }

 private:
  using Workspace = FrontWorkspace<Real>;

  /// In single precision A is scaled to a unit diagonal, to stay in range.
  static constexpr bool is_scaled = std::is_same_v<Real, float>;

  /// A diagonal entry that is not positive is left as it is, and fails as a pivot.
  template <class Scalar>
  void find_scales(const CsrView<Scalar>& a, double shift, double boost) {
    parallel_ranges(a.rows, 16 * a.rows, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        const double diagonal = boosted(a.at(i, i), boost) + shift;
        scales_[tree_->numbering.new_of[i]] = diagonal > 0 ? 1 / std::sqrt(diagonal) : 1;
      }
    });
  }

  Trapezoid<Real> panel_of(const Front& front, const Workspace& space) {
    return {front.is_packed ? space.panel : &panels_[front.panel_start], front.rows()};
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
          const double value = a.values[k];
          column[row_of[std::max(i, own)]] = static_cast<Real>(value * scale(own) * scale(i));
          diagonal = i == own ? value : diagonal;
        }
        column[j] = static_cast<Real>((boosted(diagonal, boost) + shift) * scale(own) * scale(own));
      }
    });
  }

  void finish_front(const Front& front, const Workspace& space) {
    allow_interrupt(front.rows() * front.rows());
    const DenseFront<Real> dense{front.rows(), front.unknowns, panel_of(front, space),
                                 space.update_of(front)};
    add_children(front, space, 0, dense.panel);
    if (eliminate_front(dense, space.packing)) {
      add_children(front, space, front.unknowns, dense.update);
    } else {
      note_failure(front, dense.panel);
    }
    const auto column = [&](Index j) { return dense.panel.column(j); };
    for (Index j = 0; j < front.unknowns; ++j) inverse_roots_[front.first + j] = column(j)[j];
    if (front.is_packed) front.packed().pack(column, &panels_[front.panel_start]);
  }

  /// Keeps L down to the row of the failed pivot, and completes the panel with the identity.
  THALWEG_DETAIL_COLD void note_failure(const Front& front, const Trapezoid<Real>& panel) {
    Index failed = 0;
    while (panel.column(failed)[failed] != 0) ++failed;
    for (Index j = 0; j < front.unknowns; ++j) {
      std::fill(panel.column(j) + std::max(j, failed) + 1, panel.column(j) + front.rows(), Real{0});
      if (j >= failed) panel.column(j)[j] = 1;
    }
    const Index pivot = front.first + failed;
    Index known = failed_pivot_;
    while (pivot < known && !failed_pivot_.compare_exchange_weak(known, pivot)) {
    }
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
      const Trapezoid<Real> source = space.update_of(child);
      for_columns(last - first, size - first, [&](Index from, Index to) {
        at_simd_level([&](auto level) {
          add_columns(level, source, first + from, first + to, places, begin, target);
        });
      });
    }
  }

  std::shared_ptr<const FrontTree> tree_;
  FrontSpace<Real> space_;
  Buffer<Real> panels_;
  Buffer<double> scales_;
  Buffer<Real> inverse_roots_;  ///< Of the scaled L.
  Substitution<Real> substitution_;
  std::atomic<Index> failed_pivot_{0};  ///< The size of the matrix if none failed.
};

}  // namespace thalweg::detail
