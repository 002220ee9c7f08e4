#pragma once

// A breadth-first ball in the graph of a matrix.

#include <algorithm>

#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// Whether a row seems to have the pattern of the one before, as the unknowns of a mesh node do.
inline bool follows_twin(const Pattern& a, Index row) {
  return row > 0 && a.length(row) > 1 && a.length(row) == a.length(row - 1) &&
         fingerprint(a, row) == fingerprint(a, row - 1);
}

/// The unknowns at a node, from a sample of the rows.
inline double mean_node_size(const Pattern& a) {
  constexpr Index samples = 32;
  double followers = 0;
  for (Index k = 0; k < samples && a.rows > 0; ++k)
    followers += follows_twin(a, sampled_row(a.rows, k)) ? 1 : 0;
  return samples / std::max(samples - followers, 1.0);
}

/// The rows nearest to a seed, with a vertex for each run of twins and none for dense rows. The
/// vertices are numbered from 0 as they are met, so the first few of them are a smaller ball.
class Ball {
 public:
  Ball(const Pattern& a, Index most_entries)
      : a_(a),
        longest_(longest_sparse_row(a)),
        most_entries_(most_entries),
        place_of_(a.rows, no_vertex),
        rows_(a.rows),
        weights_(a.rows),
        starts_(a.rows + 1),
        lists_(most_entries + longest_) {}

  [[nodiscard]] Column size() const { return size_; }
  /// The vertices outside that it touches.
  [[nodiscard]] Column rim() const { return met_ - size_; }
  [[nodiscard]] Index entries() const { return entries_; }
  [[nodiscard]] bool is_dense(Index row) const { return a_.length(row) > longest_; }

  /// Replaces the ball. Returns whether it took in the whole of the seed's component.
  bool grow_from(Column seed) {
    for (Column v = 0; v < met_; ++v) place_of_[rows_[v]] = no_vertex;
    while (follows_twin(a_, seed)) --seed;
    met_ = 0;
    meet(seed);
    Index at = starts_[0] = entries_ = 0;
    for (size_ = 0; size_ < met_ && entries_ < most_entries_; starts_[++size_] = at) {
      const Column row = rows_[size_];
      Column& weight = weights_[size_] = 1;
      while (row + weight < a_.rows && follows_twin(a_, row + weight)) ++weight;
      entries_ += weight * a_.length(row);
      allow_interrupt(4 * a_.length(row));
      for (Index k = a_.offsets[row], stop = a_.offsets[row + 1]; k < stop; ++k) {
        const Column other = a_.columns[k];
        if (place_of_[other] == no_vertex) meet(other);
        lists_[at] = place_of_[other];
        at += place_of_[other] != left_out && other != row ? 1 : 0;
      }
    }
    return size_ == met_;
  }

  /// The graph on the first `count` vertices.
  [[nodiscard]] Graph graph(Column count) const {
    Graph first(count);
    for (Column v = 0; v < count; ++v) {
      first.starts[v] = starts_[v + 1] - starts_[v];
      first.weights[v] = weights_[v];
    }
    first.build([&](Column begin, Column end, Index at) {
      for (Column v = begin; v < end; ++v) {
        const Index start = at;
        for (Index k = starts_[v]; k < starts_[v + 1]; ++k) {
          first.lists[at] = lists_[k];
          at += lists_[k] < count ? 1 : 0;
        }
        first.close(v, start, at);
      }
    });
    return first;
  }

 private:
  static constexpr Column left_out = -2;

  void meet(Column row) {
    const bool is_vertex = !is_dense(row) && !follows_twin(a_, row);
    place_of_[row] = is_vertex ? met_ : left_out;
    if (is_vertex) rows_[met_++] = row;
  }

  Pattern a_;
  Index longest_;
  Index most_entries_;
  Buffer<Column> place_of_;
  Buffer<Column> rows_;  ///< Those of the ball, and then those that it touches.
  Buffer<Column> weights_;
  Buffer<Index> starts_;
  Buffer<Column> lists_;
  Column size_ = 0;
  Column met_ = 0;
  Index entries_ = 0;  ///< Of the matrix, in the rows of the ball.
};

}  // namespace thalweg::detail
