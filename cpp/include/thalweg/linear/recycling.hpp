#pragma once

// What one solve hands on to the next.

#include "thalweg/krylov/deflation.hpp"
#include "thalweg/linear/solution_space.hpp"

namespace thalweg::detail {

template <class Real>
struct Recycling {
  Recycling(Index n, Index size) : solutions(n, size), deflation(n, (size + 1) / 2) {}

  SolutionSpace<Real> solutions;
  Deflation<Real> deflation;
};

}  // namespace thalweg::detail
