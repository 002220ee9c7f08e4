#pragma once

// A small panel of a Cholesky factor, stored in the very order in which a solve reads it.

#include <array>
#include <cstring>

#include "thalweg/kernels/pack.hpp"

namespace thalweg::detail {

/// Columns go in groups of four, after a first group of those left over. A group holds its triangle
/// by rows, with the diagonal inverted, and then for each four rows below, four entries of each
/// column. Zeros fill the last four rows.
///
/// Short columns side by side defeat a processor's prefetcher, and end in odd entries. This is one
/// stream in either direction, and takes 0.6 of the time.
struct PackedPanel {
  /// A solve reads and writes this many rows past the end of its vector, which must be finite.
  static constexpr Index overrun = 3;

  Index columns;
  Index border;  ///< The rows below the last group.

  [[nodiscard]] Index rows() const { return columns + border; }
  [[nodiscard]] Index left_over() const { return columns % 4; }

  /// The sets of four rows from this one down, which is the first below some group.
  [[nodiscard]] Index quads_from(Index row) const { return (rows() - row + overrun) / 4; }

  [[nodiscard]] Index size() const {
    const Index first = left_over();
    const Index groups = columns / 4;
    return first * (first + 1) / 2 + 4 * first * quads_from(first) +
           groups * (10 + 16 * quads_from(columns) + 8 * (groups - 1));
  }

  /// column(j) is indexed by the row.
  template <class Columns, class Real>
  void pack(const Columns& column, Real* to) const {
    for (Index first = 0, end = (columns - 1) % 4 + 1; first < columns; first = end, end += 4) {
      const Index count = end - first;
      std::array<const Real*, 4> from{};
      for (Index k = 0; k < count; ++k) from[k] = column(first + k);
      for (Index i = 0; i < count; ++i) {
        for (Index k = 0; k <= i; ++k) *to++ = from[k][first + i];
      }
      Index row = end;
      for (; row + 4 <= rows(); row += 4) {
        for (Index k = 0; k < count; ++k, to += 4) std::memcpy(to, from[k] + row, 4 * sizeof(Real));
      }
      for (Index k = 0; k < count && row < rows(); ++k) {
        for (Index i = row; i < row + 4; ++i) *to++ = i < rows() ? from[k][i] : 0;
      }
    }
  }

  /// The reverse of pack().
  template <class Columns, class Real>
  void unpack(const Real* from, const Columns& column) const {
    for (Index first = 0, end = (columns - 1) % 4 + 1; first < columns; first = end, end += 4) {
      const Index count = end - first;
      std::array<Real*, 4> to{};
      for (Index k = 0; k < count; ++k) to[k] = column(first + k);
      for (Index i = 0; i < count; ++i) {
        for (Index k = 0; k <= i; ++k) to[k][first + i] = *from++;
      }
      Index row = end;
      for (; row + 4 <= rows(); row += 4) {
        for (Index k = 0; k < count; ++k, from += 4)
          std::memcpy(to[k] + row, from, 4 * sizeof(Real));
      }
      for (Index k = 0; k < count && row < rows(); ++k, from += 4) {
        for (Index i = 0; i < overrun; ++i) {
          if (row + i < rows()) to[k][row + i] = from[i];
        }
      }
    }
  }
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/packed_panel.inl"
#include "thalweg/kernels/level/each.inl"
