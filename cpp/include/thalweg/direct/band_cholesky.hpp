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
  static constexpr Index widest_narrow = 6;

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
  /// Tiles would then be mostly zeros.
  [[nodiscard]] bool is_narrow() const { return width <= widest_narrow; }
  /// The entries in a column of a narrow band: the diagonal, and 1, 2, 4 or 6 more.
  [[nodiscard]] Index stride() const { return 1 + (width <= 1 ? 1 : round_up(width, 2)); }
  /// A vector must have this length, with zeros after its rows.
  [[nodiscard]] Index padded_rows() const { return rows + widest_narrow; }
  [[nodiscard]] Index entries() const {
    return is_narrow() ? stride() * padded_rows() : 16 * starts[groups()];
  }
  [[nodiscard]] Index old_of(Index j) const { return numbering.empty() ? j : numbering.old_of[j]; }
  [[nodiscard]] Index new_of(Index i) const { return numbering.empty() ? i : numbering.new_of[i]; }
};

/// A = LL' in the band's numbering, with rows of the identity to fill the last tile. A narrow
/// band keeps LDL' by plain columns instead, with 1 / D(j) on the diagonal.
class BandCholesky {
 public:
  explicit BandCholesky(Band band) : band_(std::move(band)), values_(band_.entries()) {}

  [[nodiscard]] const Band& band() const { return band_; }

  /// for_each_in_column(j, visit) calls visit(i, A(i, j)), at least for i >= j. False at a pivot
  /// that is not positive.
  template <class ForEach>
  bool factorise(const ForEach& for_each_in_column) {
    std::fill(values_.begin(), values_.end(), 0.0);
    if (band_.is_narrow()) {
      for (Index j = 0, stride = band_.stride(); j < band_.rows; ++j) {
        for_each_in_column(j, [column = &values_[stride * j], j](Index i, double value) {
          if (i >= j) column[i - j] = value;
        });
      }
      return with_stride([&](auto stride) { return eliminate_narrow<stride>(); });
    }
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
    if (band_.is_narrow()) return values_[band_.stride() * j];
    return square(values_[16 * band_.starts[j / 4] + 6 + (j & 3) * ((j & 3) + 3) / 2]);
  }

  /// u'A^-1 u. It overwrites u.
  template <class = void>
  double inverse_energy(double* u) const {
    if (band_.is_narrow())
      return with_stride([&](auto stride) { return forward_narrow<stride, 1>(u); });
    substitute<1>(true, u);
    return dot(band_.rows, u, u);
  }

  /// Solves in place for `Width` interleaved vectors.
  template <Index Width>
  void solve(double* x) const {
    if (band_.is_narrow()) {
      return with_stride([&](auto stride) {
        forward_narrow<stride, Width>(x);
        backward_narrow<stride, Width>(x);
      });
    }
    substitute<Width>(true, x);
    substitute<Width>(false, x);
  }

 private:
  template <class Body>
  std::invoke_result_t<Body, std::integral_constant<Index, 2>> with_stride(const Body& body) const {
    switch (band_.stride()) {
      case 2: return body(std::integral_constant<Index, 2>{});
      case 3: return body(std::integral_constant<Index, 3>{});
      case 5: return body(std::integral_constant<Index, 5>{});
      default: return body(std::integral_constant<Index, 7>{});
    }
  }

  // Each row of a narrow band waits for the one before, so what they share stays in a register.

  template <Index Stride>
  bool eliminate_narrow() {
    double* column = values_.data();
    double pivot = column[0];
    for (Index j = 0; j < band_.rows; ++j, column += Stride) {
      if (!(pivot > 0)) return false;
      const double inverse = column[0] = 1 / pivot;
      pivot = column[Stride] - column[1] * inverse * column[1];
      THALWEG_DETAIL_UNROLL
      for (Index k = 1; k < Stride; ++k) {
        const double l = column[k] * inverse;
        THALWEG_DETAIL_UNROLL
        for (Index i = std::max<Index>(k, 2); i < Stride; ++i)
          column[k * Stride + i - k] -= l * column[i];
        column[k] = l;
      }
    }
    return true;
  }

  /// x = (LD)^-1 x. For one vector, it returns x'A^-1 x.
  template <Index Stride, Index Width>
  double forward_narrow(double* x) const {
    double energy = 0;
    std::array<double, Width> next;
    for (Index v = 0; v < Width; ++v) next[v] = x[v];
    const double* column = values_.data();
    for (Index j = 0; j < band_.rows; ++j, column += Stride, x += Width) {
      for (Index v = 0; v < Width; ++v) {
        const double known = next[v];
        x[v] = known * column[0];
        if constexpr (Width == 1) energy += known * x[v];
        next[v] = x[Width + v] - column[1] * known;
        THALWEG_DETAIL_UNROLL
        for (Index k = 2; k < Stride; ++k) x[Width * k + v] -= column[k] * known;
      }
    }
    return energy;
  }

  template <Index Stride, Index Width>
  void backward_narrow(double* x) const {
    std::array<double, Width> last{};
    for (Index j = band_.rows; j-- > 0;) {
      const double* column = &values_[Stride * j];
      for (Index v = 0; v < Width; ++v) {
        double rest = x[Width * j + v];
        THALWEG_DETAIL_UNROLL
        for (Index k = Stride - 1; k > 1; --k) rest -= column[k] * x[Width * (j + k) + v];
        x[Width * j + v] = last[v] = rest - column[1] * last[v];
      }
    }
  }

  template <Index Width>
  void substitute(bool forward, double* x) const {
    at_simd_level([&](auto level) {
      solve_band(level, std::integral_constant<Index, Width>{}, forward, band_.groups(),
                 band_.starts.data(), values_.data(), x);
    });
  }

  Band band_;
  Buffer<double> values_;
};

}  // namespace thalweg::detail
