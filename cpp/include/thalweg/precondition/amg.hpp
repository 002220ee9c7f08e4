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
#include <memory>

#include "thalweg/precondition/amg/multigrid.hpp"

namespace thalweg::detail {

/// The unknowns at each node, if the options say. They must suit `rows` unknowns.
inline std::optional<Index> declared_node_size(const Amg& options, Index rows) {
  const auto& [given, block_size, coordinates] = options;
  require(given.size() == 0 || given.rows() == rows, "near_null_space has ", given.rows(),
          " rows, but A has ", rows);
  if (coordinates.size() == 0) return block_size;
  const Index nodes = coordinates.rows();
  const Index dimensions = coordinates.cols();
  const Index with_angles = rigid_mode_count(dimensions);
  require(rows == nodes * dimensions || rows == nodes * with_angles, "coordinates has ", nodes,
          " nodes in ", dimensions, " dimensions, so A must have ", nodes * dimensions,
          " rows, or ", nodes * with_angles, " with angles, but it has ", rows);
  require(block_size.value_or(rows / nodes) == rows / nodes, "block_size is ",
          block_size.value_or(1), ", but coordinates gives each node ", rows / nodes, " unknowns");
  return rows / nodes;
}

/// In reals, of which an unknown has `parts`: 1 for the scalar method, more for the block method.
/// Unless it is declared, it is read from a few hundred rows.
inline Index choose_node_size(const GivenRows& a, Index parts, std::optional<Index> declared) {
  if (!declared) return std::max(parts, detect_block_size(a));
  require(a.total / parts % *declared == 0, "block_size ", *declared,
          " does not divide the size of A, ", a.total / parts);
  return *declared * parts;
}

template <class Real>
class AmgPreconditioner final : public Multigrid<Real> {
 public:
  AmgPreconditioner(Operator<Real>& a, std::shared_ptr<const Amg> options)
      : Multigrid<Real>(PreconditionerTraits<Real>::strong(Amg::name)),
        options_(std::move(options)) {
    update(a);
  }

  void update(Operator<Real>& a) override {
    LocalMatrix<Real>& matrix = matrix_for(a, Amg::name);
    const GivenRows rows{matrix.entries(), numbering_of(a)};
    const Index parts = matrix.reals_per_unknown();
    const Index node_size =
        choose_node_size(rows, parts, declared_node_size(*options_, a.size() / parts));
    const auto if_given = [](const Eigen::MatrixXd& m) { return m.size() > 0 ? &m : nullptr; };
    this->set_up({rows, parts, node_size, std::make_shared<Domain>(a.size() / node_size),
                  rows.block, matrix.diagonal(), if_given(options_->near_null_space),
                  if_given(options_->coordinates)});
  }

 private:
  std::shared_ptr<const Amg> options_;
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
  Recipe<Real> recipe;
  recipe.multigrid = std::make_shared<const Amg>(options);
  recipe.build = [shared = recipe.multigrid](Operator<Real>& a) {
    return std::make_unique<AmgPreconditioner<Real>>(a, shared);
  };
  recipe.allows_renumbering = options.near_null_space.size() == 0 && coordinates.size() == 0 &&
                              options.block_size.value_or(1) == 1;
  return recipe;
}

}  // namespace thalweg::detail

#endif
