#pragma once

// Passes over vectors that keep to bounds.

#include <array>

#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// A point x with lower <= x <= upper.
template <class Real>
struct BoxedPoint {
  const Real* x;
  const Real* lower;
  const Real* upper;
};

/// A step to a bound is longer by this factor, so that projecting lands exactly on it.
template <class Real>
inline constexpr auto past_bound = static_cast<Real>(1 + 4 * epsilon<Real>);

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/box.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// As move_along, with `out` projected onto the box.
template <class Real>
std::array<double, 2> move_within(Index n, const BoxedPoint<Real>& from, double step, const Real* d,
                                  Real* out) {
  return vector_max(n, 5, [&](auto level, Index begin, Index end) {
    return move_within(level, begin, end, from, static_cast<Real>(step), d, out);
  });
}

/// out = g, with 0 where a bound blocks the way down. Returns max |out|, as max_abs would.
template <class Real>
double free_part(Index n, const BoxedPoint<Real>& point, const Real* g, Real* out) {
  return vector_max(n, 5, [&](auto level, Index begin, Index end) {
    return std::array{free_part(level, begin, end, point, g, out)};
  })[0];
}

/// d' times the free part of g.
template <class Real>
double free_slope(Index n, const BoxedPoint<Real>& point, const Real* g, const Real* d) {
  return vector_sum(n, 5, [&](auto level, Index begin, Index end) {
    return free_slope(level, begin, end, point, g, d);
  });
}

/// Cuts each entry of d so that x + d lies in the box, and so that a variable on a bound stays
/// there unless the free gradient draws it in. Returns g'd and max |d|.
template <class Real>
std::array<double, 2> cut_to_box(Index n, const BoxedPoint<Real>& point, const Real* free_g,
                                 Real* d) {
  const EvenParts parts(n);
  const auto term = [&](Index part) {
    return at_simd_level([&](auto level) {
      return cut_to_box(level, parts[part], parts[part + 1], point, free_g, d);
    });
  };
  return parallel_fold(parts.count(), 6 * n, term, [](auto& total, const auto& next) {
    total = {total[0] + next[0], std::max(total[1], next[1])};
  });
}

}  // namespace thalweg::detail
