#pragma once

// Two faults of a Jacobian by differences that no single column shows.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "thalweg/derivatives/jacobian.hpp"
#include "thalweg/least_squares/dense_jacobian.hpp"

namespace thalweg::detail {

enum class Valleys : std::uint8_t {
  none,
  measured,
  doubtful,  ///< Rounding may hide one, so the Jacobian cannot tell that the fit is over.
};

/// Where columns are nearly alike, as those of a line through Unix times are, what tells them apart
/// is smaller than their errors. This takes a central difference along each such combination v,
/// with a step of its own, and changes one column so that Jv agrees with it. Where the residuals
/// show no change, Jv becomes 0, and the rank is seen to be deficient.
///
/// A variable on a bound takes no part.
template <class Differences, class Jacobian, class Vector>
THALWEG_DETAIL_COLD Valleys measure_valleys(const Differences& differences,
                                            const typename Differences::Place& at,
                                            const Bounds<Vector>* box, Jacobian& jacobian) {
  // A relative error in Jv moves the fit by about that share of a standard error.
  const double accuracy = differences.measured_noise() > 0 ? 1e-3 : 1e-4;
  constexpr double beyond_noise = 100;
  constexpr double growth = 32;
  constexpr int most_steps = 8;
  auto& entries = jacobian.dense();
  const Index m = entries.rows();
  const Index n = entries.cols();
  if (m < n || n == 1) return Valleys::none;
  Vector factors = at.x;
  Vector v = at.x;
  Vector moved = at.x;
  Index free = 0;
  double terms = 0;
  for (Index j = 0; j < n; ++j) {
    const Interval range = interval_of(box, j);
    const double norm = std::sqrt(dot(m, &entries(0, j), &entries(0, j)));
    const bool is_free = norm > 0 && range.lower < at.x[j] && at.x[j] < range.upper;
    factors[j] = is_free ? 1 / norm : 0;
    free += is_free ? 1 : 0;
    terms = std::max(terms, norm * std::abs(at.x[j]));
  }
  // Whether large terms cancel in the residuals, or were taken off exactly, is not known.
  const double least_noise = differences.noise();
  const double noise = std::max(least_noise, epsilon<double> * terms);
  auto& factor = jacobian.orthogonal_factor(factors.data(), false);
  std::array<std::decay_t<decltype(at.r)>, 2> samples;
  bool has_measured = false;
  bool is_cut_short = false;
  Index nulls = 0;
  double largest_error = 0;  // In Jv.
  for (Index k = 1; k < n && free > 1; ++k) {
    const Index column = factor.column(k);
    if (factors[column] == 0) continue;
    const double pivot = factor.conjugate_direction(k, v.data());
    double error = 0;
    double step = infinity;
    for (Index j = 0; j < n; ++j) {
      if (v[j] == 0) continue;
      error += square(v[j] * differences.error(j));
      v[j] *= factors[j];
      step = std::min(step, differences.central_step(j) / std::abs(v[j]));
    }
    if (std::sqrt(error) <= accuracy * pivot) continue;

    const Interval room = room_along(box, at.x, v.data());
    double reach = infinity;
    if (differences.reach().is_limited())
      reach = differences.reach().from(max_abs(n, at.x.data())) / max_abs(n, v.data());
    const double longest = std::min(std::min(room.upper, -room.lower) / 2, reach);
    double first = 0;
    double second = 0;
    step = std::min(step, longest);
    for (int attempt = 1;; ++attempt) {
      for (const int side : {0, 1}) {
        combine(n, 1.0, at.x.data(), side == 0 ? step : -step, v.data(), moved.data());
        if (!at.evaluate(moved, samples[side])) return Valleys::doubtful;
      }
      first = second = 0;
      for (Index i = 0; i < m; ++i) {
        first += square(samples[0][i] - samples[1][i]) / 4;
        second += square(samples[0][i] - at.r[i] + (samples[1][i] - at.r[i]));
      }
      first = std::sqrt(first);
      second = std::sqrt(second);
      // A longer step also rounds larger terms.
      const double rounding = noise + epsilon<double> * step;
      const bool can_grow =
          second <= 16 * rounding && growth * step <= longest && epsilon<double> * step < noise;
      if (!(accuracy * first < 8 * rounding) || !can_grow || attempt == most_steps) break;
      step *= growth;
    }
    if (!(first + second < infinity)) continue;
    const double weight =
        first > beyond_noise * (least_noise + epsilon<double> * step) ? 1 / (2 * step) : 0;
    for (Index i = 0; i < m; ++i) {
      double product = 0;
      for (Index j = 0; j < n; ++j) product += entries(i, j) * v[j];
      entries(i, column) += (weight * (samples[0][i] - samples[1][i]) - product) / v[column];
    }
    has_measured = true;
    nulls += weight == 0 ? 1 : 0;
    // A step beyond max_move might have shown a change.
    is_cut_short = is_cut_short || (weight == 0 && growth * step > reach);
    if (weight != 0) largest_error = std::max(largest_error, noise / step);
  }
  if (!has_measured) return Valleys::none;
  jacobian.orthogonal_factor(factors.data(), false);
  const double weakest = factor.conjugate_direction(free - nulls - 1, v.data());
  return weakest > 4 * largest_error && !is_cut_short ? Valleys::measured : Valleys::doubtful;
}

/// An entry of the Jacobian, or -1 for both.
struct JacobianEntry {
  Index residual = -1;
  Index parameter = -1;
};

/// A parameter that the pattern leaves out of a row, but that alone changes that residual. The
/// search halves the parameters that move, so a kink or noise cannot be taken for one.
template <class Differences>
THALWEG_DETAIL_COLD JacobianEntry find_missing_entry(const Differences& differences,
                                                     const typename Differences::Place& at,
                                                     const CsrView<double>& pattern) {
  const Index i = differences.worst_row();
  if (i < 0) return {};
  auto moved = at.x;
  auto sample = at.r;
  const auto change_by = [&](Index begin, Index end) {
    moved = at.x;
    for (Index j = begin; j < end; ++j) {
      const double step = uneven_share(j) * differences.central_step(j);
      moved[j] += Stencil::within(differences.range_of(at.x, j), at.x[j], step, false).a;
    }
    pattern.for_each_in_row(i, [&](Index j, double /*entry*/) { moved[j] = at.x[j]; });
    return at.evaluate(moved, sample) ? std::abs(sample[i] - at.r[i]) : 0;
  };
  const double whole = change_by(0, at.x.size());
  if (!(whole > 100 * differences.noise()) || change_by(0, 0) > whole / 100) return {};
  Index begin = 0;
  for (Index end = at.x.size(); end - begin > 1;) {
    const Index middle = (begin + end) / 2;
    (change_by(begin, middle) > differences.noise() ? end : begin) = middle;
  }
  return {i, begin};
}

}  // namespace thalweg::detail
