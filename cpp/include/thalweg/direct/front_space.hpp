#pragma once

// Where fronts are held while the tree is walked.

#include <algorithm>

#include "thalweg/direct/fronts.hpp"

namespace thalweg::detail {

/// Entries that a thread should copy or add, to repay being called.
inline constexpr Index least_copied = 8192;

/// Calls body(begin, end) on ranges of the columns of a front, in parallel if it is large.
inline void for_columns(Index columns, Index height, FunctionRef<void(Index, Index)> body) {
  constexpr Index most_parts = 32;
  if (columns == 0) return;
  const Index parts = std::min(part_count(columns * height, least_copied), most_parts);
  if (parts == 1) return body(0, columns);
  parallel_for(parts, columns * height,
               [&](Index part) { body(columns * part / parts, columns * (part + 1) / parts); });
}

/// The work space of one task, or of the trunk.
template <class Real>
struct FrontWorkspace {
  Real* packing;
  Real* panel;
  Real* stack;
  Real* kept;
  Column* row_of;
  Index slot;  ///< No two tasks have the same at one time.

  /// The triangle on a front's border, which passes between it and its parent.
  [[nodiscard]] Trapezoid<Real> update_of(const Front& front) const {
    return {(front.is_kept ? kept : stack) + front.update_start, front.border};
  }
};

/// Walks the tree with independent subtrees in parallel, and calls visit(front, work space). Places
/// that are disjoint on the way up are so on the way down, which is the same walk in reverse.
template <class Real>
class FrontSpace : Pinned {
 public:
  explicit FrontSpace(const FrontTree& tree)
      : tree_(tree),
        slots_(static_cast<Index>(tree.tasks.size())),
        kept_(tree.kept_size),
        scratch_(tree.scratch_size(slots_.size())),
        rows_of_(slots_.size() * tree.size()) {}

  [[nodiscard]] Index slots() const { return slots_.size(); }

  template <class Visit>
  void walk_up(const Visit& visit) {
    for_tasks([&](FrontTree::Subtrees task, const FrontWorkspace<Real>& space) {
      for (Column f = task.begin; f < task.end; ++f) visit(tree_.fronts[f], space);
    });
    for (const Column f : tree_.trunk) visit(tree_.fronts[f], workspace(0, tree_.trunk_room));
  }

  template <class Visit>
  void walk_down(const Visit& visit) {
    for (auto f = tree_.trunk.rbegin(); f != tree_.trunk.rend(); ++f)
      visit(tree_.fronts[*f], workspace(0, tree_.trunk_room));
    for_tasks([&](FrontTree::Subtrees task, const FrontWorkspace<Real>& space) {
      for (Column f = task.end - 1; f >= task.begin; --f) visit(tree_.fronts[f], space);
    });
  }

 private:
  template <class Body>
  void for_tasks(const Body& body) {
    parallel_for(
        static_cast<Index>(tree_.tasks.size()), static_cast<Index>(tree_.work), [&](Index task) {
          slots_.with_one(
              [&](Index slot) { body(tree_.tasks[task], workspace(slot, tree_.task_room)); });
        });
  }

  FrontWorkspace<Real> workspace(Index slot, const FrontTree::Room& room) {
    Real* start = scratch_.data() + slot * room.size();
    return {start,
            start + room.packing,
            start + room.packing + room.panel,
            kept_.data(),
            rows_of_.data() + slot * tree_.size(),
            slot};
  }

  const FrontTree& tree_;
  Slots slots_;
  Buffer<Real> kept_;
  Buffer<Real> scratch_;  ///< A work space for each slot, and then that of the trunk.
  Buffer<Column> rows_of_;
};

}  // namespace thalweg::detail
