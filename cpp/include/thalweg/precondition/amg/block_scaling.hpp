#pragma once

// Scales a matrix of tiles so that its diagonal tiles are identities.

#include <algorithm>
#include <cmath>

#include "thalweg/precondition/amg/domain.hpp"

namespace thalweg::detail {

/// For each node, S = L^-1, where LL' is its diagonal tile. Jacobi's method on SAS' is block Jacobi
/// on A, and does not depend on the axes in which a node's unknowns are given.
class BlockScaling {
 public:
  /// Turns `a` into SAS', and the modes into its own. `reference` has for each unknown what stands
  /// in for a pivot that is lost in rounding, or is null for 1.
  BlockScaling(Tiles& a, Modes& modes, const double* reference, const Domain& domain)
      : size_(a.height), inverses_(a.rows.cols * size_ * size_) {
    const CsrView<double> pattern = a.rows.view();
    const RowParts parts(pattern);
    parallel_for(parts.count(), a.numbers(), [&](Index part) {
      Buffer<double> factor(size_ * size_);
      for (Index node = parts[part]; node < parts[part + 1]; ++node) {
        const Column* row = pattern.columns + pattern.offsets[node];
        const double* tile =
            a.tile(std::find(row, row + pattern.length(node), node) - pattern.columns);
        factorise(tile, reference != nullptr ? reference + node * size_ : nullptr, factor.data());
        invert(factor.data(), &inverses_[node * size_ * size_]);
        for (Index r = 0; r < size_; ++r) {
          double* mode = modes.row(node * size_ + r);
          for (Index k = 0; k < modes.count; ++k) {
            double sum = 0;
            for (Index c = r; c < size_; ++c)
              sum += factor[c * size_ + r] * mode[(c - r) * modes.count + k];
            mode[k] = sum;
          }
        }
      }
    });
    extend_to(domain);
    parallel_for(parts.count(), a.numbers() * size_, [&](Index part) {
      with_tile_size(size_, [&](auto size) { scale_rows(a, parts[part], parts[part + 1], size); });
    });
  }

  /// From now on the ghosts are those of this domain.
  void extend_to(const Domain& domain) { domain.extend(inverses_, size_ * size_); }

  /// A lower triangle, by rows.
  [[nodiscard]] const double* of(Index node) const { return &inverses_[node * size_ * size_]; }

  /// Multiplies by S' from the right `count` rows, as many as a prolongator has for this node.
  void scale_columns(Index node, Index count, double* rows) const {
    with_tile_size(size_, [&](auto size) {
      for (Index r = 0; r < count; ++r) apply(of(node), rows + r * size, 1, size);
    });
  }

 private:
  /// Below this share of its reference, a pivot is that of a null vector.
  static constexpr double least_pivot = 1e-12;

  void factorise(const double* tile, const double* reference, double* factor) const {
    for (Index r = 0; r < size_; ++r) {
      for (Index c = 0; c <= r; ++c) {
        double rest = tile[r * size_ + c];
        for (Index k = 0; k < c; ++k) rest -= factor[r * size_ + k] * factor[c * size_ + k];
        const double usual = reference != nullptr ? reference[r] : 1;
        factor[r * size_ + c] = c < r ? rest / factor[c * size_ + c]
                                      : std::sqrt(rest > least_pivot * usual ? rest : usual);
      }
    }
  }

  void invert(const double* factor, double* inverse) const {
    for (Index r = 0; r < size_; ++r) {
      const double reciprocal = 1 / factor[r * size_ + r];
      for (Index c = 0; c < size_; ++c) {
        double rest = r == c ? 1 : 0;
        for (Index k = c; k < r; ++k) rest -= factor[r * size_ + k] * inverse[k * size_ + c];
        inverse[r * size_ + c] = rest * reciprocal;
      }
    }
  }

  /// x = Sx, in place.
  template <class Size>
  static THALWEG_DETAIL_INLINE void apply(const double* s, double* x, Index stride, Size size) {
    THALWEG_DETAIL_UNROLL
    for (Index r = size - 1; r >= 0; --r) {
      double sum = s[r * size] * x[0];
      THALWEG_DETAIL_UNROLL
      for (Index c = 1; c <= r; ++c) sum += s[r * size + c] * x[c * stride];
      x[r * stride] = sum;
    }
  }

  template <class Size>
  void scale_rows(Tiles& a, Index begin, Index end, Size size) const {
    for (Index node = begin; node < end; ++node) {
      for (Index k = a.rows.offsets[node]; k < a.rows.offsets[node + 1]; ++k) {
        double* tile = a.tile(k);
        const Index other = a.rows.columns[k];
        if (other == node) {
          std::fill_n(tile, size * size, 0.0);
          for (Index r = 0; r < size; ++r) tile[r * size + r] = 1;
          continue;
        }
        for (Index c = 0; c < size; ++c) apply(of(node), tile + c, size, size);
        for (Index r = 0; r < size; ++r) apply(of(other), tile + r * size, 1, size);
      }
    }
  }

  Index size_;
  Buffer<double> inverses_;
};

}  // namespace thalweg::detail
