#pragma once

// Finds the mesh nodes of a matrix that has several unknowns at each, and cuts it into tiles.

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "thalweg/kernels/tiles.hpp"
#include "thalweg/operators/given_rows.hpp"

namespace thalweg::detail {

inline constexpr Index largest_node = 6;

/// Whether most of a sample of the rows feel next to no force when any one component moves alike at
/// all nodes of this size, as in a solid.
inline bool moves_freely(const GivenRows& a, Index size) {
  constexpr Index samples = 61;
  constexpr double most_force = 1e-2;  // Of the diagonal. It leaves room for a mass matrix.
  double votes = 0;
  a.for_each_sampled((a.total / samples) | 1, [&](Index i) {
    std::array<double, largest_node> forces{};
    a.for_each_in_row(i, [&](Index j, double value) { forces[j % size] += value; });
    votes += max_abs(size, forces.data()) < most_force * a.block.at(i, i) ? 1 : -1;
  });
  return a.space->total(votes) > 0;
}

/// In a thin body, the nodes across the wall have the pattern of one large node. But its unknowns
/// move freely only together.
inline Index true_node_size(const GivenRows& a, Index apparent) {
  for (Index size = apparent; size > 0; --size) {
    if (apparent % size == 0 && moves_freely(a, size)) return size;
  }
  return apparent;
}

/// The number of unknowns at each node, up to 6, from a sample of the pattern; 1 if it shows no
/// nodes. A node's unknowns are consecutive in the caller's numbers.
inline Index detect_block_size(const GivenRows& a) {
  constexpr Index samples = 47;
  constexpr Index longest_row = 1000;  // Longer ones belong to hubs, and are slow to sample.
  // Regular meshes have many exact zeros. A scalar stencil fills up to half, unless it is wide.
  constexpr double least_fill = 0.55;
  // Any wide stencil fills tiles, but only nodes fill fewer tiles than they do when cut elsewhere.
  constexpr double least_gain = 1.15;
  std::vector<Index> reached;
  for (Index size = largest_node; size > 1; --size) {
    if (a.total % size != 0) continue;
    double entries = 0;
    const auto count_tiles = [&](Index shift) {
      const Index nodes = a.total / size;
      double tiles = entries = 0;
      for (Index node = 0; node + 1 < nodes; node += (nodes / samples) | 1) {
        reached.clear();
        for (Index given = node * size + shift; given < (node + 1) * size + shift; ++given) {
          if (!a.holds(given) || a.length(a.row_of(given)) > longest_row) continue;
          a.for_each_in_row(a.row_of(given),
                            [&](Index j, double) { reached.push_back((j + size - shift) / size); });
        }
        entries += static_cast<double>(reached.size());
        std::sort(reached.begin(), reached.end());
        tiles += static_cast<double>(std::unique(reached.begin(), reached.end()) - reached.begin());
      }
      return a.space->total(tiles);
    };
    const double aligned = count_tiles(0);
    bool fits = a.space->total(entries) > least_fill * aligned * static_cast<double>(size * size);
    for (Index shift = 1; fits && shift < size; ++shift)
      fits = count_tiles(shift) > least_gain * aligned;
    if (fits) return true_node_size(a, size);
  }
  return 1;
}

/// The unknowns of a matrix, node by node. Slot `size * node + c` is component c of that node.
struct NodeSlots {
  Index size;
  Buffer<Column> unknown_of;
  Buffer<Column> slot_of;

  /// The nodes follow the matrix's numbering, which is the one with the better locality.
  NodeSlots(Index unknowns, Index node_size, const Numbering* numbering)
      : size(node_size), unknown_of(unknowns), slot_of(unknowns) {
    for (Index i = 0, slot = 0; i < unknowns; ++i) {
      const Index given = numbering != nullptr ? numbering->old_of[i] : i;
      if (given % size != 0) continue;
      for (Index c = 0; c < size; ++c, ++slot) {
        const Index unknown = numbering != nullptr ? numbering->new_of[given + c] : given + c;
        unknown_of[slot] = static_cast<Column>(unknown);
        slot_of[unknown] = static_cast<Column>(slot);
      }
    }
  }

  [[nodiscard]] Index count() const { return unknown_of.size() / size; }
};

/// The matrix with a tile for each pair of nodes. Rows are sorted, and have their diagonal tile.
inline Tiles cut_into_tiles(const CsrView<double>& a, const NodeSlots& slots) {
  const Index size = slots.size;
  const Index nodes = a.rows / size;
  Buffer<Column> node_of(a.cols);
  parallel_ranges(a.cols, 8 * a.cols, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) node_of[i] = slots.slot_of[i] / static_cast<Column>(size);
  });
  Tiles tiles(nodes, slots.count(), size, size);
  const Index parts = std::min<Index>(part_count(a.nonzeros(), 1 << 15), 16);
  const auto for_each_node = [&](const auto& visit) {
    parallel_for(parts, 4 * a.nonzeros(), [&](Index part) {
      Buffer<Column> marks(slots.count(), -1);
      for (Index node = nodes * part / parts; node < nodes * (part + 1) / parts; ++node)
        visit(static_cast<Column>(node), marks.data());
    });
  };
  // Calls visit(other, whether it is new) for each neighbour. Rows that repeat a pattern are
  // skipped.
  const auto for_each_neighbour = [&](Column node, Column* seen_by, const auto& visit) {
    seen_by[node] = node;
    const Index first = slots.unknown_of[node * size];
    for (Index c = 0; c < size; ++c) {
      const Index i = slots.unknown_of[node * size + c];
      const Column* begin = a.columns + a.offsets[i];
      const Column* end = a.columns + a.offsets[i + 1];
      if (c > 0 &&
          std::equal(begin, end, a.columns + a.offsets[first], a.columns + a.offsets[first + 1]))
        continue;
      for (const Column* column = begin; column < end; ++column) {
        const Column other = node_of[*column];
        visit(other, std::exchange(seen_by[other], node) != node);
      }
    }
  };
  for_each_node([&](Column node, Column* seen_by) {
    Index length = 1;
    for_each_neighbour(node, seen_by, [&](Column, bool is_new) { length += is_new ? 1 : 0; });
    tiles.rows.offsets[node + 1] = length;
  });
  tiles.sum_lengths();
  tiles.allocate();
  for_each_node([&](Column node, Column* marks) {
    const Index start = tiles.rows.offsets[node];
    Column* others = tiles.rows.columns.data() + start;
    Index length = 0;
    for_each_neighbour(node, marks, [&](Column other, bool is_new) {
      others[length] = other;
      length += is_new ? 1 : 0;
    });
    others[length] = node;
    std::rotate(std::find_if(others, others + length, [&](Column other) { return other > node; }),
                others + length, others + length + 1);
    ++length;
    if (!std::is_sorted(others, others + length)) std::sort(others, others + length);
    // The marks now hold the place of each neighbour's tile. Being negative,
    // they equal no node.
    for (Index k = 0; k < length; ++k) marks[others[k]] = static_cast<Column>(-1 - k);
    double* row = tiles.tile(start);
    std::fill_n(row, length * size * size, 0.0);
    for (Index c = 0; c < size; ++c) {
      const Index i = slots.unknown_of[node * size + c];
      for (Index k = a.offsets[i], end = a.offsets[i + 1]; k < end; ++k) {
        const Index other = node_of[a.columns[k]];
        const Index place = -1 - marks[other];
        row[(place * size + c - other) * size + slots.slot_of[a.columns[k]]] = a.values[k];
      }
    }
  });
  return tiles;
}

}  // namespace thalweg::detail
