#pragma once

// The product with a dense symmetric matrix.

#include <algorithm>
#include <cmath>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/runtime/buffer.hpp"

#define THALWEG_DETAIL_SINGLE_TOO
#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/dense.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Multiplies by a dense symmetric matrix, reading one triangle. The triangle is cut into strips of
/// equal area, each with a y of its own, and those are added in a fixed order.
template <class Real>
class SymmetricProduct {
 public:
  explicit SymmetricProduct(Index n)
      : n_(n),
        padded_(round_up(n, 16)),
        strips_(std::min<Index>(part_count(n * n / 2, 16'384), 32)),
        partial_(padded_ * (strips_ - 1)) {}

  /// y = Ax, where A(i, j) is a[i * stride + j] for j <= i.
  void operator()(const Real* a, Index stride, const Real* x, Real* y) {
    if (n_ < lanes) return multiply_symmetric(single::Level{}, 0, n_, a, stride, x, y);
    parallel_for(strips_, n_ * n_ / 2, [&](Index strip) {
      Real* out = strip + 1 == strips_ ? y : &partial_[strip * padded_];
      at_simd_level([&](auto level) {
        multiply_symmetric(level, first_row(strip), first_row(strip + 1), a, stride, x, out);
      });
    });
    vector_pass(n_, strips_, [&](auto level, Index begin, Index end) {
      for (Index strip = 0; strip + 1 < strips_; ++strip) {
        combine(level, begin, std::min(end, first_row(strip + 1)), Real{1}, y, Real{1},
                &partial_[strip * padded_], y);
      }
    });
  }

 private:
  [[nodiscard]] Index first_row(Index strip) const {
    const double share = std::sqrt(static_cast<double>(strip) / static_cast<double>(strips_));
    return std::min(n_, round_up(static_cast<Index>(share * static_cast<double>(n_)), lanes));
  }

  Index n_;
  Index padded_;
  Index strips_;
  Buffer<Real> partial_;
};

}  // namespace thalweg::detail
