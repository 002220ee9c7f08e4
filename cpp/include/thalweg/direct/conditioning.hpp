#pragma once

// What a Cholesky factor tells about the condition of A, scaled to a unit diagonal.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

enum class Conditioning : std::uint8_t {
  singular,  ///< To working precision, or indefinite. The factor is of no use.
  poor,      ///< A may have a null space that only the rounding of its entries hides.
  good,
};

/// A pivot below this share of its diagonal entry is rounding, of the elimination (as in LAPACK's
/// xPSTRF) or of the entries.
template <class Real>
constexpr double least_pivot_share(Index n) {
  return std::max(4 * static_cast<double>(n) * epsilon<double>, 8 * epsilon<Real>);
}

/// A diagonal entry made larger by a share of itself. A zero, as in an empty row, becomes 1.
inline double boosted(double entry, double boost) {
  return entry == 0 && boost > 0 ? 1 : entry + boost * std::abs(entry);
}

/// Rounding in the entries of a semidefinite matrix calls for no more than this.
template <class Real>
inline constexpr double most_boost_for_rounding = 1e5 * epsilon<Real> + 1e-8;

/// Entry i of a vector u, for which u'A^-1 u estimates the condition number at the cost of half a
/// solve. It is about sqrt(A_ii), so that units do not matter; positive, so that it meets the null
/// vector of a Laplacian; and irregular, so that it meets any other.
inline double condition_probe(Index i, double diagonal) {
  // Halving the exponent gives the root to 6%.
  const auto root = bit_cast<double>((bit_cast<std::uint64_t>(diagonal) >> 1U) + (0x3ffULL << 51U));
  return root * (0.5 + 0x1p-32 * (static_cast<std::uint32_t>(i) * 0x9e3779b9U));
}

/// For that estimate. Beyond the bound, x may have fewer than four correct digits.
template <class Real>
Conditioning conditioning_for(double condition) {
  return condition * epsilon<Real> < 1e-4 ? Conditioning::good : Conditioning::poor;
}

}  // namespace thalweg::detail
