#pragma once

// Sets up multigrid for a matrix with several unknowns at each node, or several modes.

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "thalweg/precondition/amg/block_scaling.hpp"
#include "thalweg/precondition/amg/hierarchy.hpp"
#include "thalweg/precondition/amg/nodes.hpp"
#include "thalweg/precondition/amg/store.hpp"
#include "thalweg/precondition/amg/thresholds.hpp"

namespace thalweg::detail {

/// One level during the set-up.
struct BlockGrid {
  Tiles a;
  Modes modes;
  DomainPointer domain;

  [[nodiscard]] Index unknowns() const { return a.rows.rows * a.height; }
  [[nodiscard]] Index all_unknowns() const { return domain->total() * a.height; }
};

/// Smoothed aggregation (Vanek, Mandel and Brezina, Computing 56, 1996).
template <class = void>
class BlockLevels {
 public:
  /// The cycle's vectors are in the matrix's numbering, and scaled to its `diagonal`. The grid is
  /// in slots, and not scaled. `boost` is for the coarsest level.
  static Hierarchy<> build(BlockGrid grid, const NodeSlots& slots, const double* diagonal,
                           LevelStore& store, double boost) {
    Hierarchy<> hierarchy;
    add_entrance(hierarchy, grid, slots, diagonal);
    const Index finest_numbers = grid.domain->space().dimension(grid.a.numbers());
    for (std::size_t depth = 0; !is_coarsest(grid.all_unknowns(), finest_numbers); ++depth) {
      const double bound = add_smoother(hierarchy, grid);
      KeptLevel& kept = store.at(depth, grid.domain, [&] { return aggregate_nodes(grid); });
      if (!is_worth_coarsening(grid.all_unknowns(), kept.step.coarse->total() * grid.modes.count))
        return hierarchy;
      grid = coarsen(hierarchy, grid, kept, prolongator_damping / bound);
    }
    hierarchy.add_coarsest(untiled(grid.a.view()).view(), boost);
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
  static void add_entrance(Hierarchy<>& hierarchy, BlockGrid& grid, const NodeSlots& slots,
                           const double* diagonal) {
    const Index size = slots.size;
    const Index n = grid.unknowns();
    Buffer<double> reference(n);
    for (Index slot = 0; slot < n; ++slot) reference[slot] = diagonal[slots.unknown_of[slot]];
    const BlockScaling scaling(grid.a, grid.modes, reference.data(), *grid.domain);
    Csr<float> in(n, n);
    for (Index node = 0; node < n / size; ++node) {
      for (Index r = 0; r < size; ++r) in.offsets[node * size + r + 1] = r + 1;
    }
    in.allocate_from_lengths();
    parallel_ranges(n / size, 8 * in.values.size(), [&](Index begin, Index end) {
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
  static double add_smoother(Hierarchy<>& hierarchy, const BlockGrid& grid) {
    const TileView a = grid.a.view();
    const Space& space = grid.domain->space();
    const auto source = [&](Index, Index k, float* to) {
      write_by_columns(a.tile(k), a.height, a.width, to);
    };
    Multiply product =
        grid.domain->tile_product(a.pattern, a.height, source, symmetric_tile_product<>);
    const double bound = std::max(1.0, smoother.estimate_bound(grid.unknowns(), product, space));
    hierarchy.add_level(grid.unknowns(), space.dimension(grid.a.numbers()), std::move(product),
                        smoother, bound);
    return bound;
  }

  /// A link weighs the norm of its tile, with the scaling undone by the sizes of the modes.
  static CoarseStep aggregate_nodes(const BlockGrid& grid) {
    const TileView a = grid.a.view();
    const Modes& modes = grid.modes;
    const CsrView<double>& pattern = a.pattern;
    const auto norm = [](const double* values, Index count) {
      return std::sqrt(short_dot(count, values, values));
    };
    Buffer<double> sizes(pattern.cols);
    Buffer<double> strongest(pattern.cols);
    Buffer<double> entries(pattern.nonzeros());
    const RowParts parts(pattern);
    parts.for_each([&](Index begin, Index end) {
      for (Index node = begin; node < end; ++node)
        sizes[node] = norm(modes.row(node * a.height), a.height * modes.count);
    });
    grid.domain->extend(sizes);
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
    grid.domain->extend(strongest);
    return grid.domain->coarsen(
        {{pattern.rows, pattern.cols, pattern.offsets, pattern.columns, entries.data()},
         strongest.data(),
         strength_threshold},
        modes.count);
  }

  /// Returns this process's part of P'AP, and leaves P with `kept`. The grid's modes must be T.
  static Tiles multiply(const BlockGrid& grid, KeptLevel& kept, double omega,
                        FurtherNodes& further) {
    const Domain& domain = *grid.domain;
    const CoarseStep& step = kept.step;
    const Tiles mirror = mirror_border(grid.a.view());
    const AllRows a{grid.a.view(), mirror.view()};
    const Csr<double> members = members_of(step.aggregates, domain.size());
    const Index links = domain.space().dimension(a.own.pattern.nonzeros());
    const Index m = grid.modes.count;
    const bool is_known = kept.block && kept.block->links == links &&
                          kept.block->p.columns.height == a.own.height &&
                          kept.block->p.columns.width == m;
    for (bool is_smoothed = true;; is_smoothed = false) {
      if (!is_known)
        kept.block = {
            links, prolongator_pattern(a, members.view(), m, is_smoothed), is_smoothed, {}};
      KeptLevel::Block& patterns = *kept.block;
      fill_prolongator(patterns.p.columns, a, grid.modes, step.aggregates, members.view(),
                       patterns.is_smoothed ? omega : 0);
      const Tiles ghost_rows = domain.ghost_rows(patterns.p.rows(), *step.coarse, further);
      const BlockGalerkin factors{
          patterns.p.columns.view(), a.own, {patterns.p.rows(), ghost_rows.view()}};
      if (!is_known) {
        if (is_smoothed && !is_affordable(a.own.pattern, factors.p, domain.space())) continue;
        patterns.product_offsets = galerkin_offsets(factors);
        const Index tiles = patterns.product_offsets[step.aggregates.count];
        if (is_smoothed && step.coarse->assembled_size(tiles) > most_coarse_links(links)) continue;
      }
      return galerkin_product(factors, patterns.product_offsets);
    }
  }

  static BlockGrid coarsen(Hierarchy<>& hierarchy, BlockGrid& grid, KeptLevel& kept, double omega) {
    const Domain& between = *kept.step.coarse;
    Modes modes = grid.domain->make_tentative(grid.modes, grid.a.height, kept.step);
    grid.domain->extend(grid.modes.values, grid.a.height * modes.count, lanes);
    FurtherNodes further;
    BlockGrid coarse{multiply(grid, kept, omega, further), std::move(modes), kept.step.coarse};
    if (auto whole = between.assemble(coarse.a.view(), further)) {
      coarse.a = std::move(whole->a);
      coarse.domain = whole->domain;
    }
    BlockScaling scaling(coarse.a, coarse.modes, nullptr, *coarse.domain);
    scaling.extend_to(between);
    add_transfers(hierarchy, between, kept.block->p, scaling);
    kept.block->p.columns.rows.values = {};
    return coarse;
  }

  static void add_transfers(Hierarchy<>& hierarchy, const Domain& between, BlockProlongator& p,
                            const BlockScaling& scaling) {
    const Index height = p.columns.height;
    const Index m = p.columns.width;
    const CsrView<double> r = p.columns.rows.view();
    RowParts(r).for_each([&](Index begin, Index end) {
      for (Index node = begin; node < end; ++node)
        scaling.scale_columns(node, r.length(node) * height, p.columns.tile(r.offsets[node]));
    });
    const TileView rows = p.rows();
    const auto restriction = [&](Index, Index k, float* to) {
      const double* tile = p.columns.tile(k);
      for (Index i = 0; i < height * m; ++i) to[i] = static_cast<float>(tile[i]);
    };
    const auto prolongation = [&](Index, Index k, float* to) {
      write_by_columns(rows.tile(k), height, m, to);
    };
    hierarchy.add_transfers(
        p.columns.numbers(),
        between.restriction(product_with(std::make_unique<TiledMatrix>(r, m, height, restriction)),
                            m),
        between.prolongation(
            product_with(std::make_unique<TiledMatrix>(rows.pattern, height, m, prolongation)), m));
  }
};

}  // namespace thalweg::detail
