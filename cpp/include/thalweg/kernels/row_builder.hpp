#pragma once

// Tools for building a sparse matrix row by row, when the lengths are not known in advance.

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// Splits rows into few parts, for loops whose parts each need work space as long as a row.
template <class Body>
void for_few_parts(Index rows, Index work, const Body& body) {
  const Index parts =
      std::clamp<Index>(part_count(work, 1 << 16), 1, std::max<Index>(16, work >> 25));
  parallel_for(parts, work,
               [&](Index part) { body(rows * part / parts, rows * (part + 1) / parts); });
}

/// A sparse vector being summed, over the columns [first, last). Adding takes no branch, since
/// whether a column is new cannot be predicted.
class Accumulator {
 public:
  Accumulator(Index first, Index last)
      : first_(first),
        sums_(last - first, 0.0),
        is_listed_(last - first, Flag{}),
        list_(last - first + 1) {}

  void add(Column column, double value) {
    Cursor to = cursor();
    to.add(column, value);
    size_ = to.size;
  }

  /// Adds value_of(k) at column_of(k), for each k below `count`.
  template <class ColumnOf, class ValueOf>
  void add(Index count, const ColumnOf& column_of, const ValueOf& value_of) {
    Cursor to = cursor();
    for (Index k = 0; k < count; ++k) to.add(column_of(k), value_of(k));
    size_ = to.size;
  }

  template <class Value>
  void add_row(double factor, const CsrView<Value>& a, Index row) {
    const Column* columns = a.columns + a.offsets[row];
    const Value* values = a.values + a.offsets[row];
    add(
        a.length(row), [=](Index k) { return columns[k]; },
        [=](Index k) { return factor * values[k]; });
  }

  /// Adds `row` times a matrix whose rows all have `Width` entries, and drains `row`.
  template <Index Width>
  void add_product(Accumulator& row, const Column* columns, const float* values) {
    Cursor to = cursor();
    row.drain([&](Index j, double factor) {
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < Width; ++k)
        to.add(columns[Width * j + k], factor * values[Width * j + k]);
    });
    size_ = to.size;
  }

  [[nodiscard]] Index size() const { return size_; }

  /// Calls visit(column, sum) in the order that the columns first came, and starts afresh.
  template <class Visit>
  void drain(const Visit& visit) {
    for (Index k = 0, size = std::exchange(size_, 0); k < size; ++k) {
      const Column place = list_[k];
      is_listed_[place] = Flag{};
      visit(static_cast<Column>(place + first_), std::exchange(sums_[place], 0.0));
    }
  }

 private:
  enum class Flag : std::uint8_t {};  // Unlike a plain byte, it is known to alias nothing.

  /// The state of a loop of additions, which as a local stays in registers.
  struct Cursor {
    double* sums;
    Flag* is_listed;
    Column* list;
    Index first;
    Index size;

    void add(Column column, double value) {
      const Index place = column - first;
      list[size] = static_cast<Column>(place);
      size += 1 - static_cast<Index>(is_listed[place]);
      is_listed[place] = Flag{1};
      sums[place] += value;
    }
  };

  Cursor cursor() { return {sums_.data(), is_listed_.data(), list_.data(), first_, size_}; }

  Index first_;
  Index size_ = 0;
  Buffer<double> sums_;
  Buffer<Flag> is_listed_;
  Buffer<Column> list_;
};

/// Consecutive rows of a matrix under construction.
template <class Value>
class RowWriter {
 public:
  void start(Index* lengths, Index expected_entries) {
    lengths_ = lengths;
    reserve(expected_entries);
  }

  /// Makes room for this many more entries.
  void reserve(Index count) {
    if (size_ + count <= columns_.size()) return;
    Buffer<Column> columns(std::max(size_ + count, 2 * size_));
    Buffer<Value> values(columns.size());
    copy_to(columns.data(), values.data());
    columns_.swap(columns);
    values_.swap(values);
  }

  void put(Column column, double value) {
    columns_[size_] = column;
    values_[size_++] = static_cast<Value>(value);
  }

  void end_row(bool sort = false) {
    const Index length = *lengths_++ = size_ - row_start_;
    if (sort) sort_row(length, columns_.data() + row_start_, values_.data() + row_start_);
    row_start_ = size_;
  }

  /// Drains `sums` into a row of its own, without exact zeros.
  void put_row(Accumulator& sums) {
    reserve(sums.size());
    sums.drain([&](Column column, double value) {
      if (value != 0) put(column, value);
    });
    end_row();
  }

  void copy_to(Column* columns, Value* values) const {
    std::copy_n(columns_.data(), size_, columns);
    std::copy_n(values_.data(), size_, values);
  }

 private:
  Buffer<Column> columns_;
  Buffer<Value> values_;
  Index* lengths_ = nullptr;
  Index size_ = 0;
  Index row_start_ = 0;
};

/// write(begin, end, writer) makes the rows [begin, end). Each row must depend on its number alone.
template <class Value, class Write>
Csr<Value> build_rows(Index rows, Index cols, Index expected_entries, Index work,
                      const Write& write) {
  Csr<Value> a(rows, cols);
  const Index parts =
      std::clamp<Index>(part_count(work, 1 << 15), 1, std::clamp<Index>(work >> 23, 16, max_parts));
  std::vector<RowWriter<Value>> writers(parts);
  const auto first_row = [&](Index part) { return rows * part / parts; };
  parallel_for(parts, work, [&](Index part) {
    writers[part].start(a.offsets.data() + first_row(part) + 1, expected_entries / parts + 16);
    write(first_row(part), first_row(part + 1), writers[part]);
  });
  a.allocate_from_lengths();
  parallel_for(parts, work, [&](Index part) {
    const Index start = a.offsets[first_row(part)];
    writers[part].copy_to(a.columns.data() + start, a.values.data() + start);
    writers[part] = {};
  });
  return a;
}

}  // namespace thalweg::detail
