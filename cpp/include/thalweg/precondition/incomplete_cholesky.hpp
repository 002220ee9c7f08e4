#pragma once

// The incomplete Cholesky preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Incomplete Cholesky with `fill` levels of fill. It cannot break down: at a bad pivot it starts
/// again with a larger diagonal (Manteuffel, Math. Comp. 34, 1980). A large matrix that is no band
/// is reordered, so that threads can share it.
struct IncompleteCholesky {
  static constexpr const char* name = "ic";

  Index fill = 0;
};

namespace detail {
template <class Visit>
void for_each_option(IncompleteCholesky& options, const Visit& visit) {
  visit("fill", options.fill);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <atomic>

#include "thalweg/precondition/threaded_triangular.hpp"

namespace thalweg::detail {

/// Relative to the diagonal. A smaller pivot would make the triangular solves unstable.
inline constexpr double least_pivot = 1e-8;

/// A small shift makes the better factor, so it grows slowly until the diagonal has doubled.
inline double next_shift(double shift, double least, double growth) {
  // Beyond that the factor is little better than Jacobi, and the search need only end soon.
  constexpr double late_growth = 100;
  return std::max(least, shift * (shift < 1 ? growth : late_growth));
}

/// Eliminates within the pattern of U. `pivots` starts as the diagonal. False at a breakdown.
inline bool eliminate_within_pattern(Csr<double>& u, double* pivots, const double* scale) {
  const CsrView<double> pattern = u.view();
  double* values = u.values.data();
  Buffer<double> scattered(u.rows, 0.0);
  for (Index i = 0; i < u.rows; ++i) {
    if (!(pivots[i] > least_pivot * scale[i])) return false;
    const Index begin = u.offsets[i];
    const Index end = u.offsets[i + 1];
    allow_interrupt((end - begin) * (end - begin) + 8);
    for (Index k = begin; k < end; ++k) scattered[u.columns[k]] = values[k];
    for (Index k = begin; k < end; ++k) {
      const Index j = u.columns[k];
      const double multiplier = values[k] / pivots[i];
      pivots[j] -= multiplier * values[k];
      if (pattern.length(j) <= 16 * (end - k) + 64) {
        for (Index m = u.offsets[j]; m < u.offsets[j + 1]; ++m)
          values[m] -= multiplier * scattered[u.columns[m]];
      } else {
        // A dense row is searched, not swept, or an arrow would take quadratic time.
        for (Index later = k + 1; later < end; ++later) {
          const Index m = pattern.lower_bound(j, u.columns[later]);
          if (m < u.offsets[j + 1] && u.columns[m] == u.columns[later])
            values[m] -= multiplier * values[later];
        }
      }
      values[k] = multiplier;
    }
    for (Index k = begin; k < end; ++k) scattered[u.columns[k]] = 0;
  }
  return true;
}

template <class Real>
class IncompleteCholeskyPreconditioner final : public TriangularPreconditioner<Real> {
 public:
  IncompleteCholeskyPreconditioner(Operator<Real>& a, Index fill)
      : TriangularPreconditioner<Real>(IncompleteCholesky::name, a, fill) {
    update(a);
  }

  void update(Operator<Real>& given) override {
    const CsrView<double> a = matrix_for(given, IncompleteCholesky::name).entries();
    Buffer<double> pivots(a.rows);
    Csr<double>& u = this->u_;
    // The shift is relative to each diagonal entry, which is the same as scaling A first.
    double shift = 0;
    while (shift < boost_limit) {
      const Buffer<double> diagonal = load_upper(a, u);
      rescale(a.rows, 1 + shift, diagonal.data(), pivots.data());
      if (eliminate_within_pattern(u, pivots.data(), diagonal.data())) break;
      shift = next_shift(shift, least_shift, shift_growth);
    }
    this->traits_.shift = shift;
    this->keep(pivots);
  }

 private:
  /// A small matrix is cheap to factorise again, so the search starts low.
  static constexpr double least_shift = 1e-3;
  static constexpr double shift_growth = 3;
};

/// The same elimination for a matrix with a diagonal of 1 + shift, a row of L at a time. A row
/// reads earlier rows and changes none, so subdomains are independent. False at a breakdown.
inline bool eliminate_by_rows(const CsrView<double>& a, const Subdomains& subdomains, double shift,
                              double* l, double* pivots) {
  // No pivot of a complete factorisation would be below the shift.
  const double least = std::max(least_pivot, shift / 2);
  Buffer<double> row(a.rows, 0.0);  // Of LD. Each subdomain uses its own stretch.
  std::atomic<bool> has_failed{false};
  subdomains.sweep(8 * a.nonzeros(), [&](Index begin, Index end) {
    for (Index i = begin; i < end && !has_failed.load(std::memory_order_relaxed); ++i) {
      allow_interrupt(a.length(i) * a.length(i) + 8);
      double pivot = 1 + shift;
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const Index j = a.columns[k];
        // Columns before the first of row i add nothing. Two sums hide each other's latency.
        double even = a.values[k];
        double odd = 0;
        Index m = k == a.offsets[i] ? a.offsets[j + 1] : a.offsets[j];
        for (; m + 1 < a.offsets[j + 1]; m += 2) {
          even -= l[m] * row[a.columns[m]];
          odd -= l[m + 1] * row[a.columns[m + 1]];
        }
        if (m < a.offsets[j + 1]) even -= l[m] * row[a.columns[m]];
        row[j] = even + odd;
        l[k] = row[j] / pivots[j];
        pivot -= l[k] * row[j];
      }
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) row[a.columns[k]] = 0;
      pivots[i] = pivot;
      if (!(pivot > least)) has_failed.store(true, std::memory_order_relaxed);
    }
  });
  return !has_failed.load();
}

inline double eliminate_on_subdomains(const CsrView<double>& lower, const Subdomains& subdomains,
                                      double /*parameter*/, double* l, double* pivots) {
  // This much costs a few iterations in a hundred. A smaller shift that just avoids a breakdown
  // leaves small pivots, which cost many more.
  constexpr double least_shift = 0.02;
  // Overshooting the shift by more than this would cost more than another attempt does.
  constexpr double shift_growth = 2;
  double shift = 0;
  while (shift < boost_limit) {
    if (eliminate_by_rows(lower, subdomains, shift, l, pivots)) return shift;
    shift = next_shift(shift, least_shift, shift_growth);
  }
  std::fill_n(l, lower.nonzeros(), 0.0);
  std::fill_n(pivots, lower.rows, 1.0);
  return shift;
}

template <class Real>
Recipe<Real> recipe_for(IncompleteCholesky options) {
  require(options.fill >= 0, "fill must not be negative, but is ", options.fill);
  return {[=](Operator<Real>& a) -> PreconditionerPointer<Real> {
    if (auto threaded =
            try_threaded(a, {IncompleteCholesky::name, eliminate_on_subdomains, options.fill}))
      return threaded;
    return std::make_unique<IncompleteCholeskyPreconditioner<Real>>(a, options.fill);
  }};
}

}  // namespace thalweg::detail

#endif
