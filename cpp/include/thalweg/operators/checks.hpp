#pragma once

// Checks on the values of a system. These are the ones that `check = false` skips.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "thalweg/kernels/csr.hpp"
#include "thalweg/operators/symmetry.hpp"

namespace thalweg::detail {

/// The position of the first value that is not finite, or -1.
template <class Scalar>
Index find_non_finite(Index count, const Scalar* values) {
  const auto* reals = as_reals(values);
  const Index size = count * reals_in<Scalar>;
  if (max_abs(size, reals) < infinity) return -1;
  const auto* found = std::find_if(reals, reals + size, [](auto v) { return !std::isfinite(v); });
  return (found - reals) / reals_in<Scalar>;
}

template <class Scalar>
Symmetry symmetry_by_search(const CsrView<Scalar>& a, const RowParts& parts,
                            const RealOf<Scalar>* diagonal) {
  constexpr int step = reals_in<Scalar>;
  return parallel_max(parts.count(), parts.work(), [&](Index part) {
    Symmetry worst = Symmetry::exact;
    for (Index i = parts[part]; i < parts[part + 1]; ++i) {
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const Index j = a.columns[k];
        worst = std::max(worst, compare_mirrored(a.values[k], a.at(j, i), diagonal[step * i],
                                                 diagonal[step * j]));
      }
    }
    return worst;
  });
}

/// Also reads the diagonal, which repeats each entry for a complex matrix. An entry that is not
/// finite differs from its mirror by NaN, and so counts as broken.
///
/// Rows are visited in order, so the mirrors of the lower entries turn up in each earlier row from
/// left to right, and a cursor finds them without a search. Only if the pattern itself is not
/// symmetric is every entry looked up.
template <class Scalar>
Symmetry sparse_symmetry(const CsrView<Scalar>& a, RealOf<Scalar>* diagonal) {
  constexpr int step = reals_in<Scalar>;
  const RowParts parts(a, a.nonzeros() < work_for_kept_team ? 1 : loosely_coupled_parts(a));
  Buffer<Index> cursors(a.rows);
  const auto is_rounding = [&](Scalar entry, Scalar gap, Index i, Index j) {
    if (!is_finite_number(gap)) return false;
    // The entry's own size mostly settles it, with no search for the diagonal.
    return std::abs(gap) <= gap_from_rounding<RealOf<Scalar>> * std::abs(entry) ||
           compare_mirrored(entry, a.at(j, i), std::real(a.at(i, i)), std::real(a.at(j, j))) !=
               Symmetry::broken;
  };
  const auto [rounded, broken, unmatched, surplus] = parts.sum([&](Index begin, Index end) {
    const Index* offsets = a.offsets;
    const Column* columns = a.columns;
    const Scalar* values = a.values;
    Index* cursor = cursors.data();
    std::array<double, 4> counts{};
    const auto compare = [&](Index k, Index mirror, Index i, Index j) {
      if (mirror >= offsets[j + 1] || columns[mirror] != i) {
        ++counts[2];
      } else if (const Scalar gap = values[k] - conjugate(values[mirror]); gap != Scalar{0}) {
        ++counts[is_rounding(values[k], gap, i, j) ? 0 : 1];
      }
    };
    Index upper_minus_lower = 0;
    for (Index i = begin; i < end; ++i) {
      const Index stop = offsets[i + 1];
      Index k = offsets[i];
      for (; k < stop && columns[k] < begin; ++k)
        compare(k, a.lower_bound(columns[k], i), i, columns[k]);
      for (; k < stop && columns[k] < i; ++k) compare(k, cursor[columns[k]]++, i, columns[k]);
      upper_minus_lower -= k - offsets[i];
      const bool has_diagonal = k < stop && columns[k] == i;
      std::fill_n(diagonal + step * i, step, has_diagonal ? std::real(values[k]) : 0);
      if (has_diagonal) {
        compare(k, k, i, i);
        ++k;
      }
      cursor[i] = k;
      upper_minus_lower += stop - k;
    }
    counts[3] = static_cast<double>(upper_minus_lower);
    return counts;
  });
  if (broken > 0) return Symmetry::broken;
  if (unmatched == 0 && surplus == 0) return rounded > 0 ? Symmetry::to_rounding : Symmetry::exact;
  if (find_non_finite(a.nonzeros(), a.values) >= 0) return Symmetry::broken;
  return std::max(Symmetry::lopsided, symmetry_by_search(a, parts, diagonal));
}

/// Whether many entries are too far from their mirrors for the cache.
template <class Scalar>
bool has_distant_mirrors(const CsrView<Scalar>& a) {
  return a.nonzeros() >= 4 * work_for_kept_team && loosely_coupled_parts(a) <= 2;
}

/// Reads the diagonal, and in the same pass shows most matrices to be finite and exactly symmetric.
/// False means that sparse_symmetry() must decide.
///
/// Each entry is hashed with its place, taken in the lower triangle, and the hashes of the two
/// triangles must have the same sum. That needs no mirror entry, which in a scattered matrix is a
/// cache miss. One entry that differs always changes a sum; several cancel only if 64-bit hashes
/// collide.
template <class Real>
bool read_diagonal_if_symmetric(const CsrView<Real>& a, Real* diagonal) {
  const RowParts parts(a);
  struct Sums {
    std::uint64_t upper_minus_lower = 0;
    double zero = 0;  ///< NaN if an entry is not finite.
  };
  // It varies with the address, so that no file can be made to cancel.
  const std::uint64_t multiplier =
      0x9e3779b97f4a7c15U * (reinterpret_cast<std::uintptr_t>(a.values) | 1U);
  const auto sum_part = [&](Index part) {
    Sums sums;
    for (Index i = parts[part], end = parts[part + 1]; i < end; ++i) {
      const auto row = static_cast<std::uint64_t>(i);
      std::uint64_t on_diagonal = 0;
      double zero = 0;
      a.for_each_in_row(i, [&](std::uint64_t column, double value) {
        const auto bits = bit_cast<std::uint64_t>(value);
        const std::uint64_t place = std::max(row, column) << 32U | std::min(row, column);
        std::uint64_t hash = bits ^ multiplier * place;
        hash = (hash ^ hash >> 32U) * 0xbf58476d1ce4e5b9U;
        hash ^= hash >> 29U;
        const std::uint64_t is_upper = 0 - static_cast<std::uint64_t>(column > row);
        const std::uint64_t is_lower = 0 - static_cast<std::uint64_t>(column < row);
        sums.upper_minus_lower += (hash & is_upper) - (hash & is_lower);
        on_diagonal |= bits & ~(is_upper | is_lower);
        zero += 0 * value;
      });
      diagonal[i] = static_cast<Real>(bit_cast<double>(on_diagonal));
      sums.zero += zero;
    }
    return sums;
  };
  const Sums all = parallel_fold(parts.count(), parts.work(), sum_part, [](Sums& total, Sums more) {
    total = {total.upper_minus_lower + more.upper_minus_lower, total.zero + more.zero};
  });
  return all.upper_minus_lower == 0 && all.zero == 0;
}

/// Reads the diagonal too. Throws unless the matrix is finite and symmetric to rounding.
template <class Scalar>
Symmetry check_sparse(MatrixLabel label, const CsrView<Scalar>& a, RealOf<Scalar>* diagonal) {
  if constexpr (!is_complex<Scalar>) {
    if (has_distant_mirrors(a) && read_diagonal_if_symmetric(a, diagonal)) return Symmetry::exact;
  }
  const Symmetry symmetry = sparse_symmetry(a, diagonal);
  if (symmetry != Symmetry::broken) return symmetry;
  if (const Index k = find_non_finite(a.nonzeros(), a.values); k >= 0) {
    const Index row = std::upper_bound(a.offsets, a.offsets + a.rows, k) - a.offsets - 1;
    reject_non_finite(label, row, a.columns[k], a.values[k]);
  }
  reject_asymmetry(
      label, [&](Index i, Index j) { return a.at(i, j); },
      [&](const auto& visit) {
        for (Index i = 0; i < a.rows; ++i) {
          for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) visit(i, a.columns[k]);
        }
      });
}

/// Goes tile by tile, so that the transposed reads stay in cache. An entry that is not finite
/// differs from its mirror by NaN, and so counts as broken.
template <class Scalar>
Symmetry dense_symmetry(const DenseView<Scalar>& a, const RealOf<Scalar>* diagonal) {
  constexpr Index tile = 64;
  constexpr int step = reals_in<Scalar>;
  const Index strips = ceil_div(a.rows, tile);
  const Index parts = std::clamp<Index>(strips, 1, max_parts);
  const auto compare_tile = [&](Index top, Index left) {
    const Index bottom = std::min(top + tile, a.rows);
    const Index right = std::min(left + tile, a.rows);
    Symmetry worst = Symmetry::exact;
    for (Index i = top; i < bottom; ++i) {
      for (std::uintptr_t bytes = 0; bytes < tile * sizeof(Scalar); bytes += 64) {
        prefetch(a.row(i) + right, bytes);
        prefetch(a.row(std::min(right + i - top, a.rows - 1)) + top, bytes);
      }
      for (Index j = left; j < right; ++j) {
        const Scalar gap = a.at(i, j) - conjugate(a.at(j, i));
        if (gap == Scalar{0}) continue;
        if (!std::isfinite(std::abs(gap))) return Symmetry::broken;
        worst = std::max(worst, compare_mirrored(a.at(i, j), a.at(j, i), diagonal[step * i],
                                                 diagonal[step * j]));
      }
    }
    return worst;
  };
  return parallel_max(parts, a.rows * a.rows, [&](Index part) {
    Symmetry worst = Symmetry::exact;
    for (Index top = part * tile; top < a.rows; top += parts * tile) {
      for (Index left = 0; left <= top; left += tile)
        worst = std::max(worst, compare_tile(top, left));
    }
    return worst;
  });
}

template <class Scalar>
Symmetry check_dense(MatrixLabel label, const DenseView<Scalar>& a,
                     const RealOf<Scalar>* diagonal) {
  const Symmetry symmetry = dense_symmetry(a, diagonal);
  if (symmetry == Symmetry::broken) reject_dense(label, a);
  return symmetry;
}

}  // namespace thalweg::detail
