#pragma once

// Eliminating vertices of low degree in bulk, before the ordering proper.

#include <optional>
#include <vector>

#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// One round of elimination, of vertices that have few neighbours and none among each other.
/// Minimum degree would begin with them too, at several times the cost, and what they leave of a
/// network is the core in which separators mean something.
class Peeling {
 public:
  /// Up to here, the edges that an elimination adds are about as many as it removes.
  static constexpr Column most_neighbours = 4;

  /// Replaces `graph` by what the round leaves of it, unless too few vertices would go.
  static std::optional<Peeling> shrink(Graph& graph) {
    // A round copies the graph, which this share of the vertices repays.
    constexpr Column least_share = 4;
    Column candidates = 0;
    for (const Column degree : graph.degrees) candidates += degree <= most_neighbours ? 1 : 0;
    if (candidates <= graph.size / least_share) return std::nullopt;
    Peeling round;
    const Column kept = round.choose(graph);
    if (graph.size - kept <= graph.size / least_share) return std::nullopt;
    Graph rest = round.eliminate(graph, kept);
    round.graph_ = std::exchange(graph, std::move(rest));
    return round;
  }

  /// Turns an elimination of what was left into one of the graph before the round.
  void prepend_to(Elimination& rest) const {
    const Column peeled = graph_.size - static_cast<Column>(rest.pivot_of.size());
    Buffer<Column> pivot_of(graph_.size);
    std::vector<Pivot> pivots;
    pivots.reserve(peeled + rest.pivots.size() + 1);
    for (Column v = 0; v < graph_.size; ++v) {
      if (kept_as_[v] != no_vertex) {
        pivot_of[v] = peeled + rest.pivot_of[kept_as_[v]];
        continue;
      }
      Pivot pivot{graph_.weights[v], 0, no_vertex};
      for (const Column other : graph_.neighbours(v)) {
        const Column later = peeled + rest.pivot_of[kept_as_[other]];
        pivot.parent = pivot.border == 0 ? later : std::min(pivot.parent, later);
        pivot.border += graph_.weights[other];
      }
      pivot_of[v] = static_cast<Column>(pivots.size());
      pivots.push_back(pivot);
      rest.cost = rest.cost + FactorCost::of(pivot.unknowns, pivot.border);
    }
    for (Pivot pivot : rest.pivots) {
      if (pivot.parent != no_vertex) pivot.parent += peeled;
      pivots.push_back(pivot);
    }
    rest.pivots = std::move(pivots);
    rest.pivot_of = std::move(pivot_of);
  }

 private:
  /// Leaves and links of chains go first, as they add no edges. Returns how many vertices stay.
  Column choose(const Graph& graph) {
    enum : std::uint8_t { open, peeled, blocked };
    Buffer<std::uint8_t> state(graph.size, open);
    for (const Column most : {1, 2, most_neighbours}) {
      allow_interrupt(4 * Index{graph.size});
      for (Column v = 0; v < graph.size; ++v) {
        if (graph.degrees[v] > most || state[v] != open) continue;
        state[v] = peeled;
        for (const Column other : graph.neighbours(v)) state[other] = blocked;
      }
    }
    kept_as_ = Buffer<Column>(graph.size);
    Column kept = 0;
    for (Column v = 0; v < graph.size; ++v) kept_as_[v] = state[v] == peeled ? no_vertex : kept++;
    return kept;
  }

  [[nodiscard]] Graph eliminate(const Graph& graph, Column kept) const {
    Graph rest(kept);
    Buffer<Column> old_of(kept);
    for (Column v = 0; v < graph.size; ++v) {
      const Column now = kept_as_[v];
      if (now == no_vertex) continue;
      old_of[now] = v;
      rest.weights[now] = graph.weights[v];
      rest.starts[now] = Index{most_neighbours - 1} * graph.degrees[v];
    }
    rest.build([&](Column begin, Column end, Index at) {
      Buffer<Column> seen_by(kept, no_vertex);
      Column* lists = rest.lists.data();
      for (Column v = begin; v < end; ++v) {
        const Index start = at;
        const auto add = [&](Column other) {
          lists[at] = other;
          at += std::exchange(seen_by[other], v) != v ? 1 : 0;
        };
        seen_by[v] = v;
        for (const Column other : graph.neighbours(old_of[v])) {
          if (kept_as_[other] != no_vertex) {
            add(kept_as_[other]);
          } else {
            for (const Column beyond : graph.neighbours(other)) add(kept_as_[beyond]);
          }
        }
        rest.close(v, start, at);
      }
    });
    return rest;
  }

  Graph graph_;
  Buffer<Column> kept_as_;
};

}  // namespace thalweg::detail
