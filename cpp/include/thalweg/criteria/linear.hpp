#pragma once

// The tests that end a linear solve, as functions of plain numbers. Norms are 2-norms.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// About half the digits in double precision, and what single precision can usually reach.
template <class Real>
inline constexpr double default_rtol = std::is_same_v<Real, float> ? 1e-5 : 1e-8;

/// Rounding can make CG take many times its theoretical n steps.
inline Index default_iteration_limit(Index n) { return std::max<Index>(10'000, 20 * n); }

/// What is left of the tolerance for the residual's part in the range of A, given the other part.
inline double tolerance_within_range(double tolerance, double outside_range) {
  const double used = outside_range / tolerance;
  return used < 1 ? tolerance * std::sqrt(1 - square(used)) : tolerance;
}

/// Rounding puts up to about this share of b outside the range of any singular matrix.
template <class Real>
inline constexpr double inconsistency_from_rounding = 100 * epsilon<Real>;

template <class Real>
bool is_inconsistent(double outside_range, double tolerance, double rhs) {
  return outside_range > std::max(tolerance, inconsistency_from_rounding<Real> * rhs);
}

/// Curvature below this share of the matrix's scale may be rounding error alone.
template <class Real>
inline constexpr double flat_curvature = 2 * epsilon<Real>;

enum class Curvature : std::uint8_t { positive, zero, negative };

/// Takes p'Ap, p'p and (Ap)'Ap. A semidefinite matrix has ||Ap||^2 <= ||A|| p'Ap, so a direction
/// without curvature that is not in the null space proves A indefinite.
template <class Real>
Curvature classify_curvature(double curvature, double pp, double qq, double norm_of_a) {
  constexpr double margin = 1000;  // For the rounding of these sums themselves.
  const double noise = flat_curvature<Real> * norm_of_a * pp;
  if (curvature > noise) return Curvature::positive;
  const bool is_null = curvature >= -margin * noise && qq <= margin * norm_of_a * noise;
  return is_null ? Curvature::zero : Curvature::negative;
}

/// Rows whose diagonal entries differ by less than this factor all count in the residual's norm.
inline constexpr double harmless_spread = 100;

/// A tolerance this loose asks for no accuracy in x.
inline constexpr double loosest_rtol = 0.1;

/// For a group of rows in like units, the Jacobi correction max |r_i| / A_ii must be below
/// min(100 rtol, rtol^(3/4)) max |x_i|. Returns its ratio to that. `load` is max |b_i| / A_ii over
/// all rows: a group whose x has decayed to nothing beside it need not be resolved.
template <class Real>
double row_group_excess(double correction, double x, double load, double rtol) {
  if (correction == 0 || rtol >= loosest_rtol) return 0;
  const double allowed = std::max(rtol * std::min(x, load), epsilon<Real> * load / harmless_spread);
  return correction / (std::min(harmless_spread, 1 / std::sqrt(std::sqrt(rtol))) * allowed);
}

/// For a weakly coupled component with indicator e, the Galerkin correction e'r / e'Ae must be
/// below rtol^(3/4) max |x|. Returns its ratio to that.
inline double component_excess(double correction, double x, double rtol) {
  return correction > 0 && rtol < loosest_rtol ? correction / (std::pow(rtol, 0.75) * x) : 0;
}

/// With a collinear row, max |r| must be below rtol max |b| / 1000 in the units that give A a unit
/// diagonal, where rounding allows that. Returns its ratio to that.
template <class Real>
double collinear_excess(double residual, double rhs, double rtol) {
  const double allowed = std::max(rtol / 1000, 1e4 * epsilon<Real>);
  return residual > 0 && allowed < rtol && rtol < loosest_rtol ? residual / (allowed * rhs) : 0;
}

/// A round of refinement makes progress if it cuts the residual, or the correction, to this share.
inline constexpr double useful_reduction = 0.7;

/// A residual this many times its goal, where the recurrence has reached that, is rounding error.
inline constexpr double clear_miss = 10;

/// A true residual that has not settled the solve, though the recurrence reached its goal.
struct MissedRound {
  double residual;
  double best_residual;  ///< Before this round.
  double goal;
  bool is_within_tolerance;  ///< Then a test of the error has failed.
  bool accepts_rounding;     ///< An accurate x would be a success with this residual.
};

enum class Remedy : std::uint8_t { restart, extended_precision, none };

/// Counts the rounds of a solve that did not help, and says what to try next.
class StagnationTest {
 public:
  Remedy next(const MissedRound& round) {
    if (round.is_within_tolerance)
      return ++inaccurate_ < most_rounds ? Remedy::restart : Remedy::extended_precision;
    if (round.residual > useful_reduction * round.best_residual) ++stagnant_;
    const bool is_rounding = stagnant_ > 0 || round.residual > clear_miss * round.goal;
    if (is_rounding && round.accepts_rounding) return Remedy::extended_precision;
    return stagnant_ < most_rounds ? Remedy::restart : Remedy::none;
  }

 private:
  static constexpr int most_rounds = 3;
  int stagnant_ = 0;
  int inaccurate_ = 0;
};

/// max |d| / max |x| for a correction d, in the caller's units or in those that give A a unit
/// diagonal, whichever is larger.
struct RelativeChange {
  std::array<double, 4> peaks{};

  /// Takes |d_i|, |x_i| and sqrt(A_ii).
  void add(double change, double size, double weight) {
    peaks = {std::max(peaks[0], change), std::max(peaks[1], size),
             std::max(peaks[2], weight * change), std::max(peaks[3], weight * size)};
  }

  [[nodiscard]] double value() const { return std::max(peaks[0] / peaks[1], peaks[2] / peaks[3]); }
};

enum class CorrectionTrend : std::uint8_t { negligible, shrinking, diverging };

/// The correction that a residual in extended precision calls for is the error in x (Wilkinson,
/// 1963). `change` is its size relative to x, and `growth` the factor by which the residual grew.
template <class Real>
CorrectionTrend classify_correction(double change, double last_change, double growth) {
  if (change <= std::sqrt(default_rtol<Real>) / 10) return CorrectionTrend::negligible;
  const bool shrinks = change < useful_reduction * last_change && !(growth > clear_miss);
  return shrinks ? CorrectionTrend::shrinking : CorrectionTrend::diverging;
}

/// Norms of the normal residual s = A'(b - Ax) of a least-squares problem.
struct NormalNorms {
  double plain = 0;
  double scaled = 0;  ///< With each entry divided by the norm of its column of A.
};

/// Columns in small units must be fitted as well as others.
inline bool meets_default_normal_tolerance(NormalNorms now, NormalNorms start) {
  return now.plain <= default_rtol<double> * start.plain &&
         now.scaled <= default_rtol<double> * start.scaled;
}

/// The factor by which the scaled s must fall to be its own `rounding`, or else r to be that of b.
/// x then solves a problem within rounding of the one given, as that of an orthogonal factorisation
/// does (Paige and Saunders, ACM TOMS 8, 1982). A larger s may hide any error in x.
inline double normal_distance_to_rounding(double scaled, double rounding, double residual,
                                          double rhs) {
  return scaled == 0 ? 0 : std::min(scaled / rounding, residual / (epsilon<double> * rhs));
}

/// The norm of A'e, where e is the rounding error that is to be expected in a vector of this norm.
inline double normal_rounding_error(double norm_of_a, double norm) {
  return 4 * epsilon<double> * norm_of_a * norm;
}

/// A round that does not halve the true normal residual has met the limit of the precision.
inline bool has_stagnated(NormalNorms now, NormalNorms before) {
  return !(now.scaled < before.scaled / 2);
}

}  // namespace thalweg::detail
