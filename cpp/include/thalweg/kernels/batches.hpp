#pragma once

// Passes over a batch: 8 vectors interleaved, so that row i of all of them is one pack, and a
// matrix entry is read once for all. Functions with a `width` take 1 for a plain vector, or
// `lanes`.

#include <array>

#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// A batch that goes with a scaling of its rows, by factor * weights, or by 1 if those are null.
template <class Real, class Stored>
struct Weighted {
  Stored* values;
  const Real* weights;
  Real factor = 1;
};

/// x += step p, then p = gain z + carry p, with a number of each kind for each vector.
template <class Real>
struct BatchMove {
  std::array<Real, lanes> step;
  std::array<Real, lanes> gain;
  std::array<Real, lanes> carry;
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

template <class Real>
LaneSums batch_max_abs(Index n, const Real* a) {
  return vector_max(n, lanes, [&](auto level, Index begin, Index end) {
    return batch_max_abs(level, begin, end, a);
  });
}

/// Divides each vector by its own unit.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE std::array<Scaled, lanes> batch_normalise(Index n, Real* a) {
  const LaneSums peaks = batch_max_abs(n, a);
  std::array<Scaled, lanes> sizes;
  std::array<Real, lanes> factors;
  for (Index k = 0; k < lanes; ++k) {
    sizes[k].unit = peaks[k] < infinity ? unit_for_peak<Real>(peaks[k]) : 1;
    factors[k] = static_cast<Real>(1 / sizes[k].unit);
  }
  const LaneSums squares = vector_sum(n, 2 * lanes, [&](auto level, Index begin, Index end) {
    return batch_rescale(level, begin, end, factors.data(), a);
  });
  for (Index k = 0; k < lanes; ++k) sizes[k].squares = peaks[k] < infinity ? squares[k] : infinity;
  return sizes;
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

/// If p is stored in less than full precision, returns its squares with z's weights divided out.
template <class Real, class Stored>
LaneSums batch_move(Index n, const BatchMove<Real>& move, Weighted<Real, const Stored> z, Real* x,
                    Stored* p) {
  return vector_sum(n, 5 * lanes, [&](auto level, Index begin, Index end) {
    return batch_move(level, begin, end, move, z, x, p);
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
