#pragma once

// Sparse matrices of dense tiles, and the sums from which their products are made.

#include <algorithm>
#include <array>
#include <type_traits>
#include <utility>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// Compressed rows whose entries are tiles of height x width numbers, each stored by rows.
struct TileView {
  CsrView<double> pattern;  ///< `values` points to the tiles.
  Index height;
  Index width;
  const Index* places = nullptr;  ///< Which tile each entry is, if they are not in order.

  [[nodiscard]] const double* tile(Index k) const {
    return pattern.values + (places != nullptr ? places[k] : k) * height * width;
  }
};

struct Tiles {
  Csr<double> rows;
  Index height;
  Index width;

  Tiles(Index row_count, Index column_count, Index tile_height, Index tile_width)
      : rows(row_count, column_count), height(tile_height), width(tile_width) {}

  /// Call once rows.offsets[i + 1] holds the length of row i.
  void sum_lengths() {
    for (Index i = 0; i < rows.rows; ++i) rows.offsets[i + 1] += rows.offsets[i];
  }

  /// Call after sum_lengths().
  void allocate() {
    rows.columns = Buffer<Column>(rows.offsets[rows.rows]);
    allocate_values();
  }

  void allocate_values() {
    rows.values = Buffer<double>(numbers() + lanes);  // The last row is read as a whole pack.
    std::fill_n(rows.values.data() + numbers(), lanes, 0.0);
  }

  [[nodiscard]] Index numbers() const { return rows.offsets[rows.rows] * height * width; }
  double* tile(Index k) { return rows.values.data() + k * height * width; }
  [[nodiscard]] TileView view() const { return {rows.view(), height, width}; }
};

/// Calls body(size), with the size as a constant if it is one of those that elasticity has.
template <class Body>
void with_tile_size(Index size, const Body& body) {
  switch (size) {
    case 2: return body(std::integral_constant<Index, 2>{});
    case 3: return body(std::integral_constant<Index, 3>{});
    case 6: return body(std::integral_constant<Index, 6>{});
    default: return body(size);
  }
}

/// A dense matrix whose rows are `stride` apart, and may be read as whole packs.
struct TileFactor {
  const double* values;
  Index stride;
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/tile_sums.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Numbers the distinct columns that it is shown, in the order that they come.
class ColumnList {
 public:
  explicit ColumnList(Index columns) : place_of_(columns, -1), list_(columns + 1) {}

  /// Calls visit(k, place) for each of the columns.
  template <class Visit>
  void add(Index count, const Column* columns, const Visit& visit) {
    Column* place_of = place_of_.data();
    Column* list = list_.data();
    Column size = size_;
    for (Index k = 0; k < count; ++k) {
      const Column column = columns[k];
      const Column is_new = place_of[column] >> 31;  // All ones or none, so that nothing branches.
      const Column place = place_of[column] + (is_new & (size + 1));
      place_of[column] = place;
      list[size] = column;
      size -= is_new;
      visit(k, place);
    }
    size_ = size;
  }

  void add_row(const CsrView<double>& a, Index row) {
    add(a.length(row), a.columns + a.offsets[row], [](Index, Column) {});
  }

  [[nodiscard]] Index size() const { return size_; }

  /// Calls visit(column, place), and starts afresh.
  template <class Visit>
  void drain(const Visit& visit) {
    for (Index place = 0, size = std::exchange(size_, 0); place < size; ++place) {
      place_of_[list_[place]] = -1;
      visit(list_[place], place);
    }
  }

  /// Returns the size before.
  Index clear() {
    const Index size = size_;
    drain([](Column, Index) {});
    return size;
  }

 private:
  Buffer<Column> place_of_;
  Buffer<Column> list_;
  Column size_ = 0;
};

/// A sparse column of tiles being summed.
class TileSums {
 public:
  TileSums(Index count, Index height, Index width)
      : list_(count), stride_(round_up(width, lanes)), tile_size_(height * stride_) {}

  /// Adds the transpose of a row of `a`, times `factor`.
  void add(const TileView& a, Index row, TileFactor factor) {
    const Index length = a.pattern.length(row);
    if (length > places_.size()) places_.grow(2 * length);
    Column* places = places_.data();
    list_.add(length, a.pattern.columns + a.pattern.offsets[row],
              [&](Index k, Column place) { places[k] = place; });
    if (list_.size() * tile_size_ > sums_.size()) {
      Buffer<double> larger(2 * list_.size() * tile_size_, 0.0);
      std::copy(sums_.begin(), sums_.end(), larger.begin());
      sums_.swap(larger);
    }
    at_simd_level([&](auto level) {
      add_transposed_tiles(level, a, row, factor, places, stride_, sums_.data());
    });
  }

  /// Calls visit(row, sum) in the order that the rows first came, and starts afresh.
  template <class Visit>
  void drain(const Visit& visit) {
    const Index used = list_.size() * tile_size_;
    list_.drain([&](Column row, Index place) {
      visit(row, TileFactor{sums_.data() + place * tile_size_, stride_});
    });
    std::fill_n(sums_.data(), used, 0.0);
  }

 private:
  ColumnList list_;
  Index stride_;
  Index tile_size_;
  Buffer<Column> places_;
  Buffer<double> sums_;
};

}  // namespace thalweg::detail
