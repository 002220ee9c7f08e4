#pragma once

// Cholesky within a band, which needs no symbolic analysis: for small and for narrow matrices.

#include <algorithm>
#include <utility>

#include "thalweg/kernels/packed_panel.hpp"
#include "thalweg/kernels/renumber.hpp"

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/band.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// The 4 x 4 tiles on and below the diagonal that hold a factor. The width may vary (Jennings,
/// Comput. J. 9, 1966).
struct Band {
  Index rows = 0;
  Numbering numbering;
  Buffer<Index> starts;  ///< The first tile of each group of four columns.
  Index width = 0;       ///< The largest |i - j| of an entry.
  double updates = 0;    ///< The products of two tiles in a factorisation.

  /// last_of(j) is the last row with an entry in column j.
  template <class Last>
  Band(Index n, const Last& last_of) : rows(n), starts(ceil_div(n, 4) + 1) {
    starts[0] = 0;
    for (Index g = 0, reach = 0; g < groups(); ++g) {
      for (Index j = 4 * g; j < std::min(4 * g + 4, n); ++j) {
        const Index last = std::max<Index>(last_of(j), j);
        width = std::max(width, last - j);
        reach = std::max(reach, last);
      }
      const Index below = reach / 4 - g;
      starts[g + 1] = starts[g] + 1 + below;
      updates += static_cast<double>(below * (below + 1)) / 2;
    }
  }

  static Band of(const CsrView<double>& a) {
    return {a.rows, [&](Index j) { return a.length(j) > 0 ? a.columns[a.offsets[j + 1] - 1] : 0; }};
  }

  static Band of(const CsrView<double>& a, Numbering numbering) {
    Band band(a.rows, [&](Index j) {
      Column last = 0;
      a.for_each_in_row(numbering.old_of[j],
                        [&](Column i, double) { last = std::max(last, numbering.new_of[i]); });
      return last;
    });
    band.numbering = std::move(numbering);
    return band;
  }

  [[nodiscard]] Index groups() const { return starts.size() - 1; }
  [[nodiscard]] bool is_tridiagonal() const { return width <= 1; }
  [[nodiscard]] Index entries() const { return is_tridiagonal() ? 2 * rows : 16 * starts[groups()]; }
  [[nodiscard]] Index old_of(Index j) const { return numbering.empty() ? j : numbering.old_of[j]; }
  [[nodiscard]] Index new_of(Index i) const { return numbering.empty() ? i : numbering.new_of[i]; }
};

/// A = LL' in the band's numbering, with rows of the identity to fill the last tile. A tridiagonal
/// matrix, whose tiles would be mostly zeros, keeps LDL' as pairs of 1 / D(j) and L(j + 1, j).
class BandCholesky {
 public:
  explicit BandCholesky(Band band) : band_(std::move(band)), values_(band_.entries()) {}

  [[nodiscard]] const Band& band() const { return band_; }

  /// for_each_in_column(j, visit) calls visit(i, A(i, j)), at least for i >= j. False at a pivot
  /// that is not positive.
  template <class ForEach>
  bool factorise(const ForEach& for_each_in_column) {
    std::fill(values_.begin(), values_.end(), 0.0);
    if (band_.is_tridiagonal()) return factorise_tridiagonal(for_each_in_column);
    for (Index j = 0; j < 4 * band_.groups(); ++j) {
      double* column = &values_[16 * band_.starts[j / 4] + 4 * (j & 3)];
      const auto put = [column, j](Index i, double value) {
        if (i >= j) column[4 * ((i & ~3) - (j & ~3)) + (i & 3)] = value;
      };
      j < band_.rows ? for_each_in_column(j, put) : put(j, 1);
    }
    constexpr Index groups_between_polls = 1024;
    for (Index g = 0; g < band_.groups(); g += groups_between_polls) {
      const Index end = std::min(g + groups_between_polls, band_.groups());
      allow_interrupt(64 * (band_.starts[end] - band_.starts[g]));
      const auto eliminate = [&](auto level) {
        return eliminate_band(level, g, end, band_.starts.data(), values_.data());
      };
      if (!at_simd_level(eliminate)) return false;
    }
    return true;
  }

  [[nodiscard]] double inverse_pivot(Index j) const {
    if (band_.is_tridiagonal()) return values_[2 * j];
    return square(values_[16 * band_.starts[j / 4] + 6 + (j & 3) * ((j & 3) + 3) / 2]);
  }

  /// u'A^-1 u. It overwrites u, which must be zero in the rows that fill the last tile.
  double inverse_energy(double* u) const {
    if (!band_.is_tridiagonal()) {
      substitute<1>(true, u);
      return dot(band_.rows, u, u);
    }
    double energy = 0;
    double carry = 0;
    for (Index j = 0; j < band_.rows; ++j) {
      const double y = u[j] - carry;
      energy += y * values_[2 * j] * y;
      carry = values_[2 * j + 1] * y;
    }
    return energy;
  }

  /// Solves in place for `Width` interleaved vectors, filled up likewise.
  template <Index Width>
  void solve(double* x) const {
    if (!band_.is_tridiagonal()) {
      substitute<Width>(true, x);
      return substitute<Width>(false, x);
    }
    std::array<double, Width> last{};
    for (Index j = 0; j < band_.rows; ++j) {
      const double link = j > 0 ? values_[2 * j - 1] : 0;
      for (Index k = 0; k < Width; ++k)
        x[Width * j + k] = last[k] = x[Width * j + k] - link * last[k];
    }
    for (Index j = band_.rows; j-- > 0;) {
      for (Index k = 0; k < Width; ++k) {
        const double scaled = x[Width * j + k] * values_[2 * j];
        x[Width * j + k] = last[k] = scaled - values_[2 * j + 1] * last[k];
      }
    }
  }

 private:
  template <class ForEach>
  bool factorise_tridiagonal(const ForEach& for_each_in_column) {
    double update = 0;
    for (Index j = 0; j < band_.rows; ++j) {
      double* pair = &values_[2 * j];
      for_each_in_column(j, [pair, j](Index i, double value) {
        if (i >= j) pair[i - j] = value;
      });
      const double pivot = pair[0] - update;
      if (!(pivot > 0)) return false;
      const double link = pair[1];
      pair[1] = link / pivot;
      pair[0] = 1 / pivot;
      update = link * pair[1];
    }
    return true;
  }

  template <Index Width>
  void substitute(bool forward, double* x) const {
    at_simd_level([&](auto level) {
      solve_band(level, std::integral_constant<Index, Width>{}, forward, band_.groups(), band_.starts.data(), values_.data(), x);
    });
  }

  Band band_;
  Buffer<double> values_;
};

}  // namespace thalweg::detail
