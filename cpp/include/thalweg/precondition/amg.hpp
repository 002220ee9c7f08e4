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
  /// default, a constant for each unknown of a node, and the rotations if A is that of a solid.
  Eigen::MatrixXd near_null_space = {};
  /// The consecutive unknowns of each mesh node. By default this is read from the pattern.
  std::optional<Index> block_size = std::nullopt;
  /// A row of 2 or 3 for each mesh node, which give the rigid-body modes. A node's unknowns are its
  /// displacements, and may go on with its angles: 1 in two dimensions, 3 in three.
  Eigen::MatrixXd coordinates = {};
};

namespace detail {
template <class Visit>
void for_each_option(Amg& options, const Visit& visit) {
  visit("near_null_space", options.near_null_space);
  visit("block_size", options.block_size);
  visit("coordinates", options.coordinates);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "thalweg/precondition/amg/coordinate_search.hpp"
#include "thalweg/precondition/amg/gauge.hpp"

namespace thalweg::detail {

/// The unknowns at each node that `Amg{}` will see: 1 for the scalar method, more for the block
/// method. It reads a few hundred rows.
template <class Real>
Index multigrid_block_size(LocalMatrix<Real>& a) {
  return std::max(a.reals_per_unknown(), detect_block_size(a.entries(), numbering_of(a)));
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

  /// The stored entries that one cycle reads, over all levels.
  [[nodiscard]] double cycle_entries() const { return hierarchy_->cycle_entries(); }

  void update(Operator<Real>& a) override {
    LocalMatrix<Real>& matrix = matrix_for(a, Amg::name);
    hierarchy_.reset();
    const Index n = matrix.size();
    const CsrView<double> entries = matrix.entries();
    const Index node_size = choose_node_size(matrix);
    Buffer<double> scale = safe_diagonal(n, matrix.diagonal());
    const Eigen::MatrixXd& given = options_->near_null_space;
    Buffer<double> gauge;
    if (node_size == 1 && given.size() == 0) gauge = balancing_signs(entries);
    if (node_size == 1 && given.size() == n) gauge = gauge_from(n, given.data());
    const bool is_scalar = node_size == 1 && (given.size() == 0 || !gauge.empty());
    const Buffer<double> diagonal = is_scalar ? Buffer<double>() : scale.clone();
    parallel_ranges(n, 8 * n, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        scale[i] = 1 / std::sqrt(scale[i]);
        weights_[i] = static_cast<Real>(gauge.empty() || gauge[i] > 0 ? scale[i] : -scale[i]);
      }
    });
    unit_ = max_abs(n, scale.data());
    if (has_drifted(entries, scale.data())) {
      aggregates_.clear();
      found_coordinates_.reset();
    }
    if (is_scalar) {
      Grid grid{entries, std::move(scale), {}};
      const Buffer<double> gauged = gauge.empty() ? Buffer<double>() : apply_gauge(gauge, grid);
      hierarchy_ = ScalarLevels::build(std::move(grid), aggregates_, coarsest_boost);
      return;
    }
    const NodeSlots slots(n, node_size, numbering_of(a));
    Tiles tiles = cut_into_tiles(entries, slots);
    Modes modes = choose_modes(matrix, tiles.view());
    hierarchy_ = BlockLevels::build(std::move(tiles), std::move(modes), slots, diagonal.data(),
                                    aggregates_, coarsest_boost);
  }

 private:
  /// Keeps a singular coarsest matrix from blowing up the rounding errors of CG's vectors.
  static constexpr double coarsest_boost = std::is_same_v<Real, float> ? 1e-3 : 1e-9;
  /// A scaled entry that moves by less than this rarely changes which links are strong.
  static constexpr double most_drift = 0.03;

  /// In real numbers, of which a complex unknown has two.
  Index choose_node_size(LocalMatrix<Real>& a) const {
    const Index parts = a.reals_per_unknown();
    const Index n = a.size() / parts;
    const auto& [given, block_size, coordinates] = *options_;
    require(given.size() == 0 || given.rows() == n, "near_null_space has ", given.rows(),
            " rows, but A has ", n);
    require(n % block_size.value_or(1) == 0, "block_size ", block_size.value_or(1),
            " does not divide the size of A, ", n);
    if (coordinates.size() == 0) return block_size ? *block_size * parts : multigrid_block_size(a);
    const Index nodes = coordinates.rows();
    const Index dimensions = coordinates.cols();
    const Index with_angles = rigid_mode_count(dimensions);
    require(n == nodes * dimensions || n == nodes * with_angles, "coordinates has ", nodes,
            " nodes in ", dimensions, " dimensions, so A must have ", nodes * dimensions,
            " rows, or ", nodes * with_angles, " with angles, but it has ", n);
    require(block_size.value_or(n / nodes) == n / nodes, "block_size is ", block_size.value_or(1),
            ", but coordinates gives each node ", n / nodes, " unknowns");
    return n / nodes * parts;
  }

  /// A matrix is not renumbered if modes or coordinates are given.
  Modes choose_modes(LocalMatrix<Real>& matrix, const TileView& a) {
    const Index parts = matrix.reals_per_unknown();
    const Index nodes = a.pattern.rows;
    const Index n = nodes * a.height / parts;
    if (const Eigen::MatrixXd& given = options_->near_null_space; given.size() > 0)
      return real_form(n, given.cols(), parts, [&](Index i, Index k) { return given(i, k); });
    if (const Eigen::MatrixXd& given = options_->coordinates; given.size() > 0) {
      Buffer<double> by_rows(given.size());
      for (Index i = 0; i < given.size(); ++i)
        by_rows[i] = given(i / given.cols(), i % given.cols());
      const Modes rigid = rigid_body_modes(by_rows, given.cols(), n / nodes);
      return real_form(n, rigid.count, parts, [&](Index i, Index k) { return rigid.row(i)[k]; });
    }
    if (!found_coordinates_) {
      const bool may_be_solid = parts == 1 && (a.height == 2 || a.height == 3) &&
                                moves_freely(matrix.entries(), numbering_of(matrix), a.height);
      found_coordinates_ =
          may_be_solid ? CoordinateSearch::run(a, coarsest_boost) : Buffer<double>();
    }
    if (found_coordinates_->empty()) return constant_modes(nodes, a.height, a.height);
    return rigid_body_modes(*found_coordinates_, a.height, a.height);
  }

  /// The aggregates and coordinates are kept through an update unless a sample of the scaled
  /// entries has moved.
  bool has_drifted(const CsrView<double>& a, const double* scale) {
    std::vector<double> sample;
    for (Index i = 0; i < a.rows; i += (a.rows / 199) | 1) {
      for (Index k = a.offsets[i]; k < std::min(a.offsets[i + 1], a.offsets[i] + 16); ++k) {
        sample.push_back(scale[i] * a.values[k] * scale[a.columns[k]]);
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
  AggregateStore aggregates_;
  std::optional<Buffer<double>> found_coordinates_;  ///< Empty if the search found none.
  std::vector<double> sample_;
  std::optional<Hierarchy> hierarchy_;
};

template <class Real>
Recipe<Real> recipe_for(const Amg& options) {
  require(options.block_size.value_or(1) >= 1, "block_size must be at least 1");
  require(max_abs(options.near_null_space.size(), options.near_null_space.data()) < infinity,
          "near_null_space must be finite");
  const Eigen::MatrixXd& coordinates = options.coordinates;
  if (coordinates.size() > 0) {
    require(options.near_null_space.size() == 0, "give near_null_space or coordinates, not both");
    require(coordinates.cols() == 2 || coordinates.cols() == 3,
            "coordinates must have shape (nodes, 2) or (nodes, 3), not (", coordinates.rows(), ", ",
            coordinates.cols(), ")");
    require(max_abs(coordinates.size(), coordinates.data()) < infinity,
            "coordinates must be finite");
  }
  const auto build = [shared = std::make_shared<const Amg>(options)](Operator<Real>& a) {
    return std::make_unique<AmgPreconditioner<Real>>(a, shared);
  };
  return {build, options.near_null_space.size() == 0 && coordinates.size() == 0 &&
                     options.block_size.value_or(1) == 1};
}

}  // namespace thalweg::detail

#endif
