#pragma once

// Matrices of dense tiles in single precision, arranged for products.

#include <algorithm>
#include <array>

#include "thalweg/kernels/layouts/blocks.hpp"
#include "thalweg/kernels/tiles.hpp"

namespace thalweg::detail {

struct TileStreams {
  const Index* offsets;
  const Column* columns;
  const float* values;  ///< Each tile by columns.
  Index height;
  Index width;
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/tiled.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Writes the tile that is entry k, in this row, by columns.
using TileSource = FunctionRef<void(Index row, Index k, float* tile)>;

/// For tiles of any shape. The lanes of a pack work on the rows of one tile.
class TiledMatrix {
 public:
  TiledMatrix(const CsrView<double>& pattern, Index height, Index width, TileSource source)
      : parts_(pattern),
        height_(height),
        width_(width),
        offsets_(pattern.rows + 1),
        columns_(pattern.nonzeros()),
        values_(pattern.nonzeros() * height * width + lanes) {
    copy(offsets_.size(), pattern.offsets, offsets_.data());
    copy(columns_.size(), pattern.columns, columns_.data());
    std::fill(values_.end() - lanes, values_.end(), 0.0F);
    parallel_for(parts_.count(), values_.size(), [&](Index part) {
      for (Index row = parts_[part]; row < parts_[part + 1]; ++row) {
        for (Index k = offsets_[row]; k < offsets_[row + 1]; ++k)
          source(row, k, &values_[k * height * width]);
      }
    });
  }

  template <class = void>
  [[nodiscard]] LaneSums multiply(const Product<float>& product) const {
    const TileStreams in{offsets_.data(), columns_.data(), values_.data(), height_, width_};
    return parallel_sum(parts_.count(), values_.size(), [&](Index part) {
      return at_simd_level([&](auto level) {
        return multiply_any_tiles(level, parts_[part], parts_[part + 1], in, product);
      });
    });
  }

 private:
  RowParts parts_;
  Index height_;
  Index width_;
  Buffer<Index> offsets_;
  Buffer<Column> columns_;
  Buffer<float> values_;
};

/// For a symmetric matrix of 3 x 3 tiles: the streams of BlockLayout, which hold one triangle.
class MirroredTiles {
 public:
  MirroredTiles(const CsrView<double>& pattern, TileSource source)
      : parts_(pattern, loosely_coupled_parts(pattern)),
        rows_(pattern.rows + 1),
        sums_(4 * pattern.rows) {
    const auto for_each_tile = [&](Index part, Index row, const auto& visit) {
      const auto end = static_cast<Column>(parts_[part + 1]);
      const auto begin = static_cast<Column>(parts_[part]);
      for (Index k = pattern.offsets[row]; k < pattern.offsets[row + 1]; ++k) {
        const Column other = pattern.columns[k];
        if (other <= row || other >= end) visit(k, other >= begin && other < row);
      }
    };
    const Index work = 9 * pattern.nonzeros();
    const auto last = static_cast<Column>(3 * pattern.rows);
    rows_[pattern.rows] = {last, last, 0, 0};
    parallel_for(parts_.count(), work, [&](Index part) {
      Index count = 0;
      for (Index row = parts_[part]; row < parts_[part + 1]; ++row) {
        BlockRow counts{static_cast<Column>(3 * row), static_cast<Column>(3 * row), 0, 0};
        for_each_tile(part, row, [&](Index, bool is_mirrored) {
          ++(is_mirrored ? counts.mirrored : counts.plain);
        });
        rows_[row] = counts;
        count += counts.mirrored + counts.plain;
      }
      starts_[part + 1] = count;
    });
    for (Index part = 0; part < parts_.count(); ++part) starts_[part + 1] += starts_[part];
    columns_ = Buffer<Column>(starts_[parts_.count()]);
    values_ = Buffer<float>(9 * columns_.size() + 1);
    values_[values_.size() - 1] = 0;  // Rows of three are read four at a time.
    parallel_for(parts_.count(), work, [&](Index part) {
      Index plain = starts_[part];
      for (Index row = parts_[part]; row < parts_[part + 1]; ++row) {
        Index mirrored = plain;
        plain += rows_[row].mirrored;
        for_each_tile(part, row, [&](Index k, bool is_mirrored) {
          const Index to = is_mirrored ? mirrored++ : plain++;
          columns_[to] = pattern.columns[k];
          float* tile = &values_[9 * to];
          source(row, k, tile);
          std::swap(tile[1], tile[3]);
          std::swap(tile[2], tile[6]);
          std::swap(tile[5], tile[7]);
        });
      }
    });
  }

  template <class = void>
  [[nodiscard]] LaneSums multiply(const Product<float>& product) const {
    if (product.width > 1) sums_.grow(3 * lanes * rows_.size());
    return parallel_sum(parts_.count(), 2 * values_.size(), [&](Index part) {
      const BlockStreams<float> in{rows_.data(), sums_.data(), columns_.data() + starts_[part],
                                   values_.data() + 9 * starts_[part]};
      return at_simd_level([&](auto level) {
        return product.width > 1
                   ? multiply_blocks_batch(level, parts_[part], parts_[part + 1], in, product)
                   : multiply_blocks(level, parts_[part], parts_[part + 1], in, product);
      });
    });
  }

 private:
  RowParts parts_;
  std::array<Index, max_parts + 1> starts_{};
  Buffer<BlockRow> rows_;
  mutable Buffer<float> sums_;
  Buffer<Column> columns_;
  Buffer<float> values_;
};

}  // namespace thalweg::detail
