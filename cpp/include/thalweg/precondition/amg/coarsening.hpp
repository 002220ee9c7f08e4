#pragma once

// From aggregates to the prolongator and the coarse matrix, with one unknown at each node.

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <utility>

#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/precondition/amg/aggregation.hpp"

namespace thalweg::detail {

/// The entries in each row of a prolongator. Shorter rows are padded with zeros, since rows of one
/// length spare the Galerkin product most of its mispredicted branches.
inline constexpr Index prolongator_width = 3;

inline Csr<float> blank_prolongator(Index rows, Index cols) {
  Csr<float> p(rows, cols);
  for (Index i = 0; i < rows; ++i) p.offsets[i + 1] = prolongator_width * (i + 1);
  p.columns = Buffer<Column>(prolongator_width * rows);
  p.values = Buffer<float>(prolongator_width * rows);
  return p;
}

/// The matrix of the step that smooths P is a Laplacian, whose eigenvalues are at most 2 and mostly
/// below 1.7.
inline constexpr double prolongator_step = 0.8;

/// What that step multiplies the negative entries of a row by.
inline double step_factor(const CsrView<double>& a, Index row) {
  double diagonal = 0;
  a.for_each_in_row(row, [&](Column, double value) { diagonal += std::max(0.0, value); });
  return diagonal > 0 ? -prolongator_step / diagonal : 0;
}

/// Writes a row of P from its largest shares and the sum of all.
inline void stretch_row(std::array<float, prolongator_width> shares, double total, float* values) {
  double kept = 0;
  for (const float share : shares) kept += share;
  const double stretch = kept > 0 ? total / kept : 0;
  for (const float share : shares) *values++ = static_cast<float>(stretch * share);
}

/// T is 1 on each aggregate, and P is T after a step of Jacobi's method. Smooth error is nearly
/// constant only across negative entries, so the step takes the others onto the diagonal. Each row
/// keeps its largest entries, if they have `least_share` of the first, and is stretched to its
/// former sum. That keeps coarse matrices sparse.
template <class = void>
Csr<float> smoothed_prolongator(const CsrView<double>& a, const Aggregates& aggregates,
                                float least_share) {
  constexpr Index width = prolongator_width;
  const Column* of = aggregates.of.data();
  Csr<float> p = blank_prolongator(a.rows, aggregates.count);
  RowParts(a, 16).for_each([&](Index begin, Index end) {
    Accumulator row(Aggregates::none, aggregates.count);
    for (Index i = begin; i < end; ++i) {
      const Index start = a.offsets[i];
      if (of[i] != Aggregates::none) {
        const double* values = a.values + start;
        const double factor = step_factor(a, i);
        row.add(1, [&](Index) { return of[i]; }, [&](Index) { return 1 - prolongator_step; });
        row.add(
            a.length(i), [&](Index k) { return of[a.columns[start + k]]; },
            [&](Index k) { return factor * std::min(0.0, values[k]); });
      }
      // A positive float sorts like its bits, so one integer holds a share and its column.
      std::array<std::uint64_t, width> largest{};
      double total = 0;
      row.drain([&](Column column, double share) {
        if (column == Aggregates::none) return;
        total += share;
        const auto bits = bit_cast<std::uint32_t>(std::max(0.0F, static_cast<float>(share)));
        std::uint64_t key = std::uint64_t{bits} << 32U | static_cast<std::uint32_t>(column);
        THALWEG_DETAIL_UNROLL
        for (std::uint64_t& held : largest) {
          const std::uint64_t lesser = std::min(held, key);
          held ^= key ^ lesser;
          key = lesser;
        }
      });
      std::array<float, width> shares;
      for (Index k = 0; k < width; ++k) {
        shares[k] = bit_cast<float>(static_cast<std::uint32_t>(largest[k] >> 32U));
        shares[k] = shares[k] > least_share * shares[0] ? shares[k] : 0;
        p.columns[width * i + k] = static_cast<Column>(largest[shares[k] > 0 ? k : 0] & ~0U);
      }
      stretch_row(shares, total, &p.values[width * i]);
    }
  });
  return p;
}

/// Gives new values to the entries that smoothed_prolongator() chose.
inline void refill_prolongator(Csr<float>& p, const CsrView<double>& a,
                               const Aggregates& aggregates) {
  constexpr Index width = prolongator_width;
  const Column* of = aggregates.of.data();
  RowParts(a).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      const Column* columns = &p.columns[width * i];
      std::array<double, width> sums{};
      double total = 0;
      const auto add = [&](Column column, double share) {
        total += column != Aggregates::none ? share : 0;
        THALWEG_DETAIL_UNROLL
        for (Index k = 0; k < width; ++k)
          sums[k] += share * static_cast<double>(column == columns[k]);
      };
      if (of[i] != Aggregates::none) {
        const double factor = step_factor(a, i);
        add(of[i], 1 - prolongator_step);
        a.for_each_in_row(
            i, [&](Column j, double value) { add(of[j], factor * std::min(0.0, value)); });
      }
      std::array<float, width> shares;
      for (Index k = 0; k < width; ++k)
        shares[k] = k == 0 || columns[k] != columns[0] ? static_cast<float>(sums[k]) : 0;
      stretch_row(shares, total, &p.values[width * i]);
    }
  });
}

/// T itself, on the first `rows` nodes.
inline Csr<float> plain_prolongator(Index rows, const Aggregates& aggregates) {
  Csr<float> p = blank_prolongator(rows, aggregates.count);
  for (Index k = 0; k < p.values.size(); ++k) {
    const Column owner = aggregates.of[k / prolongator_width];
    p.columns[k] = std::max(owner, Column{0});
    p.values[k] = k % prolongator_width == 0 && owner != Aggregates::none ? 1.0F : 0.0F;
  }
  return p;
}

/// The transpose of a prolongator, without its zeros.
template <class = void>
Csr<float> restriction_of(const Csr<float>& p) {
  constexpr Index most_parts = 4;  // Each needs a counter for every column.
  const Index entries = p.values.size();
  const Index parts = std::min(part_count(entries, 1 << 15), most_parts);
  Buffer<Index> next(parts * p.cols);
  const auto first_row = [&](Index part) { return p.rows * part / parts; };
  parallel_for(parts, 4 * entries, [&](Index part) {
    Index* counts = next.data() + part * p.cols;
    std::fill_n(counts, p.cols, 0);
    for (Index k = p.offsets[first_row(part)], end = p.offsets[first_row(part + 1)]; k < end; ++k)
      counts[p.columns[k]] += p.values[k] != 0 ? 1 : 0;
  });
  Csr<float> r(p.cols, p.rows);
  Index total = 0;
  for (Index column = 0; column < p.cols; ++column) {
    for (Index part = 0; part < parts; ++part) {
      const Index count = std::exchange(next[part * p.cols + column], total);
      total += count;
    }
    r.offsets[column + 1] = total;
  }
  // Zeros go to a spare place for each part, which costs less than a branch.
  constexpr Index cache_line = 16;
  r.columns = Buffer<Column>(total + cache_line * (parts + 1));
  r.values = Buffer<float>(r.columns.size());
  parallel_for(parts, 4 * entries, [&](Index part) {
    Index* places = next.data() + part * p.cols;
    const Index spare = total + cache_line * (part + 1);
    for (Index i = first_row(part), end = first_row(part + 1); i < end; ++i) {
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < prolongator_width; ++k) {
        const float value = p.values[prolongator_width * i + k];
        Index& place = places[p.columns[prolongator_width * i + k]];
        const auto is_kept = static_cast<Index>(value != 0);
        const Index to = spare + is_kept * (place - spare);
        place += is_kept;
        r.columns[to] = static_cast<Column>(i);
        r.values[to] = value;
      }
    }
  });
  return r;
}

/// The factors of R A P.
struct Galerkin {
  CsrView<float> r;
  CsrView<double> a;
  CsrView<float> p;
  bool is_sorted;  ///< Whether the rows of A are.
};

/// Rows of R A P, in double precision: the smallest eigenvalues are what cancellation leaves of
/// them. Taking R A first, a row at a time, avoids storing a product that is larger than A.
class GalerkinRows {
 public:
  GalerkinRows(const Galerkin& factors, Index begin, Index end)
      : factors_(factors), fine_(reach(begin, end)), coarse_(0, factors.p.cols) {}

  /// The caller must drain the result.
  Accumulator& operator()(Index row) {
    const CsrView<float>& r = factors_.r;
    for (Index k = r.offsets[row], end = r.offsets[row + 1]; k < end; ++k) {
      if (k + 2 * look_ahead < r.nonzeros())
        request(r.columns[k + look_ahead], r.columns[k + 2 * look_ahead]);
      fine_.add_row(r.values[k], factors_.a, r.columns[k]);
    }
    coarse_.add_product<prolongator_width>(fine_, factors_.p.columns, factors_.p.values);
    return coarse_;
  }

 private:
  /// In entries of R. The rows of an aggregate are too scattered for the hardware's prefetcher.
  static constexpr Index look_ahead = 12;

  void request(Index soon, Index later) const {
    const CsrView<double>& a = factors_.a;
    prefetch(a.offsets + later, 0);
    prefetch(a.columns + a.offsets[soon], 32);
    prefetch(a.values + a.offsets[soon], 0);
    prefetch(a.values + a.offsets[soon], 64);
    prefetch(factors_.p.columns + prolongator_width * soon, 64);
    prefetch(factors_.p.values + prolongator_width * soon, 64);
  }

  /// An accumulator for no more columns than these rows of R A have.
  [[nodiscard]] Accumulator reach(Index begin, Index end) const {
    const CsrView<double>& a = factors_.a;
    const CsrView<float>& r = factors_.r;
    if (!factors_.is_sorted || end - begin == r.rows) return {0, a.cols};
    Index low = a.rows;
    Index high = 0;
    for (Index row = begin; row < end; ++row) {
      if (r.length(row) == 0) continue;
      low = std::min<Index>(low, r.columns[r.offsets[row]]);
      high = std::max<Index>(high, r.columns[r.offsets[row + 1] - 1] + 1);
    }
    Index first = a.cols;
    Index last = 0;
    for (Index i = low; i < high; ++i) {
      if (a.length(i) == 0) continue;
      first = std::min<Index>(first, a.columns[a.offsets[i]]);
      last = std::max<Index>(last, a.columns[a.offsets[i + 1] - 1] + 1);
    }
    return {std::min(first, last), last};
  }

  Galerkin factors_;
  Accumulator fine_;
  Accumulator coarse_;
};

/// From a sample of the rows.
inline Index predicted_nonzeros(const Galerkin& factors) {
  constexpr Index samples = 61;
  const Index count = factors.r.rows;
  GalerkinRows rows(factors, 0, count);
  Index entries = 0;
  Index sampled = 0;
  const Index stride = (count / samples + 2) | 1;
  for (Index row = std::min(stride, count) / 2; row < count; row += stride, ++sampled)
    rows(row).drain([&](Column, double) { ++entries; });
  return entries * count / std::max<Index>(sampled, 1);
}

/// Its rows are not sorted.
template <class = void>
Csr<double> galerkin_product(const Galerkin& factors, Index expected) {
  return build_rows<double>(factors.r.rows, factors.p.cols, expected + expected / 3,
                            16 * factors.a.nonzeros(),
                            [&](Index begin, Index end, RowWriter<double>& out) {
                              GalerkinRows rows(factors, begin, end);
                              for (Index row = begin; row < end; ++row) out.put_row(rows(row));
                            });
}

/// The same, straight into the pattern of an earlier product. False if that no longer fits.
inline bool refill_galerkin_product(Csr<double>& product, const Galerkin& factors) {
  product.values = Buffer<double>(product.columns.size());
  std::atomic<bool> fits{product.cols == factors.p.cols};
  for_few_parts(product.rows, 16 * factors.a.nonzeros(), [&](Index begin, Index end) {
    GalerkinRows rows(factors, begin, end);
    for (Index row = begin; row < end && fits.load(std::memory_order_relaxed); ++row) {
      Index k = product.offsets[row];
      const Index last = product.offsets[row + 1];
      rows(row).drain([&](Column column, double value) {
        if (k < last && product.columns[k] == column) {
          product.values[k++] = value;
        } else if (value != 0) {
          fits = false;
        }
      });
      if (k < last) fits = false;
    }
  });
  return fits;
}

}  // namespace thalweg::detail
