#pragma once

// A few long columns, and products with them. Sums cover this process's entries only.

#include <algorithm>
#include <vector>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// The functions take the first `count` columns, called Q. Columns never written take no memory.
template <class Real>
class TallMatrix {
 public:
  TallMatrix() = default;

  /// Each column may have `headroom` further entries before it.
  TallMatrix(Index rows, Index capacity, Index headroom = 0)
      : rows_(rows),
        headroom_(headroom),
        stride_(round_up(rows + headroom, 32) + 16),  // Columns start in different cache sets.
        values_(stride_ * capacity) {}

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index stride() const { return stride_; }
  Real* operator[](Index k) { return values_.data() + k * stride_ + headroom_; }

  /// out = Q'v
  void project(Index count, const Real* v, double* out) {
    const EvenParts parts(rows_);
    sums_.assign(parts.count() * count, 0);
    for_chunks(count, [&](auto level, Index part, Index begin, Index end) {
      for (Index k = 0; k < count; ++k)
        sums_[part * count + k] += dot(level, begin, end, (*this)[k], v);
    });
    std::fill_n(out, count, 0.0);
    for (Index part = 0; part < parts.count(); ++part) {
      for (Index k = 0; k < count; ++k) out[k] += sums_[part * count + k];
    }
  }

  /// v += factor Qc
  void add_to(Index count, double factor, const double* c, Real* v) {
    for_chunks(count, [&](auto level, Index /*part*/, Index begin, Index end) {
      for (Index k = 0; k < count; ++k)
        combine(level, begin, end, Real{1}, v, static_cast<Real>(factor * c[k]), (*this)[k], v);
    });
  }

  /// Replaces Q by QU, where U has `kept` columns, stored one after another.
  void recombine(Index count, Index kept, const double* u) {
    const EvenParts parts(rows_);
    parallel_for(parts.count(), count * kept * rows_, [&](Index part) {
      constexpr Index height = 256;  // The columns then stay in cache together.
      Buffer<Real> fresh(kept * height);
      for (Index top = parts[part]; top < parts[part + 1]; top += height) {
        const Index rows = std::min(height, parts[part + 1] - top);
        std::fill(fresh.begin(), fresh.end(), Real{0});
        at_simd_level([&](auto level) {
          for (Index j = 0; j < kept; ++j) {
            Real* sum = &fresh[j * height];
            for (Index k = 0; k < count; ++k) {
              const auto weight = static_cast<Real>(u[j * count + k]);
              if (weight != 0) combine(level, 0, rows, Real{1}, sum, weight, (*this)[k] + top, sum);
            }
          }
        });
        for (Index j = 0; j < kept; ++j) std::copy_n(&fresh[j * height], rows, (*this)[j] + top);
      }
    });
  }

 private:
  /// So much of a vector stays in the first-level cache while the columns pass by.
  static constexpr Index chunk = 1536;

  template <class Kernel>
  void for_chunks(Index count, const Kernel& kernel) const {
    const EvenParts parts(rows_);
    parallel_for(parts.count(), count * rows_, [&](Index part) {
      for (Index top = parts[part]; top < parts[part + 1]; top += chunk) {
        at_simd_level(
            [&](auto level) { kernel(level, part, top, std::min(top + chunk, parts[part + 1])); });
      }
    });
  }

  Index rows_ = 0;
  Index headroom_ = 0;
  Index stride_ = 0;
  Buffer<Real> values_;
  std::vector<double> sums_;
};

}  // namespace thalweg::detail
