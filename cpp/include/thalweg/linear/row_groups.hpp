#pragma once

// Groups the rows of a system by their units, as far as the diagonal shows them.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "thalweg/operators/capabilities.hpp"

namespace thalweg::detail {

/// A wide gap between the sizes of diagonal entries parts one group from the next: penalties from
/// ordinary rows, or one field from another. A graded mesh has no gaps, and stays one group.
template <class Real>
class RowGroups {
 public:
  static constexpr std::size_t most = 6;
  /// Rows that differ by less than this factor all count in the norm of a residual.
  static constexpr double harmless_spread = 100;

  /// The largest |r_i| / A_ii and |x_i| of a group, for each vector of a batch.
  struct Peaks {
    LaneSums step;
    LaneSums x;
  };

  explicit RowGroups(const Operator<Real>& a) : n_(a.size()), diagonal_(diagonal_of(a)) {
    if (work_of(a) == 0) return;
    const Space& space = a.space();
    const Index n = n_;
    const Real* diagonal = diagonal_;
    std::array<double, 2> range{0, -infinity};  // The largest, and minus the smallest.
    for (Index i = 0; i < n; ++i) {
      range[0] = std::max<double>(range[0], diagonal[i]);
      range[1] = std::max<double>(range[1], diagonal[i] > 0 ? -diagonal[i] : -infinity);
    }
    space.max(range.data(), range.size());
    if (!(range[0] > -harmless_spread * range[1])) return;
    std::array<double, bands> is_used{};
    for (Index i = 0; i < n; ++i) is_used[band_of(diagonal[i])] = 1;
    space.max(is_used.data(), bands);
    for (std::size_t band = 1, last = 0; band < bands; ++band) {
      if (is_used[band] == 0) continue;
      if (count_ == 0 || (band > last + empty_bands_in_a_gap && count_ < most)) ++count_;
      group_of_[last = band] = static_cast<std::uint8_t>(count_ - 1);
    }
  }

  /// 0 if the rows are all alike.
  [[nodiscard]] std::size_t count() const { return count_; }

  template <Index Width>
  [[nodiscard]] std::array<Peaks, most> peaks(const Space& space, const Real* r,
                                              const Real* x) const {
    const EvenParts parts(n_);
    const auto of_part = [&](Index part) {
      std::array<double, 2 * most * Width> found{};
      for (Index i = parts[part], end = parts[part + 1]; i < end; ++i) {
        if (!(diagonal_[i] > 0)) continue;
        double* own = &found[2 * Width * group_of_[band_of(diagonal_[i])]];
        const double inverse = 1.0 / diagonal_[i];
        for (Index k = 0; k < Width; ++k) {
          // These seldom change, so a branch is faster than a maximum that waits for its store.
          if (const double step = std::abs(r[Width * i + k]) * inverse; step > own[k])
            own[k] = step;
          if (const double size = std::abs(x[Width * i + k]); size > own[Width + k])
            own[Width + k] = size;
        }
      }
      return found;
    };
    auto found =
        parallel_fold(parts.count(), 4 * Width * n_, of_part, [](auto& all, const auto& next) {
          for (std::size_t k = 0; k < all.size(); ++k) all[k] = std::max(all[k], next[k]);
        });
    space.max(found.data(), found.size());
    std::array<Peaks, most> sorted{};
    for (std::size_t group = 0; group < count_; ++group) {
      std::copy_n(&found[2 * Width * group], Width, sorted[group].step.begin());
      std::copy_n(&found[2 * Width * group + Width], Width, sorted[group].x.begin());
    }
    return sorted;
  }

 private:
  static constexpr std::size_t bands = 512;               ///< Each spans a factor of 16.
  static constexpr std::size_t empty_bands_in_a_gap = 2;  ///< So a gap is at least a factor of 256.

  static std::size_t band_of(double entry) {
    return bit_cast<std::uint64_t>(entry) >> 54U & (bands - 1);
  }

  Index n_ = 0;
  const Real* diagonal_ = nullptr;
  std::size_t count_ = 0;
  std::array<std::uint8_t, bands> group_of_{};
};

}  // namespace thalweg::detail
