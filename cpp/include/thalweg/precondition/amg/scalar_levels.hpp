#pragma once

// Sets up multigrid for a matrix that almost annihilates the constant vector.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/precondition/amg/coarsening.hpp"
#include "thalweg/precondition/amg/hierarchy.hpp"
#include "thalweg/precondition/amg/thresholds.hpp"

namespace thalweg::detail {

/// One level during the set-up. Coarsening works on A, whose entries are the weights of links, and
/// the cycle on SAS, whose diagonal is 1.
struct Grid {
  CsrView<double> a;
  Buffer<double> scale;  ///< S; 0 for an unknown without energy.
  Csr<double> own;       ///< Empty on the finest level.

  [[nodiscard]] bool is_finest() const { return own.rows == 0; }
};

/// What one pass over a level finds.
struct GridSurvey {
  Buffer<float> scaled;      ///< The entries of SAS.
  Buffer<double> strongest;  ///< As in Links.
  double row_sum_bound = 1;  ///< Gershgorin's bound on the eigenvalues, from the rows of S^2 A.

  explicit GridSurvey(const Grid& grid) : scaled(grid.a.nonzeros()), strongest(grid.a.rows) {
    const CsrView<double> a = grid.a;
    const double* scale = grid.scale.data();
    const RowParts parts(a);
    const auto survey_part = [&](Index part) {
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
    row_sum_bound = parallel_fold(parts.count(), parts.work(), survey_part,
                                  [](double& most, double next) { most = std::max(most, next); });
  }
};

class ScalarLevels {
 public:
  struct Effort {
    Smoother smoother;
    float least_share;  ///< Of the largest entry in its row, for an entry of P to be kept.
  };

  /// What gives the shortest solve with CG, over meshes, rough weights and graphs alike.
  static constexpr Effort usual{{2, 0.2, 8}, 0.15F};

  /// `boost` is for the coarsest level.
  static Hierarchy build(Grid grid, AggregateStore& store, double boost,
                         const Effort& effort = usual) {
    Hierarchy hierarchy;
    const Index finest_nonzeros = grid.a.nonzeros();
    for (std::size_t depth = 0; !is_coarsest(grid.a.rows, finest_nonzeros); ++depth) {
      GridSurvey survey(grid);
      add_smoother(hierarchy, grid, survey, effort.smoother);
      survey.scaled = {};
      const Aggregates& aggregates = store.at(depth, grid.a.rows, [&] {
        return aggregate(
            {grid.a, survey.strongest.data(), depth == 0 ? finest_threshold : coarse_threshold});
      });
      survey.strongest = {};
      if (!is_worth_coarsening(grid.a.rows, aggregates.count)) return hierarchy;
      const Index most = most_coarse_links(std::min(grid.a.nonzeros(), finest_nonzeros));
      grid = coarsen(hierarchy, grid, aggregates, effort.least_share, most);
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
  /// it to the coarse matrix keeps the cycle from magnifying that rounding on a loose island.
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

  static void add_smoother(Hierarchy& hierarchy, const Grid& grid, const GridSurvey& survey,
                           const Smoother& smoother) {
    const Index n = grid.a.rows;
    const CsrView<float> a{n, n, grid.a.offsets, grid.a.columns, survey.scaled.data()};
    Multiply layout = product_with(grid.is_finest() ? choose_layout(a) : slice_layout(a, false));
    double bound = survey.row_sum_bound;
    if (!grid.is_finest() || bound >= tight_bound) {
      const double estimate = smoother.estimate_bound(n, layout);
      if (estimate > 0) bound = std::min(bound, estimate);
    }
    hierarchy.add_level(n, a.nonzeros(), std::move(layout), smoother, bound);
  }

  static Grid coarsen(Hierarchy& hierarchy, const Grid& grid, const Aggregates& aggregates,
                      float least_share, Index most_nonzeros) {
    Csr<float> p;
    Csr<float> r;
    const auto factors = [&] { return Galerkin{r.view(), grid.a, p.view(), grid.is_finest()}; };
    Index expected = unlimited;
    for (const float share : {least_share, thin_share, 1.0F}) {
      if (expected <= most_nonzeros) break;
      p = share < 1 ? smoothed_prolongator(grid.a, aggregates, share)
                    : plain_prolongator(aggregates);
      r = restriction_of(p);
      expected = std::min(predicted_nonzeros(factors()), share < 1 ? unlimited : grid.a.nonzeros());
    }
    Grid coarse{{}, Buffer<double>(p.cols), galerkin_product(factors(), expected)};
    coarse.a = coarse.own.view();
    Buffer<double> roots(p.rows);
    parallel_ranges(p.rows, 4 * p.rows, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) roots[i] = grid.scale[i] != 0 ? 1 / grid.scale[i] : 0;
    });
    RowParts(r.view()).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        double mass = 0;
        for (Index k = r.offsets[i]; k < r.offsets[i + 1]; ++k)
          mass += square(r.values[k] * roots[r.columns[k]]);
        const double scale = coarse.scale[i] = settle_diagonal(coarse.own, i, mass);
        for (Index k = r.offsets[i]; k < r.offsets[i + 1]; ++k)
          r.values[k] = static_cast<float>(r.values[k] * roots[r.columns[k]] * scale);
      }
    });
    Multiply restriction = product_with(slice_layout(r.view()));
    r = {};
    parallel_ranges(p.rows, p.values.size(), [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = prolongator_width * i; k < prolongator_width * (i + 1); ++k)
          p.values[k] = static_cast<float>(p.values[k] * roots[i] * coarse.scale[p.columns[k]]);
      }
    });
    hierarchy.add_transfers(p.values.size(), std::move(restriction),
                            product_with(slice_layout(p.view(), false)));
    return coarse;
  }

  /// Returns the scale of a coarse row. `mass` is what the fine diagonal alone would give it.
  static double settle_diagonal(Csr<double>& a, Index row, double mass) {
    const Column* begin = a.columns.data() + a.offsets[row];
    const Column* end = a.columns.data() + a.offsets[row + 1];
    const Column* place = std::find(begin, end, row);
    if (place == end) return 0;
    double& diagonal = a.values[place - a.columns.data()];
    if (end - begin == 1 && std::abs(diagonal) <= energy_of_floating * mass) return 0;
    diagonal = std::abs(diagonal) + energy_of_rounding * mass;
    return diagonal > 0 ? 1 / std::sqrt(diagonal) : 0;
  }
};

}  // namespace thalweg::detail
