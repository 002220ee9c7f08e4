#pragma once

// The levels of multigrid, and the cycle over them.

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/krylov/survey.hpp"
#include "thalweg/precondition/amg/coarsening.hpp"
#include "thalweg/precondition/cholesky.hpp"

namespace thalweg::detail {

class LayoutOperator final : public Operator<float> {
 public:
  LayoutOperator(Index size, const Layout<float>& layout) : Operator(size), layout_(layout) {}
  double apply(const float* x, float* y) override { return layout_.multiply({x, y})[0]; }

 private:
  const Layout<float>& layout_;
};

/// Smoothed-aggregation multigrid on a matrix with a unit diagonal. It is set up in double
/// precision and applied in single, which halves the traffic; CG keeps the answer's accuracy.
class Hierarchy {
 public:
  /// `aggregates` holds those of each level from an earlier set-up on this pattern, or is empty.
  /// `boost` keeps a singular coarsest matrix from blowing up rounding errors.
  Hierarchy(Grid grid, std::vector<Aggregates>& aggregates, double boost) {
    const Index finest_nonzeros = grid.a.nonzeros();
    for (std::size_t depth = 0;; ++depth) {
      Level& level = levels_.emplace_back();
      level.size = grid.size();
      if (is_coarsest(grid, finest_nonzeros)) {
        factorise(grid, boost);
        return;
      }
      ScaledValues scaled(grid);
      prepare_smoother(level, grid, scaled);
      if (depth >= aggregates.size() || aggregates[depth].of.size() != grid.node_count()) {
        aggregates.resize(depth);
        aggregates.push_back(aggregate(grid, scaled));
      }
      Tentative tentative = tentative_prolongator(grid, aggregates[depth]);
      // Without a much smaller coarse grid, smoothing is all that this level can offer.
      if (tentative.t.cols == 0 || 5 * tentative.t.cols > 4 * grid.size()) return;
      grid = coarsen(level, grid, std::move(scaled), std::move(tentative));
    }
  }

  /// The input of cycle(), for `width` vectors.
  float* input(Index width) {
    for (Level& level : levels_) {
      for (Buffer<float>* vector : {&level.b, &level.x, &level.spare})
        vector->grow(width * level.size);
    }
    return levels_[0].b.data();
  }

  /// Returns input'output.
  LaneSums cycle(Index width) { return cycle(0, width); }
  [[nodiscard]] const float* output() const { return levels_[0].x.data(); }

 private:
  struct Level {
    Index size = 0;
    double largest_eigenvalue = 0;
    std::unique_ptr<Layout<float>> a;
    std::unique_ptr<Layout<float>> restriction;
    std::unique_ptr<Layout<float>> prolongation;
    Buffer<float> b;
    Buffer<float> x;
    Buffer<float> spare;
  };

  /// A V-cycle, with the same two Chebyshev steps before and after, so that it is symmetric.
  LaneSums cycle(std::size_t depth, Index width) {
    Level& level = levels_[depth];
    const float* b = level.b.data();
    float* x = level.x.data();
    float* spare = level.spare.data();
    if (!level.a) {
      coarsest_->solve(b, x, width);
      return batch_dot(level.size, width, b, x);
    }
    // The roots of the fourth-kind polynomial (Lottes, Numer. Linear Algebra Appl. 30, 2023).
    const auto first = static_cast<float>(1 / (0.9045 * level.largest_eigenvalue));
    const auto second = static_cast<float>(1 / (0.3455 * level.largest_eigenvalue));
    level.a->multiply({b, x, width, {{-first * second, first + second}}});
    if (!level.restriction) return batch_dot(level.size, width, b, x);
    level.a->multiply({x, spare, width, {{-1, 0, 1, b}}});
    level.restriction->multiply({spare, levels_[depth + 1].b.data(), width, {{1}}});
    cycle(depth + 1, width);
    level.prolongation->multiply({levels_[depth + 1].x.data(), x, width, {{1, 0, 1, x}}});
    level.a->multiply({x, spare, width, {{-first, 1, first, b}}});
    return level.a->multiply({spare, x, width, {{-second, 1, second, b}}});
  }

  /// When even a dense factor costs no more than a few passes over the finest matrix.
  static bool is_coarsest(const Grid& grid, Index finest_nonzeros) {
    return grid.size() <= 100 ||
           (grid.size() <= 2000 && 4 * grid.size() * grid.size() <= finest_nonzeros);
  }

  void factorise(const Grid& grid, double least_boost) {
    Csr<double> a = Csr<double>::with_pattern_of(grid.a);
    for (Index i = 0; i < a.rows; ++i) {
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
        a.values[k] = grid.scale[i] * grid.a.values[k] * grid.scale[a.columns[k]];
      sort_row(grid.a.length(i), a.columns.data() + a.offsets[i], a.values.data() + a.offsets[i]);
    }
    coarsest_ = SparseCholesky<double>::analyse(a.view());
    boost_until_definite(least_boost,
                         [&](double boost) { return coarsest_->factorise(a.view(), 0, boost); });
  }

  static void prepare_smoother(Level& level, const Grid& grid, const ScaledValues& scaled) {
    const CsrView<float> a{grid.size(), grid.size(), grid.a.offsets, grid.a.columns,
                           scaled.values.data()};
    const bool is_sorted = grid.own.rows == 0 || !grid.nodes.empty();
    level.a = is_sorted ? choose_layout(a) : slice_layout(a, false);
    level.largest_eigenvalue = scaled.row_sum_bound;
    // Diffusion on a fine mesh comes close to a bound of 2, which saves estimating.
    if (grid.own.rows == 0 && scaled.row_sum_bound < 2.05) return;
    LayoutOperator product(grid.size(), *level.a);
    IdentityPreconditioner<float> identity(grid.size());
    const double estimate = 1.1 * estimate_spectrum(product, identity, 8).largest;
    if (estimate > 0) level.largest_eigenvalue = std::min(level.largest_eigenvalue, estimate);
  }

  static Grid coarsen(Level& level, const Grid& grid, ScaledValues scaled, Tentative tentative) {
    Csr<float> p = prolongator(grid, scaled, tentative, 1.5 / level.largest_eigenvalue);
    scaled.values = {};
    Csr<float> r = transpose(p.view(), Zeros::drop);
    Index expected = predicted_coarse_nonzeros(grid, r.view(), p.view());
    // On graphs without geometry, smoothing makes the coarse matrix nearly dense.
    if (expected > 2 * grid.a.nonzeros() + 10'000) {
      p = std::move(tentative.t);
      r = transpose(p.view(), Zeros::drop);
      expected = grid.a.nonzeros();
    }
    tentative.t = {};

    Grid coarse{{},
                galerkin_product(grid, r.view(), p.view(), expected, grid.mode_count > 1),
                Buffer<double>(p.cols),
                grid.mode_count,
                std::move(tentative.coarse_modes),
                std::move(tentative.coarse_nodes)};
    coarse.a = coarse.own.view();
    RowParts(coarse.a).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        const Column* columns = coarse.a.columns;
        const Index k =
            std::find(columns + coarse.a.offsets[i], columns + coarse.a.offsets[i + 1], i) -
            columns;
        const double diagonal = k < coarse.a.offsets[i + 1] ? std::abs(coarse.a.values[k]) : 0;
        // An aggregate that is a whole floating component has no energy, beyond rounding.
        const double scale = coarse.scale[i] = diagonal > 1e-11 ? 1 / std::sqrt(diagonal) : 0;
        for (Index mode = 0; mode < coarse.mode_count; ++mode)
          coarse.modes[i * coarse.mode_count + mode] *= std::sqrt(diagonal);
        for (Index m = r.offsets[i]; m < r.offsets[i + 1]; ++m)
          r.values[m] *= static_cast<float>(scale);
      }
    });
    level.restriction = slice_layout(r.view());
    r = {};
    parallel_ranges(p.values.size(), p.values.size(), [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k)
        p.values[k] *= static_cast<float>(coarse.scale[p.columns[k]]);
    });
    level.prolongation = slice_layout(p.view(), false);
    return coarse;
  }

  std::vector<Level> levels_;
  std::unique_ptr<SparseCholesky<double>> coarsest_;
};

}  // namespace thalweg::detail
