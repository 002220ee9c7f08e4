#pragma once

// What is thrown when the system refuses memory.

#include <array>
#include <cstdio>
#include <new>

#include "thalweg/core/errors.hpp"

namespace thalweg::detail {

inline constexpr double mebibyte = 1 << 20;

/// A std::bad_alloc with a message, which is written without allocating.
class OutOfMemory : public std::bad_alloc {
 public:
  /// `bytes` is the request that failed, or 0 if that is not known. `limit` is the process's.
  explicit OutOfMemory(double bytes, const char* what = "thalweg", double limit = infinity,
                       const char* advice = "use a smaller problem, or single precision")
      : bytes_(bytes) {
    std::array<char, 64> wanted{};
    std::array<char, 64> allowed{};
    if (bytes > 0) print(wanted, " when it asked for %.4g MiB more", bytes / mebibyte);
    if (limit < infinity) print(allowed, " (the process may hold %.0f MiB)", limit / mebibyte);
    print(message_, "%s ran out of memory%s%s; %s", what, wanted.data(), allowed.data(), advice);
  }

  [[nodiscard]] const char* what() const noexcept override { return message_.data(); }
  [[nodiscard]] double bytes() const { return bytes_; }

 private:
  template <std::size_t Length, class... Values>
  static void print(std::array<char, Length>& text, const char* format, Values... values) {
    static_cast<void>(std::snprintf(text.data(), Length, format, values...));
  }

  double bytes_;
  std::array<char, 320> message_{};
};

[[noreturn]] THALWEG_DETAIL_COLD inline void fail_to_allocate(std::size_t bytes) {
#ifdef THALWEG_DETAIL_EXCEPTIONS
  throw OutOfMemory(static_cast<double>(bytes));
#else
  fail(OutOfMemory(static_cast<double>(bytes)).what());
#endif
}

}  // namespace thalweg::detail
