#pragma once

// The graph of a matrix, as the orderings see it.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "thalweg/direct/elimination.hpp"
#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// A symmetric pattern, without its values.
using Pattern = CsrView<char>;

template <class Scalar>
Pattern pattern_of(const CsrView<Scalar>& a) {
  return {a.rows, a.cols, a.offsets, a.columns};
}

inline bool have_same_pattern(const Pattern& a, Index i, Index j) {
  return a.length(i) == a.length(j) &&
         std::equal(a.columns + a.offsets[i], a.columns + a.offsets[i + 1],
                    a.columns + a.offsets[j]);
}

struct VertexRange {
  const Column* first;
  const Column* last;

  [[nodiscard]] const Column* begin() const { return first; }
  [[nodiscard]] const Column* end() const { return last; }
};

/// Undirected and without loops. The lists may have gaps between them, so that threads can write
/// theirs before the lengths of the others are known.
struct Graph {
  Column size = 0;
  Index edges = 0;  ///< Counted from both ends.
  Index total_weight = 0;
  Buffer<Index> starts;
  Buffer<Column> degrees;
  Buffer<Column> weights;  ///< The unknowns that each vertex stands for.
  Buffer<Column> lists;
  Buffer<float> strengths;  ///< Beside `lists` in a coarsened graph: the edges merged into each.

  Graph() = default;
  explicit Graph(Column vertices)
      : size(vertices), starts(vertices + 1), degrees(vertices), weights(vertices) {}

  [[nodiscard]] VertexRange neighbours(Column v) const {
    const Column* first = lists.data() + starts[v];
    return {first, first + degrees[v]};
  }

  /// Fills the lists, given a bound on the length of each in `starts`. write(begin, end, at) writes
  /// those of a range of vertices one after another from position `at`, and calls close() on each.
  void build(FunctionRef<void(Column, Column, Index)> write, bool has_strengths = false) {
    // Few, since a part may need marks for all vertices.
    constexpr Index most_parts = 4;
    constexpr Index least_part = 20'000;
    Index room = 0;
    for (Column v = 0; v < size; ++v) room += std::exchange(starts[v], room);
    const Index parts = std::min(part_count(room, least_part), most_parts);
    std::array<Column, most_parts + 1> first{};
    std::array<Index, most_parts> at{};
    first[parts] = size;
    for (Index part = 1; part < parts; ++part) {
      first[part] = static_cast<Column>(
          std::lower_bound(starts.data(), starts.data() + size, room * part / parts) -
          starts.data());
      // A spare place after each part, for writers that store first and decide afterwards.
      at[part] = (first[part] < size ? starts[first[part]] : room) + part;
    }
    lists = Buffer<Column>(room + parts);
    if (has_strengths) strengths = Buffer<float>(room + parts);
    parallel_for(parts, 4 * room,
                 [&](Index part) { write(first[part], first[part + 1], at[part]); });
    for (Column v = 0; v < size; ++v) {
      edges += degrees[v];
      total_weight += weights[v];
    }
  }

  void close(Column v, Index start, Index end) {
    starts[v] = start;
    degrees[v] = static_cast<Column>(end - start);
    if (v % 256 == 0) allow_interrupt(1024 * (end - start + 1));
  }
};

/// The graph on the vertices `members`, which `local_of` numbers from 0. is_member(v) tells them.
template <class IsMember>
Graph induced_graph(const Graph& whole, const std::vector<Column>& members, const Column* local_of,
                    const IsMember& is_member) {
  Graph part(static_cast<Column>(members.size()));
  for (Column v = 0; v < part.size; ++v) {
    part.starts[v] = whole.degrees[members[v]];
    part.weights[v] = whole.weights[members[v]];
  }
  part.build([&](Column begin, Column end, Index at) {
    Column* lists = part.lists.data();
    for (Column v = begin; v < end; ++v) {
      const Index start = at;
      for (const Column other : whole.neighbours(members[v])) {
        lists[at] = local_of[other];
        at += is_member(other) ? 1 : 0;
      }
      part.close(v, start, at);
    }
  });
  return part;
}

/// A long row is scanned at each step that touches it, and joins what a separator would part, so
/// the longest are left for last. If they are few, that adds little fill even when they are only a
/// few times the usual length.
inline Index longest_sparse_row(const Pattern& a) {
  constexpr Index always_sparse = 64;
  constexpr Index times_the_mean = 6;
  constexpr Index few_rows = 32;
  const auto surely = std::max(always_sparse, static_cast<Index>(10 * std::sqrt(a.rows)));
  const Index perhaps = std::clamp<Index>(
      times_the_mean * a.nonzeros() / std::max<Index>(a.rows, 1), always_sparse, surely);
  Index longer = 0;
  for (Index i = 0; i < a.rows; ++i) longer += a.length(i) > perhaps ? 1 : 0;
  return longer <= few_rows ? perhaps : surely;
}

/// Equal for rows of the same pattern, and seldom for others that are neighbours.
inline std::uint32_t fingerprint(const Pattern& a, Index i) {
  const Index length = a.length(i);
  if (length == 0) return 0;
  const Column* row = a.columns + a.offsets[i];
  std::uint32_t mixed = 0;
  for (const Index term : {length, Index{row[0]}, Index{row[length / 2]}, Index{row[length - 1]}})
    mixed = mixed * 0x9e3779b1U + static_cast<std::uint32_t>(term);
  return mixed;
}

/// The first row with the pattern of row i, diagonal included. Such a row is a neighbour of i, so
/// only those in row i whose fingerprint matches are compared.
template <class FingerprintOf>
Column first_twin(const Pattern& a, Column i, const FingerprintOf& fingerprint_of) {
  // A bound on the comparisons, whatever the fingerprints are.
  constexpr int most_misses = 8;
  const std::uint32_t own = fingerprint_of(i);
  int misses = 0;
  for (Index k = a.offsets[i]; k < a.offsets[i + 1] && a.columns[k] < i; ++k) {
    const Column j = a.columns[k];
    if (fingerprint_of(j) != own) continue;
    if (have_same_pattern(a, i, j)) return j;
    if (++misses == most_misses) break;
  }
  return i;
}

/// The k-th of a sequence of rows that spreads evenly, and falls in with no period of the matrix.
inline Column sampled_row(Index rows, Index k) {
  const std::uint64_t fraction = static_cast<std::uint32_t>(k + 1) * 0x9e3779b9U;
  return static_cast<Column>(fraction * static_cast<std::uint64_t>(rows) >> 32U);
}

/// Twins that a sample misses are too few to repay a search; minimum degree merges them later.
inline bool has_many_twins(const Pattern& a) {
  constexpr Index most_samples = 64;
  const Index samples = std::min(most_samples, ceil_div(a.rows, 8));
  for (Index k = 0; k < samples; ++k) {
    const Column i = sampled_row(a.rows, k);
    if (first_twin(a, i, [&](Column j) { return fingerprint(a, j); }) != i) return true;
  }
  return false;
}

/// A matrix's graph with one vertex for rows of the same pattern, such as the unknowns of a mesh
/// node (Ashcraft, SIAM J. Sci. Comput. 16, 1995), and none for dense rows.
struct CompressedGraph {
  Graph graph;
  Buffer<Column> vertex_of;  ///< For each row; no_vertex for a dense one.
  Column dense_rows = 0;

  explicit CompressedGraph(const Pattern& a) : vertex_of(a.rows) {
    const Index longest = longest_sparse_row(a);
    const bool has_twins = has_many_twins(a);
    bool has_dense_row = false;
    for (Column i = 0; i < a.rows; ++i) {
      vertex_of[i] = i;
      has_dense_row |= a.length(i) > longest;
    }
    if (has_twins) find_twins(a);
    has_twins || has_dense_row ? merge_rows(a, longest) : copy_rows(a);
  }

 private:
  void find_twins(const Pattern& a) {
    Buffer<std::uint32_t> fingerprints(a.rows);
    parallel_ranges(a.rows, 8 * a.rows, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) fingerprints[i] = fingerprint(a, i);
    });
    parallel_ranges(a.rows, a.nonzeros(), [&](Index begin, Index end) {
      for (auto i = static_cast<Column>(begin); i < end; ++i)
        vertex_of[i] = first_twin(a, i, [&](Column j) { return fingerprints[j]; });
    });
  }

  void copy_rows(const Pattern& a) {
    graph = Graph(static_cast<Column>(a.rows));
    for (Column v = 0; v < graph.size; ++v) {
      graph.starts[v] = a.length(v);
      graph.weights[v] = 1;
    }
    graph.build([&](Column begin, Column end, Index at) {
      Column* lists = graph.lists.data();
      for (Column v = begin; v < end; ++v) {
        const Index start = at;
        for (Index k = a.offsets[v], stop = a.offsets[v + 1]; k < stop; ++k) {
          lists[at] = a.columns[k];
          at += a.columns[k] != v ? 1 : 0;
        }
        graph.close(v, start, at);
      }
    });
  }

  void merge_rows(const Pattern& a, Index longest) {
    Buffer<Column> row_of(a.rows);
    Buffer<Column> led_by(a.rows, no_vertex);
    Column vertices = 0;
    for (Column i = 0; i < a.rows; ++i) {
      if (a.length(i) > longest) {
        vertex_of[i] = no_vertex;
        ++dense_rows;
      } else if (vertex_of[i] == i) {
        row_of[vertices] = i;
        led_by[i] = vertex_of[i] = vertices++;
      } else {
        vertex_of[i] = vertex_of[vertex_of[i]];
      }
    }
    graph = Graph(vertices);
    for (Column v = 0; v < vertices; ++v) {
      graph.starts[v] = a.length(row_of[v]);
      graph.weights[v] = 0;
    }
    for (const Column v : vertex_of) {
      if (v != no_vertex) ++graph.weights[v];
    }
    graph.build([&](Column begin, Column end, Index at) {
      Column* lists = graph.lists.data();
      for (Column v = begin; v < end; ++v) {
        const Index start = at;
        for (Index k = a.offsets[row_of[v]], stop = a.offsets[row_of[v] + 1]; k < stop; ++k) {
          const Column other = lists[at] = led_by[a.columns[k]];
          at += static_cast<Index>(other != no_vertex) & static_cast<Index>(other != v);
        }
        graph.close(v, start, at);
      }
    });
  }
};

}  // namespace thalweg::detail
