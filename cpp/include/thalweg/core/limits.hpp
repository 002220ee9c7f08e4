#pragma once

// Time limits and interrupts.

#include <cmath>
#include <exception>
#include <utility>

// From C++20 on, <chrono> brings in <format> and the streams, which are slow to parse.
#if defined(__unix__) || defined(__APPLE__)
#include <ctime>
#define THALWEG_DETAIL_POSIX_CLOCK
#else
#include <chrono>
#endif

#include "thalweg/core/errors.hpp"
#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg::detail {

inline void check_tolerance(const char* name, double value) {
  require(value >= 0 && std::isfinite(value), name, " must be finite and not negative, but is ",
          value);
}

inline void check_limits(Index max_iterations, double max_time) {
  require(max_iterations >= 0, "max_iterations (maxiter in Python) must not be negative, but is ",
          max_iterations);
  require(max_time >= 0, "max_time must not be negative, but is ", max_time);
}

/// A time limit. Without one, the clock is never read.
class Deadline {
 public:
  Deadline() = default;
  explicit Deadline(double seconds) : end_(seconds < infinity ? now() + seconds : infinity) {}

  [[nodiscard]] bool is_set() const { return end_ < infinity; }
  [[nodiscard]] bool has_passed() const { return is_set() && now() >= end_; }

 private:
  static double now() {
#ifdef THALWEG_DETAIL_POSIX_CLOCK
    timespec time{};
    clock_gettime(CLOCK_MONOTONIC, &time);
    return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
#else
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
#endif
  }

  double end_ = infinity;
};

/// Gives a variable another value until the end of the scope.
template <class Value>
class ScopedValue : Pinned {
 public:
  ScopedValue(Value& variable, Value value)
      : variable_(variable), saved_(std::exchange(variable, std::move(value))) {}
  ~ScopedValue() { variable_ = std::move(saved_); }

 private:
  Value& variable_;
  Value saved_;
};

/// Lets the calling program interrupt a long computation by throwing from `poll`. Python's Ctrl-C
/// does so.
struct Interruption {
  FunctionRef<void()> poll;
  Index work_since_poll = 0;
};

inline Interruption& interruption() {
  static thread_local Interruption state;
  return state;
}

inline constexpr Index work_between_polls = 1 << 19;

/// Long loops call this with the number of entries that they touched. It may throw.
inline void allow_interrupt(Index work) {
  Interruption& state = interruption();
  if (!state.poll) return;
  state.work_since_poll += work;
  if (state.work_since_poll < work_between_polls) return;
  state.work_since_poll = 0;
  state.poll();
}

#ifdef THALWEG_DETAIL_EXCEPTIONS

struct TimeIsUp : std::exception {};

/// Runs `body`, and abandons it at one of its interruption points if the deadline passes.
inline void run_until(const Deadline& deadline, FunctionRef<void()> body) {
  if (!deadline.is_set()) return body();
  const FunctionRef<void()> outer = interruption().poll;
  const auto poll = [&] {
    if (outer) outer();
    if (deadline.has_passed()) throw TimeIsUp{};
  };
  const ScopedValue<Interruption> watching(interruption(), {poll});
  try {
    body();
  } catch (const TimeIsUp&) {  // NOLINT(bugprone-empty-catch): the caller tests the deadline next.
  }
}

#else

inline void run_until(const Deadline& /*deadline*/, FunctionRef<void()> body) { body(); }

#endif

}  // namespace thalweg::detail
