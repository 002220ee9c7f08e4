#pragma once

// The layout for stencils.

#include <algorithm>
#include <memory>
#include <vector>

#include "thalweg/kernels/layouts/layout.hpp"

namespace thalweg::detail {

template <class Real>
struct Diagonals {
  Index rows;
  Index count;             ///< Of diagonals above the main one.
  const Index* distances;  ///< From the main one, rising.
  Index stride;
  const Real* values;  ///< The main diagonal, then the others, each indexed by row.
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/diagonals.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// For stencils on regular grids: the upper diagonals of a symmetric matrix, and no indices. A
/// lower diagonal is its mirror image, read again a little later and so from cache.
template <class Real>
class DiagonalLayout final : public Layout<Real> {
 public:
  /// Null unless a few well-filled diagonals hold the whole matrix.
  static std::unique_ptr<Layout<Real>> try_build(const CsrView<Real>& a) {
    constexpr Index most_diagonals = 40;
    const Index affordable = std::min(most_diagonals, a.nonzeros() / std::max<Index>(a.rows, 1));
    std::vector<Index> distances;
    const auto collect = [&](Index i) {
      auto place = distances.begin();
      for (Index k = a.lower_bound(i, i + 1); k < a.offsets[i + 1]; ++k) {
        const Index distance = a.columns[k] - i;
        while (place != distances.end() && *place < distance) ++place;
        if (place != distances.end() && *place == distance) continue;
        if (static_cast<Index>(distances.size()) == affordable) return false;
        place = distances.insert(place, distance);
      }
      return true;
    };
    // A sample of the rows nearly always finds every diagonal, or too many.
    for (Index i = 0; i < a.rows; i += i < 8 ? 1 : (a.rows / 61 + 2) | 1) {
      if (!collect(i)) return nullptr;
    }
    auto layout = std::make_unique<DiagonalLayout>(a.rows, distances);
    if (layout->fill(a)) return layout;
    layout.reset();
    for (Index i = 0; i < a.rows; ++i) {
      if (!collect(i)) return nullptr;
    }
    layout = std::make_unique<DiagonalLayout>(a.rows, distances);
    layout->fill(a);
    return layout;
  }

  DiagonalLayout(Index rows, std::vector<Index> distances)
      : rows_(rows),
        count_(static_cast<Index>(distances.size())),
        // An odd number of cache lines keeps the diagonals out of each other's cache sets.
        stride_(round_up(rows, 32) + 16),
        distances_(std::move(distances)),
        values_(stride_ * (count_ + 1)) {}

  [[nodiscard]] const char* name() const override { return "diagonals"; }
  [[nodiscard]] Index bytes() const override { return values_.size() * Index{sizeof(Real)}; }
  void refill(const CsrView<Real>& a) override { fill(a); }

  LaneSums multiply(const Product<Real>& product) const override {
    if (product.width > 1) return multiply_batch(product);
    return vector_sum(rows_, 2 * count_ + 3, [&](auto level, Index begin, Index end) {
      return multiply_diagonals(level, begin, end, view(), product);
    });
  }

  LaneSums multiply_widening(const Product<Real, float>& product) const override {
    return multiply_batch(product);
  }

 private:
  template <class Input>
  [[nodiscard]] LaneSums multiply_batch(const Product<Real, Input>& product) const {
    return vector_sum(rows_, 2 * count_ + 3, [&](auto level, Index begin, Index end) {
      return multiply_diagonals_batch(level, begin, end, view(), product);
    });
  }

  [[nodiscard]] Diagonals<Real> view() const {
    return {rows_, count_, distances_.data(), stride_, values_.data()};
  }

  /// False if an entry lies on a diagonal that the sample missed.
  bool fill(const CsrView<Real>& a) {
    for (Index d = 0; d <= count_; ++d) {
      std::fill(values_.data() + d * stride_ + rows_, values_.data() + (d + 1) * stride_, Real{0});
    }
    const double strays = RowParts(a).sum([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        Index k = a.offsets[i + 1] - 1;
        for (Index d = count_; d >= 0; --d) {
          const Index column = d > 0 ? i + distances_[d - 1] : i;
          const Index stored = k >= a.offsets[i] ? a.columns[k] : -1;
          if (stored > column) return 1.0;
          values_[d * stride_ + i] = stored == column ? a.values[k--] : Real{0};
        }
      }
      return 0.0;
    });
    return strays == 0;
  }

  Index rows_;
  Index count_;
  Index stride_;
  std::vector<Index> distances_;
  Buffer<Real> values_;
};

}  // namespace thalweg::detail
