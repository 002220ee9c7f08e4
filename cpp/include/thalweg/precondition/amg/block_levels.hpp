#pragma once

// Sets up multigrid for a matrix with several unknowns at each node, or several modes.

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/layouts/tiled.hpp"
#include "thalweg/precondition/amg/block_scaling.hpp"
#include "thalweg/precondition/amg/hierarchy.hpp"
#include "thalweg/precondition/amg/nodes.hpp"
#include "thalweg/precondition/amg/thresholds.hpp"

namespace thalweg::detail {

/// The product with a symmetric matrix of tiles.
inline Multiply symmetric_tile_product(const CsrView<double>& pattern, Index size,
                                       TileSource source) {
  if (size == 1) {
    Buffer<float> values(pattern.nonzeros());
    RowParts(pattern).for_each([&](Index begin, Index end) {
      for (Index row = begin; row < end; ++row) {
        for (Index k = pattern.offsets[row]; k < pattern.offsets[row + 1]; ++k)
          source(row, k, &values[k]);
      }
    });
    return product_with(slice_layout<float>(
        {pattern.rows, pattern.cols, pattern.offsets, pattern.columns, values.data()}, false));
  }
  if (size == 3) return product_with(std::make_unique<MirroredTiles>(pattern, source));
  return product_with(std::make_unique<TiledMatrix>(pattern, size, size, source));
}

/// Smoothed aggregation (Vanek, Mandel and Brezina, Computing 56, 1996).
class BlockLevels {
 public:
  /// The cycle's vectors are in the matrix's numbering, and scaled to its `diagonal`. `a` and
  /// `modes` are in slots, and not scaled. `boost` is for the coarsest level.
  static Hierarchy build(Tiles a, Modes modes, const NodeSlots& slots, const double* diagonal,
                         AggregateStore& store, double boost) {
    Hierarchy hierarchy;
    add_entrance(hierarchy, a, modes, slots, diagonal);
    const Index finest_numbers = a.numbers();
    for (std::size_t depth = 0; !is_coarsest(size_of(a), finest_numbers); ++depth) {
      const double bound = add_smoother(hierarchy, a);
      const Aggregates& aggregates =
          store.at(depth, a.rows.rows, [&] { return aggregate_nodes(a.view(), modes); });
      if (!is_worth_coarsening(size_of(a), aggregates.count * modes.count)) return hierarchy;
      a = coarsen(hierarchy, a, modes, aggregates, prolongator_damping / bound);
    }
    hierarchy.add_coarsest(untiled(a.view()).view(), boost);
    return hierarchy;
  }

 private:
  /// Each aggregate brings several coarse unknowns, so it has to be large.
  static constexpr double strength_threshold = 0.1;
  /// The weight of the Jacobi step that smooths a prolongator, times the bound on the eigenvalues.
  /// The textbook's 4/3 is for the largest eigenvalue itself.
  static constexpr double prolongator_damping = 1.5;
  /// Large aggregates leave much of the spectrum to the smoother.
  static constexpr Smoother smoother{2, 0.1, 12};

  static Index size_of(const Tiles& a) { return a.rows.rows * a.height; }

  static Csr<double> untiled(const TileView& a) {
    const Index size = a.height;
    Csr<double> plain(a.pattern.rows * size, a.pattern.rows * size);
    for (Index i = 0; i < plain.rows; ++i) plain.offsets[i + 1] = a.pattern.length(i / size) * size;
    plain.allocate_from_lengths();
    for (Index i = 0, to = 0; i < plain.rows; ++i) {
      for (Index k = a.pattern.offsets[i / size]; k < a.pattern.offsets[i / size + 1]; ++k) {
        for (Index c = 0; c < size; ++c, ++to) {
          plain.columns[to] = static_cast<Column>(a.pattern.columns[k] * size + c);
          plain.values[to] = a.tile(k)[i % size * size + c];
        }
      }
    }
    return plain;
  }

  static void write_by_columns(const double* tile, Index height, Index width, float* to) {
    with_tile_size(height, [&](auto rows) {
      const Index count = rows;
      for (Index c = 0; c < width; ++c) {
        THALWEG_DETAIL_UNROLL
        for (Index r = 0; r < count; ++r) *to++ = static_cast<float>(tile[r * width + c]);
      }
    });
  }

  /// Scales the finest level, and adds the change from the cycle's vectors to its slots.
  static void add_entrance(Hierarchy& hierarchy, Tiles& a, Modes& modes, const NodeSlots& slots,
                           const double* diagonal) {
    const Index size = slots.size;
    const Index n = size_of(a);
    Buffer<double> reference(n);
    for (Index slot = 0; slot < n; ++slot) reference[slot] = diagonal[slots.unknown_of[slot]];
    const BlockScaling scaling(a, modes, reference.data());
    Csr<float> in(n, n);
    for (Index node = 0; node < slots.count(); ++node) {
      for (Index r = 0; r < size; ++r) in.offsets[node * size + r + 1] = r + 1;
    }
    in.allocate_from_lengths();
    parallel_ranges(slots.count(), 8 * in.values.size(), [&](Index begin, Index end) {
      for (Index node = begin, k = in.offsets[begin * size]; node < end; ++node) {
        for (Index r = 0; r < size; ++r) {
          for (Index c = 0; c <= r; ++c, ++k) {
            in.columns[k] = slots.unknown_of[node * size + c];
            in.values[k] = static_cast<float>(scaling.of(node)[r * size + c] *
                                              std::sqrt(reference[node * size + c]));
          }
        }
      }
    });
    hierarchy.add_change_of_basis(n, in.values.size(), product_with(slice_layout(in.view(), false)),
                                  product_with(slice_layout(transpose(in.view()).view())));
  }

  /// Returns the bound on the eigenvalues.
  static double add_smoother(Hierarchy& hierarchy, const Tiles& tiles) {
    const TileView a = tiles.view();
    const auto source = [&](Index, Index k, float* to) {
      write_by_columns(a.tile(k), a.height, a.width, to);
    };
    Multiply product = symmetric_tile_product(a.pattern, a.height, source);
    const double bound = std::max(1.0, smoother.estimate_bound(size_of(tiles), product));
    hierarchy.add_level(size_of(tiles), tiles.numbers(), std::move(product), smoother, bound);
    return bound;
  }

  /// A link weighs the norm of its tile, with the scaling undone by the sizes of the modes.
  static Aggregates aggregate_nodes(const TileView& a, const Modes& modes) {
    const CsrView<double>& pattern = a.pattern;
    const auto norm = [](const double* values, Index count) {
      return Eigen::Map<const Eigen::VectorXd>(values, count).norm();
    };
    Buffer<double> sizes(pattern.rows);
    Buffer<double> strongest(pattern.rows);
    Buffer<double> entries(pattern.nonzeros());
    const RowParts parts(pattern);
    parts.for_each([&](Index begin, Index end) {
      for (Index node = begin; node < end; ++node)
        sizes[node] = norm(modes.row(node * a.height), a.height * modes.count);
    });
    parts.for_each([&](Index begin, Index end) {
      for (Index node = begin; node < end; ++node) {
        double sum = 0;
        double lowest = 0;
        for (Index k = pattern.offsets[node]; k < pattern.offsets[node + 1]; ++k) {
          const Index other = pattern.columns[k];
          const double coupling = other != node ? norm(a.tile(k), a.height * a.width) : 0;
          entries[k] = -coupling * (sizes[node] * sizes[other]);
          sum += coupling * std::max(1.0, sizes[other] / sizes[node]);
          lowest = std::min(lowest, entries[k]);
        }
        strongest[node] = sum > least_coupling ? -lowest : 0;
      }
    });
    return aggregate(
        {{pattern.rows, pattern.cols, pattern.offsets, pattern.columns, entries.data()},
         strongest.data(),
         strength_threshold});
  }

  /// Returns the coarse matrix, and replaces the modes by its own.
  static Tiles coarsen(Hierarchy& hierarchy, const Tiles& tiles, Modes& modes,
                       const Aggregates& aggregates, double omega) {
    const TileView a = tiles.view();
    const Index m = modes.count;
    const Csr<double> members = members_of(aggregates);
    Modes coarse_modes = orthonormalise(modes, a.height, members.view());
    BlockProlongator p = prolongator_pattern(a, members.view(), m, true);
    std::optional<Tiles> coarse = galerkin_pattern(a, p, most_coarse_links(a.pattern.nonzeros()));
    if (!coarse) {
      omega = 0;
      p = prolongator_pattern(a, members.view(), m, false);
      coarse = galerkin_pattern(a, p, unlimited);
    }
    fill_prolongator(p.columns, a, modes, aggregates, members.view(), omega);
    fill_galerkin_product(*coarse, a, p);
    modes = std::move(coarse_modes);
    const BlockScaling scaling(*coarse, modes, nullptr);
    const CsrView<double> r = p.columns.rows.view();
    RowParts(r).for_each([&](Index begin, Index end) {
      for (Index node = begin; node < end; ++node)
        scaling.scale_columns(node, r.length(node) * a.height, p.columns.tile(r.offsets[node]));
    });
    const TileView rows = p.rows();
    const auto restriction = [&](Index, Index k, float* to) {
      const double* tile = p.columns.tile(k);
      for (Index i = 0; i < a.height * m; ++i) to[i] = static_cast<float>(tile[i]);
    };
    const auto prolongation = [&](Index, Index k, float* to) {
      write_by_columns(rows.tile(k), a.height, m, to);
    };
    hierarchy.add_transfers(
        p.columns.numbers(),
        product_with(std::make_unique<TiledMatrix>(r, m, a.height, restriction)),
        product_with(std::make_unique<TiledMatrix>(rows.pattern, a.height, m, prolongation)));
    return std::move(*coarse);
  }
};

}  // namespace thalweg::detail
