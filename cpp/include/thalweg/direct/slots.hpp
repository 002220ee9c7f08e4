#pragma once

// Work space that parallel tasks take turns in.

#include <algorithm>
#include <atomic>
#include <thread>
#include <vector>

#include "thalweg/runtime/threads.hpp"

namespace thalweg::detail {

/// Lends out the numbers of work spaces, the lowest first, so that only as many are ever touched as
/// there are threads. A task's result must not depend on which it gets.
class Slots {
 public:
  explicit Slots(Index tasks) : is_taken_(count_for(tasks)) {}

  static Index count_for(Index tasks) {
    if (tasks <= 1) return 1;
    const Threading& state = threading();
    const int threads = state.team != nullptr ? state.team->size() : state.limit;
    return std::min<Index>(tasks, threads > 0 ? threads : default_threads());
  }

  [[nodiscard]] Index size() const { return static_cast<Index>(is_taken_.size()); }

  void with_one(FunctionRef<void(Index)> body) {
    Index slot = 0;
    while (is_taken_[slot].exchange(true, std::memory_order_acquire)) {
      slot = (slot + 1) % size();
      if (slot == 0) std::this_thread::yield();
    }
    struct Loan : Pinned {
      std::atomic<bool>& is_taken;
      explicit Loan(std::atomic<bool>& flag) : is_taken(flag) {}
      ~Loan() { is_taken.store(false, std::memory_order_release); }
    };
    const Loan loan(is_taken_[slot]);
    body(slot);
  }

 private:
  std::vector<std::atomic<bool>> is_taken_;
};

}  // namespace thalweg::detail
