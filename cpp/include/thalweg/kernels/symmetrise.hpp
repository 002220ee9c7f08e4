#pragma once

// Testing a sparse pattern for symmetry, and making a matrix symmetric.

#include <algorithm>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

template <class Scalar>
bool has_symmetric_pattern(const CsrView<Scalar>& a) {
  Buffer<Index> cursor(a.rows);
  std::copy_n(a.offsets, a.rows, cursor.data());
  for (Index i = 0; i < a.rows; ++i) {
    if (i % 1024 == 0) allow_interrupt(1024 * a.length(i));
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
      const Index mirror = cursor[a.columns[k]]++;
      if (mirror == a.offsets[a.columns[k] + 1] || a.columns[mirror] != i) return false;
    }
  }
  return true;
}

/// (A + A') / 2 with A' conjugated, on the union of the two patterns.
template <class Scalar>
Csr<Scalar> symmetrised(const CsrView<Scalar>& a) {
  constexpr RealOf<Scalar> half = 0.5;
  const Csr<Scalar> t = transpose(a);
  Csr<Scalar> s(a.rows, a.cols);
  s.columns = Buffer<Column>(2 * a.nonzeros());
  s.values = Buffer<Scalar>(2 * a.nonzeros());
  Index size = 0;
  for (Index i = 0; i < a.rows; ++i) {
    Index k = a.offsets[i];
    Index m = t.offsets[i];
    while (k < a.offsets[i + 1] || m < t.offsets[i + 1]) {
      const Index own = k < a.offsets[i + 1] ? a.columns[k] : a.cols;
      const Index mirrored = m < t.offsets[i + 1] ? t.columns[m] : a.cols;
      s.columns[size] = static_cast<Column>(std::min(own, mirrored));
      s.values[size] = own <= mirrored ? half * a.values[k++] : 0;
      s.values[size++] += mirrored <= own ? half * conjugate(t.values[m++]) : 0;
    }
    s.offsets[i + 1] = size;
  }
  return s;
}

/// The Hermitian matrix that has the lower or the upper triangle of `a`.
template <bool IsLower, class Scalar>
Csr<Scalar> from_triangle(const CsrView<Scalar>& a) {
  // Calls visit(column, value) from the edge of row i to the diagonal.
  const auto for_half_row = [&](Index i, const auto& visit) {
    if (i % 1024 == 0) allow_interrupt(4096 * a.length(i));
    const Index end = IsLower ? a.offsets[i + 1] : a.offsets[i] - 1;
    for (Index k = IsLower ? a.offsets[i] : a.offsets[i + 1] - 1;
         k != end && (IsLower ? a.columns[k] <= i : a.columns[k] >= i); k += IsLower ? 1 : -1)
      visit(a.columns[k], a.values[k]);
  };
  Csr<Scalar> whole(a.rows, a.cols);
  Index* lengths = whole.offsets.data() + 1;
  std::fill_n(lengths, a.rows, 0);
  for (Index i = 0; i < a.rows; ++i) {
    Index own = 0;
    for_half_row(i, [&](Column j, Scalar) {
      own += j != i ? 1 : 0;
      ++lengths[j];
    });
    lengths[i] += own;
  }
  whole.allocate_from_lengths();
  // A row is filled from that edge: first its own half, then mirrors from the rows that follow.
  constexpr Index step = IsLower ? 1 : -1;
  Buffer<Index> next(a.rows);
  for (Index done = 0; done < a.rows; ++done) {
    const auto i = static_cast<Column>(IsLower ? done : a.rows - 1 - done);
    Index own = IsLower ? whole.offsets[i] : whole.offsets[i + 1] - 1;
    for_half_row(i, [&](Column j, Scalar value) {
      whole.columns[own] = j;
      whole.values[own] = value;
      own += step;
      if (j == i) return;
      whole.columns[next[j]] = i;
      whole.values[next[j]] = conjugate(value);
      next[j] += step;
    });
    next[i] = own;
  }
  return whole;
}

}  // namespace thalweg::detail
