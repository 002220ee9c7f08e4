#pragma once

// What CG's own coefficients say about the matrix and the error.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "thalweg/krylov/spectrum.hpp"

namespace thalweg {

/// One iteration. The first record describes the start.
struct SolveRecord {
  double residual_norm;  ///< As the recurrence has it, unless a true residual has replaced it.
  double alpha;
  double beta;
  double weighted_norm;  ///< The root of r'M^-1 r.

  /// What CG did just before this iteration.
  enum class Restart : std::uint8_t {
    none,
    from_true_residual,
    with_new_preconditioner
  } restart = Restart::none;

  /// After a complete factorisation the residual is rounding noise, of which the coefficients know
  /// nothing. The error is then estimated from the pivots, or by a solve; otherwise this is 0.
  double rounding_error = 0;
};

namespace detail {

/// Over the unbroken runs of CG with the last preconditioner.
inline Spectrum spectrum_of(const std::vector<SolveRecord>& history) {
  Spectrum found;
  for (std::size_t end = history.size(), first = end; first-- > 1;) {
    if (first > 1 && history[first].restart == SolveRecord::Restart::none) continue;
    const Spectrum run = lanczos_spectrum(&history[first], static_cast<Index>(end - first));
    found = {std::fmin(found.smallest, run.smallest), std::fmax(found.largest, run.largest)};
    if (history[first].restart == SolveRecord::Restart::with_new_preconditioner) break;
    end = first;
  }
  return found;
}

/// A record's rounding_error, from r'Dr, where r is the residual over `unit` and D holds the
/// inverse pivots. For noise, the diagonal of L^-1 gives about a third of |L^-1 r|, and costs no
/// solve.
inline double rounding_error_of(double unit, double weighted_squares) {
  const double error = 3 * unit * std::sqrt(weighted_squares);
  return error < infinity ? error : 0;
}

/// The root of r'M^-1 r at the end, raised by as much as the true residual exceeds the
/// recurrence's.
inline double last_weighted_norm(const SolveRecord& last, double true_residual) {
  return last.weighted_norm *
         (last.residual_norm > 0 ? std::max(1.0, true_residual / last.residual_norm) : 1);
}

/// The A-norm of the last iterate's error, by Gauss-Radau quadrature (Meurant and Tichy, Numer.
/// Algorithms 62, 2013). That is an upper bound given the smallest eigenvalue; with its estimate in
/// its place, it misses any part of the error that CG has not yet met.
inline double energy_error_bound(const std::vector<SolveRecord>& history, double true_residual) {
  if (history.size() < 2) return history.empty() || true_residual > 0 ? not_a_number : 0;
  const double node = 0.9 * spectrum_of(history).smallest;
  double weight = 1 / node;
  for (std::size_t k = 1; k < history.size(); ++k) {
    const SolveRecord& step = history[k];
    if (step.restart != SolveRecord::Restart::none) weight = 1 / node;
    const double gap = weight - step.alpha;
    weight = gap > 0 ? gap / (node * gap + step.beta) : 1 / node;
  }
  return std::max(std::sqrt(weight) * last_weighted_norm(history.back(), true_residual),
                  history.back().rounding_error);
}

/// A closer estimate, since that bound stays large after CG has removed the lowest modes. Gauss
/// quadrature gives the ratio of an earlier iterate's squared error to its r'M^-1 r. The last
/// iterate is given the largest ratio of the last tenth of the run.
inline double energy_error_of(const std::vector<SolveRecord>& history, double true_residual) {
  const double bound = energy_error_bound(history, true_residual);
  if (history.size() < 2) return bound;
  if (history.back().rounding_error > 0) return history.back().rounding_error;
  double ratio = 0;
  double worst = 0;
  for (std::size_t k = history.size() - 1, first = k - (k - 1) / 10; k >= first; --k) {
    ratio = history[k].alpha + history[k].beta * ratio;
    worst = std::max(worst, ratio);
    if (history[k].restart == SolveRecord::Restart::with_new_preconditioner) break;
    if (history[k].restart != SolveRecord::Restart::none) ratio = 0;
  }
  return std::min(bound, std::sqrt(worst) * last_weighted_norm(history.back(), true_residual));
}

}  // namespace detail
}  // namespace thalweg
