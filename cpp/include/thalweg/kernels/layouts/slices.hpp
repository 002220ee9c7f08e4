#pragma once

// The layout for any sparse matrix.

#include <algorithm>
#include <array>
#include <cstdint>
#include <numeric>

#include "thalweg/kernels/layouts/layout.hpp"

namespace thalweg::detail {

struct SliceHeader {
  Column runs;         ///< Packs whose 8 columns are consecutive: one index and a plain load.
  Column scattered;    ///< The other packs, which gather.
  Column base;         ///< Their columns are 16-bit offsets from this, or full indices if it is -1.
  std::uint8_t tails;  ///< Rows longer than the slice. Each stores its lane, length and columns.
  bool is_sorted;      ///< Whether its window's rows are in order of length.
};

/// Rows of very different lengths are sorted within windows of this many.
inline constexpr Index slice_window = 256;

template <class Real>
struct SliceStreams {
  const SliceHeader* headers;
  const Real* values;
  const std::uint16_t* narrow;
  const Column* wide;
  const std::uint8_t* places;  ///< Where each row of a sorted window went.
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/slices.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// For any matrix: slices of 8 rows stored by column, so that each lane works on one row
/// (SELL-C-sigma; Kreutzer et al., SIAM J. Sci. Comput. 36, 2014).
template <class Real>
class SliceLayout final : public Layout<Real> {
 public:
  explicit SliceLayout(const CsrView<Real>& a, bool has_sorted_rows = true)
      : parts_(a), headers_(ceil_div(a.rows, lanes)), places_(round_up(a.rows, lanes)) {
    parallel_for(parts_.count(), parts_.work(), [&](Index part) {
      Position size;
      for (Index first = parts_[part]; first < parts_[part + 1]; first += slice_window) {
        const Index rows = std::min(slice_window, parts_[part + 1] - first);
        const bool is_sorted = sort_if_uneven(a, first, rows);
        for_each_slice(a, first, rows, is_sorted, [&](const Slice& slice, SliceHeader& header) {
          header = plan(slice, has_sorted_rows, size);
          header.is_sorted = is_sorted;
        });
      }
      starts_[part + 1] = size;
    });
    for (Index part = 0; part < parts_.count(); ++part) {
      starts_[part + 1].values += starts_[part].values;
      starts_[part + 1].narrow += starts_[part].narrow;
      starts_[part + 1].wide += starts_[part].wide;
    }
    values_ = Buffer<Real>(starts_[parts_.count()].values);
    narrow_ = Buffer<std::uint16_t>(starts_[parts_.count()].narrow);
    wide_ = Buffer<Column>(starts_[parts_.count()].wide);
    refill(a);
  }

  [[nodiscard]] const char* name() const override { return "slices"; }

  [[nodiscard]] Index bytes() const override {
    return values_.size() * Index{sizeof(Real)} + 2 * narrow_.size() + 4 * wide_.size() +
           headers_.size() * Index{sizeof(SliceHeader)};
  }

  void refill(const CsrView<Real>& a) override {
    parallel_for(parts_.count(), parts_.work(), [&](Index part) {
      Position next = starts_[part];
      for (Index first = parts_[part]; first < parts_[part + 1]; first += slice_window) {
        const Index rows = std::min(slice_window, parts_[part + 1] - first);
        for_each_slice(a, first, rows, headers_[first / lanes].is_sorted,
                       [&](const Slice& slice, SliceHeader header) { fill(slice, header, next); });
      }
    });
  }

  LaneSums multiply(const Product<Real>& product) const override {
    if (product.width > 1) return multiply_batch(product);
    return parallel_sum(parts_.count(), parts_.work(), [&](Index part) {
      return at_simd_level([&](auto level) {
        return multiply_slices(level, parts_[part], parts_[part + 1], streams(part), product);
      });
    });
  }

  LaneSums multiply_widening(const Product<Real, float>& product) const override {
    return multiply_batch(product);
  }

 private:
  template <class Input>
  [[nodiscard]] LaneSums multiply_batch(const Product<Real, Input>& product) const {
    return parallel_sum(parts_.count(), parts_.work(), [&](Index part) {
      return at_simd_level([&](auto level) {
        return multiply_slices_batch(level, parts_[part], parts_[part + 1], streams(part), product);
      });
    });
  }

  struct Position {
    Index values = 0;
    Index narrow = 0;
    Index wide = 0;
  };

  /// Eight rows of the source; those past its end are empty.
  struct Slice {
    std::array<const Column*, lanes> columns;
    std::array<const Real*, lanes> values;
    std::array<Index, lanes> length;
    Index shortest = unlimited;
    Index longest = 0;

    Slice(const CsrView<Real>& a, Index first, const std::uint8_t* order, Index count) {
      for (Index lane = 0; lane < lanes; ++lane) {
        const Index row = first + order[std::min(lane, count - 1)];
        columns[lane] = a.columns + a.offsets[row];
        values[lane] = a.values + a.offsets[row];
        length[lane] = lane < count ? a.length(row) : 0;
        shortest = std::min(shortest, length[lane]);
        longest = std::max(longest, length[lane]);
      }
    }

    [[nodiscard]] bool is_run(Index k) const {
      if (k >= shortest || columns[lanes - 1][k] - columns[0][k] != lanes - 1) return false;
      for (Index lane = 1; lane < lanes - 1; ++lane) {
        if (columns[lane][k] != columns[0][k] + lane) return false;
      }
      return true;
    }

    /// Balances the padding of short rows against the slower tails of long ones.
    [[nodiscard]] Index cheapest_width() const {
      constexpr Index pack_cost = 5;
      constexpr Index tail_cost = 20;
      Index best = longest;
      if (pack_cost * (longest - shortest) <= tail_cost) return best;
      Index least_cost = pack_cost * longest;
      for (const Index width : length) {
        Index cost = pack_cost * width;
        for (const Index other : length) cost += other > width ? tail_cost + other - width : 0;
        if (cost < least_cost) {
          least_cost = cost;
          best = width;
        }
      }
      return best;
    }
  };

  /// Sorts a window if that saves more padding than putting the results back in order costs.
  bool sort_if_uneven(const CsrView<Real>& a, Index first, Index rows) {
    Index packs = 0;
    for (Index i = first; i < first + rows; i += lanes) {
      Index longest = 0;
      for (Index row = i; row < std::min(i + lanes, first + rows); ++row) {
        longest = std::max(longest, a.length(row));
      }
      packs += longest;
    }
    const Index entries = a.offsets[first + rows] - a.offsets[first];
    const Index padding = lanes * packs - entries;
    if (padding < 3 * rows / 2 + entries / 16) return false;

    const auto bucket = [&](Index row) { return std::min<Index>(a.length(first + row), 255); };
    std::array<std::uint16_t, 257> next{};
    for (Index row = 0; row < rows; ++row) ++next[bucket(row) + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Index row = 0; row < round_up(rows, lanes); ++row) {
      places_[first + row] = static_cast<std::uint8_t>(row < rows ? next[bucket(row)]++ : row);
    }
    return true;
  }

  template <class Visit>
  void for_each_slice(const CsrView<Real>& a, Index first, Index rows, bool is_sorted,
                      const Visit& visit) {
    std::array<std::uint8_t, slice_window> order;
    for (Index row = 0; row < rows; ++row) {
      order[is_sorted ? places_[first + row] : row] = static_cast<std::uint8_t>(row);
    }
    for (Index i = 0; i < rows; i += lanes) {
      visit(Slice(a, first, &order[i], rows - i), headers_[(first + i) / lanes]);
    }
  }

  static SliceHeader plan(const Slice& slice, bool has_sorted_rows, Position& size) {
    const Index width = slice.cheapest_width();
    SliceHeader header{};
    for (Index k = 0; k < slice.shortest; ++k) header.runs += slice.is_run(k) ? 1 : 0;
    header.scattered = static_cast<Column>(width - header.runs);
    Column lowest = std::numeric_limits<Column>::max();
    Column highest = 0;
    for (Index lane = 0; lane < lanes; ++lane) {
      const Index packed = std::min(slice.length[lane], width);
      for (Index k = 0; k < packed; k += has_sorted_rows ? std::max<Index>(packed - 1, 1) : 1) {
        lowest = std::min(lowest, slice.columns[lane][k]);
        highest = std::max(highest, slice.columns[lane][k]);
      }
      if (const Index excess = slice.length[lane] - width; excess > 0) {
        ++header.tails;
        size.wide += 2 + excess;
        size.values += round_up(excess, lanes);
      }
    }
    header.base = highest - lowest <= std::numeric_limits<std::uint16_t>::max() ? lowest : -1;
    size.values += lanes * width;
    size.wide += header.runs;
    (header.base >= 0 ? size.narrow : size.wide) += lanes * header.scattered;
    return header;
  }

  void fill(const Slice& slice, const SliceHeader header, Position& next) {
    const Index width = header.runs + header.scattered;
    Real* run_values = values_.data() + next.values;
    Real* scattered_values = run_values + lanes * header.runs;
    Column* run_starts = wide_.data() + next.wide;
    Column* wide = run_starts + header.runs;
    std::uint16_t* narrow = narrow_.data() + next.narrow;
    for (Index k = 0; k < width; ++k) {
      if (header.runs > 0 && slice.is_run(k)) {
        *run_starts++ = slice.columns[0][k];
        for (Index lane = 0; lane < lanes; ++lane) *run_values++ = slice.values[lane][k];
        continue;
      }
      const bool is_full = k < slice.shortest;
      const auto put = [&](auto* indices, Column base) {
        using Offset = std::remove_pointer_t<decltype(indices)>;
        for (Index lane = 0; lane < lanes; ++lane) {
          const bool is_entry = is_full || k < slice.length[lane];
          scattered_values[lane] = is_entry ? slice.values[lane][k] : Real{0};
          indices[lane] = static_cast<Offset>(is_entry ? slice.columns[lane][k] - base : 0);
        }
        scattered_values += lanes;
        return indices + lanes;
      };
      if (header.base >= 0) {
        narrow = put(narrow, header.base);
      } else {
        wide = put(wide, 0);
      }
    }
    for (Index lane = 0; header.tails > 0 && lane < lanes; ++lane) {
      const Index excess = slice.length[lane] - width;
      if (excess <= 0) continue;
      *wide++ = static_cast<Column>(lane);
      *wide++ = static_cast<Column>(excess);
      wide = std::copy_n(slice.columns[lane] + width, excess, wide);
      std::copy_n(slice.values[lane] + width, excess, scattered_values);
      scattered_values += round_up(excess, lanes);
    }
    next = {scattered_values - values_.data(), narrow - narrow_.data(), wide - wide_.data()};
  }

  [[nodiscard]] SliceStreams<Real> streams(Index part) const {
    const Position start = starts_[part];
    return {headers_.data() + parts_[part] / lanes, values_.data() + start.values,
            narrow_.data() + start.narrow, wide_.data() + start.wide, places_.data()};
  }

  RowParts parts_;
  std::array<Position, max_parts + 1> starts_{};
  Buffer<SliceHeader> headers_;
  Buffer<std::uint8_t> places_;
  Buffer<Real> values_;
  Buffer<std::uint16_t> narrow_;
  Buffer<Column> wide_;
};

}  // namespace thalweg::detail
