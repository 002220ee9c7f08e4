#pragma once

// Keeps freed work space for the next request.

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <utility>

#include "thalweg/core/types.hpp"
#include "thalweg/runtime/memory_block.hpp"

namespace thalweg::detail {

/// An allocator hands freed work space back to the system, and faulting it in again takes a third
/// of a small solve. This keeps a bounded amount, and leaves the allocator's settings alone.
///
/// Nobody ever waits for the pool: a thread that finds it in use goes to the allocator. So it
/// cannot hang the child of a fork.
class BlockPool : Pinned {
 public:
  /// Holds the work space of a solve that is short enough for page faults to show.
  static constexpr std::size_t most_kept_between_calls = std::size_t{32} << 20;
  /// A large set-up frees arrays and soon asks for others of the same length.
  static constexpr std::size_t most_kept_within_a_call = std::size_t{256} << 20;

  /// If no block fits, the pool first frees as much as is asked for, so that it adds nothing to the
  /// peak. It stops at most_kept_between_calls, or at 0 if it `is_frugal`.
  MemoryBlock take(std::size_t bytes, bool is_frugal = false) {
    if (bytes >= least_pooled) {
      if (const TryLock lock(is_in_use_); lock) {
        is_draining_ = false;
        if (const std::size_t slot = best_fit(bytes); slot < count_) return take_from(slot, bytes);
        shrink_to(
            std::max(is_frugal ? 0 : most_kept_between_calls, kept_ - std::min(kept_, bytes)));
      }
    }
    return allocate_block(bytes);
  }

  void give_back(MemoryBlock block, bool is_within_call) noexcept {
    if (block.bytes < least_pooled || !keep(block, is_within_call)) free_block(block);
  }

  void end_call() noexcept {
    const TryLock lock(is_in_use_);
    if (lock && kept_ > most_kept_between_calls) drain();
  }

  void release() noexcept {
    if (const TryLock lock(is_in_use_); lock) drain();
  }

  /// Only while no other thread uses the pool.
  [[nodiscard]] std::size_t kept_bytes() const { return kept_; }

 private:
#ifdef __SANITIZE_ADDRESS__  // AddressSanitizer must see every allocation and release.
  static constexpr std::size_t least_pooled = ~std::size_t{0};
#else
  /// Allocators keep blocks of less than a page themselves.
  static constexpr std::size_t least_pooled = 4096;
#endif
  /// Enough for all the levels of a multigrid hierarchy, and few enough to search one by one.
  static constexpr std::size_t slots = 128;
  /// A block may exceed a request by one part in this many, since its holder may keep it for long.
  static constexpr std::size_t waste_divisor = 4;

  /// Sets the flag for its own lifetime, unless another thread has set it.
  class TryLock : Pinned {
   public:
    explicit TryLock(std::atomic<bool>& flag)
        : flag_(flag), is_held_(!flag.exchange(true, std::memory_order_acquire)) {}
    ~TryLock() {
      if (is_held_) flag_.store(false, std::memory_order_release);
    }
    explicit operator bool() const { return is_held_; }

   private:
    std::atomic<bool>& flag_;
    bool is_held_;
  };

  bool keep(MemoryBlock block, bool is_within_call) {
    const TryLock lock(is_in_use_);
    if (!lock) return false;
    if (!is_within_call && kept_ + block.bytes > most_kept_between_calls) drain();
    if (is_draining_ || kept_ + block.bytes > most_kept_within_a_call) return false;
    if (count_ == slots) free_block(remove(0));
    add(block);
    return true;
  }

  /// Of equal blocks the latest, which is likeliest to be in the cache. `count_` if none fits.
  [[nodiscard]] std::size_t best_fit(std::size_t bytes) const {
    std::size_t best = count_;
    std::size_t most = is_mapped(bytes) ? ~std::size_t{0} : bytes + bytes / waste_divisor;
    for (std::size_t slot = 0; slot < count_; ++slot) {
      if (blocks_[slot].bytes < bytes || blocks_[slot].bytes > most) continue;
      best = slot;
      most = blocks_[slot].bytes;
    }
    return best;
  }

  /// A mapped block is split, and its unused end stays in the pool.
  MemoryBlock take_from(std::size_t slot, std::size_t bytes) {
    MemoryBlock block = remove(slot);
    if (!is_mapped(bytes)) return block;
    if (const MemoryBlock rest = split_block(block, bytes); rest.bytes > 0) add(rest);
    return block;
  }

  void add(MemoryBlock block) {
    blocks_[count_++] = block;
    kept_ += block.bytes;
  }

  MemoryBlock remove(std::size_t slot) {
    const MemoryBlock block = blocks_[slot];
    std::copy(blocks_.data() + slot + 1, blocks_.data() + count_, blocks_.data() + slot);
    --count_;
    kept_ -= block.bytes;
    return block;
  }

  void shrink_to(std::size_t bytes) {
    while (kept_ > bytes) free_block(remove(0));
  }

  /// After a large problem nothing is kept until the next request: one block at the top of the heap
  /// would stop the allocator from returning all the free memory below it.
  void drain() {
    shrink_to(0);
    is_draining_ = true;
  }

  std::atomic<bool> is_in_use_{false};
  bool is_draining_ = false;
  std::size_t count_ = 0;
  std::size_t kept_ = 0;
  std::array<MemoryBlock, slots> blocks_{};  ///< The oldest first.
};

/// It has no destructor, so threads may go on using it while the process exits.
inline BlockPool& block_pool() {
  static BlockPool pool;
  return pool;
}

/// Otherwise each unloading of a shared library that holds the pool would lose its blocks.
struct PoolRelease : Pinned {
  ~PoolRelease() { block_pool().release(); }
};

inline const PoolRelease release_pool_on_unloading;

/// Marks a call, such as a set-up, during which this thread's large blocks are kept too.
class PooledCall : Pinned {
 public:
  PooledCall() : is_nested_(std::exchange(is_under_way(), true)) {}
  ~PooledCall() {
    is_under_way() = is_nested_;
    if (!is_nested_) block_pool().end_call();
  }

  static bool& is_under_way() {
    static thread_local bool flag = false;
    return flag;
  }

 private:
  bool is_nested_;
};

/// Set during a distributed set-up, where every process of a machine would keep a pool of its own.
inline bool& pool_is_frugal() {
  static thread_local bool flag = false;
  return flag;
}

THALWEG_DETAIL_OUT_OF_LINE inline MemoryBlock take_block(std::size_t bytes) {
  return block_pool().take(bytes, pool_is_frugal());
}

THALWEG_DETAIL_OUT_OF_LINE inline void give_back_block(MemoryBlock block) noexcept {
  block_pool().give_back(block, PooledCall::is_under_way());
}

}  // namespace thalweg::detail
