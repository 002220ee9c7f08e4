#pragma once

// One block row of G'G, where G is a stack of small dense panels that each cover a few blocks of
// columns.

#include <algorithm>
#include <array>
#include <type_traits>

#include "thalweg/kernels/level/registers.hpp"

namespace thalweg::detail {

/// A panel that has the block. It is stored by rows, with its blocks in rising order.
struct BlockUse {
  Index start;   ///< Of the block's part of the first row, in the values.
  Column depth;  ///< The rows of the panel.
  Column stride;
  Column place;  ///< Of the block, in the list of all panels' blocks.
  Column end;    ///< Of the panel's own, in the same.
};

/// Adds the products of a block with itself and with each later one. The sums of a pair are stored
/// in strips of block_strip_width() columns, each by rows. The columns that fill up the last strip
/// mean nothing, and `values` must have `lanes` numbers to spare for them.
struct BlockProducts {
  const BlockUse* uses;
  const BlockUse* uses_end;
  const double* values;
  const Column* blocks;
  const Index* starts;  ///< Of each block among the columns.
  Index height;         ///< The width of the block.
  double* const* sums;  ///< For each block.
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/block_products.inl"
#include "thalweg/kernels/level/each.inl"
