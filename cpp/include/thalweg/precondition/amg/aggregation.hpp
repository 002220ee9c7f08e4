#pragma once

// Groups the nodes of a weighted graph into aggregates.

#include <algorithm>
#include <vector>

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
    const bool is_mutual = links.holds(root, k) & links.holds(other, k);
    if (is_mutual & (labels[other] >= 0)) return;
    has_partner |= is_mutual;
  }
  if (reaches_out) labels[root] = waiting;
  if (reaches_out || !has_partner) return;
  labels[root] = root;
  for (Index k = begin; k < end; ++k) {
    const Column other = graph.columns[k];
    if (other >= first && other < last)
      labels[other] = (labels[other] < 0) & links.holds(other, k) ? root : labels[other];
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

/// The greedy rule of Vanek, Mandel and Brezina (Computing 56, 1996), with a direction: a node only
/// ever joins a neighbour that it depends on. So the links on its way to the root are never much
/// weaker than its own, and no aggregate spans a weak cut between two strong groups.
inline Aggregates aggregate(const Links& links) {
  constexpr Column none = Aggregates::none;
  const CsrView<double>& graph = links.graph;
  Buffer<Column> first(graph.rows, none);
  Buffer<Column> number(graph.rows);
  Aggregates result{Buffer<Column>(graph.rows)};
  constexpr Index least_region = 1 << 14;  // Aggregates are less regular where regions meet.
  const RowParts regions(
      graph, std::min<Index>(loosely_coupled_parts(graph), part_count(graph.rows, least_region)));
  regions.for_each([&](Index begin, Index end) {
    for (auto i = static_cast<Column>(begin); i < end; ++i) {
      if (i % 1024 == 0) allow_interrupt(1024 * graph.length(i));
      if (first[i] < 0) try_root(links, i, begin, end, first.data());
    }
  });
  for (Column i = 0; i < graph.rows; ++i) {
    if (i % 1024 == 0) allow_interrupt(1024 * graph.length(i));
    if (first[i] == waiting) try_root(links, i, 0, graph.rows, first.data());
    number[i] = result.count;
    result.count += first[i] == i ? 1 : 0;
  }
  Buffer<Column> leader(graph.rows);
  const RowParts parts(graph);
  parts.for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      const bool follows = first[i] < 0 && links.strongest[i] > 0;
      leader[i] = follows ? leader_of(links, i, first.data()) : none;
    }
  });
  // Along a chain of free nodes the weights grow geometrically, so that chains are short. Only a
  // matrix that is not symmetric can have a loop.
  constexpr Index longest_chain = 64;
  parts.for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      Index last = i;
      for (Index step = 0; step < longest_chain && leader[last] != none; ++step)
        last = leader[last];
      result.of[i] = first[last] >= 0 ? number[first[last]] : none;
    }
  });
  return result;
}

/// The aggregates of each level, kept from one set-up for the next on the same pattern.
class AggregateStore {
 public:
  void clear() { levels_.clear(); }

  /// make() is called unless this level's aggregates are known.
  template <class Make>
  const Aggregates& at(std::size_t depth, Index nodes, const Make& make) {
    if (depth >= levels_.size() || levels_[depth].of.size() != nodes) {
      levels_.resize(depth);
      levels_.push_back(make());
    }
    return levels_[depth];
  }

 private:
  std::vector<Aggregates> levels_;
};

}  // namespace thalweg::detail
