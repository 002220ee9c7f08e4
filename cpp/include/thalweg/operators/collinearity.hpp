#pragma once

// Finds rows that others nearly reproduce, as the dummies of a factor do the intercept of a model.

#include <algorithm>
#include <cmath>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// Whether a row i that is far longer than the others has sum_j A_ij^2 / (A_ii A_jj) >= 1 over its
/// positive links. If its neighbours are not linked to each other, its Schur complement is A_ii
/// times 1 less that sum. So A may have an isolated small eigenvalue, which CG does not meet until
/// the residual is far below the usual tolerance.
///
/// `Rows` is a CsrView or a DenseView. `diagonal` repeats each entry for a complex matrix.
template <class Rows, class Real>
bool has_collinear_row(const Rows& a, const Real* diagonal) {
  using Scalar = decltype(a.at(0, 0));
  constexpr Index samples = 16;
  constexpr Index times_the_mean = 8;
  constexpr double least_sum = 0.999;
  if (a.rows < 2 * samples) return false;
  const auto entries_in = [&](Index i) {
    Index count = 0;
    a.for_each_in_row(i, [&](Index /*j*/, Scalar value) { count += value != Scalar{0} ? 1 : 0; });
    return count;
  };
  Index sampled = 0;
  for (Index k = 1; k <= samples; ++k) sampled += entries_in(k * a.rows / (samples + 1));
  const Index longest = times_the_mean * sampled / samples;
  for (Index i = 0; i < a.rows; ++i) {
    if (a.length(i) <= longest) continue;
    allow_interrupt(a.length(i));
    double sum = 0;
    a.for_each_in_row(i, [&](Index j, Scalar value) {
      const double link = std::real(value);
      if (link > 0 && j != i) sum += link * (link / diagonal[j * reals_in<Scalar>]);
    });
    if (sum >= least_sum * diagonal[i * reals_in<Scalar>] && entries_in(i) > longest) return true;
  }
  return false;
}

}  // namespace thalweg::detail
