#pragma once

// The passes of the quasi-Newton methods. An L-BFGS iteration reads its history twice: once for all
// its inner products, and once to form the direction.

#include <algorithm>

#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// Pairs of steps s and gradient changes y, in numbered slots.
template <class Real>
struct PairSlots {
  Real* values;
  Index stride;

  [[nodiscard]] Real* s(Index slot) const { return values + 2 * slot * stride; }
  [[nodiscard]] Real* y(Index slot) const { return s(slot) + stride; }
};

/// For the pair in each slot, with * marking the newest: s'g, y'g, s'y* and y'y*.
inline constexpr Index products_per_pair = 4;

template <class Real>
struct PairRecording {
  PairSlots<Real> history;
  Index count;  ///< Slots in use, the newest included.
  Index slot;
  const Real* x;
  const Real* g;
  const Real* old_x;  ///< Null if the slot holds its pair already.
  const Real* old_g;
};

/// out = of_g g + S of_s + Y of_y. `out` may be one of the history's vectors.
template <class Real>
struct HistoryMix {
  PairSlots<Real> history;
  Index count;
  const Real* g;
  double of_g;
  const double* of_s;
  const double* of_y;
  Real* out;
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_SINGLE_TOO
#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/history.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// `products` needs room for each of EvenParts(n), and gets the totals at its start.
template <class Real>
void record_pair(Index n, const PairRecording<Real>& job, double* products) {
  const EvenParts parts(n);
  const Index size = products_per_pair * job.count;
  parallel_for(parts.count(), 2 * (job.count + 2) * n, [&](Index part) {
    at_simd_level([&](auto level) {
      record_pair(level, parts[part], parts[part + 1], job, products + part * size);
    });
  });
  for (Index k = size; k < parts.count() * size; ++k) products[k % size] += products[k];
}

/// Returns g'out and max |out|.
template <class Real>
std::array<double, 2> mix_history(Index n, const HistoryMix<Real>& job) {
  const EvenParts parts(n);
  const auto term = [&](Index part) {
    return at_simd_level(
        [&](auto level) { return mix_history(level, parts[part], parts[part + 1], job); });
  };
  return parallel_fold(parts.count(), 2 * (job.count + 1) * n, term,
                       [](auto& total, const auto& next) {
                         total = {total[0] + next[0], std::max(total[1], next[1])};
                       });
}

/// H = scale H + uv' + vu', on the lower triangle of a matrix stored by rows.
template <class Real>
void update_triangle(Index n, double scale, const Real* u, const Real* v, Real* h) {
  if (n < lanes)
    return update_triangle(single::Level{}, 0, n, n, static_cast<Real>(scale), u, v, h);
  const EvenParts parts(n, 64);
  parallel_for(parts.count(), n * n, [&](Index part) {
    at_simd_level([&](auto level) {
      update_triangle(level, parts[part], parts[part + 1], n, static_cast<Real>(scale), u, v, h);
    });
  });
}

}  // namespace thalweg::detail
