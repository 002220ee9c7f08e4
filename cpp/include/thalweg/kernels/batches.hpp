#pragma once

// Passes over a batch: 8 vectors interleaved, so that row i of all of them is one pack, and a
// matrix entry is read once for all. Functions with a `width` take 1 for a plain vector, or
// `lanes`.

#include <array>

#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// A sum for each vector of a batch. For a plain vector only the first is used.
using LaneSums = std::array<double, lanes>;

/// A batch that goes with a scaling of its rows, by factor * weights, or by 1 if those are null.
template <class Real, class Stored>
struct Weighted {
  Stored* values;
  const Real* weights;
  Real factor = 1;
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/batches.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

template <class Real>
THALWEG_DETAIL_OUT_OF_LINE LaneSums batch_dot(Index n, Index width, const Real* a, const Real* b) {
  if (width == 1) return {dot(n, a, b)};
  return vector_sum(n, 2 * lanes, [&](auto level, Index begin, Index end) {
    return batch_dot(level, begin, end, a, b);
  });
}

/// update_residual with an alpha for each vector, and W from z. Returns all the r'r, and then all
/// the r'Wr. If z has values, they are set to Wr.
template <class Real>
std::array<double, 2 * lanes> batch_update_residual(Index n, const Real* alpha, const Real* q,
                                                    Weighted<Real, float> z, Real* r) {
  return vector_sum(n, 3 * lanes, [&](auto level, Index begin, Index end) {
    return batch_update_residual(level, begin, end, alpha, q, z, r);
  });
}

template <class Real, class Stored>
void batch_update_solution_and_direction(Index n, const Real* alpha, const Real* beta,
                                         Weighted<Real, const Stored> z, Real* x, Real* p) {
  vector_pass(n, 5 * lanes, [&](auto level, Index begin, Index end) {
    batch_update_solution_and_direction(level, begin, end, alpha, beta, z, x, p);
  });
}

/// to = factor diag(weights) from, perhaps in another precision. Returns to'partner, if there is
/// one.
template <class From, class To, class Real>
THALWEG_DETAIL_OUT_OF_LINE LaneSums convert_weighted(Index n, Index width, const Real* weights,
                                                     double factor, const From* from, To* to,
                                                     const Real* partner = nullptr) {
  return vector_sum(n, 3 * width, [&](auto level, Index begin, Index end) {
    return convert_weighted(level, begin, end, width, weights, static_cast<Real>(factor), from, to,
                            partner);
  });
}

}  // namespace thalweg::detail
