#pragma once

// Which consecutive items each process holds, and moving them from one such split to another.

#include <algorithm>
#include <numeric>
#include <vector>

#include "thalweg/distributed/route.hpp"

namespace thalweg::detail {

class Partition {
 public:
  /// Collective.
  Partition(const Communicator& comm, Index here) : rank_(comm.rank()) {
    starts_ = comm.trade_counts(std::vector<Index>(comm.size(), here));
    starts_.insert(starts_.begin(), 0);
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  }

  [[nodiscard]] Index first() const { return starts_[rank_]; }
  [[nodiscard]] Index own() const { return starts_[rank_ + 1] - first(); }
  [[nodiscard]] Index total() const { return starts_.back(); }
  [[nodiscard]] bool holds(Index item) const { return item >= first() && item < first() + own(); }
  [[nodiscard]] int owner(Index item) const {
    return static_cast<int>(std::upper_bound(starts_.begin(), starts_.end(), item) -
                            starts_.begin() - 1);
  }

  bool operator==(const Partition& other) const { return starts_ == other.starts_; }

  /// For the `count` parts of each item.
  [[nodiscard]] Partition divided(Index count) const {
    Partition finer = *this;
    for (Index& start : finer.starts_) start *= count;
    return finer;
  }

  /// For groups of `count` items, each of which goes to the holder of its first.
  [[nodiscard]] Partition grouped(Index count) const {
    Partition coarser = *this;
    for (Index& start : coarser.starts_) start = ceil_div(start, count);
    return coarser;
  }

  /// Onto at most this many processes. The items are cut into `most` equal ranges. Of the
  /// processes whose items start in the same range, the last takes the items of all.
  [[nodiscard]] Partition merged_to(Index most) const {
    const Index stretch = std::max<Index>(ceil_div(total(), most), 1);
    Partition merged = *this;
    for (std::size_t p = 1; starts_[p] < total(); ++p) {
      if (starts_[p] / stretch == starts_[p - 1] / stretch)
        merged.starts_[p] = merged.starts_[p - 1];
    }
    return merged;
  }

  /// How many of this process's items each process holds in `other`.
  [[nodiscard]] Shares shares_in(const Partition& other) const {
    Shares shares;
    for (Index item = first(), end = item + own(); item < end; item += shares.back().count) {
      const int peer = other.owner(item);
      shares.push_back({peer, std::min(end, other.starts_[peer + 1]) - item});
    }
    return shares;
  }

 private:
  int rank_;
  std::vector<Index> starts_;
};

inline Route route_between(const Communicator& comm, const Partition& from, const Partition& to) {
  return {comm, from.shares_in(to), to.shares_in(from)};
}

}  // namespace thalweg::detail
