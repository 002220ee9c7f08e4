#pragma once

// Passes over vectors: threaded, vectorised and fused. Sums cover this process's entries only, and
// callers complete them through their Space.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/core/space.hpp"
#include "thalweg/kernels/pack.hpp"
#include "thalweg/runtime/threads.hpp"

#define THALWEG_DETAIL_SINGLE_TOO
#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/vectors.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Runs kernel(level, begin, end) over [0, n), which moves `streams` vectors.
template <class Kernel>
void vector_pass(Index n, Index streams, const Kernel& kernel) {
  parallel_ranges(n, streams * n, [&](Index begin, Index end) {
    at_simd_level([&](auto level) { kernel(level, begin, end); });
  });
}

/// The same, adding up what the kernel returns.
template <class Kernel>
auto vector_sum(Index n, Index streams, const Kernel& kernel) {
  const EvenParts parts(n);
  return parallel_sum(parts.count(), streams * n, [&](Index part) {
    return at_simd_level([&](auto level) { return kernel(level, parts[part], parts[part + 1]); });
  });
}

/// The same, for the largest of each number in the array that the kernel returns.
template <class Kernel>
auto vector_max(Index n, Index streams, const Kernel& kernel) {
  const EvenParts parts(n);
  return parallel_max(parts.count(), streams * n, [&](Index part) {
    return at_simd_level([&](auto level) { return kernel(level, parts[part], parts[part + 1]); });
  });
}

/// The largest of term(i) over the variables of this process, or 0.
template <class Term>
double largest_term(Index n, const Term& term) {
  const EvenParts parts(n);
  return parallel_max(parts.count(), 4 * n, [&](Index part) {
    double largest = 0;
    for (Index i = parts[part]; i < parts[part + 1]; ++i) largest = std::max(largest, term(i));
    return largest;
  });
}

template <class T>
THALWEG_DETAIL_OUT_OF_LINE void copy(Index n, const T* from, T* to) {
  parallel_ranges(n, 2 * n,
                  [&](Index begin, Index end) { std::copy(from + begin, from + end, to + begin); });
}

template <class T>
THALWEG_DETAIL_OUT_OF_LINE void set_zero(Index n, T* vector) {
  parallel_ranges(n, n,
                  [&](Index begin, Index end) { std::fill(vector + begin, vector + end, T{0}); });
}

template <class Real>
THALWEG_DETAIL_OUT_OF_LINE double dot(Index n, const Real* a, const Real* b) {
  if (n < lanes) return dot(single::Level{}, 0, n, a, b);
  return vector_sum(
      n, 2, [&](auto level, Index begin, Index end) { return dot(level, begin, end, a, b); });
}

/// max |a|, or infinity if an entry is not finite.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE double max_abs(Index n, const Real* a) {
  if (n < lanes) return max_abs(single::Level{}, 0, n, a);
  return vector_max(n, 1, [&](auto level, Index begin, Index end) {
    return std::array{max_abs(level, begin, end, a)};
  })[0];
}

/// out = x + step d. Returns max |out|, as max_abs would, and max |out - x|.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE std::array<double, 2> move_along(Index n, const Real* x, double step,
                                                            const Real* d, Real* out) {
  if (n < lanes) return move_along(single::Level{}, 0, n, x, static_cast<Real>(step), d, out);
  return vector_max(n, 3, [&](auto level, Index begin, Index end) {
    return move_along(level, begin, end, x, static_cast<Real>(step), d, out);
  });
}

/// out = alpha a + beta b
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE void combine(Index n, double alpha, const Real* a, double beta,
                                        const Real* b, Real* out) {
  const auto kernel = [&](auto level, Index begin, Index end) {
    combine(level, begin, end, static_cast<Real>(alpha), a, static_cast<Real>(beta), b, out);
  };
  n < lanes ? kernel(single::Level{}, 0, n) : vector_pass(n, 3, kernel);
}

/// out = factor a. Returns out'out.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE double rescale(Index n, double factor, const Real* a, Real* out) {
  if (n < lanes) return rescale(single::Level{}, 0, n, static_cast<Real>(factor), a, out);
  return vector_sum(n, 2, [&](auto level, Index begin, Index end) {
    return rescale(level, begin, end, static_cast<Real>(factor), a, out);
  });
}

/// out = W a, unless it is null, with W = diag(weights). Returns a'Wa.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE double weigh(Index n, const Real* weights, const Real* a, Real* out) {
  return vector_sum(n, 3, [&](auto level, Index begin, Index end) {
    return weigh(level, begin, end, weights, a, out);
  });
}

/// r -= alpha q. Returns r'r and r'Wr, with W = diag(weights), or I for null. Moves 3 or 4 vectors.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE std::array<double, 2> update_residual(Index n, double alpha,
                                                                 const Real* q, const Real* weights,
                                                                 Real* r) {
  return vector_sum(n, 4, [&](auto level, Index begin, Index end) {
    return update_residual(level, begin, end, static_cast<Real>(alpha), q, weights, r);
  });
}

/// x += alpha p, then p = Wz + beta p, with W as above. Moves 5 or 6 vectors.
template <class Real>
THALWEG_DETAIL_OUT_OF_LINE void update_solution_and_direction(Index n, double alpha, double beta,
                                                              const Real* z, const Real* weights,
                                                              Real* x, Real* p) {
  vector_pass(n, 6, [&](auto level, Index begin, Index end) {
    update_solution_and_direction(level, begin, end, static_cast<Real>(alpha),
                                  static_cast<Real>(beta), z, weights, x, p);
  });
}

template <class Real>
double unit_for_peak(double peak) {
  constexpr int limit = std::numeric_limits<Real>::max_exponent - 2;
  return peak > 0 ? std::ldexp(1.0, std::clamp(std::ilogb(peak), -limit, limit)) : 1;
}

/// out = a / unit
template <class Real>
Scaled normalise(const Space& space, Index n, const Real* a, Real* out) {
  const double peak = space.largest(max_abs(n, a));
  if (peak == infinity) return {1, infinity};
  const double unit = unit_for_peak<Real>(peak);
  return {unit, space.total(rescale(n, 1 / unit, a, out))};
}

}  // namespace thalweg::detail
