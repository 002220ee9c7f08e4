#pragma once

// The multigrid preconditioner.

#include <Eigen/Core>
#include <optional>

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Algebraic multigrid by smoothed aggregation.
struct Amg {
  static constexpr const char* name = "amg";

  /// Vectors that A almost annihilates, in columns: the rigid-body modes for elasticity. By
  /// default, a constant for each unknown of a node.
  Eigen::MatrixXd near_null_space = {};
  /// The consecutive unknowns of each mesh node. By default this is read from the pattern.
  std::optional<Index> block_size = std::nullopt;
};

namespace detail {
template <class Visit>
void for_each_option(Amg& options, const Visit& visit) {
  visit("near_null_space", options.near_null_space);
  visit("block_size", options.block_size);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "thalweg/precondition/amg/hierarchy.hpp"

namespace thalweg::detail {

/// The largest size, up to 6, of groups of consecutive rows that mostly reach the same groups.
inline Index detect_block_size(const CsrView<double>& a) {
  for (Index size = 6; size > 1; --size) {
    if (a.rows % size != 0) continue;
    const Index nodes = a.rows / size;
    Index sampled = 0;
    Index alike = 0;
    for (Index node = 0; node < nodes; node += (nodes / 97 + 2) | 1, ++sampled) {
      const auto reach = [&](Index i) {
        return a.length(i) < 2 * size
                   ? std::pair<Index, Index>(i, -1)
                   : std::pair<Index, Index>(a.columns[a.offsets[i]] / size,
                                             a.columns[a.offsets[i + 1] - 1] / size);
      };
      Index row = node * size + 1;
      while (row < (node + 1) * size && reach(row) == reach(row - 1)) ++row;
      // A scalar stencil on an aligned grid reaches the same groups too, but through few of their
      // entries.
      const Index first = node * size;
      const Index span = a.length(first) >= 2 * size
                             ? a.columns[a.offsets[first] + size - 1] - a.columns[a.offsets[first]]
                             : a.rows;
      alike += row == (node + 1) * size && span < 2 * size ? 1 : 0;
    }
    if (4 * alike > 3 * sampled) return size;
  }
  return 1;
}

template <class Real>
class AmgPreconditioner final : public BatchPreconditioner<Real>, public SinglePrecisionCore<Real> {
 public:
  AmgPreconditioner(Operator<Real>& a, std::shared_ptr<const Amg> options)
      : BatchPreconditioner<Real>(PreconditionerTraits<Real>::strong(Amg::name)),
        options_(std::move(options)),
        weights_(a.size()) {
    update(a);
  }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    const Index n = weights_.size();
    convert_weighted(n, width, weights_.data(), 1 / unit_, r, hierarchy_->input(width));
    hierarchy_->cycle(width);
    return convert_weighted(n, width, weights_.data(), unit_, hierarchy_->output(), z, r);
  }

  typename SinglePrecisionCore<Real>::Ports ports() override {
    float* input = hierarchy_->input(lanes);
    return {weights_.data(), unit_, input, hierarchy_->output()};
  }

  LaneSums apply_core() override { return hierarchy_->cycle(lanes); }

  void update(Operator<Real>& a) override {
    LocalMatrix<Real>& matrix = matrix_for(a, Amg::name);
    hierarchy_.reset();
    Grid grid{matrix.entries(), {}, safe_diagonal(matrix.size(), matrix.diagonal()), 1, {}, {}};
    parallel_ranges(grid.size(), 8 * grid.size(), [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i)
        weights_[i] = static_cast<Real>(grid.scale[i] = 1 / std::sqrt(grid.scale[i]));
    });
    unit_ = max_abs(grid.size(), grid.scale.data());
    choose_modes(grid, matrix.reals_per_unknown());
    if (has_drifted(grid)) aggregates_.clear();
    hierarchy_.emplace(std::move(grid), aggregates_, coarsest_boost);
  }

 private:
  /// Keeps a singular coarsest matrix from blowing up the rounding errors of CG's vectors.
  static constexpr double coarsest_boost = std::is_same_v<Real, float> ? 1e-3 : 1e-9;
  /// A scaled entry that moves by less than this rarely changes which links are strong.
  static constexpr double most_drift = 0.03;

  void choose_modes(Grid& grid, Index parts) const {
    const Index n = grid.size();
    const Eigen::MatrixXd& given = options_->near_null_space;
    require(given.size() == 0 || given.rows() * parts == n, "near_null_space has ", given.rows(),
            " rows, but A has ", n / parts);
    const Index block = options_->block_size ? *options_->block_size * parts
                                             : std::max(parts, detect_block_size(grid.a));
    require(n % block == 0, "block_size ", block / parts, " does not divide the size of A, ",
            n / parts);
    for (Index i = 0; block > 1 && i <= n; i += block) grid.nodes.push_back(static_cast<Column>(i));
    const Index m = grid.mode_count = given.size() > 0 ? given.cols() * parts : block;
    grid.modes = Buffer<double>(n * m);
    parallel_ranges(n, 8 * n * m, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = 0; k < m; ++k) {
          // The real form of a complex matrix has each mode twice, as a real and as an imaginary
          // part.
          const double mode = given.size() > 0
                                  ? (i % parts == k % parts ? given(i / parts, k / parts) : 0)
                              : m == 1 || i % m == k ? 1
                                                     : 0;
          grid.modes[i * m + k] = mode * unit_ / grid.scale[i];
        }
      }
    });
  }

  /// The aggregates are kept through an update unless a sample of the scaled entries has moved.
  bool has_drifted(const Grid& grid) {
    const CsrView<double>& a = grid.a;
    std::vector<double> sample;
    for (Index i = 0; i < a.rows; i += (a.rows / 199) | 1) {
      for (Index k = a.offsets[i]; k < std::min(a.offsets[i + 1], a.offsets[i] + 16); ++k) {
        sample.push_back(grid.scale[i] * a.values[k] * grid.scale[a.columns[k]]);
      }
    }
    const auto is_close = [](double x, double y) { return std::abs(x - y) <= most_drift; };
    if (std::equal(sample.begin(), sample.end(), sample_.begin(), sample_.end(), is_close))
      return false;
    sample_.swap(sample);
    return true;
  }

  std::shared_ptr<const Amg> options_;
  Buffer<Real> weights_;
  double unit_ = 1;  ///< Keeps the cycle's vectors within the range of a float.
  std::vector<Aggregates> aggregates_;
  std::vector<double> sample_;
  std::optional<Hierarchy> hierarchy_;
};

template <class Real>
Recipe<Real> recipe_for(const Amg& options) {
  require(options.block_size.value_or(1) >= 1, "block_size must be at least 1");
  require(max_abs(options.near_null_space.size(), options.near_null_space.data()) < infinity,
          "near_null_space must be finite");
  const auto build = [shared = std::make_shared<const Amg>(options)](Operator<Real>& a) {
    return std::make_unique<AmgPreconditioner<Real>>(a, shared);
  };
  return {build, options.near_null_space.size() == 0 && options.block_size.value_or(1) == 1};
}

}  // namespace thalweg::detail

#endif
