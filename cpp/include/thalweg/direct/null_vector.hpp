#pragma once

// Tells whether a matrix is singular to working precision, though all its pivots came out positive.

#include <algorithm>
#include <cmath>

#include "thalweg/core/compensated.hpp"
#include "thalweg/direct/sparse_cholesky.hpp"

namespace thalweg::detail {

/// A + shift I, for a Hermitian A.
template <class Scalar>
struct ShiftedRows {
  CsrView<Scalar> rows;
  double shift;
  bool is_one_triangle;

  [[nodiscard]] double diagonal(Index i) const { return std::real(rows.at(i, i)) + shift; }

  /// v'Av, summed in extended precision. `v` is in the real form.
  [[nodiscard]] double curvature(const double* v) const {
    using Wide = Widened<Scalar>;
    const auto* entries = reinterpret_cast<const Wide*>(v);
    ExtendedSum<Scalar> total;
    for (Index i = 0; i < rows.rows; ++i) {
      allow_interrupt(4 * rows.length(i));
      ExtendedSum<Scalar> product;
      product.add_product(shift, entries[i]);
      rows.for_each_in_row(i, [&](Index j, Scalar value) {
        const double copies = is_one_triangle && j != i ? 2 : 1;
        product.add_product(Wide(value), copies * entries[j]);
      });
      // The rows of one triangle cancel only in the total, so their roundings count too.
      const Wide rounded = product.rounded();
      total.add_product(conjugate(entries[i]), rounded);
      total.add_product(-conjugate(entries[i]), rounded - product);
    }
    return std::real(total.rounded());
  }
};

/// Whether some pivot is a small share of its diagonal entry. A pivot that should be 0 is about n
/// roundings of that entry, unless earlier small pivots have magnified them.
template <class Real, class Scalar>
bool has_small_pivot(const SparseCholesky<Real>& factor, const ShiftedRows<Scalar>& a) {
  const Index n = a.rows.rows;
  const double least_share =
      std::max(4 * static_cast<double>(n) * epsilon<Real>, std::sqrt(std::sqrt(epsilon<Real>)));
  const EvenParts ranges(n);
  return parallel_max(ranges.count(), 16 * n, [&](Index range) {
    bool is_found = false;
    for (Index i = ranges[range]; i < ranges[range + 1]; ++i) {
      const double inverse_root = factor.inverse_root(reals_in<Scalar> * i);
      is_found |= least_share * a.diagonal(i) * inverse_root * inverse_root > 1;
    }
    return is_found;
  });
}

/// Finds the lowest mode v of the factor by inverse iteration, in the units that give A a unit
/// diagonal. Returns it, in the real form, if the rounding of A's entries could explain v'Av, or if
/// v'LL'v is over twice that and so has no correct digit. Otherwise the result is empty.
template <class Real, class Scalar>
Buffer<double> find_null_vector(SparseCholesky<Real>& factor, const ShiftedRows<Scalar>& a) {
  // A step shrinks mode k beside the lowest by lambda_1 / lambda_k, and lambda_1 is about epsilon.
  constexpr int steps = 2;
  // A bound on v'LL'v / sum A_ii v_i^2. Above it, a few roundings change v'Av by about 1% or less.
  constexpr double sound_quotient = 1000 * epsilon<Real>;
  if (!has_small_pivot(factor, a)) return {};
  const Index n = reals_in<Scalar> * a.rows.rows;
  Buffer<double> roots(n);  // sqrt(A_ii)
  Buffer<double> mode(n);   // sqrt(A_ii) v_i
  Buffer<double> v(n);
  for (Index i = 0; i < n; ++i) {
    roots[i] = std::sqrt(a.diagonal(i / reals_in<Scalar>));
    mode[i] = condition_probe(i, 1);
  }
  double factor_curvature = 0;
  for (int step = 0; step < steps; ++step) {
    for (Index i = 0; i < n; ++i) v[i] = roots[i] * mode[i];
    factor.solve(v.data(), v.data());
    factor_curvature = 0;
    for (Index i = 0; i < n; ++i) {
      factor_curvature += roots[i] * v[i] * mode[i];
      mode[i] = roots[i] * v[i];
    }
    if (factor_curvature > sound_quotient * dot(n, mode.data(), mode.data())) return {};
  }
  // Independent errors of one rounding in the terms A_ii v_i^2 add up as their 2-norm.
  double squared_terms = 0;
  for (const double entry : mode) squared_terms += square(square(entry));
  const double noise = 2 * epsilon<Real> * std::sqrt(squared_terms);
  if (a.curvature(v.data()) <= std::max(noise, factor_curvature / 2) && noise < infinity) return v;
  return {};
}

}  // namespace thalweg::detail
