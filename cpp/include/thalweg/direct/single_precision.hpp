#pragma once

// When a factor in single precision pays, and whether it can be trusted.

#include "thalweg/core/random.hpp"
#include "thalweg/direct/sparse_cholesky.hpp"

namespace thalweg::detail {

/// The steps that a factor in single precision takes beyond those of an exact one.
inline double single_precision_steps(double solves) {
  // For a typical right-hand side.
  constexpr double extra_steps = 2;
  // For the test of the factor, and for the risk that it fails.
  constexpr double steps_to_test = 3;
  return steps_to_test + extra_steps * solves;
}

/// Half the width halves the arithmetic and the fresh memory, but CG then takes several steps.
inline bool single_precision_pays(const FactorCost& cost, double solves) {
  // A solver that is kept may serve any number, and none of them must be slowed.
  constexpr double most_solves = 4;
  // What a further step costs for each entry of the factor, in flops that take as long to save.
  constexpr double flops_per_entry_solved = 100;
  // A smaller factor takes a few hundredths of a second, and might as well be exact.
  constexpr double fewest_flops = 2e9;
  return solves <= most_solves && cost.flops >= fewest_flops &&
         cost.flops > single_precision_steps(solves) * flops_per_entry_solved * cost.nonzeros;
}

/// Factorises A, and returns whether the result M resembles it. Rounding disturbs the lowest modes,
/// and those dominate z = M^-1 r for a random r, so z'Az is compared with z'Mz. A singular or an
/// indefinite matrix thus fails, even if rounding has left its pivots positive.
inline bool factorise_faithfully(SparseCholesky<float>& factor, const CsrView<double>& a) {
  // Of the diagonal. A smaller pivot has few correct digits.
  constexpr double least_pivot = 100 * epsilon<float>;
  // CG takes about one more step for each mode that is out by this factor.
  constexpr double most_distortion = 2;
  if (!factor.factorise(a) || !(factor.least_relative_pivot() > least_pivot)) return false;
  Buffer<double> r(a.rows);
  Buffer<double> z(a.rows);
  Random random;
  for (Index i = 0; i < a.rows; ++i) r[i] = random() / factor.scale_of(i);
  factor.solve(r.data(), z.data());
  const EvenParts parts(a.rows);
  const auto energies = parallel_sum(parts.count(), a.nonzeros(), [&](Index part) {
    std::array<double, 2> sums{};
    for (Index i = parts[part]; i < parts[part + 1]; ++i) {
      double product = 0;
      a.for_each_in_row(i, [&](Column j, double value) { product += value * z[j]; });
      sums[0] += z[i] * product;
      sums[1] += z[i] * r[i];
    }
    return sums;
  });
  const double ratio = energies[0] / energies[1];
  return ratio < most_distortion && ratio > 1 / most_distortion;
}

}  // namespace thalweg::detail
