#pragma once

// The near-null spaces that block multigrid starts from.

#include <algorithm>
#include <array>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/space.hpp"
#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// Vectors that a matrix almost annihilates, stored by rows.
struct Modes {
  Index count;
  Buffer<double> values;

  Modes(Index rows, Index columns) : count(columns), values(rows * columns + lanes, 0.0) {}

  double* row(Index i) { return values.data() + i * count; }
  [[nodiscard]] const double* row(Index i) const { return values.data() + i * count; }
};

/// The real form of a complex matrix has each mode twice, as a real and as an imaginary part.
inline Modes real_form(Index rows, Index count, Index parts,
                       FunctionRef<double(Index, Index)> entry) {
  Modes modes(rows * parts, count * parts);
  for (Index i = 0; i < rows; ++i) {
    for (Index k = 0; k < count; ++k) {
      for (Index part = 0; part < parts; ++part)
        modes.row(i * parts + part)[k * parts + part] = entry(i, k);
    }
  }
  return modes;
}

/// A constant for each of a node's unknowns, and then zeros up to `count` modes.
inline Modes constant_modes(Index nodes, Index node_size, Index count) {
  Modes modes(nodes * node_size, count);
  for (Index node = 0; node < nodes; ++node) {
    for (Index c = 0; c < node_size; ++c) modes.row(node * node_size + c)[c] = 1;
  }
  return modes;
}

/// The translations and rotations in 2 or 3 dimensions: 3 or 6 in all.
inline Index rigid_mode_count(Index dimensions) { return dimensions * (dimensions + 1) / 2; }

/// `coordinates` has a row for each node. A node's unknowns are its displacements, and may go on
/// with its angles about the axes.
inline Modes rigid_body_modes(const Buffer<double>& coordinates, Index dimensions, Index node_size,
                              const Space& space) {
  const Index nodes = coordinates.size() / dimensions;
  Modes modes = constant_modes(nodes, node_size, rigid_mode_count(dimensions));
  // About the centre and at the scale of the translations, so that they stay independent of those.
  std::array<double, 3> centre{};
  double radius = 0;
  for (Index c = 0; c < dimensions; ++c) {
    double low = infinity;
    double high = -infinity;
    for (Index i = c; i < coordinates.size(); i += dimensions) {
      low = std::min(low, coordinates[i]);
      high = std::max(high, coordinates[i]);
    }
    low = -space.largest(-low);
    high = space.largest(high);
    centre[c] = low / 2 + high / 2;
    radius = std::max(radius, high / 2 - low / 2);
  }
  const double angle = radius > 0 ? 1 / radius : 1;
  for (Index node = 0; node < nodes; ++node) {
    for (Index mode = dimensions; mode < modes.count; ++mode) {
      const Index axis = dimensions == 2 ? 2 : mode - 3;
      const Index from = (axis + 1) % 3;
      const Index to = (axis + 2) % 3;
      const double* x = &coordinates[node * dimensions];
      modes.row(node * node_size + from)[mode] = -angle * (x[to] - centre[to]);
      modes.row(node * node_size + to)[mode] = angle * (x[from] - centre[from]);
      if (node_size > dimensions) modes.row(node * node_size + mode)[mode] = angle;
    }
  }
  return modes;
}

}  // namespace thalweg::detail
