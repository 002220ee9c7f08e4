#pragma once

// The multilevel search for a vertex separator.

#include <algorithm>
#include <vector>

#include "thalweg/direct/coarsening.hpp"
#include "thalweg/direct/separator.hpp"

namespace thalweg::detail {

/// Grows side 0 breadth first from `seed` until it holds half the graph; its rim is the separator.
inline Separator grow_separator(const Graph& graph, Column seed) {
  Separator cut{std::vector<std::uint8_t>(graph.size, 1), {0, graph.total_weight, 0}};
  std::vector<Column> queue;
  const auto reach = [&](Column v) {
    cut.move(v, graph.weights[v], Separator::between);
    queue.push_back(v);
  };
  for (std::size_t head = 0; cut.weights[0] < cut.weights[1]; ++head) {
    if (head == queue.size()) {
      while (cut.side_of[seed] != 1) seed = (seed + 1) % graph.size;
      reach(seed);
    }
    const Column v = queue[head];
    allow_interrupt(4 * Index{graph.degrees[v]});
    cut.move(v, graph.weights[v], 0);
    for (const Column other : graph.neighbours(v)) {
      if (cut.side_of[other] == 1) reach(other);
    }
  }
  return cut;
}

/// Finds a separator on a coarser graph, and refines it on the way back (Karypis and Kumar, SIAM J.
/// Sci. Comput. 20, 1998).
class Bisection {
 public:
  /// The best of `attempts` searches, which differ only on graphs of up to `attempt_edges` edges.
  static Separator run(const Graph& graph, int attempts, Index attempt_edges) {
    if (attempts == 1 || graph.edges > attempt_edges)
      return search(graph, 0, attempts, attempt_edges);
    std::vector<Separator> cuts(attempts);
    parallel_for(attempts, 16 * graph.edges * attempts, [&](Index attempt) {
      cuts[attempt] = search(graph, static_cast<Column>(graph.size * attempt / attempts), 1, 0);
    });
    const auto by_cost = [](const Separator& a, const Separator& b) { return a.cost() < b.cost(); };
    return std::move(*std::min_element(cuts.begin(), cuts.end(), by_cost));
  }

 private:
  /// A graph of this many vertices is searched directly; with fewer, a separator is too thick to
  /// tell one direction from another.
  static constexpr Column coarsest_size = 100;

  /// Of the separators grown there, the best is kept.
  static constexpr int seeds = 4;

  /// Coarsening that keeps more than this share has run into a star or into loose vertices.
  static constexpr double stalled_share = 0.8;

  static Separator search(const Graph& graph, Column first, int attempts, Index attempt_edges) {
    if (graph.size <= coarsest_size) return best_grown(graph, first, seeds);
    Separator cut;
    {
      const Coarsening coarse(graph, 2 * graph.total_weight / coarsest_size, first);
      if (coarse.graph.size > stalled_share * graph.size) return best_grown(graph, first, 1);
      const Separator rough = run(coarse.graph, attempts, attempt_edges);
      cut = {std::vector<std::uint8_t>(graph.size), rough.weights};
      for (Column v = 0; v < graph.size; ++v) cut.side_of[v] = rough.side_of[coarse.group_of[v]];
    }
    SeparatorRefinement(graph).improve(cut);
    return cut;
  }

  static Separator best_grown(const Graph& graph, Column first, Index count) {
    SeparatorRefinement refinement(graph);
    Separator best;
    for (Index k = 0; k < count; ++k) {
      Separator cut =
          grow_separator(graph, static_cast<Column>((first + graph.size * k / count) % graph.size));
      refinement.improve(cut);
      if (k == 0 || cut.cost() < best.cost()) best = std::move(cut);
    }
    return best;
  }
};

}  // namespace thalweg::detail
