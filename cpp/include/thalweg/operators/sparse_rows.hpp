#pragma once

// What real and complex sparse matrices share: checked rows, their diagonal and plain products.

#include <optional>

#include "thalweg/core/compensated.hpp"
#include "thalweg/kernels/symmetrise.hpp"
#include "thalweg/operators/capabilities.hpp"
#include "thalweg/operators/clustering.hpp"
#include "thalweg/operators/collinearity.hpp"
#include "thalweg/operators/sparse_input.hpp"

namespace thalweg::detail {

template <class Scalar>
class SparseRows : public LocalMatrix<RealOf<Scalar>>, public ReusableAnalysis<RealOf<Scalar>> {
  using Real = RealOf<Scalar>;

 public:
  [[nodiscard]] Index work() const final { return 1 + parts_.work() * reals_in<Scalar>; }
  [[nodiscard]] const Real* diagonal() const final { return diagonal_.data(); }

  FloatingParts find_floating_parts() final { return floating_parts(local_space(), nullptr); }

  /// The same for one process's block of a larger matrix.
  FloatingParts floating_parts(const Space& space, Border* border) const {
    return cluster_rows(rows(), parts_, diagonal_.data(), space, border);
  }

  [[nodiscard]] bool is_collinear() const final { return has_collinear_row(rows(), diagonal()); }

  [[nodiscard]] bool holds_only_its_diagonal(Index i) const {
    const CsrView<Scalar>& a = rows();
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
      if (a.columns[k] != i && a.values[k] != Scalar{0}) return false;
    }
    return diagonal_[i * reals_in<Scalar>] > 0;
  }

 protected:
  CsrView<double> plain_entries() final {
    if (entries_) return *entries_;
    entries_ = real_entries();
    if (symmetry_ > Symmetry::to_rounding && !has_symmetric_pattern(*entries_)) {
      symmetrised_ = symmetrised(*entries_);
      entries_ = symmetrised_.view();
    }
    return *entries_;
  }

  explicit SparseRows(CheckedRows<Scalar> rows)
      : LocalMatrix<Real>(rows.view().rows, reals_in<Scalar>),
        rows_(std::move(rows)),
        parts_(rows_.view()) {}

  /// plain_entries(), on the pattern as it was given.
  virtual CsrView<double> real_entries() = 0;

  [[nodiscard]] const CsrView<Scalar>& rows() const { return rows_.view(); }

  void replace_rows(Csr<Scalar> rows) {
    rows_ = CheckedRows<Scalar>(std::move(rows));
    parts_ = RowParts(rows_.view());
  }

  /// Reads the diagonal too. Throws unless the matrix is finite and symmetric to rounding.
  Symmetry check_values(MatrixLabel label) {
    diagonal_.resize(this->size());
    return symmetry_ = check_sparse(label, rows(), diagonal_.data());
  }

  void read_diagonal() {
    const CsrView<Scalar> a = rows();
    diagonal_.resize(this->size());
    parts_.for_each([&](Index begin, Index end) {
      Index place = 0;  // Most rows have their diagonal where the row before had it.
      for (Index i = begin; i < end; ++i) {
        if (place >= a.length(i) || a.columns[a.offsets[i] + place] != i) {
          place = a.lower_bound(i, i) - a.offsets[i];
        }
        const Index k = a.offsets[i] + place;
        const Real entry = place < a.length(i) && a.columns[k] == i ? std::real(a.values[k]) : 0;
        std::fill_n(&diagonal_[i * reals_in<Scalar>], reals_in<Scalar>, entry);
      }
    });
  }

  /// out[i] = finish(i, (Ax)[i]), summed in the order of the entries.
  template <Index Width, class Sum = Widened<Scalar>, class Finish>
  void multiply_plainly(const Real* x, Real* out, const Finish& finish) const {
    const CsrView<Scalar> a = rows();
    const auto* in = reinterpret_cast<const Scalar*>(x);
    parts_.for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        std::array<Sum, Width> ax{};
        for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
          const Scalar* row = in + Width * a.columns[k];
          THALWEG_DETAIL_UNROLL
          for (Index lane = 0; lane < Width; ++lane) add_product(ax[lane], a.values[k], row[lane]);
        }
        THALWEG_DETAIL_UNROLL
        for (Index lane = 0; lane < Width; ++lane) {
          const Index at = Width * i + lane;
          reinterpret_cast<Scalar*>(out)[at] = static_cast<Scalar>(finish(at, ax[lane]));
        }
      }
    });
  }

  template <Index Width, class Sum = Widened<Scalar>>
  void residual_by_rows(const Real* b, const Real* x, Real* r) const {
    const auto* rhs = reinterpret_cast<const Scalar*>(b);
    multiply_plainly<Width, Sum>(x, r,
                                 [&](Index i, Sum ax) { return Widened<Scalar>(rhs[i]) - ax; });
  }

 private:
  CheckedRows<Scalar> rows_;
  RowParts parts_;
  Symmetry symmetry_ = Symmetry::broken;  ///< Until a check shows better.
  Buffer<Real> diagonal_;
  std::optional<CsrView<double>> entries_;
  Csr<double> symmetrised_;
};

}  // namespace thalweg::detail
