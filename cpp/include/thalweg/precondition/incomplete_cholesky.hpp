#pragma once

// The incomplete Cholesky preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Incomplete Cholesky with `fill` levels of fill. It cannot break down: at a bad pivot it starts
/// again with a larger diagonal (Manteuffel, Math. Comp. 34, 1980).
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

#include "thalweg/precondition/triangular.hpp"

namespace thalweg::detail {

/// Eliminates within the pattern of U. `pivots` starts as the diagonal. False at a breakdown.
inline bool eliminate_within_pattern(Csr<double>& u, double* pivots, const double* scale) {
  // Relative to `scale`. A smaller pivot would make the triangular solves unstable.
  constexpr double least_pivot = 1e-8;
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
    LocalMatrix<Real>& matrix = matrix_for(given, IncompleteCholesky::name);
    const CsrView<double> a = matrix.entries();
    const Buffer<double> diagonal = safe_diagonal(a.rows, matrix.diagonal());
    Buffer<double> pivots(a.rows);
    Csr<double>& u = this->u_;
    // The shift is relative to each diagonal entry, which is the same as scaling A first.
    for (double shift = 0; shift < hopeless_boost; shift = next_shift(shift)) {
      load_upper(a, u);
      rescale(a.rows, 1 + shift, diagonal.data(), pivots.data());
      if (eliminate_within_pattern(u, pivots.data(), diagonal.data())) break;
    }
    this->keep(pivots);
  }

 private:
  /// The least shift that works is the best, so it grows slowly until the diagonal has doubled.
  static double next_shift(double shift) { return std::max(1e-3, shift * (shift < 1 ? 3 : 100)); }
};

template <class Real>
Recipe<Real> recipe_for(IncompleteCholesky options) {
  require(options.fill >= 0, "fill must not be negative, but is ", options.fill);
  return {[=](Operator<Real>& a) {
    return std::make_unique<IncompleteCholeskyPreconditioner<Real>>(a, options.fill);
  }};
}

}  // namespace thalweg::detail

#endif
