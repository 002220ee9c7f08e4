#pragma once

// What an ordering hands to the symbolic analysis, and what its factor costs.

#include <vector>

#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

inline constexpr Column no_vertex = -1;

/// Unknowns that are eliminated together, and the dense front that they make.
struct Pivot {
  Column unknowns = 0;
  Column border = 0;   ///< At least the number of later unknowns that they couple.
  Column parent = -1;  ///< A later pivot whose front holds that border.
};

struct FactorCost {
  double flops = 0;
  double nonzeros = 0;

  static FactorCost of(double unknowns, double border) {
    const double front = unknowns + border;
    return {(front * front * front - border * border * border) / 3,
            unknowns * (border + (unknowns + 1) / 2)};
  }

  FactorCost operator+(const FactorCost& other) const {
    return {flops + other.flops, nonzeros + other.nonzeros};
  }
};

/// The point at which an ordering gives up.
struct OrderingBudget {
  FactorCost factor{infinity, infinity};
  double visits = infinity;  ///< To entries of adjacency lists: the ordering's own work.

  [[nodiscard]] bool allows(const FactorCost& cost, double visited) const {
    return cost.flops <= factor.flops && cost.nonzeros <= factor.nonzeros && visited <= visits;
  }
};

struct Elimination {
  std::vector<Pivot> pivots;  ///< In order.
  Buffer<Column> pivot_of;    ///< For each vertex, or in the end for each unknown.
  FactorCost cost;
  double visits = 0;
};

}  // namespace thalweg::detail
