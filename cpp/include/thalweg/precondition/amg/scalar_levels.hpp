#pragma once

// Sets up multigrid for a matrix that almost annihilates the constant vector.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/precondition/amg/coarsening.hpp"
#include "thalweg/precondition/amg/hierarchy.hpp"
#include "thalweg/precondition/amg/store.hpp"
#include "thalweg/precondition/amg/thresholds.hpp"

namespace thalweg::detail {

/// One level during the set-up. Coarsening works on A, whose entries are the weights of links, and
/// the cycle on SAS, whose diagonal is 1.
struct Grid {
  CsrView<double> a;
  Buffer<double> scale;  ///< S, also for the ghosts; 0 for an unknown without energy.
  DomainPointer domain;
  Csr<double> storage = {};  ///< Whatever of `a` is not borrowed.
  bool is_finest = true;
};

/// What one pass over a level finds.
struct ScaledEntries {
  Buffer<float> scaled;      ///< The entries of SAS.
  Buffer<double> strongest;  ///< As in Links.
  double row_sum_bound = 1;  ///< Gershgorin's bound on the eigenvalues, from the rows of S^2 A.

  explicit ScaledEntries(const Grid& grid) : scaled(grid.a.nonzeros()), strongest(grid.a.cols) {
    const CsrView<double> a = grid.a;
    const double* scale = grid.scale.data();
    const RowParts parts(a);
    const auto scale_part = [&](Index part) {
      double bound = 1;
      for (Index i = parts[part]; i < parts[part + 1]; ++i) {
        double sum = 0;
        double lowest = 0;
        for (Index k = a.offsets[i], end = a.offsets[i + 1]; k < end; ++k) {
          scaled[k] = static_cast<float>(scale[i] * a.values[k] * scale[a.columns[k]]);
          sum += std::abs(a.values[k]);
          lowest = std::min(lowest, a.values[k]);
        }
        sum *= square(scale[i]);
        strongest[i] = sum > 1 + least_coupling ? -lowest : 0;
        bound = std::max(bound, sum);
      }
      return bound;
    };
    row_sum_bound = parallel_max(parts.count(), parts.work(), scale_part);
    row_sum_bound = grid.domain->space().largest(row_sum_bound);
  }
};

template <class = void>
class ScalarLevels {
 public:
  struct Effort {
    Smoother smoother;
    float least_share;  ///< Of the largest entry in its row, for an entry of P to be kept.
  };

  /// What gives the shortest solve with CG, over meshes, rough weights and graphs alike.
  static constexpr Effort usual{{2, 0.2, 8}, 0.15F};

  /// `boost` is for the coarsest level.
  static Hierarchy<> build(Grid grid, LevelStore& store, double boost,
                           const Effort& effort = usual) {
    Hierarchy<> hierarchy;
    const Space& space = grid.domain->space();
    const Index finest_nonzeros = space.dimension(grid.a.nonzeros());
    for (std::size_t depth = 0; !is_coarsest(grid.domain->total(), finest_nonzeros); ++depth) {
      const Index nonzeros = space.dimension(grid.a.nonzeros());
      ScaledEntries entries(grid);
      add_smoother(hierarchy, grid, nonzeros, entries, effort.smoother);
      entries.scaled = {};
      KeptLevel& kept = store.at(depth, grid.domain, [&] {
        grid.domain->extend(entries.strongest);
        return grid.domain->coarsen(
            {grid.a, entries.strongest.data(), depth == 0 ? finest_threshold : coarse_threshold},
            1);
      });
      entries.strongest = {};
      if (!is_worth_coarsening(grid.domain->total(), kept.step.coarse->total())) return hierarchy;
      const Index most = most_coarse_links(std::min(nonzeros, finest_nonzeros));
      grid = coarsen(hierarchy, grid, kept, effort.least_share, most);
    }
    hierarchy.add_coarsest(scaled_copy(grid).view(), boost);
    return hierarchy;
  }

 private:
  /// For the strength of links. On coarse levels the weights of a uniform mesh already differ by a
  /// factor of 3.
  static constexpr double finest_threshold = 0.4;
  static constexpr double coarse_threshold = 0.3;
  /// The `least_share` for a level that would otherwise fill in too much.
  static constexpr float thin_share = 0.5F;
  /// Diffusion on a fine mesh comes close to a bound of 2, which saves estimating.
  static constexpr double tight_bound = 2.05;
  /// The energy, per unit of diagonal, that rounding to single precision gives any vector. Adding
  /// it to the coarse matrix keeps the cycle from magnifying that rounding on a weakly coupled
  /// part.
  static constexpr double energy_of_rounding = 1e-14;
  /// An aggregate without links that has less energy than this is a floating component.
  static constexpr double energy_of_floating = 1e-11;

  static Csr<double> scaled_copy(const Grid& grid) {
    Csr<double> a = Csr<double>::with_pattern_of(grid.a);
    for (Index i = 0; i < a.rows; ++i) {
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
        a.values[k] = grid.scale[i] * grid.a.values[k] * grid.scale[a.columns[k]];
    }
    return a;
  }

  static void add_smoother(Hierarchy<>& hierarchy, const Grid& grid, Index nonzeros,
                           const ScaledEntries& entries, const Smoother& smoother) {
    const Index n = grid.a.rows;
    const CsrView<float> a{n, grid.a.cols, grid.a.offsets, grid.a.columns, entries.scaled.data()};
    Multiply layout = grid.domain->product(a, [&](const CsrView<float>& block) {
      return product_with(grid.is_finest ? choose_layout(block) : slice_layout(block, false));
    });
    double bound = entries.row_sum_bound;
    if (!grid.is_finest || bound >= tight_bound) {
      const double estimate = smoother.estimate_bound(n, layout, grid.domain->space());
      if (estimate > 0) bound = std::min(bound, estimate);
    }
    hierarchy.add_level(n, nonzeros, std::move(layout), smoother, bound);
  }

  /// What goes with a prolongator P into the Galerkin product.
  struct Companions {
    Csr<float> r;
    FurtherNodes further;

    /// Gives P the rows of the ghosts.
    Companions(const Grid& grid, const CoarseStep& step, Csr<float>& p) : r(restriction_of(p)) {
      grid.domain->append_ghost_rows(p, *step.coarse, further);
    }

    [[nodiscard]] Galerkin factors(const Grid& grid, const Csr<float>& p) const {
      return {r.view(), grid.a, p.view(), grid.is_finest};
    }
  };

  /// Finds P and this process's part of P'AP, with as much smoothing as `most_nonzeros` allows.
  static Companions multiply_afresh(const Grid& grid, KeptLevel& kept, float least_share,
                                    Index most_nonzeros) {
    const Aggregates& aggregates = kept.step.aggregates;
    for (float share = least_share;; share = share < thin_share ? thin_share : 1) {
      const bool is_smoothed = share < 1;
      Csr<float> p = is_smoothed ? smoothed_prolongator(grid.a, aggregates, share)
                                 : plain_prolongator(grid.a.rows, aggregates);
      Companions found(grid, kept.step, p);
      const Index expected = std::min(predicted_nonzeros(found.factors(grid, p)),
                                      is_smoothed ? unlimited : grid.a.nonzeros());
      if (is_smoothed && kept.step.coarse->assembled_size(expected) > most_nonzeros) continue;
      Csr<double> product = galerkin_product(found.factors(grid, p), expected);
      kept.scalar = {std::move(p), is_smoothed, std::move(product)};
      return found;
    }
  }

  /// The same on the patterns that were kept.
  static Companions multiply_again(const Grid& grid, const CoarseStep& step,
                                   KeptLevel::Scalar& kept) {
    if (kept.is_smoothed) {
      kept.p.values = Buffer<float>(prolongator_width * grid.a.rows);
      refill_prolongator(kept.p, grid.a, step.aggregates);
    } else {
      kept.p = plain_prolongator(grid.a.rows, step.aggregates);
    }
    Companions found(grid, step, kept.p);
    const Galerkin factors = found.factors(grid, kept.p);
    if (!refill_galerkin_product(kept.product, factors))
      kept.product = galerkin_product(factors, kept.product.columns.size());
    return found;
  }

  static Grid coarsen(Hierarchy<>& hierarchy, const Grid& grid, KeptLevel& kept, float least_share,
                      Index most_nonzeros) {
    const Domain& between = *kept.step.coarse;
    auto [r, further] = kept.scalar ? multiply_again(grid, kept.step, *kept.scalar)
                                    : multiply_afresh(grid, kept, least_share, most_nonzeros);
    Csr<double>& product = kept.scalar->product;
    Grid coarse{product.view(), Buffer<double>(r.rows), kept.step.coarse, {}, false};
    coarse.storage.values = std::move(product.values);
    if (auto whole = between.assemble({coarse.a, 1, 1}, further)) {
      coarse.storage = std::move(whole->a.rows);
      coarse.a = coarse.storage.view();
      coarse.domain = whole->domain;
    }
    Csr<float>& p = kept.scalar->p;
    p.rows = grid.a.rows;
    p.cols = r.rows;
    add_transfers(hierarchy, grid, coarse, between, p, std::move(r));
    p.values = {};
    coarse.domain->extend(coarse.scale);
    return coarse;
  }

  /// Finds the coarse scales, and turns P and R into the transfers between the scaled matrices.
  static void add_transfers(Hierarchy<>& hierarchy, const Grid& grid, Grid& coarse,
                            const Domain& between, Csr<float>& p, Csr<float> r) {
    Buffer<double> roots(p.rows);
    parallel_ranges(p.rows, 4 * p.rows, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) roots[i] = grid.scale[i] != 0 ? 1 / grid.scale[i] : 0;
    });
    Buffer<double> masses(r.rows);
    const RowParts parts(r.view());
    parts.for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        double mass = 0;
        for (Index k = r.offsets[i]; k < r.offsets[i + 1]; ++k)
          mass += square(r.values[k] * roots[r.columns[k]]);
        masses[i] = mass;
      }
    });
    between.add_to_owners(masses.data());
    RowParts(coarse.a).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) coarse.scale[i] = settle_diagonal(coarse, i, masses[i]);
    });
    between.extend(coarse.scale);
    parts.for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = r.offsets[i]; k < r.offsets[i + 1]; ++k)
          r.values[k] = static_cast<float>(r.values[k] * roots[r.columns[k]] * coarse.scale[i]);
      }
    });
    Multiply restriction = between.restriction(product_with(slice_layout(r.view())), 1);
    r = {};
    const Index entries = prolongator_width * p.rows;
    parallel_ranges(p.rows, entries, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = prolongator_width * i; k < prolongator_width * (i + 1); ++k)
          p.values[k] = static_cast<float>(p.values[k] * roots[i] * coarse.scale[p.columns[k]]);
      }
    });
    hierarchy.add_transfers(entries, std::move(restriction),
                            between.prolongation(product_with(slice_layout(p.view(), false)), 1));
  }

  /// Returns the scale of a coarse row. `mass` is what the fine diagonal alone would give it.
  static double settle_diagonal(Grid& grid, Index row, double mass) {
    const CsrView<double>& a = grid.a;
    const Column* begin = a.columns + a.offsets[row];
    const Column* end = a.columns + a.offsets[row + 1];
    const Column* place = std::find(begin, end, row);
    if (place == end) return 0;
    double& diagonal = grid.storage.values[place - a.columns];
    if (end - begin == 1 && std::abs(diagonal) <= energy_of_floating * mass) return 0;
    diagonal = std::abs(diagonal) + energy_of_rounding * mass;
    return diagonal > 0 ? 1 / std::sqrt(diagonal) : 0;
  }
};

}  // namespace thalweg::detail
