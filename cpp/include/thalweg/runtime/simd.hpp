#pragma once

// The choice of vector instructions at run time.

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <string>

#include "thalweg/core/errors.hpp"
#include "thalweg/core/types.hpp"

// GCC for Windows does not align its stack for AVX registers (GCC bug 54412).
#if defined(__x86_64__) && defined(__GNUC__) && (defined(__clang__) || !defined(_WIN32))
#define THALWEG_DETAIL_X86
#endif

namespace thalweg {
namespace detail {

enum class SimdLevel : std::uint8_t { portable, avx2, avx512 };

inline SimdLevel supported_simd_level() {
#ifdef THALWEG_DETAIL_X86
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return SimdLevel::portable;
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                          __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
  return has_avx512 ? SimdLevel::avx512 : SimdLevel::avx2;
#else
  return SimdLevel::portable;
#endif
}

inline SimdLevel allowed_simd_level() {
  const char* setting = std::getenv("THALWEG_SIMD");
  std::string cap = setting != nullptr ? setting : "";
  for (char& letter : cap) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  if (cap == "portable") return SimdLevel::portable;
  if (cap == "avx2") return SimdLevel::avx2;
  require(cap.empty() || cap == "avx512", "THALWEG_SIMD is '", cap,
          "'; the choices are portable, avx2 and avx512");
  return SimdLevel::avx512;
}

inline SimdLevel& active_simd_level() {
  static SimdLevel level = std::min(supported_simd_level(), allowed_simd_level());
  return level;
}

/// Every level works on packs of this many numbers, in as many registers as that takes, so that one
/// matrix layout serves them all.
inline constexpr Index lanes = 8;

/// A sum for each vector of a batch. For a plain vector only the first is used.
using LaneSums = std::array<double, lanes>;

// The kernels of each level live in its namespace and take its tag first.
namespace portable {
struct Level {};
}  // namespace portable
namespace avx2 {
struct Level {};
}  // namespace avx2
namespace avx512 {
struct Level {};
}  // namespace avx512

/// Calls `kernel` with the tag of the active level; argument-dependent lookup does the rest.
template <class Kernel>
auto at_simd_level(const Kernel& kernel) {
#ifdef THALWEG_DETAIL_X86
  const SimdLevel level = active_simd_level();
  if (level == SimdLevel::avx512) return kernel(avx512::Level{});
  if (level == SimdLevel::avx2) return kernel(avx2::Level{});
#endif
  return kernel(portable::Level{});
}

/// How far ahead to request data that streams from memory. The hardware's own prefetcher stops at
/// each page.
inline constexpr std::uintptr_t prefetch_distance = 2048;

inline void prefetch([[maybe_unused]] const void* base, [[maybe_unused]] std::uintptr_t bytes) {
#ifdef __GNUC__
  // Through an integer, since the address may lie past the end of the array.
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(base) + bytes));
#endif
}

}  // namespace detail

/// The vector instructions in use: "avx512", "avx2" or "portable".
inline const char* simd_level() {
  switch (detail::active_simd_level()) {
    case detail::SimdLevel::avx512: return "avx512";
    case detail::SimdLevel::avx2: return "avx2";
    default: return "portable";
  }
}

}  // namespace thalweg
