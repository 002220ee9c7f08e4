#pragma once

// From aggregates to the prolongator and the coarse matrix, with several unknowns at each node.

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "thalweg/core/space.hpp"
#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/kernels/tiles.hpp"
#include "thalweg/precondition/amg/aggregation.hpp"
#include "thalweg/precondition/amg/modes.hpp"

namespace thalweg::detail {

/// The pattern of a transpose, and where each of its entries came from.
inline Csr<Index> transposed_places(const CsrView<double>& pattern) {
  Buffer<Index> places(pattern.nonzeros());
  for (Index k = 0; k < places.size(); ++k) places[k] = k;
  return transpose<Index>(
      {pattern.rows, pattern.cols, pattern.offsets, pattern.columns, places.data()});
}

/// A row for each aggregate, whose columns are those of the first `nodes` that it has. It has no
/// values.
inline Csr<double> members_of(const Aggregates& aggregates, Index nodes) {
  Csr<double> members(aggregates.count, nodes);
  std::fill(members.offsets.begin(), members.offsets.end(), 0);
  for (Index node = 0; node < nodes; ++node)
    members.offsets[aggregates.of[node] + 1] += aggregates.of[node] >= 0 ? 1 : 0;
  members.allocate_from_lengths();
  Buffer<Index> next = members.offsets.clone();
  for (Column node = 0; node < nodes; ++node) {
    if (aggregates.of[node] >= 0) members.columns[next[aggregates.of[node]]++] = node;
  }
  return members;
}

/// For the few numbers of a tile or an aggregate, too short to share among threads.
inline double short_dot(Index n, const double* a, const double* b) {
  return at_simd_level([&](auto level) { return dot(level, 0, n, a, b); });
}

/// Makes the modes orthonormal on each aggregate, which turns them into the tentative prolongator
/// T, and returns the coarse modes that T maps to the former ones. A mode that adds nothing on an
/// aggregate becomes zero there.
template <class = void>
Modes orthonormalise(Modes& modes, Index node_size, const CsrView<double>& members) {
  constexpr double least_new_part = 1e-9;  // Less would be mostly rounding.
  const Index m = modes.count;
  Modes coarse(members.rows * m, m);
  const RowParts parts(members);
  parallel_for(parts.count(), members.nonzeros() * node_size * m * m, [&](Index part) {
    Buffer<double> q;  // By columns.
    for (Index owner = parts[part]; owner < parts[part + 1]; ++owner) {
      const Index rows = members.length(owner) * node_size;
      if (rows == 0) continue;
      q.grow(rows * m);
      const auto for_each_entry = [&](const auto& visit) {
        for (Index k = 0; k < members.length(owner); ++k) {
          double* entry = modes.row(members.columns[members.offsets[owner] + k] * node_size);
          for (Index i = k * node_size; i < (k + 1) * node_size; ++i) {
            for (Index mode = 0; mode < m; ++mode) visit(q[mode * rows + i], *entry++);
          }
        }
      };
      for_each_entry([](double& copy, double entry) { copy = entry; });
      for (Index mode = 0; mode < m; ++mode) {
        double* column = &q[mode * rows];
        const double whole = std::sqrt(short_dot(rows, column, column));
        for (Index earlier = 0; earlier < mode; ++earlier) {
          const double share = short_dot(rows, column, &q[earlier * rows]);
          coarse.row(owner * m + earlier)[mode] = share;
          for (Index i = 0; i < rows; ++i) column[i] -= share * q[earlier * rows + i];
        }
        const double rest = std::sqrt(short_dot(rows, column, column));
        const bool is_new = rest > least_new_part * whole;
        coarse.row(owner * m + mode)[mode] = is_new ? rest : 0;
        const double scale = is_new ? 1 / rest : 0;
        for (Index i = 0; i < rows; ++i) column[i] *= scale;
      }
      for_each_entry([](double copy, double& entry) { entry = copy; });
    }
  });
  return coarse;
}

/// Rows of tiles for a process's own nodes, and then for its ghosts.
struct AllRows {
  TileView own;
  TileView ghosts;

  [[nodiscard]] bool is_own(Index node) const { return node < own.pattern.rows; }
  [[nodiscard]] const TileView& matrix(Index node) const { return is_own(node) ? own : ghosts; }
  [[nodiscard]] Index row(Index node) const { return node - (is_own(node) ? 0 : own.pattern.rows); }
  [[nodiscard]] Index length(Index node) const { return matrix(node).pattern.length(row(node)); }

  void add_to(ColumnList& list, Index node) const { list.add_row(matrix(node).pattern, row(node)); }
  void add_to(TileSums& sums, Index node, TileFactor factor) const {
    sums.add(matrix(node), row(node), factor);
  }
};

/// What symmetry tells of the rows of the ghosts: their tiles in the own columns.
template <class = void>
Tiles mirror_border(const TileView& a) {
  const CsrView<double>& pattern = a.pattern;
  const Index size = a.height;
  Tiles mirror(pattern.cols - pattern.rows, pattern.rows, size, size);
  if (mirror.rows.rows == 0) return mirror;
  const auto for_each_on_border = [&](const auto& visit) {
    for (Column node = 0; node < pattern.rows; ++node) {
      for (Index k = pattern.offsets[node]; k < pattern.offsets[node + 1]; ++k) {
        if (pattern.columns[k] >= pattern.rows) visit(node, pattern.columns[k] - pattern.rows, k);
      }
    }
  };
  std::fill(mirror.rows.offsets.begin(), mirror.rows.offsets.end(), 0);
  for_each_on_border([&](Column, Index ghost, Index) { ++mirror.rows.offsets[ghost + 1]; });
  mirror.sum_lengths();
  mirror.allocate();
  Buffer<Index> next = mirror.rows.offsets.clone();
  for_each_on_border([&](Column node, Index ghost, Index k) {
    mirror.rows.columns[next[ghost]] = node;
    double* to = mirror.tile(next[ghost]++);
    for (Index i = 0; i < size * size; ++i) to[i] = a.tile(k)[i % size * size + i / size];
  });
  return mirror;
}

/// A prolongator, with both its rows and its columns at hand.
struct BlockProlongator {
  Tiles columns;  ///< A row for each aggregate, but with the tiles of P, not their transposes.
  Csr<Index> places;

  [[nodiscard]] TileView rows() const {
    return {{places.rows, places.cols, places.offsets.data(), places.columns.data(),
             columns.rows.values.data()},
            columns.height,
            columns.width,
            places.values.data()};
  }
};

/// The pattern of P = (I - omega A) T, or of T if it is not to be smoothed, on the own nodes.
template <class = void>
BlockProlongator prolongator_pattern(const AllRows& a, const CsrView<double>& members,
                                     Index mode_count, bool is_smoothed) {
  Tiles p(members.rows, a.own.pattern.rows, a.own.height, mode_count);
  // Calls visit(aggregate, place in its column, node).
  const auto for_each_tile = [&](const auto& visit) {
    for_few_parts(members.rows, 4 * a.own.pattern.nonzeros(), [&](Index begin, Index end) {
      ColumnList reached(members.cols);
      for (Index owner = begin; owner < end; ++owner) {
        if (!is_smoothed) reached.add_row(members, owner);
        for (Index k = members.offsets[owner]; is_smoothed && k < members.offsets[owner + 1]; ++k)
          a.add_to(reached, members.columns[k]);
        Index place = 0;
        reached.drain([&](Column node, Index) {
          if (a.is_own(node)) visit(owner, place++, node);
        });
      }
    });
  };
  std::fill(p.rows.offsets.begin(), p.rows.offsets.end(), 0);
  for_each_tile([&](Index owner, Index k, Column) { p.rows.offsets[owner + 1] = k + 1; });
  p.sum_lengths();
  p.rows.columns = Buffer<Column>(p.rows.offsets[members.rows]);
  for_each_tile(
      [&](Index owner, Index k, Column node) { p.rows.columns[p.rows.offsets[owner] + k] = node; });
  Csr<Index> places = transposed_places(p.rows.view());
  return {std::move(p), std::move(places)};
}

/// Sets the tiles of P = (I - omega A) T. With an `omega` of 0, the pattern must be that of T.
template <class = void>
void fill_prolongator(Tiles& p, const AllRows& a, const Modes& t, const Aggregates& aggregates,
                      const CsrView<double>& members, double omega) {
  const Index height = p.height;
  const Index width = p.width;
  const Index work = a.own.pattern.nonzeros() * height * height * width;
  p.allocate_values();
  for_few_parts(members.rows, work, [&](Index begin, Index end) {
    TileSums sums(members.cols, height, width);
    for (Index owner = begin; owner < end; ++owner) {
      double* to = p.tile(p.rows.offsets[owner]);
      for (Index k = members.offsets[owner]; k < members.offsets[owner + 1]; ++k) {
        const Column node = members.columns[k];
        if (omega != 0) {
          a.add_to(sums, node, {t.row(node * height), width});
        } else if (a.is_own(node)) {
          to = std::copy_n(t.row(node * height), height * width, to);
        }
      }
      sums.drain([&](Column node, TileFactor sum) {
        if (!a.is_own(node)) return;
        const double own = aggregates.of[node] == owner ? 1 : 0;
        const double* from = t.row(node * height);
        for (Index r = 0; r < height; ++r) {
          for (Index c = 0; c < width; ++c)
            *to++ = own * *from++ - omega * sum.values[r * sum.stride + c];
        }
      });
    }
  });
}

/// Whether P'AP takes a bounded number of tile products for each tile of A. Hubs and expanders give
/// P such long rows that even finding the pattern would be slow.
inline bool is_affordable(const CsrView<double>& a, const AllRows& p, const Space& space) {
  constexpr double most_products = 200;  // On meshes, the rows of P have 3 to 10 tiles.
  const double products = RowParts(a).sum([&](Index begin, Index end) {
    double sum = 0;
    for (Index i = begin; i < end; ++i) {
      Index reached = 0;
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) reached += p.length(a.columns[k]);
      sum += static_cast<double>(reached) * static_cast<double>(p.length(i));
    }
    return sum;
  });
  return space.total(products - most_products * static_cast<double>(a.nonzeros())) <= 0;
}

/// The factors of P'AP. Only this process's rows of A take part.
struct BlockGalerkin {
  TileView columns;  ///< As in BlockProlongator.
  TileView a;
  AllRows p;

  [[nodiscard]] Index coarse_nodes() const { return p.ghosts.pattern.cols; }
};

/// Where each row of P'AP starts.
inline Buffer<Index> galerkin_offsets(const BlockGalerkin& factors) {
  const CsrView<double>& r = factors.columns.pattern;
  const CsrView<double>& a = factors.a.pattern;
  Buffer<Index> offsets(r.rows + 1, 0);
  for_few_parts(r.rows, 16 * a.nonzeros(), [&](Index begin, Index end) {
    ColumnList fine(a.cols);
    ColumnList reached(factors.coarse_nodes());
    for (Index row = begin; row < end; ++row) {
      for (Index k = r.offsets[row]; k < r.offsets[row + 1]; ++k) fine.add_row(a, r.columns[k]);
      fine.drain([&](Column node, Index) { factors.p.add_to(reached, node); });
      offsets[row + 1] = reached.clear();
    }
  });
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  return offsets;
}

/// P'AP for a symmetric A, a column at a time. Its rows are not sorted.
template <class = void>
Tiles galerkin_product(const BlockGalerkin& factors, const Buffer<Index>& offsets) {
  const TileView& r = factors.columns;
  const TileView& a = factors.a;
  const Index m = r.width;
  Tiles coarse(r.pattern.rows, factors.coarse_nodes(), m, m);
  coarse.rows.offsets = offsets.clone();
  coarse.allocate();
  const Index work = 8 * a.pattern.nonzeros() * a.height * a.height * m;
  for_few_parts(r.pattern.rows, work, [&](Index begin, Index end) {
    TileSums ap(a.pattern.cols, a.height, m);
    TileSums pap(factors.coarse_nodes(), m, m);
    for (Index row = begin; row < end; ++row) {
      for (Index k = r.pattern.offsets[row]; k < r.pattern.offsets[row + 1]; ++k)
        ap.add(a, r.pattern.columns[k], {r.tile(k), m});
      ap.drain([&](Column node, TileFactor sum) { factors.p.add_to(pap, node, sum); });
      Index k = offsets[row];
      pap.drain([&](Column other, TileFactor sum) {
        coarse.rows.columns[k] = other;
        double* to = coarse.tile(k++);
        for (Index i = 0; i < m; ++i) {
          for (Index j = 0; j < m; ++j) *to++ = sum.values[j * sum.stride + i];
        }
      });
    }
  });
  return coarse;
}

}  // namespace thalweg::detail
