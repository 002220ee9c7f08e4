#pragma once

// A fixed pattern of messages, in either direction.

#include <numeric>
#include <utility>
#include <vector>

#include "thalweg/distributed/communicator.hpp"
#include "thalweg/runtime/memory_block.hpp"

namespace thalweg::detail {

/// A range of an array, and the process that it is sent to or received from.
struct Share {
  int peer;
  Index count;
};

using Shares = std::vector<Share>;

/// From a count for each process.
inline Shares shares_of(const std::vector<Index>& counts) {
  Shares shares;
  for (std::size_t peer = 0; peer < counts.size(); ++peer) {
    if (counts[peer] > 0) shares.push_back({static_cast<int>(peer), counts[peer]});
  }
  return shares;
}

inline void list_messages(const Shares& shares, void* items, Index bytes_each,
                          std::vector<Communicator::Message>& messages) {
  messages.clear();
  auto* next = static_cast<char*>(items);
  for (const auto [peer, count] : shares) {
    if (count > 0) messages.push_back({peer, next, count * bytes_each});
    next += count * bytes_each;
  }
}

/// Sends ranges of one array to ranges of another, on other processes. Ranges count records of
/// `width` items each. All processes must use their routes in the same order.
class Route {
 public:
  Route(const Communicator& comm, Shares out, Shares in)
      : comm_(&comm), out_(std::move(out)), in_(std::move(in)) {}

  [[nodiscard]] Index arriving() const {
    Index count = 0;
    for (const Share& share : in_) count += share.count;
    return count;
  }

  [[nodiscard]] Route reversed() const { return {*comm_, in_, out_}; }

  /// The route for records of varying length, given their lengths at the sender and the receiver.
  [[nodiscard]] Route of_contents(const Index* out_lengths, const Index* in_lengths) const {
    return {*comm_, add_up(out_, out_lengths), add_up(in_, in_lengths)};
  }

  template <class Item>
  void start(const Item* from, Item* to, Index width = 1) const {
    const Index bytes = width * Index{sizeof(Item)};
    list_messages(out_, const_cast<Item*>(from), bytes, sends_);
    list_messages(in_, to, bytes, receives_);
    comm_->start_exchange(sends_, receives_);
  }

  void finish() const { comm_->finish_exchange(); }

  template <class Item>
  void send(const Item* from, Item* to, Index width = 1) const {
    start(from, to, width);
    finish();
  }

  /// Returns what arrives.
  template <class Item>
  [[nodiscard]] LongList<Item> deliver(const Item* from, Index width = 1) const {
    LongList<Item> received(width * arriving());
    send(from, received.data(), width);
    return received;
  }

 private:
  static Shares add_up(Shares shares, const Index* lengths) {
    for (Share& share : shares) {
      const Index* end = lengths + share.count;
      share.count = std::accumulate(std::exchange(lengths, end), end, Index{0});
    }
    return shares;
  }

  const Communicator* comm_;
  Shares out_;
  Shares in_;
  mutable std::vector<Communicator::Message> sends_;
  mutable std::vector<Communicator::Message> receives_;
};

/// Collective. For sending counts[p] records to each process p.
inline Route route_for(const Communicator& comm, const std::vector<Index>& counts) {
  return {comm, shares_of(counts), shares_of(comm.trade_counts(counts))};
}

/// The items of all processes, on every one.
template <class Item>
std::vector<Item> gather_everywhere(const Communicator& comm, const std::vector<Item>& items) {
  const auto count = static_cast<Index>(items.size());
  const std::vector<Index> counts = comm.trade_counts(std::vector<Index>(comm.size(), count));
  std::vector<Item> all(std::accumulate(counts.begin(), counts.end(), Index{0}));
  std::vector<Communicator::Message> sends;
  std::vector<Communicator::Message> receives;
  for (int peer = 0; count > 0 && peer < comm.size(); ++peer)
    sends.push_back({peer, const_cast<Item*>(items.data()), count * Index{sizeof(Item)}});
  list_messages(shares_of(counts), all.data(), sizeof(Item), receives);
  comm.start_exchange(sends, receives);
  comm.finish_exchange();
  return all;
}

}  // namespace thalweg::detail
