#pragma once

// Rescales the unknowns so that the vector which a matrix almost annihilates becomes constant.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/precondition/amg/scalar_levels.hpp"

namespace thalweg::detail {

/// A given mode, at most 1 in size. Nothing if it is too small somewhere to be divided out.
inline std::optional<Buffer<double>> gauge_from(Index n, const double* mode, const Space& space) {
  constexpr double least_share = 1e-30;  // Products of two stay far from underflow.
  const double peak = space.largest(max_abs(n, mode));
  const auto vanishes = [&](double entry) { return std::abs(entry) <= least_share * peak; };
  if (space.any(std::any_of(mode, mode + n, vanishes))) return std::nullopt;
  Buffer<double> gauge(n);
  for (Index i = 0; i < n; ++i) gauge[i] = mode[i] / peak;
  return gauge;
}

/// Turns the finest grid's A into GAG. Its scaled matrix changes only by the signs of G.
inline void apply_gauge(Buffer<double> gauge, Grid& grid) {
  const CsrView<double> a = grid.a;
  grid.domain->extend(gauge);
  for (Index i = 0; i < a.cols; ++i) grid.scale[i] /= std::abs(gauge[i]);
  Buffer<double> values(a.nonzeros());
  RowParts(a).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
        values[k] = gauge[i] * gauge[a.columns[k]] * a.values[k];
    }
  });
  grid.a.values = values.data();
  grid.storage.values = std::move(values);
}

}  // namespace thalweg::detail
