#pragma once

// Union-find.

#include <algorithm>
#include <numeric>
#include <utility>

#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// A set's root is its first member, so the result does not depend on the order of the joins.
class DisjointSets {
 public:
  explicit DisjointSets(Index size) : parent_(size) {
    std::iota(parent_.begin(), parent_.end(), 0);
  }

  void join(Index i, Index j) {
    if (parent_[i] == parent_[j]) return;
    const Column first = root(i);
    const Column second = root(j);
    parent_[i] = parent_[std::max(first, second)] = std::min(first, second);
  }

  /// Numbers the sets in the order of their roots. Returns each member's set, and their count.
  std::pair<Buffer<Column>, Index> number() && {
    Column count = 0;
    for (Index i = 0; i < parent_.size(); ++i)
      parent_[i] = parent_[i] == i ? count++ : parent_[parent_[i]];
    return {std::move(parent_), count};
  }

 private:
  Column root(Index i) {
    while (parent_[i] != i) {
      parent_[i] = parent_[parent_[i]];
      i = parent_[i];
    }
    return static_cast<Column>(i);
  }

  Buffer<Column> parent_;
};

}  // namespace thalweg::detail
