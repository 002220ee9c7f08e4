#pragma once

// The items of other processes that one process needs, and the messages that bring them.

#include <algorithm>
#include <cstdint>
#include <vector>

#include "thalweg/distributed/partition.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// Maps distinct global indices to 0, 1, 2, ... in order of first appearance.
class GhostList {
 public:
  Column operator()(Index global) {
    if (2 * list_.size() >= table_.size()) grow();
    Column& place = slot_of(global);
    if (place < 0) {
      place = static_cast<Column>(list_.size());
      list_.push_back(global);
    }
    return place;
  }

  [[nodiscard]] const std::vector<Index>& list() const { return list_; }

  struct Sorted {
    std::vector<Index> ghosts;
    std::vector<Column> place_of;  ///< For each number that was handed out.
  };

  [[nodiscard]] Sorted sorted() && {
    Sorted result{list_, std::vector<Column>(list_.size())};
    std::sort(result.ghosts.begin(), result.ghosts.end());
    for (std::size_t k = 0; k < list_.size(); ++k)
      result.place_of[slot_of(result.ghosts[k])] = static_cast<Column>(k);
    return result;
  }

 private:
  /// Fibonacci hashing with linear probing (Knuth, vol. 3, 6.4). A node-based map takes longer than
  /// all the rest of a set-up when the rows are scattered.
  Column& slot_of(Index global) {
    std::size_t slot = static_cast<std::uint64_t>(global) * 0x9e3779b97f4a7c15U >> 32U;
    for (;; ++slot) {
      Column& place = table_[slot & (table_.size() - 1)];
      if (place < 0 || list_[place] == global) return place;
    }
  }

  void grow() {
    table_.assign(std::max<std::size_t>(4 * table_.size(), 64), -1);
    for (std::size_t k = 0; k < list_.size(); ++k) slot_of(list_[k]) = static_cast<Column>(k);
  }

  std::vector<Index> list_;
  std::vector<Column> table_;
};

/// A process numbers its own items first, and then its ghosts. An own item is *shared* once for
/// each process of which it is a ghost.
class Halo {
 public:
  /// Collective. The ghosts must be in increasing order.
  Halo(const Communicator& comm, Partition partition, std::vector<Index> ghosts)
      : comm_(&comm),
        partition_(std::move(partition)),
        ghosts_(std::move(ghosts)),
        inward_(route_for(comm, count_by_owner())),
        outward_(inward_.reversed()) {
    for (const Index item : inward_.deliver(ghosts_.data()))
      shared_.push_back(static_cast<Column>(item - partition_.first()));
  }

  [[nodiscard]] const Communicator& comm() const { return *comm_; }
  [[nodiscard]] const Partition& partition() const { return partition_; }
  [[nodiscard]] const std::vector<Index>& ghosts() const { return ghosts_; }
  [[nodiscard]] const std::vector<Column>& shared() const { return shared_; }
  [[nodiscard]] Index own() const { return partition_.own(); }
  [[nodiscard]] Index ghost_count() const { return static_cast<Index>(ghosts_.size()); }
  [[nodiscard]] Index size() const { return own() + ghost_count(); }

  [[nodiscard]] Index global(Index local) const {
    return local < own() ? partition_.first() + local : ghosts_[local - own()];
  }

  /// From the shared items to the ghosts.
  [[nodiscard]] const Route& outward() const { return outward_; }
  [[nodiscard]] const Route& inward() const { return inward_; }

  /// Starts to give the ghosts the values that their owners have, `width` each.
  template <class Item>
  void start_fill(const Item* own_items, Item* ghost_items, Index width = 1) const {
    Item* packed = room<Item>(width);
    for_each_shared(width, [&](Index place, Index item) { packed[place] = own_items[item]; });
    outward_.start(packed, ghost_items, width);
  }

  void finish() const { outward_.finish(); }

  /// The same, blocking, for an array in which the ghosts follow the own items.
  template <class Item>
  void fill(Item* items, Index width = 1) const {
    start_fill(items, items + width * own(), width);
    finish();
  }

  /// Calls merge(an own item, its value as a ghost elsewhere) for each shared item.
  template <class Item, class Merge>
  void merge_inward(Item* items, Index width, const Merge& merge) const {
    Item* received = room<Item>(width);
    inward_.send(items + width * own(), received, width);
    for_each_shared(width, [&](Index place, Index item) { merge(items[item], received[place]); });
  }

  template <class Item>
  void add_inward(Item* items, Index width = 1) const {
    merge_inward(items, width, [](Item& sum, Item term) { sum += term; });
  }

  /// Gives each item the largest value that it has anywhere.
  template <class Item>
  void agree_on_largest(Item* items) const {
    merge_inward(items, 1, [](Item& most, Item other) { most = std::max(most, other); });
    fill(items);
  }

 private:
  [[nodiscard]] std::vector<Index> count_by_owner() const {
    std::vector<Index> counts(comm_->size());
    for (const Index ghost : ghosts_) ++counts[partition_.owner(ghost)];
    return counts;
  }

  template <class Item>
  Item* room(Index width) const {
    room_.grow(static_cast<Index>(shared_.size() * sizeof(Item)) * width);
    return reinterpret_cast<Item*>(room_.data());
  }

  template <class Visit>
  void for_each_shared(Index width, const Visit& visit) const {
    Index place = 0;
    for (const Column item : shared_) {
      for (Index k = 0; k < width; ++k) visit(place++, width * item + k);
    }
  }

  const Communicator* comm_;
  Partition partition_;
  std::vector<Index> ghosts_;
  Route inward_;
  Route outward_;
  std::vector<Column> shared_;
  mutable Buffer<unsigned char> room_;
};

/// Maps global indices to local ones: own items first, then others in order of first appearance.
class LocalNumbers {
 public:
  explicit LocalNumbers(const Partition& partition)
      : first_(partition.first()), own_(partition.own()) {}

  /// Starts with the numbers of a halo.
  explicit LocalNumbers(const Halo& halo) : LocalNumbers(halo.partition()) {
    for (const Index ghost : halo.ghosts()) others_(ghost);
  }

  Column operator()(Index global) {
    const Index place = global - first_;
    return static_cast<Column>(place >= 0 && place < own_ ? place : own_ + others_(global));
  }

  [[nodiscard]] const std::vector<Index>& others() const { return others_.list(); }
  [[nodiscard]] Index size() const { return own_ + static_cast<Index>(others().size()); }

  /// Returns the global indices of the other items in increasing order, and renumbers `columns` to
  /// suit, of which `width` belong to each number. Negative ones stay.
  std::vector<Index> sort(Index count, Column* columns, Index width = 1) && {
    GhostList::Sorted sorted = std::move(others_).sorted();
    const auto each = static_cast<Column>(width);
    const auto first_other = static_cast<Column>(width * own_);
    for (Index k = 0; k < count; ++k) {
      if (const Column place = columns[k] - first_other; place >= 0)
        columns[k] = first_other + each * sorted.place_of[place / each] + place % each;
    }
    return std::move(sorted.ghosts);
  }

 private:
  Index first_;
  Index own_;
  GhostList others_;
};

/// Rows of a sparse matrix on their way between processes, with global columns.
template <class Value>
struct Parcel {
  Index tile_size = 1;  ///< The values in an entry.
  LongList<Index> lengths = {};
  LongList<Index> columns = {};
  LongList<Value> values = {};

  void begin_row() { lengths.push_back(0); }

  void put(Index column, const Value* tile) {
    ++lengths.back();
    columns.push_back(column);
    for (Index k = 0; k < tile_size; ++k) values.push_back(tile[k]);
  }

  /// The route counts rows. Returns those that arrive.
  [[nodiscard]] Parcel send(const Route& route) const {
    Parcel received{tile_size, route.deliver(lengths.data())};
    const Route entries = route.of_contents(lengths.data(), received.lengths.data());
    received.columns = entries.deliver(columns.data());
    received.values = entries.deliver(values.data(), tile_size);
    return received;
  }
};

}  // namespace thalweg::detail
