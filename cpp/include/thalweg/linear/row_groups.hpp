#pragma once

// Groups the rows of a system by their units, as far as the diagonal shows them.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>

#include "thalweg/criteria/linear.hpp"
#include "thalweg/kernels/vectors.hpp"
#include "thalweg/operators/capabilities.hpp"

namespace thalweg::detail {

/// A wide gap between the sizes of diagonal entries separates one group from the next: penalties
/// from ordinary rows, or one field from another. A graded mesh has no gaps, and stays one group.
template <class Real>
class RowGroups {
 public:
  static constexpr std::size_t most = 6;

  explicit RowGroups(const Operator<Real>& a) : n_(a.size()), diagonal_(diagonal_of(a)) {
    if (work_of(a) == 0) return;
    const Space& space = a.space();
    std::array<double, 2> range{0, -infinity};  // The largest, and minus the smallest.
    for (Index i = 0; i < n_; ++i) {
      range[0] = std::max<double>(range[0], diagonal_[i]);
      range[1] = std::max<double>(range[1], diagonal_[i] > 0 ? -diagonal_[i] : -infinity);
    }
    space.max(range.data(), range.size());
    if (!(range[0] > -harmless_spread * range[1])) return;
    std::array<double, bands> is_used{};
    for (Index i = 0; i < n_; ++i) is_used[band_of(diagonal_[i])] = 1;
    space.max(is_used.data(), bands);
    for (std::size_t band = 1, last = 0; band < bands; ++band) {
      if (is_used[band] == 0) continue;
      if (count_ == 0 || (band > last + empty_bands_in_a_gap && count_ < most))
        floors_[count_++] = floor_of(band);
      group_of_[last = band] = static_cast<std::uint8_t>(count_ - 1);
    }
    floors_[0] = std::numeric_limits<double>::denorm_min();
    floors_[count_] = infinity;
  }

  /// 0 if the rows are all alike.
  [[nodiscard]] std::size_t count() const { return count_; }

  /// For each group in turn: the largest |r_i| / A_ii of each vector, then its largest |x_i|.
  template <Index Width>
  [[nodiscard]] auto peaks(const Space& space, const Real* r, const Real* x) const {
    const EvenParts parts(n_);
    auto found = parallel_max(parts.count(), 4 * Width * n_, [&](Index part) {
      if constexpr (Width == 1) {
        return peaks_of_one(parts[part], parts[part + 1], r, x);
      } else {
        return peaks_of_batch(parts[part], parts[part + 1], r, x);
      }
    });
    space.max(found.data(), found.size());
    return found;
  }

 private:
  static constexpr std::size_t bands = 512;               ///< Each spans a factor of 16.
  static constexpr std::size_t empty_bands_in_a_gap = 2;  ///< So a gap is at least a factor of 256.

  static std::size_t band_of(double entry) {
    return bit_cast<std::uint64_t>(entry) >> 54U & (bands - 1);
  }

  static double floor_of(std::size_t band) { return bit_cast<double>(std::uint64_t{band} << 54U); }

  /// A pass for each group, over rows that stay in cache, beats looking up the group of each row.
  auto peaks_of_one(Index begin, Index end, const Real* r, const Real* x) const {
    std::array<double, 2 * most> found{};
    for (std::size_t group = 0; group < count_; ++group) {
      const auto own = at_simd_level([&](auto level) {
        return peaks_where(level, begin, end, diagonal_, {floors_[group], floors_[group + 1]}, r,
                           x);
      });
      std::copy(own.begin(), own.end(), &found[2 * group]);
    }
    return found;
  }

  auto peaks_of_batch(Index begin, Index end, const Real* r, const Real* x) const {
    std::array<double, 2 * most * lanes> found{};
    for (Index i = begin; i < end; ++i) {
      if (!(diagonal_[i] > 0)) continue;
      double* own = &found[2 * lanes * group_of_[band_of(diagonal_[i])]];
      const double inverse = 1.0 / diagonal_[i];
      for (Index k = 0; k < lanes; ++k) {
        // These seldom change, so a branch is faster than a maximum that waits for its store.
        if (const double step = std::abs(r[lanes * i + k]) * inverse; step > own[k]) own[k] = step;
        if (const double size = std::abs(x[lanes * i + k]); size > own[lanes + k])
          own[lanes + k] = size;
      }
    }
    return found;
  }

  Index n_ = 0;
  const Real* diagonal_ = nullptr;
  std::size_t count_ = 0;
  std::array<std::uint8_t, bands> group_of_{};
  std::array<double, most + 1> floors_{};  ///< The diagonal entries at which the groups start.
};

}  // namespace thalweg::detail
