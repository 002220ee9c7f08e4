#pragma once

// Turns a run that calls its function into one that is asked and told.

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/core/types.hpp"
#include "thalweg/runtime/quiet_thread.hpp"

namespace thalweg::detail {

/// Spins before a thread sleeps, which saves a wake-up if the other thread answers at once. Where
/// it does not, as on one core, under load or with a costly function, the tries become rare.
class Spinner {
 public:
  /// Whether the condition came true within the spin.
  template <class Condition>
  bool spin_until(const Condition& holds) {
    // A thread that was preempted by the one that it woke has learnt nothing about spinning.
    if (holds()) return true;
    if (waits_to_skip_-- > 0) return false;
    const Deadline end(seconds);
    while (!holds() && !end.has_passed()) {
    }
    const bool has_held = holds();
    backoff_ = has_held ? 0 : std::min(2 * backoff_ + 1, longest_backoff);
    waits_to_skip_ = backoff_;
    return has_held;
  }

 private:
  /// Longer than a wake-up, or two threads that have slept would never meet awake again.
  static constexpr double seconds = 30e-6;
  static constexpr int longest_backoff = 255;

  int backoff_ = 0;
  int waits_to_skip_ = 0;
};

struct Spinners {
  Spinner run;
  Spinner caller;
};

/// A short run is over before it has backed off, so each starts where this thread's last one ended.
inline Spinners& last_spinners() {
  static thread_local Spinners state;
  return state;
}

/// The run has a thread of its own, which serves as a stack that can be left and entered again. It
/// and the caller take turns, and never work at once.
template <class Vector>
class Exchange : Pinned {
 public:
  ~Exchange() {
    is_abandoned_ = true;
    if (thread_.joinable()) take_turn();
    last_spinners() = spinners_;
  }

  /// For the run: has the caller evaluate f, and the gradient unless `g` is null.
  double evaluate(const Vector& x, Vector* g) {
    x_ = &x;
    g_ = g;
    pass_turn(false);
#ifdef THALWEG_DETAIL_EXCEPTIONS
    if (is_abandoned_) throw Abandoned{};
#endif
    return value_;
  }

  /// The point that awaits its value, or null if `run` returns without needing any.
  const Vector* ask(std::function<void()> run) {
    if (thread_.joinable()) return x_;
    is_runs_turn_ = false;
    thread_ = start_quiet_thread([this, run = std::move(run)] {
      wait_for(true);
#ifdef THALWEG_DETAIL_EXCEPTIONS
      try {
        run();
      } catch (const Abandoned&) {  // NOLINT(bugprone-empty-catch): nobody wants the outcome.
      } catch (...) {
        error_ = std::current_exception();
      }
#else
      static_assert(sizeof(Vector) == 0, "ask and tell needs exceptions; call minimize instead");
#endif

      x_ = nullptr;
      give_turn(false);
    });
    take_turn();
    rethrow();
    return x_;
  }

  [[nodiscard]] bool is_waiting() const { return x_ != nullptr; }

  void tell(double value, const Vector* g) {
    require(is_waiting(), "no point awaits a value; call ask() first");
    require((g != nullptr) == (g_ != nullptr),
            g != nullptr ? "this run takes values alone" : "this run needs the gradient too");
    if (g != nullptr) {
      require(g->size() == x_->size(), "the gradient has length ", g->size(), ", but x has ",
              x_->size());
      *g_ = *g;
    }
    value_ = value;
    take_turn();
    rethrow();
  }

 private:
  struct Abandoned : std::exception {};

  void give_turn(bool to_run) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      is_runs_turn_.store(to_run, std::memory_order_release);
    }
    changed_.notify_one();
  }

  void wait_for(bool runs_turn) {
    const auto has_come = [&] {
      return is_runs_turn_.load(std::memory_order_acquire) == runs_turn;
    };
    if ((runs_turn ? spinners_.run : spinners_.caller).spin_until(has_come)) return;
    std::unique_lock<std::mutex> lock(mutex_);
    changed_.wait(lock, has_come);
  }

  void pass_turn(bool to_run) {
    give_turn(to_run);
    wait_for(!to_run);
  }

  /// Lets the run go on to its next question, or to its end.
  void take_turn() {
    pass_turn(true);
    if (x_ == nullptr) thread_.join();
  }

  void rethrow() {
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  std::thread thread_;
  std::exception_ptr error_;
  const Vector* x_ = nullptr;
  Vector* g_ = nullptr;
  double value_ = 0;
  Spinners spinners_ = last_spinners();
  std::atomic<bool> is_runs_turn_ = false;
  bool is_abandoned_ = false;
};

}  // namespace thalweg::detail
