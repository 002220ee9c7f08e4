#pragma once

// The rows of a sparse matrix as the caller numbered them, for measurements on a sample.

#include "thalweg/core/space.hpp"
#include "thalweg/kernels/renumber.hpp"

namespace thalweg::detail {

/// This process's consecutive rows, in the real form. A sample has the same rows however many
/// processes share the matrix.
struct GivenRows {
  CsrView<double> block;                 ///< The entries in this process's own columns.
  const Numbering* numbering = nullptr;  ///< Null if the block has the caller's order.
  Index first = 0;
  Index total = block.rows;
  CsrView<double> border = {};    ///< The other entries, if there are several processes.
  const Index* ghosts = nullptr;  ///< The caller's number for each column of the border.
  const Space* space = &local_space();

  [[nodiscard]] bool holds(Index given) const {
    return given >= first && given < first + block.rows;
  }

  [[nodiscard]] Index row_of(Index given) const {
    return numbering != nullptr ? numbering->new_of[given] : given - first;
  }

  [[nodiscard]] Index length(Index row) const {
    return block.length(row) + (border.rows > 0 ? border.length(row) : 0);
  }

  /// Calls visit(the caller's column, value).
  template <class Visit>
  void for_each_in_row(Index row, const Visit& visit) const {
    block.for_each_in_row(row, [&](Column j, double value) {
      visit(numbering != nullptr ? numbering->old_of[j] : first + j, value);
    });
    if (border.rows > 0)
      border.for_each_in_row(row, [&](Column j, double value) { visit(ghosts[j], value); });
  }

  /// Calls visit(row) for this process's part of every `stride`-th row.
  template <class Visit>
  void for_each_sampled(Index stride, const Visit& visit) const {
    for (Index row = round_up(first, stride) - first; row < block.rows; row += stride) visit(row);
  }
};

}  // namespace thalweg::detail
