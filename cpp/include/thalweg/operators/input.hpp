#pragma once

// A caller's matrix as it is handed over: its arrays, and its name for messages.

#include <cstdint>
#include <string>
#include <utility>

#include "thalweg/core/errors.hpp"

namespace thalweg::detail {

/// What a matrix's messages need to know: its name, and whether it is stored by columns.
struct MatrixLabel {
  const char* name = "A";
  bool is_transposed = false;
  const Column* original = nullptr;  ///< The caller's number for each unknown, if that differs.
  Index first = 0;                   ///< Or the number of the first, in a block of a larger matrix.
  bool is_system = false;  ///< Whether it has a right-hand side, to which columns can move.

  static MatrixLabel of_system() { return {"A", false, nullptr, 0, true}; }

  [[nodiscard]] MatrixLabel stored_by_columns(bool by_columns) const {
    return {name, by_columns, original, first, is_system};
  }

  /// The caller's row and column.
  [[nodiscard]] std::pair<Index, Index> place(Index i, Index j) const {
    if (is_transposed) std::swap(i, j);
    if (original == nullptr) return {first + i, first + j};
    return {original[i], original[j]};
  }

  [[nodiscard]] std::string entry(Index i, Index j) const {
    return concat(name, "[", place(i, j).first, ", ", place(i, j).second, "]");
  }
};

/// A square matrix whose rows are contiguous.
template <class Scalar>
struct DenseView {
  Index rows = 0;
  Index stride = 0;
  const Scalar* values = nullptr;

  [[nodiscard]] const Scalar* row(Index i) const { return values + i * stride; }
  [[nodiscard]] Scalar at(Index i, Index j) const { return row(i)[j]; }
  [[nodiscard]] Index length(Index /*row*/) const { return rows; }

  /// Calls visit(column, value).
  template <class Visit>
  void for_each_in_row(Index i, const Visit& visit) const {
    for (Index j = 0; j < rows; ++j) visit(j, at(i, j));
  }

  template <class Visit>
  void for_each_before_diagonal(Index i, const Visit& visit) const {
    for (Index j = 0; j < i; ++j) visit(j, at(i, j));
  }
};

/// A caller's compressed rows or columns, not yet trusted.
template <class Scalar, class StorageIndex>
struct SparseInput {
  Index rows;
  Index cols;
  const StorageIndex* offsets;
  const StorageIndex* indices;
  const Scalar* values;
  Index capacity;  ///< The length of `indices` and `values`.
};

/// The arrays of a compressed Eigen matrix, which hold its transpose if it is stored by columns.
template <class Sparse>
SparseInput<typename Sparse::Scalar, typename Sparse::StorageIndex> input_of(const Sparse& a) {
  return {a.outerSize(),     a.innerSize(), a.outerIndexPtr(),
          a.innerIndexPtr(), a.valuePtr(),  a.nonZeros()};
}

/// Whether the library may go on reading the caller's arrays.
enum class Lifetime : std::uint8_t { borrow, copy };

}  // namespace thalweg::detail
