#pragma once

// Sharing loops among threads.

#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <exception>
#include <mutex>
#include <stdexcept>
#include <thread>
#include <utility>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/runtime/floating_point_mode.hpp"
#include "thalweg/runtime/thread_limit.hpp"

namespace thalweg::detail {

/// Runs `body`, and returns what it threw, if anything.
template <class Body>
std::exception_ptr exception_from(const Body& body) {
#ifdef THALWEG_DETAIL_EXCEPTIONS
  try {
    body();
  } catch (...) {
    return std::current_exception();
  }
#else
  body();
#endif
  return nullptr;
}

/// Shares loops among threads by work stealing, without barriers. As in OpenMP, a team is the
/// calling thread (member 0, the leader) and its workers.
///
/// A barrier waits for every thread, so one that is descheduled stops them all, and a busy
/// machine makes a solve hundreds of times slower. Here each thread starts on its own share of the
/// tasks, which keeps its data in its cache, and then takes what others have not begun. The leader
/// waits only for tasks that are under way, and idle threads soon sleep.
class Team : Pinned {
 public:
  using Task = FunctionRef<void(Index)>;

  explicit Team(int size) : size_(size) {
    for (int member = 0; member < size; ++member) {
      shares_[member].range.store(0, relaxed);
      shares_[member].period = 0;
    }
  }

  /// A scope in which loops follow one another closely, so idle workers spin longer before
  /// sleeping. They take on the leader's rounding mode and treatment of subnormal numbers.
  class BusyPeriod : Pinned {
   public:
    explicit BusyPeriod(Team& team) : team_(team) {
      team_.floating_point_mode_.read_from_this_thread();
      team_.shares_[0].period = ++team_.period_;
      team_.is_busy_.store(true, relaxed);
    }
    ~BusyPeriod() { team_.is_busy_.store(false, relaxed); }

   private:
    Team& team_;
  };

  [[nodiscard]] int size() const { return size_; }

  /// The leader's side: runs task(0) ... task(count - 1), and rethrows what any of them threw.
  void run(Index count, Task task) {
    task_ = task;
    unfinished_.store(count, relaxed);
    for (int member = size_ - 1; member >= 0; --member) {
      const auto first = static_cast<std::uint64_t>(count * member / size_);
      const auto last = static_cast<std::uint64_t>(count * (member + 1) / size_);
      shares_[member].range.store(last << 32U | first, std::memory_order_release);
    }
    wake_sleepers();
    work(0);
    for (Index spins = 0; unfinished_.load(std::memory_order_acquire) > 0; ++spins) {
      relax(spins);
      if (spins > spins_before_yielding) guarded([] { allow_interrupt(work_between_polls); });
    }
    if (!failure_) return;
    has_failed_.store(false, relaxed);
    std::rethrow_exception(std::exchange(failure_, nullptr));
  }

  /// The workers' side: runs tasks until stop() is called.
  void serve(int member) {
    const auto poll = [&] {
      if (has_failed_.load(relaxed)) fail<std::runtime_error>("another task has failed");
    };
    const ScopedValue<Interruption> cancels_after_failure(interruption(), {poll});
    while (await_work(member)) work(member);
  }

  void stop() {
    is_stopped_.store(true);
    wake_sleepers();
  }

 private:
  static constexpr auto relaxed = std::memory_order_relaxed;
  static constexpr int spins_before_yielding = 256;
  /// How long an idle member stays awake. Waking it takes some tens of microseconds, but between
  /// busy periods the program may want the core for threads of its own.
  static constexpr std::chrono::microseconds spin_time_when_busy{500};
  static constexpr std::chrono::microseconds spin_time_when_idle{100};

  struct alignas(64) Share {
    /// The tasks that nobody has begun: the first in the low half, the end in the high half.
    std::atomic<std::uint64_t> range;
    std::uint64_t period;  ///< The one whose floating-point mode the member has.
  };

  static Index first_of(std::uint64_t range) { return static_cast<Index>(range & 0xffffffffU); }
  static Index end_of(std::uint64_t range) { return static_cast<Index>(range >> 32U); }

  static void relax(Index spins) {
    if (spins >= spins_before_yielding) {
      std::this_thread::yield();
      return;
    }
#if defined(__x86_64__) && defined(__GNUC__)
    __builtin_ia32_pause();
#endif
  }

  /// Owners take from the front and others from the back. Returns -1 when nothing is left.
  Index claim(int member, bool is_owner) {
    std::atomic<std::uint64_t>& share = shares_[member].range;
    std::uint64_t range = share.load(relaxed);
    while (first_of(range) < end_of(range)) {
      const std::uint64_t rest = is_owner ? range + 1 : range - (std::uint64_t{1} << 32U);
      if (share.compare_exchange_weak(range, rest, std::memory_order_acquire, relaxed)) {
        return is_owner ? first_of(range) : end_of(rest);
      }
    }
    return -1;
  }

  /// The first exception is kept, and cancels the rest of the loop.
  template <class Body>
  void guarded(const Body& body) {
    if (has_failed_.load(relaxed)) return;
    if (const std::exception_ptr thrown = exception_from(body)) {
      const std::scoped_lock lock(mutex_);
      if (!failure_) failure_ = thrown;
      has_failed_.store(true, relaxed);
    }
  }

  /// Only for a member that holds a task: until that ends, the leader stays in its period.
  void follow_floating_point_mode(int member) {
    if (std::exchange(shares_[member].period, period_) != period_)
      floating_point_mode_.apply_to_this_thread();
  }

  void work(int member) {
    Index finished = 0;
    for (int distance = 0; distance < size_; ++distance) {
      const int owner = (member + distance) % size_;
      for (Index task = claim(owner, distance == 0); task >= 0;
           task = claim(owner, distance == 0)) {
        if (finished == 0) follow_floating_point_mode(member);
        guarded([&] { task_(task); });
        ++finished;
      }
    }
    if (finished > 0) unfinished_.fetch_sub(finished, std::memory_order_release);
  }

  [[nodiscard]] std::chrono::microseconds spin_time() const {
    return is_busy_.load(relaxed) ? spin_time_when_busy : spin_time_when_idle;
  }

  bool await_work(int member) {
    const auto has_work = [&] {
      const std::uint64_t range = shares_[member].range.load();
      return first_of(range) < end_of(range) || is_stopped_.load();
    };
    std::chrono::steady_clock::time_point idle_since;
    for (int spins = 0; !has_work(); ++spins) {
      relax(spins);
      if (spins == spins_before_yielding) idle_since = std::chrono::steady_clock::now();
      if (spins > spins_before_yielding &&
          std::chrono::steady_clock::now() > idle_since + spin_time()) {
        std::unique_lock lock(mutex_);
        ++sleepers_;
        // One wake-up is enough: if the leader has finished the loop alone, another follows soon.
        if (!has_work()) wake_up_.wait(lock);
        --sleepers_;
        spins = 0;
      }
    }
    return !is_stopped_.load();
  }

  void wake_sleepers() {
    std::atomic_thread_fence(std::memory_order_seq_cst);
    if (sleepers_.load() == 0) return;
    {
      const std::scoped_lock lock(mutex_);
    }
    wake_up_.notify_all();
  }

  std::array<Share, max_threads> shares_;
  alignas(64) std::atomic<Index> unfinished_{0};
  Task task_;
  std::uint64_t period_ = 0;
  FloatingPointMode floating_point_mode_;
  alignas(64) std::atomic<bool> is_stopped_{false};
  std::atomic<bool> has_failed_{false};
  std::atomic<bool> is_busy_{false};
  std::atomic<int> sleepers_{0};
  int size_;
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable wake_up_;
};

}  // namespace thalweg::detail
