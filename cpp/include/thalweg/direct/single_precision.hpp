#pragma once

// When a factor in single precision pays, and whether it can be trusted.

#include "thalweg/core/random.hpp"
#include "thalweg/direct/dense_cholesky.hpp"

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

/// z'Az
inline double energy_of(Index /*n*/, const CsrView<double>& a, const double* z) {
  return RowParts(a).sum([&](Index begin, Index end) {
    double energy = 0;
    for (Index i = begin; i < end; ++i) {
      double product = 0;
      a.for_each_in_row(i, [&](Column j, double value) { product += value * z[j]; });
      energy += z[i] * product;
    }
    return energy;
  });
}

inline double energy_of(Index n, const DenseEntries& a, const double* z) {
  return sum_over_upper_rows(n, a, [&](Index i, const double* row) {
    const double half = at_simd_level([&](auto level) { return dot(level, i + 1, n, row, z); });
    return z[i] * (row[i] * z[i] + 2 * half);
  });
}

/// Whether a factorisation M in single precision resembles A. Rounding disturbs the lowest modes,
/// and those dominate z = M^-1 r for a random r, so z'Az is compared with z'Mz. A singular or an
/// indefinite matrix thus fails, even if rounding has left its pivots positive.
template <class Factor, class Entries>
bool is_faithful(Factor& factor, Index n, const Entries& a) {
  // Of the diagonal. A smaller pivot has few correct digits.
  constexpr double least_pivot = 100 * epsilon<float>;
  // CG takes about one more step for each mode that is out by this factor.
  constexpr double most_distortion = 2;
  bool has_sound_pivots = true;
  factor.for_each_pivot([&](Index i, double inverse_root) {
    has_sound_pivots &= least_pivot * square(inverse_root / factor.scale_of(i)) < 1;
  });
  if (!has_sound_pivots) return false;
  Buffer<double> r(n);
  Buffer<double> z(n);
  Random random;
  for (Index i = 0; i < n; ++i) r[i] = random() / factor.scale_of(i);
  factor.solve(r.data(), z.data());
  const double ratio = energy_of(n, a, z.data()) / dot(n, z.data(), r.data());
  return ratio < most_distortion && ratio > 1 / most_distortion;
}

}  // namespace thalweg::detail
