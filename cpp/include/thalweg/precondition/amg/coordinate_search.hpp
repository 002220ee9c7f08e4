#pragma once

// Recovers the coordinates of a mesh from its stiffness matrix, and with them the rotations.

#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "thalweg/precondition/amg/block_levels.hpp"
#include "thalweg/precondition/amg/scalar_levels.hpp"

namespace thalweg::detail {

/// A rotation about the axis w moves the node at x by w cross x, and has no energy. So the
/// coordinates are a null vector of C, the sum of W'AW over the axes, where W is that cross
/// product. A tile K of A gives C the tile trace(K) I - K'.
///
/// The traces alone form a Laplacian L, which measures the whole gradient of x, while C measures
/// what is not a uniform stretch. CG on Cx = 0, preconditioned by multigrid for L, soon leaves only
/// fields of which each small piece is a scaled copy of the mesh. Their rotations are those of the
/// mesh wherever rotating is cheap, and fade where it is held.
template <class = void>
class CoordinateSearch {
 public:
  /// For tiles of size 2 or 3. Returns a row for each node, or nothing if the rotations would have
  /// too much energy to help.
  static std::optional<Buffer<double>> run(const TileView& a, const DomainPointer& domain,
                                           double boost) {
    const Index size = a.height;
    const CsrView<double>& pattern = a.pattern;
    Buffer<double> traces(pattern.nonzeros());
    Buffer<double> scale(pattern.cols);
    RowParts(pattern).for_each([&](Index begin, Index end) {
      for (Index node = begin; node < end; ++node) {
        for (Index k = pattern.offsets[node]; k < pattern.offsets[node + 1]; ++k) {
          const double* tile = a.tile(k);
          traces[k] = tile[0] + tile[size + 1] + (size == 3 ? tile[8] : 0);
          if (pattern.columns[k] == node)
            scale[node] = traces[k] > 0 ? 1 / std::sqrt(traces[k]) : 0;
        }
      }
    });
    domain->extend(scale);
    const auto source = [&](Index node, Index k, float* to) {
      const double factor = scale[node] * scale[pattern.columns[k]];
      const double* tile = a.tile(k);
      for (Index i = 0; i < size * size; ++i) to[i] = static_cast<float>(-factor * tile[i]);
      for (Index i = 0; i < size; ++i)
        to[i * (size + 1)] = static_cast<float>(factor * (traces[k] - tile[i * (size + 1)]));
      if (pattern.columns[k] == node) hold_fixed_components(tile, traces[k], size, to);
    };
    const Multiply product = domain->tile_product(pattern, size, source, symmetric_tile_product<>);
    ProductOperator c(pattern.rows * size, product, domain->space());
    const CsrView<double> laplacian{pattern.rows, pattern.cols, pattern.offsets, pattern.columns,
                                    traces.data()};
    LevelStore store;
    EachComponent m(
        ScalarLevels<>::build({laplacian, scale.clone(), domain}, store, boost, rough_cycle),
        pattern.rows, size);
    const std::optional<Buffer<float>> x = lowest_field(c, m);
    if (!x) return std::nullopt;
    Buffer<double> coordinates(x->size());
    for (Index node = 0; node < pattern.rows; ++node) {
      for (Index i = node * size; i < (node + 1) * size; ++i)
        coordinates[i] = scale[node] * (*x)[i];
    }
    return coordinates;
  }

 private:
  /// The search needs only smooth directions, which the cheapest cycle gives.
  static constexpr ScalarLevels<>::Effort rough_cycle{{1, 0.25, 8}, 0.25F};
  /// The search ends once a step leaves more than this share of the strain. The first few steps
  /// only smooth the random start, and say nothing about that.
  static constexpr double least_progress = 0.97;
  static constexpr std::size_t least_steps = 5;
  /// Each step's direction is kept.
  static constexpr std::size_t most_steps = 40;
  /// With components that are not coupled, as in a vector Laplacian, every field has 1/2 or more.
  static constexpr double most_strain = 0.25;

  /// An identity row has next to no stiffness beside its node's others, so that a field which moves
  /// only such components would seem free of strain. They get a stiffness like that of the rest.
  static void hold_fixed_components(const double* tile, double trace, Index size, float* c) {
    constexpr double least_stiffness = 1e-6;  // Of the trace. No element is this anisotropic.
    for (Index fixed = 0; fixed < size; ++fixed) {
      if (tile[fixed * (size + 1)] >= least_stiffness * trace) continue;
      for (Index i = 0; i < size; ++i) c[i * (size + 1)] += i != fixed ? 0.5F : 0;
    }
  }

  /// One scalar cycle for each component, as lanes of a batch.
  class EachComponent final : public Preconditioner<float> {
   public:
    EachComponent(Hierarchy<> hierarchy, Index nodes, Index size)
        : Preconditioner({"amg"}), hierarchy_(std::move(hierarchy)), nodes_(nodes), size_(size) {
      set_zero(lanes * nodes, hierarchy_.input(lanes));
    }

    double apply(const float* r, float* z) override {
      move(r, size_, hierarchy_.input(lanes), lanes);
      const LaneSums products = hierarchy_.cycle(lanes);
      move(hierarchy_.output(), lanes, z, size_);
      return products[0] + products[1] + products[2];
    }

   private:
    void move(const float* from, Index from_stride, float* to, Index to_stride) const {
      parallel_ranges(nodes_, lanes * nodes_, [&](Index begin, Index end) {
        with_tile_size(size_, [&](auto size) {
          for (Index node = begin; node < end; ++node) {
            for (Index c = 0; c < size; ++c)
              to[node * to_stride + c] = from[node * from_stride + c];
          }
        });
      });
    }

    Hierarchy<> hierarchy_;
    Index nodes_;
    Index size_;
  };

  /// A mixture of CG's directions, with its ratio of strain to gradient.
  struct Mixture {
    std::vector<double> shares;
    double strain = 1;
  };

  /// Inverse iteration on the Lanczos matrix BDB', where D holds the 1 / alpha and the unit
  /// bidiagonal B the -sqrt(beta). It is not run to convergence: the lowest eigenvector alone would
  /// live on the most slender limb.
  static Mixture lowest_mixture(const std::vector<double>& alpha,
                                const std::vector<double>& root_beta) {
    constexpr Index rounds = 4;
    const std::size_t size = alpha.size();
    std::vector<double> y(size);
    y[0] = 1;
    Mixture mixture;
    for (Index round = 0; round < rounds; ++round) {
      double energy = 0;
      for (std::size_t k = 1; k < size; ++k) y[k] += root_beta[k - 1] * y[k - 1];
      for (std::size_t k = 0; k < size; ++k) {
        energy += alpha[k] * square(y[k]);
        y[k] *= alpha[k];
      }
      mixture.shares = y;
      double squares = square(y.back());
      for (std::size_t k = size - 1; k-- > 0;) squares += square(y[k] += root_beta[k] * y[k + 1]);
      mixture.strain = energy / squares;
    }
    return mixture;
  }

  /// Keeps CG's directions, for as long as they lower the strain of their best mixture.
  struct DirectionMonitor {
    Index n;
    const float* p;
    std::vector<Buffer<float>> directions = {};
    std::vector<double> lengths = {};
    std::vector<double> alpha = {};
    std::vector<double> root_beta = {};
    Mixture best = {};
    bool has_stagnated = false;

    [[nodiscard]] bool should_stop(const CgState<>& s) const {
      return has_stagnated || directions.size() >= most_steps || !(s.rho > 0);
    }

    bool accepts_direction(const CgState<>& s) {
      if (!(s.curvature > 0)) return false;
      copy(n, p, directions.emplace_back(n).data());
      lengths.push_back(std::sqrt(s.rho));
      return true;
    }

    void record_step(const CgState<>& s) {
      alpha.push_back(s.alpha);
      root_beta.push_back(std::sqrt(s.beta));
      const double before = std::exchange(best, lowest_mixture(alpha, root_beta)).strain;
      has_stagnated = directions.size() >= least_steps && best.strain > least_progress * before;
    }
  };

  /// Nothing if it has too much strain.
  static std::optional<Buffer<float>> lowest_field(Operator<float>& c, Preconditioner<float>& m) {
    const Index n = c.size();
    Buffer<float> room(5 * n, 0.0F);
    float* r = room.data();
    Random().fill(n, r);
    CgSpace<float> space(c.space(), n, r + 4 * n, {r, r + n, r + 2 * n, r + 3 * n});
    DirectionMonitor run{n, r + n};
    CgState<> state = start_cg(m, space);
    conjugate_gradient(c, m, space, run, state);
    if (!(run.best.strain < most_strain)) return std::nullopt;
    Buffer<float> x(n, 0.0F);
    const double unit =
        1 / max_abs(static_cast<Index>(run.best.shares.size()), run.best.shares.data());
    parallel_ranges(n, n * static_cast<Index>(run.directions.size()), [&](Index begin, Index end) {
      for (std::size_t k = 0; k < run.directions.size(); ++k) {
        const auto share = static_cast<float>(unit * run.best.shares[k] / run.lengths[k]);
        for (Index i = begin; i < end; ++i) x[i] += share * run.directions[k][i];
      }
    });
    return x;
  }
};

}  // namespace thalweg::detail
