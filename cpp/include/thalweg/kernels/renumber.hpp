#pragma once

// Renumbering the unknowns, so that products find their operands in cache.

#include <algorithm>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// A new numbering of the unknowns; empty if they keep theirs.
struct Numbering {
  Buffer<Column> old_of;
  Buffer<Column> new_of;

  [[nodiscard]] bool empty() const { return old_of.empty(); }

  [[nodiscard]] Numbering clone() const { return {old_of.clone(), new_of.clone()}; }

  template <class T>
  void to_new(const T* from, T* to) const {
    pick(old_of, from, to);
  }

  template <class T>
  void to_old(const T* from, T* to) const {
    pick(new_of, from, to);
  }

 private:
  template <class T>
  static void pick(const Buffer<Column>& source, const T* from, T* to) {
    parallel_ranges(source.size(), 4 * source.size(), [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) to[i] = from[source[i]];
    });
  }
};

/// Numbers the unknowns breadth first (Cuthill and McKee, 1969), so that a product finds its
/// operands in cache. Sorting by degree and searching for a far corner would narrow the band
/// further, which the cache does not need. Gives up, with an empty result, once the front is wider
/// than `widest`.
template <class Scalar>
Numbering breadth_first_numbering(const CsrView<Scalar>& a, Index widest) {
  Numbering numbering{Buffer<Column>(a.rows), Buffer<Column>(a.rows, -1)};
  Column* queue = numbering.old_of.data();
  Column* number = numbering.new_of.data();
  Index numbered = 0;
  const auto reach = [&](Column unknown) {
    if (number[unknown] >= 0) return;
    number[unknown] = static_cast<Column>(numbered);
    queue[numbered++] = unknown;
    prefetch(a.offsets + unknown, 0);
  };
  Column seed = 0;
  for (Index head = 0; head < a.rows; ++head) {
    if (numbered == head) {
      while (number[seed] >= 0) ++seed;
      reach(seed);
    }
    if (numbered - head > widest) return {};
    if (head % 1024 == 0) allow_interrupt(1 << 16);
    if (head + 16 < numbered) prefetch(a.columns + a.offsets[queue[head + 16]], 0);
    if (head + 6 < numbered) {
      const Index soon = queue[head + 6];
      const Index stop = std::min(a.offsets[soon + 1], a.offsets[soon] + lanes);
      for (Index k = a.offsets[soon]; k < stop; ++k) prefetch(number + a.columns[k], 0);
    }
    const Index row = queue[head];
    for (Index k = a.offsets[row]; k < a.offsets[row + 1]; ++k) reach(a.columns[k]);
  }
  return numbering;
}

/// A better numbering for a matrix that is too large for the cache and scattered all over.
template <class Scalar>
Numbering numbering_for_locality(const CsrView<Scalar>& a) {
  const bool is_large = a.rows >= 30'000 && a.nonzeros() >= 600'000;
  if (!is_large || mean_distance_from_diagonal(a) < static_cast<double>(a.rows) / 12) return {};
  return breadth_first_numbering(a, a.rows / 8);
}

template <class Scalar>
Csr<Scalar> renumbered(const CsrView<Scalar>& a, const Numbering& numbering) {
  const Column* old_of = numbering.old_of.data();
  Csr<Scalar> b(a.rows, a.cols);
  parallel_ranges(a.rows, 4 * a.rows, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) b.offsets[i + 1] = a.length(old_of[i]);
  });
  b.allocate_from_lengths();
  RowParts(b.view()).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      if (i + 16 < end) {
        prefetch(a.offsets + old_of[i + 16], 0);
        const Index soon = a.offsets[old_of[i + 8]];
        prefetch(a.columns + soon, 0);
        prefetch(a.values + soon, 0);
        prefetch(a.values + soon, 48);
      }
      const Index from = a.offsets[old_of[i]];
      for (Index k = 0, to = b.offsets[i]; to < b.offsets[i + 1]; ++k, ++to) {
        b.columns[to] = numbering.new_of[a.columns[from + k]];
        b.values[to] = a.values[from + k];
      }
    }
    // Sorted afterwards: its mispredicted branches would keep the loads above from overlapping.
    for (Index i = begin; i < end; ++i) {
      sort_row(b.offsets[i + 1] - b.offsets[i], b.columns.data() + b.offsets[i],
               b.values.data() + b.offsets[i]);
    }
  });
  return b;
}

}  // namespace thalweg::detail
