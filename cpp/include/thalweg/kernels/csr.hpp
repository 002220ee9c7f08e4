#pragma once

// Compressed sparse rows, and their split among threads.

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/runtime/buffer.hpp"

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/indices.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

inline constexpr Index max_rows = std::numeric_limits<Column>::max() - 2 * lanes;

/// Compressed sparse rows. Columns rise strictly within a row unless a function says otherwise.
template <class Scalar>
struct CsrView {
  Index rows = 0;
  Index cols = 0;
  const Index* offsets = nullptr;
  const Column* columns = nullptr;
  const Scalar* values = nullptr;

  [[nodiscard]] Index nonzeros() const { return offsets[rows]; }
  [[nodiscard]] Index length(Index row) const { return offsets[row + 1] - offsets[row]; }

  /// The position of the row's first entry at or beyond `column`.
  [[nodiscard]] Index lower_bound(Index row, Index column) const {
    // Without branches on the data, which would be mispredicted half the time.
    Index k = offsets[row];
    Index count = length(row);
    for (; count > 1; count -= count / 2) k += columns[k + count / 2 - 1] < column ? count / 2 : 0;
    return k + (count == 1 && columns[k] < column ? 1 : 0);
  }

  [[nodiscard]] bool has_pattern_of(const CsrView& other) const {
    return rows == other.rows && std::equal(offsets, offsets + rows + 1, other.offsets) &&
           std::equal(columns, columns + nonzeros(), other.columns);
  }

  /// Calls visit(column, value).
  template <class Visit>
  void for_each_in_row(Index row, const Visit& visit) const {
    for (Index k = offsets[row], end = offsets[row + 1]; k < end; ++k) visit(columns[k], values[k]);
  }

  template <class Visit>
  void for_each_before_diagonal(Index row, const Visit& visit) const {
    for (Index k = offsets[row], end = offsets[row + 1]; k < end && columns[k] < row; ++k)
      visit(columns[k], values[k]);
  }

  [[nodiscard]] Scalar at(Index row, Index column) const {
    const Index k = lower_bound(row, column);
    return k < offsets[row + 1] && columns[k] == column ? values[k] : Scalar{0};
  }
};

template <class Scalar>
struct Csr {
  Index rows = 0;
  Index cols = 0;
  Buffer<Index> offsets;
  Buffer<Column> columns;
  Buffer<Scalar> values;

  Csr() = default;
  Csr(Index row_count, Index column_count)
      : rows(row_count), cols(column_count), offsets(row_count + 1) {
    offsets[0] = 0;
  }

  /// The values are left unset.
  template <class Other>
  static Csr with_pattern_of(const CsrView<Other>& a) {
    Csr b(a.rows, a.cols);
    b.columns = Buffer<Column>(a.nonzeros());
    b.values = Buffer<Scalar>(a.nonzeros());
    copy(a.rows + 1, a.offsets, b.offsets.data());
    copy(a.nonzeros(), a.columns, b.columns.data());
    return b;
  }

  /// Call once offsets[i + 1] holds the length of row i.
  void allocate_from_lengths() {
    for (Index i = 0; i < rows; ++i) offsets[i + 1] += offsets[i];
    columns = Buffer<Column>(offsets[rows]);
    values = Buffer<Scalar>(offsets[rows]);
  }

  [[nodiscard]] CsrView<Scalar> view() const {
    return {rows, cols, offsets.data(), columns.data(), values.data()};
  }
};

/// A copy as an Eigen matrix. One that is stored by columns gets the transpose of a square `a`.
template <class Sparse, class Scalar>
Sparse to_eigen(const CsrView<Scalar>& a) {
  Sparse matrix(a.rows, a.cols);
  matrix.resizeNonZeros(a.nonzeros());
  std::transform(a.offsets, a.offsets + a.rows + 1, matrix.outerIndexPtr(),
                 [](Index k) { return static_cast<typename Sparse::StorageIndex>(k); });
  std::copy_n(a.columns, a.nonzeros(), matrix.innerIndexPtr());
  std::copy_n(a.values, a.nonzeros(), matrix.valuePtr());
  return matrix;
}

/// A matrix's values in another precision, on its own pattern. In the same precision, just the
/// matrix.
template <class To, class From>
class Converted {
 public:
  void follow(const CsrView<From>& a) {
    if constexpr (std::is_same_v<To, From>) {
      view_ = a;
    } else {
      values_.resize(a.nonzeros());
      std::transform(a.values, a.values + a.nonzeros(), values_.data(),
                     [](From value) { return static_cast<To>(value); });
      view_ = {a.rows, a.cols, a.offsets, a.columns, values_.data()};
    }
  }

  [[nodiscard]] const CsrView<To>& view() const { return view_; }

 private:
  CsrView<To> view_;
  Buffer<To> values_;
};

/// Splits the rows into ranges of about equal work that start on whole packs.
class RowParts {
 public:
  RowParts() = default;

  template <class Scalar>
  explicit RowParts(const CsrView<Scalar>& a, Index most_parts = max_parts)
      : work_(a.nonzeros() + row_overhead * a.rows),
        count_(std::min(part_count(work_, 8192), most_parts)) {
    Index row = 0;
    for (Index part = 1; part < count_; ++part) {
      Index beyond = a.rows;
      while (row < beyond) {
        const Index middle = (row + beyond) / 2;
        if (a.offsets[middle] + row_overhead * middle < work_ * part / count_) {
          row = middle + 1;
        } else {
          beyond = middle;
        }
      }
      starts_[part] = std::min(round_up(row, lanes), a.rows);
    }
    starts_[count_] = a.rows;
  }

  static RowParts of_dense(Index rows) {
    RowParts parts;
    parts.work_ = rows * rows;
    parts.count_ = part_count(parts.work_, 8192);
    for (Index part = 1; part <= parts.count_; ++part)
      parts.starts_[part] = rows * part / parts.count_;
    return parts;
  }

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index work() const { return work_; }
  [[nodiscard]] Index operator[](Index part) const { return starts_[part]; }

  /// Calls body(begin, end) on each range, in parallel.
  template <class Body>
  void for_each(const Body& body) const {
    parallel_for(count_, work_, [&](Index part) { body(starts_[part], starts_[part + 1]); });
  }

  template <class Body>
  [[nodiscard]] auto sum(const Body& body) const {
    return parallel_sum(count_, work_,
                        [&](Index part) { return body(starts_[part], starts_[part + 1]); });
  }

 private:
  static constexpr Index row_overhead = 3;

  Index work_ = 0;
  Index count_ = 1;
  std::array<Index, max_parts + 1> starts_{};
};

/// Sorts a row by column, keeping repeated columns in their order.
template <class Scalar>
void sort_row(Index length, Column* columns, Scalar* values) {
  constexpr Index short_row = 96;
  if (length <= short_row) {
    for (Index k = 1; k < length; ++k) {
      const Column column = columns[k];
      const Scalar value = values[k];
      Index hole = k;
      for (; hole > 0 && columns[hole - 1] > column; --hole) {
        columns[hole] = columns[hole - 1];
        values[hole] = values[hole - 1];
      }
      columns[hole] = column;
      values[hole] = value;
    }
    return;
  }
  Buffer<std::uint64_t> keys(length);
  Buffer<Scalar> unsorted(length);
  for (Index k = 0; k < length; ++k) {
    keys[k] = static_cast<std::uint64_t>(columns[k]) << 32U | static_cast<std::uint64_t>(k);
    unsorted[k] = values[k];
  }
  std::sort(keys.begin(), keys.end());
  for (Index k = 0; k < length; ++k) {
    columns[k] = static_cast<Column>(keys[k] >> 32U);
    values[k] = unsorted[static_cast<Index>(keys[k] & 0xffffffffU)];
  }
}

/// The rows of the result are sorted even if those of `a` are not.
template <class Scalar>
Csr<Scalar> transpose(const CsrView<Scalar>& a) {
  // Each range of rows needs a counter for every column, so only long columns are shared out.
  constexpr Index most_parts = 8;
  const Index least_entries = std::max<Index>(4 * a.cols, 100'000);
  const Index parts = std::min(part_count(a.nonzeros(), least_entries), most_parts);
  const auto first_row = [&](Index part) { return a.rows * part / parts; };
  Buffer<Index> places(parts * a.cols);
  parallel_for(parts, a.nonzeros(), [&](Index part) {
    Index* counts = places.data() + part * a.cols;
    std::fill_n(counts, a.cols, 0);
    for (Index k = a.offsets[first_row(part)], end = a.offsets[first_row(part + 1)]; k < end; ++k)
      ++counts[a.columns[k]];
  });
  Csr<Scalar> t(a.cols, a.rows);
  for (Index j = 0, total = 0; j < a.cols; ++j) {
    for (Index part = 0; part < parts; ++part)
      total += std::exchange(places[part * a.cols + j], total);
    t.offsets[j + 1] = total;
  }
  t.columns.resize(t.offsets[a.cols]);
  t.values.resize(t.offsets[a.cols]);
  parallel_for(parts, 3 * a.nonzeros(), [&](Index part) {
    Index* next = places.data() + part * a.cols;
    for (Index i = first_row(part), end = first_row(part + 1); i < end; ++i) {
      if (i % 1024 == 0) allow_interrupt(1024 * a.length(i));
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const Index to = next[a.columns[k]]++;
        t.columns[to] = static_cast<Column>(i);
        t.values[to] = a.values[k];
      }
    }
  });
  return t;
}

/// The mean of |row - column| over a sample of the entries.
template <class Scalar>
double mean_distance_from_diagonal(const CsrView<Scalar>& a) {
  double total = 0;
  Index entries = 0;
  for (Index i = 0; i < a.rows; i += (a.rows / 101 + 4) | 1) {
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; k += a.length(i) / 128 + 1, ++entries) {
      total += static_cast<double>(std::abs(a.columns[k] - i));
    }
  }
  return entries > 0 ? total / static_cast<double>(entries) : 0;
}

/// How many parts leave all but about an eighth of the entries in the parts' own squares.
template <class Scalar>
Index loosely_coupled_parts(const CsrView<Scalar>& a) {
  const double crossing = mean_distance_from_diagonal(a) / static_cast<double>(a.rows);
  Index parts = 2;
  while (parts < max_parts && static_cast<double>(2 * parts - 1) * crossing < 0.125) parts *= 2;
  return parts;
}

}  // namespace thalweg::detail
