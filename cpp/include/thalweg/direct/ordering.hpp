#pragma once

// The choice of a fill-reducing ordering, and its stages from the matrix to the pivots.

#include <optional>
#include <vector>

#include "thalweg/direct/dissection.hpp"
#include "thalweg/direct/peeling.hpp"

namespace thalweg::detail {

/// From this many vertices or edges, a first cut pays even if it saves no flops: it gives threads a
/// piece each, and minimum degree pieces that fit the cache.
inline constexpr Column vertices_for_dissection = 40'000;
inline constexpr Index edges_for_dissection = 250'000;

/// A smaller graph is dissected only if minimum degree passes this many flops for each edge. Half
/// of those take as long as a dissection.
inline constexpr double flops_per_edge_for_dissection = 25'000;

inline std::optional<Elimination> order_graph(const Graph& graph, const OrderingBudget& budget) {
  if (graph.size >= vertices_for_dissection || graph.edges >= edges_for_dissection)
    return Dissection::run(graph, budget);
  auto local = MinimumDegree::run(graph, graph.size, budget);
  const FactorCost to_beat = local ? local->cost : budget.factor;
  const double ample = flops_per_edge_for_dissection * static_cast<double>(graph.edges);
  if (graph.edges == 0 || to_beat.flops <= ample) return local;
  const double spent = local ? local->visits : 0;
  auto dissected = Dissection::run(graph, {to_beat, budget.visits - spent});
  return dissected ? std::move(dissected) : std::move(local);
}

/// Dense rows come last, as one pivot above all the others. Each is in the border of the pivots on
/// the paths from its neighbours to the root, which are its row subtree.
inline void append_dense_rows(Elimination& elimination, const Pattern& a, Column rows) {
  std::vector<Pivot>& pivots = elimination.pivots;
  const auto last = static_cast<Column>(pivots.size());
  Buffer<Column> reached_by(last, no_vertex);
  for (Column i = 0; i < a.rows; ++i) {
    if (elimination.pivot_of[i] != last) continue;
    allow_interrupt(8 * a.length(i));
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
      Column p = elimination.pivot_of[a.columns[k]];
      for (; p != last && reached_by[p] != i; p = pivots[p].parent) {
        reached_by[p] = i;
        ++pivots[p].border;
        if (pivots[p].parent == no_vertex) pivots[p].parent = last;
      }
    }
  }
  pivots.push_back({rows, 0, no_vertex});
}

/// Empty if the budget does not suffice. The result does not depend on the number of threads.
inline std::optional<Elimination> order_unknowns(const Pattern& a, const OrderingBudget& budget) {
  // A smaller graph lies in cache, where minimum degree is as fast as peeling.
  constexpr Column fewest_to_peel = 2000;
  CompressedGraph compressed(a);
  const FactorCost dense = FactorCost::of(compressed.dense_rows, 0);
  if (!budget.allows(dense, 0)) return std::nullopt;
  std::vector<Peeling> rounds;
  while (compressed.graph.size >= fewest_to_peel) {
    std::optional<Peeling> round = Peeling::shrink(compressed.graph);
    if (!round) break;
    rounds.push_back(std::move(*round));
  }
  std::optional<Elimination> order = order_graph(compressed.graph, budget);
  if (!order) return order;
  for (; !rounds.empty(); rounds.pop_back()) rounds.back().prepend_to(*order);
  order->cost = order->cost + dense;
  if (!budget.allows(order->cost, 0)) return std::nullopt;
  const auto last = static_cast<Column>(order->pivots.size());
  for (Column& owner : compressed.vertex_of)
    owner = owner != no_vertex ? order->pivot_of[owner] : last;
  order->pivot_of = std::move(compressed.vertex_of);
  if (compressed.dense_rows > 0) append_dense_rows(*order, a, compressed.dense_rows);
  return order;
}

using Ordering = std::optional<Elimination> (*)(const Pattern&, const OrderingBudget&);

/// For the real form of a complex matrix. The two parts of an unknown stay side by side, and the
/// factor is then the real form of the complex one.
inline std::optional<Elimination> order_pairs(const Pattern& form, const OrderingBudget& budget) {
  Csr<char> a(form.rows / 2, form.rows / 2);
  for (Index i = 0; i < a.rows; ++i) a.offsets[i + 1] = form.length(2 * i) / 2;
  a.allocate_from_lengths();
  for (Index i = 0; i < a.rows; ++i) {
    for (Index k = a.offsets[i], m = form.offsets[2 * i]; k < a.offsets[i + 1]; ++k, m += 2)
      a.columns[k] = form.columns[m] / 2;
  }
  std::optional<Elimination> order = order_unknowns(a.view(), budget);
  if (!order) return order;
  for (Pivot& pivot : order->pivots) pivot = {2 * pivot.unknowns, 2 * pivot.border, pivot.parent};
  Buffer<Column> pivot_of(form.rows);
  for (Index i = 0; i < form.rows; ++i) pivot_of[i] = order->pivot_of[i / 2];
  order->pivot_of = std::move(pivot_of);
  return order;
}

/// For a dense matrix: one front, in the given order.
inline std::optional<Elimination> order_as_dense(const Pattern& a,
                                                 const OrderingBudget& /*budget*/) {
  Elimination all{{}, Buffer<Column>(a.rows, 0), FactorCost::of(static_cast<double>(a.rows), 0)};
  if (a.rows > 0) all.pivots.push_back({static_cast<Column>(a.rows), 0, no_vertex});
  return all;
}

}  // namespace thalweg::detail
