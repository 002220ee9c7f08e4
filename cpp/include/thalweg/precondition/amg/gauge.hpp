#pragma once

// Rescales the unknowns so that the vector which a matrix almost annihilates becomes constant.

#include <algorithm>
#include <cmath>

#include "thalweg/precondition/amg/scalar_levels.hpp"

namespace thalweg::detail {

/// From a sample of the rows.
inline bool has_positive_links(const CsrView<double>& a) {
  constexpr Index samples = 61;
  for (Index i = 0; i < a.rows; i += (a.rows / samples) | 1) {
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
      if (a.values[k] > 0 && a.columns[k] != i) return true;
    }
  }
  return false;
}

/// The signs that turn every link negative, as the normal equations of a model with two kinds of
/// effects have them. Empty if there are none, or if none are needed.
inline Buffer<double> balancing_signs(const CsrView<double>& a) {
  if (!has_positive_links(a)) return {};
  Buffer<double> signs(a.rows, 0.0);
  Buffer<Column> queue(a.rows);
  for (Index start = 0, head = 0, tail = 0; start < a.rows; ++start) {
    if (signs[start] != 0) continue;
    signs[start] = 1;
    for (queue[tail++] = static_cast<Column>(start); head < tail; ++head) {
      const Column i = queue[head];
      if (head % 1024 == 0) allow_interrupt(1024 * a.length(i));
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const Column j = a.columns[k];
        if (j == i || a.values[k] == 0) continue;
        const double wanted = a.values[k] < 0 ? signs[i] : -signs[i];
        if (signs[j] == -wanted) return {};
        if (signs[j] == 0) queue[tail++] = j;
        signs[j] = wanted;
      }
    }
  }
  return signs;
}

/// A given mode, at most 1 in size. Empty if it is too small somewhere to be divided out.
inline Buffer<double> gauge_from(Index n, const double* mode) {
  constexpr double least_share = 1e-30;  // Products of two stay far from underflow.
  const double peak = max_abs(n, mode);
  Buffer<double> gauge(n);
  for (Index i = 0; i < n; ++i) {
    if (std::abs(mode[i]) <= least_share * peak) return {};
    gauge[i] = mode[i] / peak;
  }
  return gauge;
}

/// Turns the finest grid's A into GAG, whose entries are returned and must outlive the grid. Its
/// scaled matrix changes only by the signs of G.
inline Buffer<double> apply_gauge(const Buffer<double>& gauge, Grid& grid) {
  const CsrView<double> a = grid.a;
  Buffer<double> values(a.nonzeros());
  RowParts(a).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      grid.scale[i] /= std::abs(gauge[i]);
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
        values[k] = gauge[i] * gauge[a.columns[k]] * a.values[k];
    }
  });
  grid.a.values = values.data();
  return values;
}

}  // namespace thalweg::detail
