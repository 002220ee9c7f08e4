#pragma once

// Reads a Hermitian matrix from one of its triangles or from both, into rows.

#include <algorithm>
#include <numeric>
#include <optional>
#include <string>

#include "thalweg/kernels/symmetrise.hpp"
#include "thalweg/operators/given_matrix.hpp"
#include "thalweg/operators/sparse_input.hpp"

namespace thalweg::detail {

/// Rows that are copied together, so that transposed reads and writes use whole cache lines.
inline constexpr Index rows_copied_together = 16;

/// Calls body(top, bottom) on those sets of rows. Parts take them in turn, to even out the work.
template <class Body>
void for_row_sets(Index n, const Body& body) {
  const Index parts = part_count(n * n, 1 << 16);
  parallel_for(parts, n * n, [&](Index part) {
    for (Index top = part * rows_copied_together; top < n; top += parts * rows_copied_together)
      body(top, std::min(top + rows_copied_together, n));
  });
}

/// The upper triangle of a dense matrix, from the half that counts.
template <class Scalar>
Csr<Scalar> upper_triangle(const GivenMatrix<Scalar>& given) {
  const DenseView<Scalar>& a = *given.dense();
  const Index n = a.rows;
  const bool is_lower = given.stores_lower();
  const auto read = [is_conjugate = is_lower != given.label.is_transposed](Scalar value) {
    return is_conjugate ? conjugate(value) : value;
  };
  Csr<Scalar> upper(n, n);
  for (Index i = 0; i < n; ++i) upper.offsets[i + 1] = n - i;
  upper.allocate_from_lengths();
  for_row_sets(n, [&](Index top, Index bottom) {
    for (Index i = top; i < bottom; ++i) {
      Column* columns = &upper.columns[upper.offsets[i]];
      std::iota(columns, columns + n - i, static_cast<Column>(i));
      if (!is_lower)
        std::transform(a.row(i) + i, a.row(i) + n, &upper.values[upper.offsets[i]], read);
    }
    for (Index j = top; is_lower && j < n; ++j) {
      for (Index i = top; i < std::min(bottom, j + 1); ++i)
        upper.values[upper.offsets[i] + j - i] = read(a.at(j, i));
    }
  });
  return upper;
}

/// The reverse: all n^2 entries, by rows.
template <class Scalar>
void expand_upper_triangle(const CsrView<Scalar>& upper, Scalar* whole) {
  const Index n = upper.rows;
  for_row_sets(n, [&](Index top, Index bottom) {
    for (Index j = 0; j < bottom; ++j) {
      for (Index i = std::max(top, j + 1); i < bottom; ++i)
        whole[i * n + j] = conjugate(upper.values[upper.offsets[j] + i - j]);
    }
    for (Index i = top; i < bottom; ++i)
      std::copy_n(upper.values + upper.offsets[i], n - i, whole + i * n + i);
  });
}

/// All the rows of a sparse matrix, or the upper triangle of a dense one. They may borrow from the
/// caller's arrays.
template <class Scalar>
class HermitianRows {
 public:
  /// Checks the indices, but no value.
  explicit HermitianRows(const GivenMatrix<Scalar>& given) : given_(given), rows_(read(given)) {}

  [[nodiscard]] const CsrView<Scalar>& view() const { return rows_.view(); }
  [[nodiscard]] bool is_dense() const { return given_.dense() != nullptr; }
  Csr<Scalar> take() && { return std::move(rows_).take(); }

  /// A message that names an entry which counts and is not finite, if there is one.
  [[nodiscard]] std::optional<std::string> find_non_finite_entry() const {
    return is_dense() ? non_finite_in_dense() : non_finite_in_sparse();
  }

  /// For an analysis, which needs a symmetric pattern and no values.
  void symmetrise_pattern() {
    if (is_dense() || given_.triangle != Triangle::both || has_symmetric_pattern(view())) return;
    rows_ = CheckedRows<Scalar>(symmetrised(view()));
  }

  /// Throws unless the matrix is Hermitian to rounding. A sparse pattern is symmetric afterwards.
  void require_hermitian() {
    if (given_.triangle != Triangle::both) return require_real_diagonal();
    Buffer<RealOf<Scalar>> diagonal(view().rows * reals_in<Scalar>);
    for (Index i = 0; is_dense() && i < diagonal.size(); ++i)
      diagonal[i] = std::real(diagonal_entry(i / reals_in<Scalar>));
    const Symmetry symmetry = is_dense()
                                  ? check_dense(given_.label, *given_.dense(), diagonal.data())
                                  : check_sparse(sparse_label(), view(), diagonal.data());
    if (symmetry == Symmetry::exact) return;
    // Below this spread, a gap that passed the check is still small in the lighter row.
    constexpr double modest_spread = 1e4;
    const auto [least, most] = std::minmax_element(diagonal.begin(), diagonal.end());
    if (symmetry == Symmetry::lopsided) {
      trust_lighter_rows(symmetrised(view()), diagonal.data());
    } else if (*most > modest_spread * *least) {
      trust_lighter_rows(Csr<Scalar>::with_pattern_of(view()), diagonal.data());
    }
  }

 private:
  /// Beside a penalty of 1e30, an entry of -1 and a mirror of 0 agree to rounding, yet the equation
  /// that holds the -1 needs it. So the row with the smaller diagonal decides each pair.
  void trust_lighter_rows(Csr<Scalar> whole, const RealOf<Scalar>* diagonal) {
    const bool is_transposed =
        is_dense() ? given_.label.is_transposed : sparse_label().is_transposed;
    const auto entry = [&](Index i, Index j) {
      if (is_transposed) std::swap(i, j);
      return is_dense() ? given_.dense()->at(i, j) : view().at(i, j);
    };
    const auto weight = [&](Index i) { return std::pair{diagonal[reals_in<Scalar> * i], i}; };
    RowParts(whole.view()).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = whole.offsets[i]; k < whole.offsets[i + 1]; ++k) {
          const Index j = whole.columns[k];
          whole.values[k] = weight(i) <= weight(j) ? entry(i, j) : conjugate(entry(j, i));
        }
      }
    });
    rows_ = CheckedRows<Scalar>(std::move(whole));
  }

  /// The columns of a real matrix serve as its rows.
  [[nodiscard]] MatrixLabel sparse_label() const {
    return given_.label.stored_by_columns(given_.label.is_transposed && !is_complex<Scalar> &&
                                          given_.triangle == Triangle::both);
  }

  [[nodiscard]] Scalar diagonal_entry(Index i) const {
    return is_dense() ? given_.dense()->at(i, i) : view().at(i, i);
  }

  void require_real_diagonal() const {
    for (Index i = 0; is_complex<Scalar> && i < view().rows; ++i) {
      const Scalar entry = diagonal_entry(i);
      if (compare_mirrored(entry, entry, std::real(entry), std::real(entry)) != Symmetry::broken)
        continue;
      reject_asymmetry(
          given_.label, [&](Index, Index) { return entry; },
          [&](const auto& visit) { visit(i, i); });
    }
  }

  [[nodiscard]] std::optional<std::string> non_finite_in_dense() const {
    const DenseView<Scalar>& a = *given_.dense();
    for (Index i = 0; i < a.rows; ++i) {
      const Index begin = given_.triangle == Triangle::both || given_.stores_lower() ? 0 : i;
      const Index end = given_.stores_lower() ? i + 1 : a.rows;
      if (const Index k = find_non_finite(end - begin, a.row(i) + begin); k >= 0)
        return non_finite_message(given_.label, i, begin + k, a.at(i, begin + k));
    }
    return std::nullopt;
  }

  [[nodiscard]] std::optional<std::string> non_finite_in_sparse() const {
    const CsrView<Scalar>& a = view();
    const Index k = find_non_finite(a.nonzeros(), a.values);
    if (k < 0) return std::nullopt;
    // The first such entry of a mirrored triangle is in the upper half.
    Index i = std::upper_bound(a.offsets, a.offsets + a.rows, k) - a.offsets - 1;
    Index j = a.columns[k];
    if (given_.triangle == Triangle::lower) std::swap(i, j);
    return non_finite_message(sparse_label(), i, j, a.at(i, j));
  }

  static CheckedRows<Scalar> read(const GivenMatrix<Scalar>& given) {
    if (given.dense() != nullptr) return CheckedRows<Scalar>(upper_triangle(given));
    const auto* narrow = std::get_if<SparseInput<Scalar, std::int32_t>>(&given.arrays);
    const auto* wide = std::get_if<SparseInput<Scalar, std::int64_t>>(&given.arrays);
    CheckedRows<Scalar> rows =
        narrow != nullptr ? CheckedRows<Scalar>(given.label.name, *narrow, Lifetime::borrow)
                          : CheckedRows<Scalar>(given.label.name, *wide, Lifetime::borrow);
    if (given.triangle != Triangle::both)
      rows = CheckedRows<Scalar>(given.stores_lower() ? from_triangle<true>(rows.view())
                                                      : from_triangle<false>(rows.view()));
    if (is_complex<Scalar> && given.label.is_transposed)
      rows = CheckedRows<Scalar>(transpose(rows.view()));
    return rows;
  }

  const GivenMatrix<Scalar>& given_;
  CheckedRows<Scalar> rows_;
};

}  // namespace thalweg::detail
