#pragma once

// The messages between processes, and how a failure on one reaches them all.

#include <algorithm>
#include <array>
#include <exception>
#include <numeric>
#include <stdexcept>
#include <string>
#include <vector>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/core/space.hpp"

namespace thalweg::detail {

/// The space of vectors that are spread over processes, and the few messages that the solvers need.
/// MPI implements it, directly in C++ and through mpi4py in Python.
///
/// A process that fails must not leave the others waiting. So it notes the exception and carries
/// on, and the next reduction, which has a slot for this, makes them all throw.
class Communicator : public Space {
 public:
  struct Message {
    int peer;
    void* data;
    Index bytes;
  };

  [[nodiscard]] virtual int rank() const = 0;
  [[nodiscard]] virtual int size() const = 0;

  /// Sends counts[p] to process p, and returns what each sent here.
  [[nodiscard]] virtual std::vector<Index> trade_counts(std::vector<Index> counts) const = 0;
  virtual void start_exchange(const std::vector<Message>& sends,
                              const std::vector<Message>& receives) const = 0;
  virtual void finish_exchange() const = 0;

  void sum(double* partial, Index count) const final {
    reduce_or_throw(partial, count, Reduction::sum);
  }
  void max(double* partial, Index count) const final {
    reduce_or_throw(partial, count, Reduction::max);
  }

  /// Runs local work, and keeps its exception for the next reduction. Returns whether it finished.
  bool attempt(FunctionRef<void()> work) const {
    try {
      work();
      return true;
    } catch (...) {
      if (!failure_) failure_ = std::current_exception();
      return false;
    }
  }

  /// Runs local work, and throws on every process if it throws on any.
  void agree_on(FunctionRef<void()> work) const {
    attempt(work);
    sum(nullptr, 0);
  }

  /// Runs collective work, in which an interrupt waits for the next reduction.
  void together(FunctionRef<void()> work) const {
    const FunctionRef<void()> outer = interruption().poll;
    const auto deferred = [&] {
      if (outer) attempt(outer);
    };
    const ScopedValue<Interruption> polling(interruption(), {deferred});
    work();
    sum(nullptr, 0);
  }

  void require_same(const char* what, std::initializer_list<double> values) const {
    std::vector<double> extremes;
    for (const double value : values) extremes.insert(extremes.end(), {value, -value});
    max(extremes.data(), static_cast<Index>(extremes.size()));
    for (std::size_t k = 0; k < extremes.size(); k += 2)
      require(extremes[k] == -extremes[k + 1], what, " must be the same on every rank");
  }

 protected:
  enum class Reduction : std::uint8_t { sum, max };

  virtual void reduce(double* values, Index count, Reduction kind) const = 0;

 private:
  void reduce_or_throw(double* partial, Index count, Reduction kind) const {
    message_.assign(partial, partial + count);
    message_.push_back(failure_ ? 1 : 0);
    reduce(message_.data(), count + 1, kind);
    std::copy_n(message_.begin(), count, partial);
    if (message_.back() > 0) throw_everywhere();
  }

  /// A process with an exception of its own throws that. The others repeat the first one's.
  [[noreturn]] void throw_everywhere() const {
    double first = failure_ ? -rank() : -size();
    reduce(&first, 1, Reduction::max);
    std::array<double, 400> shared{};  // Whether an argument was wrong, and then the text.
    if (first == -rank()) {
      try {
        std::rethrow_exception(failure_);
      } catch (const std::exception& error) {
        shared[0] = dynamic_cast<const std::invalid_argument*>(&error) != nullptr ? 1 : 0;
        const std::string text = error.what();
        std::copy_n(text.begin(), std::min(text.size(), shared.size() - 1), shared.begin() + 1);
      } catch (...) {
        shared[1] = '?';
      }
    }
    reduce(shared.data(), shared.size(), Reduction::sum);
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
    std::string text = concat("on rank ", static_cast<int>(-first), ": ");
    for (std::size_t k = 1; k < shared.size() && shared[k] != 0; ++k)
      text += static_cast<char>(shared[k]);
    if (shared[0] != 0) throw std::invalid_argument(text);
    throw std::runtime_error(text);
  }

  mutable std::exception_ptr failure_;
  mutable std::vector<double> message_;
};

/// Messages for an array that holds counts[p] items for each process p in turn.
template <class Item>
std::vector<Communicator::Message> messages_for(Item* items, const std::vector<Index>& counts) {
  std::vector<Communicator::Message> messages;
  for (std::size_t peer = 0; peer < counts.size(); items += counts[peer++]) {
    if (counts[peer] > 0)
      messages.push_back({static_cast<int>(peer), items, counts[peer] * Index{sizeof(Item)}});
  }
  return messages;
}

/// Sends such an array, and returns the one received, whose counts replace `counts`.
template <class Item>
std::vector<Item> deliver(const Communicator& comm, std::vector<Item>& items,
                          std::vector<Index>& counts) {
  const auto sends = messages_for(items.data(), counts);
  counts = comm.trade_counts(counts);
  std::vector<Item> received(std::accumulate(counts.begin(), counts.end(), Index{0}));
  comm.start_exchange(sends, messages_for(received.data(), counts));
  comm.finish_exchange();
  return received;
}

/// The items of all processes, on every one.
template <class Item>
std::vector<Item> gather_everywhere(const Communicator& comm, std::vector<Item>& items) {
  const auto count = static_cast<Index>(items.size());
  const std::vector<Index> counts = comm.trade_counts(std::vector<Index>(comm.size(), count));
  std::vector<Communicator::Message> sends;
  for (int peer = 0; count > 0 && peer < comm.size(); ++peer)
    sends.push_back({peer, items.data(), count * Index{sizeof(Item)}});
  std::vector<Item> all(std::accumulate(counts.begin(), counts.end(), Index{0}));
  comm.start_exchange(sends, messages_for(all.data(), counts));
  comm.finish_exchange();
  return all;
}

}  // namespace thalweg::detail
