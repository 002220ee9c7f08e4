#pragma once

// The `threads` option. This header starts no threads, and is cheap to include.

#include <algorithm>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/limits.hpp"

namespace thalweg::detail {

class Team;

inline constexpr int max_threads = 128;

/// How the loops that one thread starts are run.
struct Threading {
  int limit = 0;  ///< 0 stands for default_threads().
  Team* team = nullptr;
  bool is_in_task = false;
};

inline Threading& threading() {
  static thread_local Threading state;
  return state;
}

inline void check_threads(int threads) {
  require(threads >= 0, "threads must be positive, or 0 for the default, but is ", threads);
}

/// Applies a `threads` option to all loops that this thread starts within the scope. Inside
/// a task they stay serial.
class ThreadLimit : ScopedValue<Threading> {
 public:
  explicit ThreadLimit(int threads)
      : ScopedValue(threading(), threading().is_in_task
                                     ? threading()
                                     : Threading{std::min(threads, max_threads)}) {}
};

}  // namespace thalweg::detail
