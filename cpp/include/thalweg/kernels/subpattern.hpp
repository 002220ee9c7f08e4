#pragma once

// A sparse matrix whose entries all lie on the pattern of another.

#include <algorithm>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

template <class Scalar>
bool lies_within(const CsrView<Scalar>& a, const CsrView<Scalar>& pattern) {
  if (a.rows != pattern.rows || a.nonzeros() > pattern.nonzeros()) return false;
  const bool is_as_long = std::equal(a.offsets, a.offsets + a.rows + 1, pattern.offsets);
  return 0 == RowParts(a).sum([&](Index begin, Index end) {
    const auto row = [](const CsrView<Scalar>& of, Index i) { return of.columns + of.offsets[i]; };
    if (is_as_long) return std::equal(row(a, begin), row(a, end), row(pattern, begin)) ? 0.0 : 1.0;
    for (Index i = begin; i < end; ++i) {
      if (!std::includes(row(pattern, i), row(pattern, i + 1), row(a, i), row(a, i + 1)))
        return 1.0;
    }
    return 0.0;
  });
}

/// Gives `target` the values of a matrix that lies within it, and zeros elsewhere.
template <class Scalar>
void copy_onto_pattern(const CsrView<Scalar>& a, Csr<Scalar>& target) {
  const bool is_same = a.nonzeros() == target.offsets[a.rows];
  RowParts(a).for_each([&](Index begin, Index end) {
    if (is_same) {
      std::copy(a.values + a.offsets[begin], a.values + a.offsets[end],
                target.values.data() + a.offsets[begin]);
      return;
    }
    for (Index i = begin; i < end; ++i) {
      for (Index m = target.offsets[i], k = a.offsets[i]; m < target.offsets[i + 1]; ++m) {
        const bool is_given = k < a.offsets[i + 1] && a.columns[k] == target.columns[m];
        target.values[m] = is_given ? a.values[k++] : Scalar{0};
      }
    }
  });
}

}  // namespace thalweg::detail
