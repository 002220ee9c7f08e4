#pragma once

// A breadth-first ball in the graph of a matrix, and the width of a cut through it.

#include <algorithm>
#include <cstdint>
#include <vector>

#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// The rows nearest to a seed, with dense rows left out. They are numbered from 0 as they are met,
/// so the first few of them are a smaller ball.
class Ball {
 public:
  Ball(const Pattern& a, Index most_entries)
      : a_(a),
        longest_(longest_sparse_row(a)),
        most_entries_(most_entries),
        place_of_(a.rows, no_vertex),
        rows_(a.rows),
        starts_(a.rows + 1),
        lists_(most_entries + longest_) {}

  [[nodiscard]] Column size() const { return size_; }
  [[nodiscard]] Index entries() const { return starts_[size_]; }
  [[nodiscard]] bool is_dense(Index row) const { return a_.length(row) > longest_; }

  /// Replaces the ball. Returns whether it took in the whole of the seed's component.
  bool grow_from(Column seed) {
    for (Column v = 0; v < met_; ++v) place_of_[rows_[v]] = no_vertex;
    rows_[0] = seed;
    place_of_[seed] = 0;
    met_ = 1;
    Index at = starts_[0] = 0;
    for (size_ = 0; size_ < met_ && at < most_entries_; starts_[++size_] = at) {
      const Column row = rows_[size_];
      allow_interrupt(4 * a_.length(row));
      for (Index k = a_.offsets[row], stop = a_.offsets[row + 1]; k < stop; ++k) {
        const Column other = a_.columns[k];
        if (place_of_[other] == no_vertex) {
          if (is_dense(other)) continue;
          rows_[met_] = other;
          place_of_[other] = met_++;
        }
        lists_[at++] = place_of_[other];
      }
    }
    return size_ == met_;
  }

  /// The rows that part the first `count` in two. A second search, from the rim, cuts those into
  /// layers. Of a layer only rows that lead further count, and only those that are joined further
  /// on: so a tree has width 1, however it branches.
  [[nodiscard]] Column width(Column count) const {
    Buffer<Mark> marks(met_, Mark::spent);
    Buffer<Column> queue(count);
    std::fill_n(marks.data(), count, Mark::beyond);
    const std::vector<Column> cut = thin_layer(count, marks, queue);
    Column widest = 1;
    for (const Column v : cut) {
      if (marks[v] == Mark::in_cut) widest = std::max(widest, flood(v, marks, queue));
    }
    return widest;
  }

 private:
  enum class Mark : std::uint8_t { spent, in_cut, next, beyond };

  /// Searches until half the rows are reached, and returns the thinnest of the last few layers.
  /// They differ most in a bipartite graph. Those before it are left spent.
  std::vector<Column> thin_layer(Column count, Buffer<Mark>& marks, Buffer<Column>& queue) const {
    // Of the rows: a cut with fewer on one side is too uneven.
    const Column least_side = count / 2 - count / 16;
    std::vector<Column> thinnest;
    std::vector<Column> cut;
    Column behind = 0;
    Column found = 1;
    marks[queue[0] = count - 1] = Mark::spent;
    for (Column head = 0; head < found && head <= count / 2;) {
      const Column end = found;
      cut.clear();
      for (; head < end; ++head) {
        bool leads_further = false;
        for (const Column other : neighbours(queue[head])) {
          if (marks[other] == Mark::beyond) marks[queue[found++] = other] = Mark::next;
          leads_further |= marks[other] == Mark::next;
        }
        if (leads_further) cut.push_back(queue[head]);
      }
      for (Column k = end; k < found; ++k) marks[queue[k]] = Mark::spent;
      if (!cut.empty() && (behind < least_side || cut.size() < thinnest.size())) {
        thinnest.swap(cut);
        behind = end;
      }
    }
    for (Column k = behind; k < found; ++k) marks[queue[k]] = Mark::beyond;
    for (const Column v : thinnest) marks[v] = Mark::in_cut;
    return thinnest;
  }

  [[nodiscard]] VertexRange neighbours(Column v) const {
    allow_interrupt(4 * (starts_[v + 1] - starts_[v]));
    return {lists_.data() + starts_[v], lists_.data() + starts_[v + 1]};
  }

  /// Spends all that is joined to `seed`, and returns how much of it was in the cut.
  Column flood(Column seed, Buffer<Mark>& marks, Buffer<Column>& queue) const {
    Column total = 1;
    marks[queue[0] = seed] = Mark::spent;
    for (Column head = 0, found = 1; head < found; ++head) {
      for (const Column other : neighbours(queue[head])) {
        if (marks[other] == Mark::spent) continue;
        total += std::exchange(marks[other], Mark::spent) == Mark::in_cut ? 1 : 0;
        queue[found++] = other;
      }
    }
    return total;
  }

  Pattern a_;
  Index longest_;
  Index most_entries_;
  Buffer<Column> place_of_;
  Buffer<Column> rows_;  ///< Those of the ball, and then those that it touches.
  Buffer<Index> starts_;
  Buffer<Column> lists_;
  Column size_ = 0;
  Column met_ = 0;
};

}  // namespace thalweg::detail
