#pragma once

// Where fresh work space comes from.

#include <cstddef>
#include <new>

#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__)
#include <sys/mman.h>
#define THALWEG_DETAIL_MAPS_BLOCKS
#endif

namespace thalweg::detail {

struct MemoryBlock {
  void* start = nullptr;
  std::size_t bytes = 0;
};

/// Blocks that can hold a huge page bypass the allocator. Freed in its heap, they would stay
/// resident below any small block, and the request for huge pages would outlive them.
inline constexpr std::size_t least_mapped_bytes = std::size_t{2} << 20;

inline MemoryBlock allocate_block(std::size_t bytes) {
#ifdef THALWEG_DETAIL_MAPS_BLOCKS
  if (bytes >= least_mapped_bytes) {
    void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc();
    // Touching fresh memory 4 KiB at a time costs as much as several passes over it.
    madvise(start, bytes, MADV_HUGEPAGE);
    return {start, bytes};
  }
#endif
  return {::operator new(bytes), bytes};
}

inline void free_block(MemoryBlock block) noexcept {
#ifdef THALWEG_DETAIL_MAPS_BLOCKS
  if (block.bytes >= least_mapped_bytes) {
    munmap(block.start, block.bytes);
    return;
  }
#endif
  ::operator delete(block.start);
}

}  // namespace thalweg::detail
