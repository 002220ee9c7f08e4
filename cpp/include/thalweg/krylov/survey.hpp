#pragma once

// A short run of CG that only estimates the spectrum.

#include <algorithm>
#include <array>

#include "thalweg/core/random.hpp"
#include "thalweg/krylov/recurrence.hpp"
#include "thalweg/krylov/spectrum.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

struct Survey {
  Spectrum spectrum;
  bool is_complete = false;   ///< The residual vanished, so the estimates are exact.
  double last_curvature = 0;  ///< Along the last direction, per unit of its length squared.
};

/// Runs CG on a random right-hand side, until the curvature is not positive. `r` is CG's residual,
/// and `confine` may project it onto the space in which the operator acts.
template <class Real>
Survey survey_spectrum(ConjugateGradient<Real>& cg, Index n, Real* r, Real* scratch,
                       Index most_steps, FunctionRef<void(Real*)> confine = {}) {
  struct Coefficients {
    double alpha;
    double beta;
  };
  constexpr std::size_t most_stored = 200;          // On the stack, so that nothing is allocated.
  constexpr double vanished = 100 * epsilon<Real>;  // Of r'z, which is a square.
  std::array<Coefficients, most_stored> steps;
  Random().fill(n, r);
  if (confine) confine(r);
  set_zero(n, scratch);
  cg.restart();
  const double first_rho = cg.state().rho;
  Survey found;
  found.is_complete = first_rho == 0;
  Index count = 0;
  while (count < std::min<Index>(most_steps, steps.size()) && !found.is_complete) {
    found.last_curvature = cg.measure_curvature() / cg.state().direction_squares;
    if (!(found.last_curvature > 0)) break;
    cg.advance(scratch, 1, 0);
    steps[count++] = {cg.state().alpha, cg.state().beta};
    found.is_complete = cg.state().rho <= vanished * first_rho;
  }
  found.spectrum = lanczos_spectrum(steps.data(), count);
  return found;
}

}  // namespace thalweg::detail
