#pragma once

// Testing a sparse pattern for symmetry, and making it symmetric.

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

/// (A + A') / 2, on the union of the two patterns.
template <class Real>
Csr<Real> symmetrised(const CsrView<Real>& a) {
  const Csr<Real> t = transpose(a);
  Csr<Real> s(a.rows, a.cols);
  s.columns = Buffer<Column>(2 * a.nonzeros());
  s.values = Buffer<Real>(2 * a.nonzeros());
  Index size = 0;
  for (Index i = 0; i < a.rows; ++i) {
    Index k = a.offsets[i];
    Index m = t.offsets[i];
    while (k < a.offsets[i + 1] || m < t.offsets[i + 1]) {
      const Index own = k < a.offsets[i + 1] ? a.columns[k] : a.cols;
      const Index mirrored = m < t.offsets[i + 1] ? t.columns[m] : a.cols;
      s.columns[size] = static_cast<Column>(std::min(own, mirrored));
      s.values[size] = own <= mirrored ? a.values[k++] / 2 : 0;
      s.values[size++] += mirrored <= own ? t.values[m++] / 2 : 0;
    }
    s.offsets[i + 1] = size;
  }
  return s;
}

}  // namespace thalweg::detail
