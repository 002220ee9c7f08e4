#pragma once

// The passes of vectors.hpp and history.hpp for short vectors whose size the compiler knows. They
// are chosen by passing a FixedSize for n, and are inlined: a call, or a choice of vector
// instructions, would cost several times their arithmetic.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <type_traits>

#include "thalweg/core/sizes.hpp"
#include "thalweg/kernels/history.hpp"

namespace thalweg::detail {

template <class Vector>
SizeOf<Vector::RowsAtCompileTime> size_of(const Vector& v) {
  return v.size();
}

template <int N, class Real>
THALWEG_DETAIL_INLINE auto view(FixedSize<N> /*n*/, Real* values) {
  using Array = Eigen::Array<std::remove_const_t<Real>, N, 1>;
  return Eigen::Map<std::conditional_t<std::is_const_v<Real>, const Array, Array>>(values);
}

template <int N, class Body>
THALWEG_DETAIL_INLINE void parallel_ranges(FixedSize<N> /*n*/, Index /*work*/, const Body& body) {
  body(Index{0}, Index{N});
}

template <int N, class Term>
THALWEG_DETAIL_INLINE double largest_term(FixedSize<N> /*n*/, const Term& term) {
  double largest = 0;
  for (Index i = 0; i < N; ++i) largest = std::max(largest, term(i));
  return largest;
}

template <int N, class Real>
THALWEG_DETAIL_FLAT void copy(FixedSize<N> n, const Real* from, Real* to) {
  view(n, to) = view(n, from);
}

template <int N, class Real>
THALWEG_DETAIL_FLAT double dot(FixedSize<N> n, const Real* a, const Real* b) {
  return (view(n, a) * view(n, b)).sum();
}

template <int N, class Real>
THALWEG_DETAIL_FLAT double max_abs(FixedSize<N> n, const Real* a) {
  const bool is_finite = (view(n, a) * Real{0}).sum() == 0;
  return is_finite ? view(n, a).abs().maxCoeff() : infinity;
}

template <int N, class Real>
THALWEG_DETAIL_FLAT void combine(FixedSize<N> n, double alpha, const Real* a, double beta,
                                 const Real* b, Real* out) {
  view(n, out) = static_cast<Real>(alpha) * view(n, a) + static_cast<Real>(beta) * view(n, b);
}

template <int N, class Real>
THALWEG_DETAIL_FLAT double rescale(FixedSize<N> n, double factor, const Real* a, Real* out) {
  view(n, out) = static_cast<Real>(factor) * view(n, a);
  return dot<N, Real>(n, out, out);
}

template <int N, class Real>
THALWEG_DETAIL_FLAT std::array<double, 2> move_along(FixedSize<N> n, const Real* x, double step,
                                                     const Real* d, Real* out) {
  combine(n, 1.0, x, step, d, out);
  return {max_abs<N, Real>(n, out), (view(n, out) - view(n, x)).abs().maxCoeff()};
}

template <class Real, int N>
THALWEG_DETAIL_FLAT void record_pair(FixedSize<N> n, const PairRecording<Real>& job,
                                     double* products) {
  if (job.ignores_unmoved) return record_pair(single::Level{}, 0, n, job, products);
  if (job.old_x != nullptr) {
    combine(n, 1.0, job.x, -1.0, job.old_x, job.s);
    combine(n, 1.0, job.g, -1.0, job.old_g, job.y);
  }
  for (Index k = 0; k < job.steps.count; ++k) {
    products[products_per_pair * k] = dot(n, job.steps[k], job.free_g);
    products[products_per_pair * k + 1] = dot<N, Real>(n, job.steps[k], job.y);
  }
}

template <class Real, int N>
THALWEG_DETAIL_FLAT std::array<double, 2> mix_columns(FixedSize<N> n, const ColumnMix<Real>& job,
                                                      double* products = nullptr) {
  Eigen::Array<Real, N, 1> mixed = Eigen::Array<Real, N, 1>::Zero();
  if (job.start != nullptr) mixed = static_cast<Real>(job.of_start) * view(n, job.start);
  for (Index k = 0; k < job.columns.count; ++k)
    mixed += static_cast<Real>(job.of_columns[k]) * view(n, job.columns[k]);
  if (job.weights != nullptr) mixed *= view(n, job.weights).template cast<Real>();
  const Real* values = mixed.data();
  for (Index k = 0; products != nullptr && k < job.columns.count; ++k)
    products[k] = dot(n, job.columns[k], values);
  copy(n, values, job.out);
  return {job.g != nullptr ? dot(n, job.g, values) : 0, max_abs(n, values)};
}

template <int M, int N, class Real>
THALWEG_DETAIL_FLAT void multiply_columns(FixedSize<M> m, FixedSize<N> /*n*/, const Real* a,
                                          const Real* x, Real* y) {
  Eigen::Array<Real, M, 1> sum = x[0] * view(m, a);
  THALWEG_DETAIL_UNROLL
  for (Index j = 1; j < N; ++j) sum += x[j] * view(m, a + j * M);
  view(m, y) = sum;
}

template <int M, class Size, class Real>
THALWEG_DETAIL_FLAT void column_products(FixedSize<M> m, Size n, const Real* a, const Real* u,
                                         Real* out) {
  for_range(n, 0, n, [&](Index j) { out[j] = static_cast<Real>(dot(m, a + j * M, u)); });
}

template <class Real, int N>
THALWEG_DETAIL_FLAT void update_columns(FixedSize<N> m, FixedSize<N> /*n*/,
                                        const RankTwo<Real>& terms, Real* a) {
  THALWEG_DETAIL_UNROLL
  for (Index j = 0; j < N; ++j) {
    if (terms.w == nullptr) {
      view(m, a + j * N) += terms.v[j] * view(m, terms.u);
    } else {
      view(m, a + j * N) += terms.v[j] * view(m, terms.u) + terms.z[j] * view(m, terms.w);
    }
  }
}

template <class Real, int N>
THALWEG_DETAIL_FLAT std::array<double, 2> weigh_pair(FixedSize<N> n, const Real* s, const Real* y,
                                                     const float* weights, Index* moved = nullptr) {
  if (view(n, s).abs().minCoeff() == 0) {
    const auto [steps, changes, count] = weigh_pair(single::Level{}, 0, n, s, y, weights);
    if (moved != nullptr) *moved = static_cast<Index>(count);
    return {steps, changes};
  }
  Eigen::Array<Real, N, 1> w = Eigen::Array<Real, N, 1>::Ones();
  if (weights != nullptr) w = view(n, weights).template cast<Real>();
  if (moved != nullptr) *moved = N;
  return {(view(n, s) / w * view(n, s)).sum(), (view(n, y) * w * view(n, y)).sum()};
}

template <class Real, int N>
THALWEG_DETAIL_OUT_OF_LINE std::array<double, 2> update_weights(FixedSize<N> n, const Real* s,
                                                                const Real* y,
                                                                const WeightUpdate& change,
                                                                float* weights) {
  return update_weights(single::Level{}, 0, n, s, y, change, weights);
}

}  // namespace thalweg::detail
