#pragma once

// Random numbers that are the same on every platform.

#include <cstdint>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// SplitMix64 (Steele, Lea and Flood, 2014). The standard distributions differ between platforms,
/// and results must not.
class Random {
 public:
  explicit Random(std::uint64_t seed = 0) : state_(seed) {}

  /// Uniform in [-1, 1).
  double operator()() {
    std::uint64_t z = state_ += 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27U)) * 0x94d049bb133111ebU;
    return static_cast<double>(static_cast<std::int64_t>(z ^ (z >> 31U))) * 0x1p-63;
  }

  template <class Real>
  void fill(Index n, Real* vector) {
    for (Index i = 0; i < n; ++i) vector[i] = static_cast<Real>((*this)());
  }

 private:
  std::uint64_t state_;
};

}  // namespace thalweg::detail
