#pragma once

// Where fresh work space comes from.

#include <cstddef>
#include <new>
#include <utility>
#include <vector>

#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__)
#include <sys/mman.h>
#define THALWEG_DETAIL_MAPS_BLOCKS
#endif

#include "thalweg/runtime/out_of_memory.hpp"

namespace thalweg::detail {

struct MemoryBlock {
  void* start = nullptr;
  std::size_t bytes = 0;
};

/// Blocks that can hold a huge page bypass the allocator. Freed in its heap, they would stay
/// resident below any small block, and the request for huge pages would outlive them.
inline constexpr std::size_t least_mapped_bytes = std::size_t{2} << 20;

inline std::size_t whole_huge_pages(std::size_t bytes) {
  return (bytes + least_mapped_bytes - 1) / least_mapped_bytes * least_mapped_bytes;
}

/// Whether a request is served by a mapping, which can be cut at any huge page.
inline bool is_mapped([[maybe_unused]] std::size_t bytes) {
#ifdef THALWEG_DETAIL_MAPS_BLOCKS
  return bytes >= least_mapped_bytes;
#else
  return false;
#endif
}

/// Shortens a mapped block to what `bytes` needs, and returns the rest, which may be empty.
inline MemoryBlock split_block(MemoryBlock& block, std::size_t bytes) {
  const std::size_t whole = std::exchange(block.bytes, whole_huge_pages(bytes));
  return {static_cast<char*>(block.start) + block.bytes, whole - block.bytes};
}

inline MemoryBlock allocate_block(std::size_t bytes) {
#ifdef THALWEG_DETAIL_MAPS_BLOCKS
  if (is_mapped(bytes)) {
    // Linux aligns a mapping of whole huge pages.
    const std::size_t length = whole_huge_pages(bytes);
    void* start = mmap(nullptr, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) fail_to_allocate(bytes);
    // Touching fresh memory 4 KiB at a time costs as much as several passes over it. A last page
    // that would be three quarters empty is left in small ones.
    madvise(start, whole_huge_pages(bytes - least_mapped_bytes / 4), MADV_HUGEPAGE);
    return {start, length};
  }
#endif
  void* start = ::operator new(bytes, std::nothrow);
  if (start == nullptr) fail_to_allocate(bytes);
  return {start, bytes};
}

inline void free_block(MemoryBlock block) noexcept {
#ifdef THALWEG_DETAIL_MAPS_BLOCKS
  if (is_mapped(block.bytes)) {
    munmap(block.start, block.bytes);
    return;
  }
#endif
  ::operator delete(block.start);
}

template <class Item>
struct BlockAllocator {
  using value_type = Item;  // NOLINT(readability-identifier-naming): the standard's name.

  BlockAllocator() = default;
  template <class Other>
  explicit BlockAllocator(const BlockAllocator<Other>& /*other*/) {}

  Item* allocate(std::size_t count) {
    return static_cast<Item*>(allocate_block(count * sizeof(Item)).start);
  }
  void deallocate(Item* items, std::size_t count) noexcept {
    const std::size_t bytes = count * sizeof(Item);
    free_block({items, is_mapped(bytes) ? whole_huge_pages(bytes) : bytes});
  }

  bool operator==(BlockAllocator /*other*/) const { return true; }
  bool operator!=(BlockAllocator /*other*/) const { return false; }
};

/// A vector that may grow large, and whose memory then returns to the system when it is freed.
template <class Item>
using LongList = std::vector<Item, BlockAllocator<Item>>;

}  // namespace thalweg::detail
