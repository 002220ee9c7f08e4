#pragma once

// What a sparse fit keeps, beside its Jacobian, for standard errors that may be asked for later.

#include <vector>

#include "thalweg/core/errors.hpp"

namespace thalweg::detail {

struct Scatter {
  double variance;  ///< The factor of (J'J)^-1.
  Index freedom;    ///< Its degrees of freedom if J has full rank, or 0 if it is known.
  std::vector<Index> on_bound;
};

}  // namespace thalweg::detail
