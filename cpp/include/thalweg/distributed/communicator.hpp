#pragma once

// The messages between processes, and how a failure on one reaches them all.

#include <algorithm>
#include <array>
#include <exception>
#include <stdexcept>
#include <string>
#include <vector>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/core/space.hpp"

namespace thalweg::detail {

/// Repeats the message of an exception that began on another process.
template <class Error>
class FromOtherRank : public Error {
 public:
  using Error::Error;
};

/// Ends the run once the calling program has been interrupted on some process.
struct Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error("the run was interrupted") {}
};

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
  [[nodiscard]] std::vector<Index> trade_counts(const std::vector<Index>& counts) const {
    check_if_guarded();
    std::vector<Index> received(counts.size());
    all_to_all(counts.data(), received.data());
    return received;
  }

  /// Every process must call it, even one without messages.
  void start_exchange(const std::vector<Message>& sends,
                      const std::vector<Message>& receives) const {
    check_if_guarded();
    has_messages_ = !sends.empty() || !receives.empty();
    if (has_messages_) post(sends, receives);
  }

  void finish_exchange() const {
    if (std::exchange(has_messages_, false)) wait();
  }

  void sum(double* partial, Index count) const final {
    if (count > 0) check_if_guarded();
    reduce_or_throw(partial, count, Reduction::sum);
  }
  void max(double* partial, Index count) const final {
    check_if_guarded();
    reduce_or_throw(partial, count, Reduction::max);
  }

  [[nodiscard]] bool holds_largest(double value) const final { return wins({value})[0]; }

  /// For each bid, whether this is the first of the processes that bid highest.
  [[nodiscard]] std::vector<bool> wins(const std::vector<double>& bids) const {
    const auto count = static_cast<Index>(bids.size());
    std::vector<double> best = bids;
    max(best.data(), count);
    for (Index k = 0; k < count; ++k) best[k] = bids[k] == best[k] ? -rank() : -size();
    max(best.data(), count);
    std::vector<bool> is_won(bids.size());
    for (Index k = 0; k < count; ++k) is_won[k] = best[k] == -rank();
    return is_won;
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

  /// The same for work that may throw anywhere on one process, as a set-up may for want of memory.
  /// Every message in it is preceded by a reduction of fixed length. A process that has thrown can
  /// therefore match the others' next call, and report its failure there.
  void run_guarded(FunctionRef<void()> work) const {
    if (is_guarded_) return work();
    together([&] {
      const ScopedValue<bool> guarded(is_guarded_, true);
      has_thrown_everywhere_ = false;
      try {
        work();
      } catch (...) {
        if (has_thrown_everywhere_) throw;
        if (!failure_) failure_ = std::current_exception();
      }
    });
  }

  /// The same for long work without messages, which an interrupt of any process cuts short on all.
  void run_apart(FunctionRef<void()> work) const {
    run_guarded([&] {
      check_if_guarded();
      watch_for_interrupts(work);
    });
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

  /// One number to and from each process.
  virtual void all_to_all(const Index* sent, Index* received) const = 0;

  virtual void post(const std::vector<Message>& sends,
                    const std::vector<Message>& receives) const = 0;
  virtual void wait() const = 0;

  /// Whether the calling program wants this process to stop. Every reduction asks.
  [[nodiscard]] virtual bool is_interrupted() const { return false; }

  /// Collective. Runs work without messages, and may throw Interrupted from within it.
  virtual void watch_for_interrupts(FunctionRef<void()> work) const { work(); }

 private:
  [[nodiscard]] bool is_out_of_time() const {
    try {
      if (failure_) std::rethrow_exception(failure_);
      return false;
    } catch (const TimeIsUp&) {
      return true;
    } catch (...) {
      return false;
    }
  }

  void check_if_guarded() const {
    if (is_guarded_) reduce_or_throw(nullptr, 0, Reduction::sum);
  }

  void reduce_or_throw(double* partial, Index count, Reduction kind) const {
    if (!failure_ && is_interrupted()) failure_ = std::make_exception_ptr(Interrupted());
    message_.assign(partial, partial + count);
    message_.push_back(failure_ ? 1 : 0);
    reduce(message_.data(), count + 1, kind);
    std::copy_n(message_.begin(), count, partial);
    if (message_.back() > 0) throw_everywhere();
  }

  /// A process with an exception of its own throws that. The others repeat the first one's.
  [[noreturn]] void throw_everywhere() const {
    has_thrown_everywhere_ = true;
    // The caller catches TimeIsUp, so any other exception takes precedence over it.
    double first = failure_ ? -rank() - (is_out_of_time() ? size() : 0) : -2 * size();
    reduce(&first, 1, Reduction::max);
    if (first <= -size()) {
      failure_ = nullptr;
      throw TimeIsUp{};
    }
    if (is_out_of_time()) failure_ = nullptr;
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
    if (shared[0] != 0) throw FromOtherRank<std::invalid_argument>(text);
    throw FromOtherRank<std::runtime_error>(text);
  }

  mutable std::exception_ptr failure_;
  mutable std::vector<double> message_;
  mutable bool has_messages_ = false;
  mutable bool is_guarded_ = false;
  mutable bool has_thrown_everywhere_ = false;
};

}  // namespace thalweg::detail
