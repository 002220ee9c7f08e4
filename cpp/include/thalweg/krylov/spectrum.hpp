#pragma once

// Extreme eigenvalues from CG's coefficients.

#include <algorithm>
#include <cmath>

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Estimates of the extreme eigenvalues of M^-1 A. They lie inside the true range, and approach its
/// ends as CG goes on.
struct Spectrum {
  double smallest = detail::not_a_number;
  double largest = detail::not_a_number;

  [[nodiscard]] double condition() const { return largest / smallest; }
};

namespace detail {

/// The extreme eigenvalues of the Lanczos matrix of `count` CG steps, each with its alpha and beta.
/// Those are that matrix's LDL' factors, from which the stationary qd transform counts eigenvalues
/// to high relative accuracy, however small they are.
template <class Step>
Spectrum lanczos_spectrum(const Step* steps, Index count) {
  if (count == 0) return {};
  const auto count_below = [&](double shift) {
    Index below = 0;
    double carry = -shift;
    for (Index k = 0; k < count; ++k) {
      double pivot = 1 / steps[k].alpha + carry;
      if (pivot == 0) pivot = -epsilon<double> * shift;
      below += pivot < 0 ? 1 : 0;
      carry = steps[k].beta / steps[k].alpha * (carry / pivot) - shift;
    }
    return below;
  };
  double ceiling = 0;
  for (Index k = 0; k < count; ++k)
    ceiling = std::max(ceiling, 4 * (1 + steps[k].beta) / steps[k].alpha);
  const auto eigenvalue = [&](Index rank) {
    double low = 1e-40 * ceiling;
    double high = ceiling;
    for (int halving = 0; halving < 48; ++halving) {
      const double middle = std::sqrt(low) * std::sqrt(high);
      (count_below(middle) >= rank ? high : low) = middle;
    }
    return high;
  };
  return {eigenvalue(1), eigenvalue(count)};
}

}  // namespace detail
}  // namespace thalweg
