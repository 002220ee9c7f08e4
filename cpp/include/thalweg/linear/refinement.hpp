#pragma once

// Iterative refinement around CG, for single solves, batches and linear least squares.

#include <algorithm>
#include <array>
#include <optional>

#include "thalweg/linear/monitor.hpp"

namespace thalweg::detail {

/// One for each column, and empty while that is still being solved.
template <std::size_t Width>
using Verdicts = std::array<std::optional<Outcome>, Width>;

/// The residual of CG's recurrence drifts from b - Ax, so CG only proposes to stop. The true
/// residual decides, and CG starts another round from it for as long as that helps.
template <class System>
Verdicts<System::width> refine(System& system) {
  Verdicts<System::width> verdicts;
  std::array<RunEnd, System::width> runs;
  for (;;) {
    for (std::size_t k = 0; k < System::width; ++k) {
      if (!verdicts[k]) verdicts[k] = system.judge(k, runs[k]);
    }
    if (std::all_of(verdicts.begin(), verdicts.end(), [](auto& v) { return v.has_value(); }))
      return verdicts;
    runs = system.correct(verdicts);  // x += d, where CG solves Ad = r
    system.recompute_residual();      // r = b - Ax
  }
}

}  // namespace thalweg::detail
