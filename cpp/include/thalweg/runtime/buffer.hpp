#pragma once

// The array that holds all work space.

#include <algorithm>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "thalweg/core/types.hpp"
#include "thalweg/runtime/block_pool.hpp"

namespace thalweg::detail {

/// An array aligned to cache lines and left uninitialised, so that pages which are never written
/// cost no memory and the others are first touched by the thread that fills them.
template <class T>
class Buffer {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  Buffer() = default;

  THALWEG_DETAIL_OUT_OF_LINE explicit Buffer(Index size) : size_(size) {
    if (size == 0) return;
    // Aligned by hand: glibc's aligned allocation is slower and fragments the heap.
    storage_ = take_block(static_cast<std::size_t>(size) * sizeof(T) + cache_line);
    const auto address = reinterpret_cast<std::uintptr_t>(storage_.start);
    void* aligned =
        static_cast<char*>(storage_.start) + (cache_line - address % cache_line) % cache_line;
    data_ = static_cast<T*>(aligned);
  }

  Buffer(Index size, T value) : Buffer(size) { std::fill_n(data_, size, value); }

  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    Buffer(std::move(other)).swap(*this);
    return *this;
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() {
    if (storage_.start != nullptr) give_back_block(storage_);
  }

  void swap(Buffer& other) noexcept {
    std::swap(storage_, other.storage_);
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
  }

  [[nodiscard]] Buffer clone() const {
    Buffer other(size_);
    std::copy_n(data_, size_, other.data_);
    return other;
  }

  /// Makes the size at least this; the contents are unspecified afterwards.
  void grow(Index size) {
    if (size > size_) *this = Buffer(size);
  }

  /// Makes the size right; the contents are unspecified afterwards.
  void resize(Index size) {
    if (size != size_) *this = Buffer(size);
  }

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }
  T* data() { return data_; }
  [[nodiscard]] const T* data() const { return data_; }
  T& operator[](Index i) { return data_[i]; }
  const T& operator[](Index i) const { return data_[i]; }
  T* begin() { return data_; }
  T* end() { return data_ + size_; }
  [[nodiscard]] const T* begin() const { return data_; }
  [[nodiscard]] const T* end() const { return data_ + size_; }

 private:
  static constexpr std::size_t cache_line = 64;

  MemoryBlock storage_;
  T* data_ = nullptr;
  Index size_ = 0;
};

}  // namespace thalweg::detail
