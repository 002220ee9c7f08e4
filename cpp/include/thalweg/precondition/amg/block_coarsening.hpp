#pragma once

// From aggregates to the prolongator and the coarse matrix, with several unknowns at each node.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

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

/// A row for each aggregate, whose columns are its nodes. It has no values.
inline Csr<double> members_of(const Aggregates& aggregates) {
  Csr<double> members(aggregates.count, aggregates.of.size());
  std::fill(members.offsets.begin(), members.offsets.end(), 0);
  for (const Column owner : aggregates.of) members.offsets[owner + 1] += owner >= 0 ? 1 : 0;
  members.allocate_from_lengths();
  Buffer<Index> next = members.offsets.clone();
  for (Column node = 0; node < aggregates.of.size(); ++node) {
    if (aggregates.of[node] >= 0) members.columns[next[aggregates.of[node]]++] = node;
  }
  return members;
}

/// Makes the modes orthonormal on each aggregate, which turns them into the tentative prolongator
/// T, and returns the coarse modes that T maps to the former ones. A mode that adds nothing on an
/// aggregate becomes zero there.
inline Modes orthonormalise(Modes& modes, Index node_size, const CsrView<double>& members) {
  constexpr double least_new_part = 1e-9;  // Less would be mostly rounding.
  const Index m = modes.count;
  Modes coarse(members.rows * m, m);
  const RowParts parts(members);
  parallel_for(parts.count(), members.nonzeros() * node_size * m * m, [&](Index part) {
    Eigen::MatrixXd q;
    for (Index owner = parts[part]; owner < parts[part + 1]; ++owner) {
      const Index rows = members.length(owner) * node_size;
      if (q.rows() < rows) q.resize(2 * rows, m);
      const auto for_each_entry = [&](const auto& visit) {
        for (Index k = 0; k < members.length(owner); ++k) {
          double* entry = modes.row(members.columns[members.offsets[owner] + k] * node_size);
          for (Index i = k * node_size; i < (k + 1) * node_size; ++i) {
            for (Index mode = 0; mode < m; ++mode) visit(q(i, mode), *entry++);
          }
        }
      };
      for_each_entry([](double& copy, double entry) { copy = entry; });
      for (Index mode = 0; mode < m; ++mode) {
        auto column = q.col(mode).head(rows);
        const double whole = column.norm();
        for (Index earlier = 0; earlier < mode; ++earlier) {
          const double share = column.dot(q.col(earlier).head(rows));
          coarse.row(owner * m + earlier)[mode] = share;
          column -= share * q.col(earlier).head(rows);
        }
        const double rest = column.norm();
        const bool is_new = rest > least_new_part * whole;
        coarse.row(owner * m + mode)[mode] = is_new ? rest : 0;
        column *= is_new ? 1 / rest : 0;
      }
      for_each_entry([](double copy, double& entry) { entry = copy; });
    }
  });
  return coarse;
}

/// Splits rows into few parts, for loops whose parts each need work space as long as a row.
template <class Body>
void for_few_parts(Index rows, Index work, const Body& body) {
  const Index parts =
      std::clamp<Index>(part_count(work, 1 << 16), 1, std::max<Index>(16, work >> 25));
  parallel_for(parts, work,
               [&](Index part) { body(rows * part / parts, rows * (part + 1) / parts); });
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

/// The pattern of P = (I - omega A) T, or of T if it is not to be smoothed.
inline BlockProlongator prolongator_pattern(const TileView& a, const CsrView<double>& members,
                                            Index mode_count, bool is_smoothed) {
  Tiles p(members.rows, members.cols, a.height, mode_count);
  const auto for_each_column = [&](const auto& visit) {
    for_few_parts(members.rows, 4 * a.pattern.nonzeros(), [&](Index begin, Index end) {
      ColumnList reached(members.cols);
      for (Index owner = begin; owner < end; ++owner) {
        if (!is_smoothed) reached.add_row(members, owner);
        for (Index k = members.offsets[owner]; is_smoothed && k < members.offsets[owner + 1]; ++k)
          reached.add_row(a.pattern, members.columns[k]);
        visit(owner, reached);
      }
    });
  };
  for_each_column([&](Index owner, ColumnList& list) { p.rows.offsets[owner + 1] = list.clear(); });
  p.sum_lengths();
  p.allocate();
  for_each_column([&](Index owner, ColumnList& list) {
    list.drain([&](Column node, Index k) { p.rows.columns[p.rows.offsets[owner] + k] = node; });
  });
  Csr<Index> places = transposed_places(p.rows.view());
  return {std::move(p), std::move(places)};
}

/// Sets the tiles of P = (I - omega A) T. With an `omega` of 0, the pattern must be that of T.
inline void fill_prolongator(Tiles& p, const TileView& a, const Modes& t,
                             const Aggregates& aggregates, const CsrView<double>& members,
                             double omega) {
  const Index height = p.height;
  const Index width = p.width;
  const Index work = a.pattern.nonzeros() * height * height * width;
  for_few_parts(members.rows, work, [&](Index begin, Index end) {
    TileSums sums(members.cols, height, width);
    for (Index owner = begin; owner < end; ++owner) {
      for (Index k = members.offsets[owner]; k < members.offsets[owner + 1]; ++k) {
        const double* tile = t.row(members.columns[k] * height);
        if (omega != 0) {
          sums.add(a, members.columns[k], {tile, width});
        } else {
          std::copy_n(tile, height * width, p.tile(k));
        }
      }
      double* to = p.tile(p.rows.offsets[owner]);
      sums.drain([&](Column node, TileFactor sum) {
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
inline bool is_affordable(const CsrView<double>& a, const CsrView<double>& p) {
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
  return products <= most_products * static_cast<double>(a.nonzeros());
}

/// P'AP with the lengths of its rows, or nothing if it would have more than `most` tiles.
inline std::optional<Tiles> galerkin_pattern(const TileView& a, const BlockProlongator& p,
                                             Index most) {
  const CsrView<double> r = p.columns.rows.view();
  const CsrView<double> rows = p.rows().pattern;
  const Index m = p.columns.width;
  if (!is_affordable(a.pattern, rows)) return std::nullopt;
  Tiles coarse(r.rows, r.rows, m, m);
  for_few_parts(r.rows, 16 * a.pattern.nonzeros(), [&](Index begin, Index end) {
    ColumnList fine(r.cols);
    ColumnList reached(r.rows);
    for (Index row = begin; row < end; ++row) {
      for (Index k = r.offsets[row]; k < r.offsets[row + 1]; ++k)
        fine.add_row(a.pattern, r.columns[k]);
      fine.drain([&](Column node, Index) { reached.add_row(rows, node); });
      coarse.rows.offsets[row + 1] = reached.clear();
    }
  });
  coarse.sum_lengths();
  if (coarse.rows.offsets[r.rows] > most) return std::nullopt;
  coarse.allocate();
  return coarse;
}

/// Fills in P'AP for a symmetric A, a column at a time. Its rows are not sorted.
inline void fill_galerkin_product(Tiles& coarse, const TileView& a, const BlockProlongator& p) {
  const TileView r = p.columns.view();
  const TileView rows = p.rows();
  const Index m = r.width;
  const Index work = 8 * a.pattern.nonzeros() * a.height * a.height * m;
  for_few_parts(r.pattern.rows, work, [&](Index begin, Index end) {
    TileSums ap(a.pattern.rows, a.height, m);
    TileSums pap(r.pattern.rows, m, m);
    for (Index row = begin; row < end; ++row) {
      for (Index k = r.pattern.offsets[row]; k < r.pattern.offsets[row + 1]; ++k)
        ap.add(a, r.pattern.columns[k], {r.tile(k), m});
      ap.drain([&](Column node, TileFactor sum) { pap.add(rows, node, sum); });
      Index k = coarse.rows.offsets[row];
      pap.drain([&](Column other, TileFactor sum) {
        coarse.rows.columns[k] = other;
        double* to = coarse.tile(k++);
        for (Index i = 0; i < m; ++i) {
          for (Index j = 0; j < m; ++j) *to++ = sum.values[j * sum.stride + i];
        }
      });
    }
  });
}

}  // namespace thalweg::detail
