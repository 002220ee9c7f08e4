#pragma once

// Finds the mesh nodes of a matrix that has several unknowns at each, and cuts it into tiles.

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "thalweg/kernels/renumber.hpp"
#include "thalweg/kernels/tiles.hpp"

namespace thalweg::detail {

inline constexpr Index largest_node = 6;

/// Whether most of a sample of the rows feel next to no force when any one component moves alike at
/// all nodes of this size, as in a solid.
inline bool moves_freely(const CsrView<double>& a, const Numbering* numbering, Index size) {
  constexpr Index samples = 61;
  constexpr double most_force = 1e-2;  // Of the diagonal. It leaves room for a mass matrix.
  Index votes = 0;
  for (Index i = 0; i < a.rows; i += (a.rows / samples) | 1) {
    std::array<double, largest_node> forces{};
    a.for_each_in_row(i, [&](Column j, double value) {
      forces[(numbering != nullptr ? numbering->old_of[j] : j) % size] += value;
    });
    votes += max_abs(size, forces.data()) < most_force * a.at(i, i) ? 1 : -1;
  }
  return votes > 0;
}

/// In a thin body, the nodes across the wall have the pattern of one large node. But its unknowns
/// move freely only together.
inline Index true_node_size(const CsrView<double>& a, const Numbering* numbering, Index apparent) {
  for (Index size = apparent; size > 0; --size) {
    if (apparent % size == 0 && moves_freely(a, numbering, size)) return size;
  }
  return apparent;
}

/// The number of unknowns at each node, up to 6, from a sample of the pattern; 1 if it shows no
/// nodes. A node's unknowns are consecutive in the caller's numbers: pass `numbering` if the matrix
/// has others.
inline Index detect_block_size(const CsrView<double>& a, const Numbering* numbering = nullptr) {
  constexpr Index samples = 47;
  constexpr Index longest_row = 1000;  // Longer ones belong to hubs, and are slow to sample.
  // Regular meshes have many exact zeros. A scalar stencil fills up to half, unless it is wide.
  constexpr double least_fill = 0.55;
  // Any wide stencil fills tiles, but only nodes fill fewer tiles than they do when cut elsewhere.
  constexpr double least_gain = 1.15;
  std::vector<Column> reached;
  for (Index size = largest_node; size > 1; --size) {
    if (a.rows % size != 0) continue;
    Index entries = 0;
    const auto count_tiles = [&](Index shift) {
      const Index nodes = a.rows / size;
      Index tiles = entries = 0;
      for (Index node = 0; node + 1 < nodes; node += (nodes / samples) | 1) {
        reached.clear();
        for (Index given = node * size + shift; given < (node + 1) * size + shift; ++given) {
          const Index i = numbering != nullptr ? numbering->new_of[given] : given;
          if (a.length(i) > longest_row) continue;
          for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
            const Index j = numbering != nullptr ? numbering->old_of[a.columns[k]] : a.columns[k];
            reached.push_back(static_cast<Column>((j + size - shift) / size));
          }
        }
        entries += static_cast<Index>(reached.size());
        std::sort(reached.begin(), reached.end());
        tiles += std::unique(reached.begin(), reached.end()) - reached.begin();
      }
      return static_cast<double>(tiles);
    };
    const double aligned = count_tiles(0);
    bool fits =
        static_cast<double>(entries) > least_fill * aligned * static_cast<double>(size * size);
    for (Index shift = 1; fits && shift < size; ++shift)
      fits = count_tiles(shift) > least_gain * aligned;
    if (fits) return true_node_size(a, numbering, size);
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
  const Index nodes = slots.count();
  Buffer<Column> node_of(a.rows);
  parallel_ranges(a.rows, 8 * a.rows, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) node_of[i] = slots.slot_of[i] / static_cast<Column>(size);
  });
  Tiles tiles(nodes, nodes, size, size);
  const Index parts = std::min<Index>(part_count(a.nonzeros(), 1 << 15), 16);
  const auto for_each_node = [&](const auto& visit) {
    parallel_for(parts, 4 * a.nonzeros(), [&](Index part) {
      Buffer<Column> marks(nodes, -1);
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
