#pragma once

// Groups the nodes of a weighted graph into aggregates.

#include <algorithm>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

struct Aggregates {
  static constexpr Column none = -1;

  Buffer<Column> of;  ///< For each node.
  Column count = 0;
};

/// The weight of a link is minus its entry, as in a Laplacian. A node depends on a neighbour if
/// their link has at least the share `threshold` of the weight of its own strongest link.
struct Links {
  CsrView<double> graph;
  const double* strongest;  ///< 0 for a node that needs no coarse grid.
  double threshold;

  [[nodiscard]] bool holds(Index node, Index link) const {
    return (-graph.values[link] >= threshold * strongest[node]) & (strongest[node] > 0);
  }

  [[nodiscard]] bool is_mutual(Index node, Index link) const {
    const bool holds_back = holds(graph.columns[link], link);
    return holds(node, link) & holds_back;
  }
};

/// The mark of a node that has to wait until all parts are done, and may meanwhile be taken.
inline constexpr Column waiting = -2;

/// Starts an aggregate at `root`, with the free nodes that depend on it, if there are some that it
/// depends on in turn, and all of those are free. The aggregate is labelled by its root, and a free
/// node by a negative number. Only the labels in [first, last) are touched.
inline void try_root(const Links& links, Column root, Index first, Index last, Column* labels) {
  const CsrView<double>& graph = links.graph;
  const Index begin = graph.offsets[root];
  const Index end = graph.offsets[root + 1];
  bool has_partner = false;
  bool reaches_out = false;
  for (Index k = begin; k < end; ++k) {
    const Column other = graph.columns[k];
    if (other < first || other >= last) {
      reaches_out = reaches_out || links.holds(other, k);
      continue;
    }
    const bool is_mutual = links.is_mutual(root, k);
    if (is_mutual & (labels[other] >= 0)) return;
    has_partner |= is_mutual;
  }
  if (reaches_out) labels[root] = waiting;
  if (reaches_out || !has_partner) return;
  labels[root] = root;
  for (Index k = begin; k < end; ++k) {
    const Column other = graph.columns[k];
    if (other >= first && other < last)
      labels[other] = ((labels[other] < 0) & links.holds(other, k)) ? root : labels[other];
  }
}

/// The neighbour that a free node follows: the best in an aggregate if it depends on one, and else
/// its strongest.
inline Column leader_of(const Links& links, Index node, const Column* of) {
  const CsrView<double>& graph = links.graph;
  Column strongest = Aggregates::none;
  Column taken = Aggregates::none;
  double best = links.threshold * links.strongest[node];
  for (Index k = graph.offsets[node]; k < graph.offsets[node + 1]; ++k) {
    const double weight = -graph.values[k];
    const Column other = graph.columns[k];
    strongest = weight == links.strongest[node] ? other : strongest;
    const bool is_better = (weight >= best) & (of[other] >= 0);
    taken = is_better ? other : taken;
    best = is_better ? weight : best;
  }
  return taken != Aggregates::none ? taken : strongest;
}

/// Labels the nodes that roots take. A node that a column beyond the rows depends on stays waiting.
inline Buffer<Column> choose_roots(const Links& links) {
  const CsrView<double>& graph = links.graph;
  Buffer<Column> labels(graph.cols, Aggregates::none);
  if (graph.rows == 0) return labels;
  constexpr Index least_region = 1 << 14;  // Aggregates are less regular where regions meet.
  const RowParts regions(
      graph, std::min<Index>(loosely_coupled_parts(graph), part_count(graph.rows, least_region)));
  regions.for_each([&](Index begin, Index end) {
    for (auto i = static_cast<Column>(begin); i < end; ++i) {
      if (i % 1024 == 0) allow_interrupt(1024 * graph.length(i));
      if (labels[i] < 0) try_root(links, i, begin, end, labels.data());
    }
  });
  for (Column i = 0; i < graph.rows; ++i) {
    if (i % 1024 == 0) allow_interrupt(1024 * graph.length(i));
    if (labels[i] == waiting) try_root(links, i, 0, graph.rows, labels.data());
  }
  return labels;
}

/// For each row, how many roots come before it; and last, their number.
inline Buffer<Column> number_roots(Index rows, const Column* labels) {
  Buffer<Column> number(rows + 1);
  number[0] = 0;
  for (Column i = 0; i < rows; ++i) number[i + 1] = number[i] + (labels[i] == i ? 1 : 0);
  return number;
}

/// Along a chain of free nodes the weights grow geometrically, so that chains are short. Only a
/// matrix that is not symmetric can have a loop.
inline constexpr Index longest_chain = 64;

/// For each row, the node at which its chain of leaders ends: itself if a root has taken it.
inline Buffer<Column> follow_leaders(const Links& links, const Column* labels) {
  constexpr Column none = Aggregates::none;
  const CsrView<double>& graph = links.graph;
  Buffer<Column> leader(graph.cols);
  std::fill(leader.begin() + graph.rows, leader.end(), none);
  const RowParts parts(graph);
  parts.for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      const bool follows = labels[i] < 0 && links.strongest[i] > 0;
      leader[i] = follows ? leader_of(links, i, labels) : none;
    }
  });
  Buffer<Column> ends(graph.rows);
  parts.for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      auto last = static_cast<Column>(i);
      for (Index step = 0; step < longest_chain && leader[last] != none; ++step)
        last = leader[last];
      ends[i] = last;
    }
  });
  return ends;
}

/// The greedy rule of Vanek, Mandel and Brezina (Computing 56, 1996), with a direction: a node only
/// ever joins a neighbour that it depends on. So the links on its way to the root are never much
/// weaker than its own, and no aggregate spans a weak cut between two strong groups.
inline Aggregates aggregate(const Links& links) {
  const Index rows = links.graph.rows;
  const Buffer<Column> labels = choose_roots(links);
  const Buffer<Column> number = number_roots(rows, labels.data());
  Aggregates result{follow_leaders(links, labels.data()), number[rows]};
  parallel_ranges(rows, 4 * rows, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      const Column root = labels[result.of[i]];
      result.of[i] = root >= 0 ? number[root] : Aggregates::none;
    }
  });
  return result;
}

}  // namespace thalweg::detail
