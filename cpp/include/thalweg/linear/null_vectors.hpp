#pragma once

// The null space that a caller gives.

#include <vector>

#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

template <class Real>
struct NullVectors {
  Buffer<Real> values;  ///< One vector after another, in the caller's numbering.
  Index count = 0;
  /// |Av| / |v| for each under the first matrix, over that for a random vector.
  std::vector<double> first_stretches = {};
};

}  // namespace thalweg::detail
