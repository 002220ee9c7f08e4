#pragma once

// Finds the parameters of a sparse fit that only meet each other through a few shared ones.

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <optional>
#include <tuple>
#include <vector>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// Lists of numbers, one after another.
struct Lists {
  std::vector<Index> starts{0};
  std::vector<Column> items;

  [[nodiscard]] Index count() const { return static_cast<Index>(starts.size()) - 1; }
  [[nodiscard]] Index length(Index list) const { return starts[list + 1] - starts[list]; }
  [[nodiscard]] const Column* begin(Index list) const { return items.data() + starts[list]; }
  [[nodiscard]] const Column* end(Index list) const { return items.data() + starts[list + 1]; }
  void end_list() { starts.push_back(static_cast<Index>(items.size())); }

  /// Each i goes to the list list_of[i], unless that is negative.
  static Lists of_members(Index lists, const std::vector<Column>& list_of) {
    Lists all{std::vector<Index>(lists + 2, 0), {}};
    for (const Column list : list_of) all.starts[list + 2] += list >= 0 ? 1 : 0;
    std::partial_sum(all.starts.begin(), all.starts.end(), all.starts.begin());
    all.items.resize(all.starts.back());
    for (std::size_t i = 0; i < list_of.size(); ++i) {
      if (list_of[i] >= 0) all.items[all.starts[list_of[i] + 1]++] = static_cast<Column>(i);
    }
    all.starts.pop_back();
    return all;
  }
};

/// Small sets of columns of which no two meet in a row, as the parameters of each curve of a global
/// fit are, or each point of a bundle adjustment. The other columns are shared, and come in blocks
/// that have the same rows.
struct LocalSets {
  Lists columns;
  Lists rows;    ///< Of each set, and last those of none.
  Lists blocks;  ///< The shared columns.

  /// Empty unless few columns are left to be shared, and those are the long ones.
  static std::optional<LocalSets> find(const CsrView<double>& by_rows,
                                       const CsrView<double>& by_columns) {
    constexpr Index local_per_shared = 3;
    constexpr double least_length_ratio = 4;
    std::vector<Column> set_of_row(by_rows.rows, -1);
    std::vector<Column> set_of_column(by_columns.rows, -1);
    const Index count = grow_sets(by_columns, largest_set, set_of_row, set_of_column);
    std::vector<Column> shared;
    double entries = 0;
    for (Column j = 0; j < by_columns.rows; ++j) {
      if (set_of_column[j] >= 0) continue;
      shared.push_back(j);
      entries += static_cast<double>(by_columns.length(j));
    }
    const auto kept = static_cast<double>(shared.size());
    const double local = static_cast<double>(by_columns.rows) - kept;
    const double local_length = (static_cast<double>(by_columns.nonzeros()) - entries) / local;
    if (kept == 0 || local < local_per_shared * kept ||
        entries / kept < least_length_ratio * local_length)
      return std::nullopt;
    for (Column& set : set_of_row) set = set < 0 ? static_cast<Column>(count) : set;
    return LocalSets{Lists::of_members(count, set_of_column),
                     Lists::of_members(count + 1, set_of_row), blocks_among(shared, by_columns)};
  }

  static constexpr Index largest_set = 32;

  /// From the shortest column on, each joins the sets that its rows have, unless that would make
  /// too large a one. Returns their number. The lists start as -1, which stays where there is no
  /// set.
  static Index grow_sets(const CsrView<double>& by_columns, Index largest,
                         std::vector<Column>& set_of_row, std::vector<Column>& set_of_column) {
    const Index n = by_columns.rows;
    std::vector<Column> lengths(n);
    for (Index j = 0; j < n; ++j) lengths[j] = static_cast<Column>(by_columns.length(j));
    const Column longest = *std::max_element(lengths.begin(), lengths.end());
    // A set is named by the last column to join it, to which the others lead.
    std::vector<Column> next(n, -1);
    std::vector<Column> sizes(n, 0);
    const auto name_of_set = [&](Column j) {
      while (next[j] != j) j = next[j];
      return j;
    };
    std::vector<Column> met;
    const Lists by_length = Lists::of_members(longest + 1, lengths);
    for (const Column j : by_length.items) {
      Index size = 1;
      met.clear();
      for (Index k = by_columns.offsets[j]; k < by_columns.offsets[j + 1] && size <= largest; ++k) {
        const Column member = set_of_row[by_columns.columns[k]];
        if (member < 0 || std::count(met.begin(), met.end(), name_of_set(member)) > 0) continue;
        met.push_back(name_of_set(member));
        size += sizes[met.back()];
      }
      if (size > largest) continue;
      for (const Column other : met) next[other] = j;
      next[j] = j;
      sizes[j] = static_cast<Column>(size);
      by_columns.for_each_in_row(j, [&](Index i, double /*value*/) { set_of_row[i] = j; });
    }
    Column count = 0;
    for (Column j = 0; j < n; ++j) set_of_column[j] = next[j] == j ? count++ : -1;
    for (Column j = 0; j < n; ++j)
      set_of_column[j] = next[j] < 0 ? -1 : set_of_column[name_of_set(j)];
    for (Column& set : set_of_row) set = set < 0 ? -1 : set_of_column[set];
    return count;
  }

 private:
  /// In the order of their first columns.
  static Lists blocks_among(std::vector<Column> shared, const CsrView<double>& by_columns) {
    const auto first = [&](Column j) { return by_columns.columns + by_columns.offsets[j]; };
    const auto precedes = [&](Column j, Column k) {
      return std::lexicographical_compare(first(j), first(j + 1), first(k), first(k + 1));
    };
    std::stable_sort(shared.begin(), shared.end(), precedes);
    std::vector<Column> block_of(by_columns.rows, -1);
    for (std::size_t k = 0; k < shared.size(); ++k)
      block_of[shared[k]] =
          k == 0 || precedes(shared[k - 1], shared[k]) ? shared[k] : block_of[shared[k - 1]];
    Lists blocks = Lists::of_members(by_columns.rows, block_of);
    blocks.starts.erase(std::unique(blocks.starts.begin(), blocks.starts.end()),
                        blocks.starts.end());
    return blocks;
  }
};

}  // namespace thalweg::detail
