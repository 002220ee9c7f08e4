#pragma once

// Reads a caller's compressed rows, and checks their indices.

#include <algorithm>
#include <type_traits>

#include "thalweg/operators/checks.hpp"

namespace thalweg::detail {

template <class Scalar, class StorageIndex>
void check_offsets(const char* name, const SparseInput<Scalar, StorageIndex>& input) {
  const StorageIndex* offsets = input.offsets;
  require(input.rows <= max_rows / reals_in<Scalar>, name, " has ", input.rows,
          " rows, more than one process can number");
  require(offsets[0] == 0, name, "'s indptr must start at 0, not ", offsets[0]);
  if (const Index i = std::is_sorted_until(offsets, offsets + input.rows + 1) - offsets;
      i <= input.rows) {
    reject(name, "'s indptr falls from ", offsets[i - 1], " to ", offsets[i], " at position ", i);
  }
  require(offsets[input.rows] <= input.capacity, name, "'s indptr ends at ", offsets[input.rows],
          ", but it stores only ", input.capacity, " entries");
}

/// Rows with checked indices, sorted and free of repeats. Arrays that already are so stay in place.
template <class Scalar>
class CheckedRows {
 public:
  template <class StorageIndex>
  CheckedRows(const char* name, const SparseInput<Scalar, StorageIndex>& input, Lifetime lifetime)
      : own_(input.rows, input.cols) {
    check_offsets(name, input);
    std::copy_n(input.offsets, input.rows + 1, own_.offsets.data());
    view_ = own_.view();
    const bool is_canonical = check_indices(name, input);
    const bool borrows = is_canonical && lifetime == Lifetime::borrow;
    if constexpr (std::is_same_v<StorageIndex, Column>) {
      if (borrows) view_.columns = input.indices;
    }
    if (view_.columns == nullptr) view_.columns = copy_into(own_.columns, input.indices);
    view_.values = borrows ? input.values : copy_into(own_.values, input.values);
    if (!is_canonical) sort_and_merge();
  }

  explicit CheckedRows(Csr<Scalar> trusted) : own_(std::move(trusted)), view_(own_.view()) {}

  static CheckedRows from_unsorted(Csr<Scalar> in_range) {
    CheckedRows rows(std::move(in_range));
    const CsrView<Scalar>& a = rows.view_;
    if (!rows.check_indices(
            "A", SparseInput<Scalar, Column>{a.rows, a.cols, nullptr, a.columns, a.values, 0}))
      rows.sort_and_merge();
    return rows;
  }

  [[nodiscard]] const CsrView<Scalar>& view() const { return view_; }

  /// The rows in arrays of their own.
  Csr<Scalar> take() && {
    if (view_.columns != own_.columns.data()) copy_into(own_.columns, view_.columns);
    if (view_.values != own_.values.data()) copy_into(own_.values, view_.values);
    return std::move(own_);
  }

 private:
  /// Returns whether the indices rise within every row. The kernel ignores where rows end, so
  /// the steps between rows are taken off afterwards.
  template <class StorageIndex>
  bool check_indices(const char* name, const SparseInput<Scalar, StorageIndex>& input) const {
    const StorageIndex* indices = input.indices;
    const auto limit = static_cast<StorageIndex>(input.cols);
    const auto [outside, unsorted] = RowParts(view_).sum([&](Index begin, Index end) {
      const Index first = view_.offsets[begin];
      const Index last = view_.offsets[end];
      auto [any_outside, steps_down] = at_simd_level([&](auto level) {
        return count_index_faults(level, indices + first, last - first, input.cols);
      });
      for (Index i = begin + 1; i < end; ++i) {
        const Index k = view_.offsets[i];
        if (k > view_.offsets[i - 1] && k < last)
          steps_down -= indices[k] <= indices[k - 1] ? 1 : 0;
      }
      return std::array{static_cast<double>(any_outside), static_cast<double>(steps_down)};
    });
    for (Index k = 0; outside > 0; ++k) {
      require(indices[k] >= 0 && indices[k] < limit, name, "'s index ", indices[k], " at position ",
              k, " is out of range for size ", input.cols);
    }
    return unsorted == 0;
  }

  template <class To, class From>
  const To* copy_into(Buffer<To>& buffer, const From* source) const {
    buffer = Buffer<To>(view_.nonzeros());
    parallel_ranges(buffer.size(), 2 * buffer.size(), [&](Index begin, Index end) {
      if constexpr (std::is_same_v<To, From>) {
        std::copy(source + begin, source + end, buffer.data() + begin);
      } else {
        for (Index k = begin; k < end; ++k) buffer[k] = static_cast<To>(source[k]);
      }
    });
    return buffer.data();
  }

  void sort_and_merge() {
    Index* offsets = own_.offsets.data();
    Column* columns = own_.columns.data();
    Scalar* values = own_.values.data();
    RowParts(view_).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        sort_row(view_.length(i), columns + offsets[i], values + offsets[i]);
      }
    });
    Index kept = 0;
    for (Index i = 0, k = 0; i < view_.rows; ++i) {
      for (const Index row_start = kept; k < offsets[i + 1]; ++k) {
        if (kept > row_start && columns[kept - 1] == columns[k]) {
          values[kept - 1] += values[k];
        } else {
          columns[kept] = columns[k];
          values[kept++] = values[k];
        }
      }
      offsets[i + 1] = kept;
    }
  }

  Csr<Scalar> own_;
  CsrView<Scalar> view_;
};

}  // namespace thalweg::detail
