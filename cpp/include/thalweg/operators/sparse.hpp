#pragma once

#include <complex>
#include <memory>
#include <optional>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/symmetrise.hpp"
#include "thalweg/operators/operator.hpp"
#include "thalweg/operators/sparse_input.hpp"

namespace thalweg::detail {

template <class Real>
Csr<double> real_form(const CsrView<std::complex<Real>>& a) {
  Csr<double> form(2 * a.rows, 2 * a.rows);
  for (Index i = 0; i < form.rows; ++i) form.offsets[i + 1] = 2 * a.length(i / 2);
  form.allocate_from_lengths();
  for (Index i = 0, m = 0; i < form.rows; ++i) {
    for (Index k = a.offsets[i / 2]; k < a.offsets[i / 2 + 1]; ++k) {
      for (const Column part : {0, 1}) {
        form.columns[m] = 2 * a.columns[k] + part;
        form.values[m++] = real_form(a.values[k], i % 2, part);
      }
    }
  }
  return form;
}

/// A sparse matrix. Products start on the compressed rows, and move to a tuned layout once enough
/// of them are expected. Complex matrices stay on their rows.
template <class Scalar>
class SparseOperator final : public Operator<RealOf<Scalar>> {
  using Real = RealOf<Scalar>;

 public:
  SparseOperator(MatrixLabel label, CheckedRows<Scalar> rows, bool check, bool may_renumber)
      : Operator<Real>(rows.view().rows * reals_in<Scalar>),
        rows_(std::move(rows)),
        parts_(rows_.view()),
        is_transposed_(label.is_transposed) {
    // Renumbering first makes the check faster too.
    if (may_renumber) improve_locality();
    if (numbering_.empty()) read_diagonal();
    label.original = numbering_.old_of.data();
    const Symmetry symmetry =
        check ? check_sparse(label, rows_.view(), diagonal_.data()) : Symmetry::broken;
    has_symmetric_pattern_ = symmetry <= Symmetry::to_rounding;
    if (symmetry == Symmetry::exact && !is_complex<Scalar>) is_transposed_ = false;
    if constexpr (is_complex<Scalar>) {
      if (std::exchange(is_transposed_, false)) {
        rows_ = CheckedRows<Scalar>(transpose(rows_.view()));
        parts_ = RowParts(rows_.view());
      }
    } else {
      layout_ = std::make_unique<RowLayout<Real>>(rows_.view());
    }
  }

  double apply(const Real* x, Real* y) override {
    if constexpr (is_complex<Scalar>) {
      multiply_plainly<1>(x, y, [](Index, Widened<Scalar> ax) { return ax; });
      return dot(this->size(), x, y);
    } else {
      return layout_->multiply({x, y})[0];
    }
  }

  LaneSums apply_batch(const Real* x, Real* y, Index width) override {
    return width == 1 ? LaneSums{apply(x, y)} : layout_->multiply({x, y, width});
  }

  LaneSums apply_widening(const float* x, Real* y) override {
    return layout_->multiply_widening({x, y, lanes});
  }

  [[nodiscard]] bool takes_batches() const override { return !is_complex<Scalar>; }
  [[nodiscard]] Index reals_per_unknown() const override { return reals_in<Scalar>; }

  CsrView<double> entries() override {
    if (entries_) return *entries_;
    if constexpr (is_complex<Scalar>) {
      own_entries_ = real_form(rows_.view());
      entries_ = own_entries_.view();
    } else {
      widened_.follow(rows_.view());
      entries_ = widened_.view();
    }
    if (!has_symmetric_pattern_ && !has_symmetric_pattern(*entries_)) {
      own_entries_ = symmetrised(*entries_);
      entries_ = own_entries_.view();
    }
    return *entries_;
  }

  void residual(const Real* b, const Real* x, Real* r) override { residual_of<1>(b, x, r); }

  void batch_residual(const Real* x, Real* r) override {
    if constexpr (!is_complex<Scalar>) residual_of<lanes>(r, x, r);
  }

  [[nodiscard]] Index work() const override { return 1 + parts_.work() * reals_in<Scalar>; }
  [[nodiscard]] const Real* diagonal() const override { return diagonal_.data(); }

  void expect_products(double count) override {
    // The numbers of products that repay each conversion.
    constexpr double for_diagonals = 3;
    constexpr double for_others = 9;
    if constexpr (!is_complex<Scalar>) {
      if (is_tuned_ || count < for_diagonals || rows_.view().nonzeros() <= this->size()) return;
      std::unique_ptr<Layout<Real>> tuned;
      if (may_be_stencil_) tuned = DiagonalLayout<Real>::try_build(rows_.view());
      may_be_stencil_ = tuned != nullptr;
      if (!tuned && count >= for_others) tuned = choose_general_layout(rows_.view());
      is_tuned_ = tuned != nullptr;
      if (tuned) layout_ = std::move(tuned);
    }
  }

  void improve_locality() override {
    if constexpr (!is_complex<Scalar>) {
      if (!is_tuned_ && numbering_.empty()) renumber(numbering_for_locality(rows_.view()));
    }
  }

  [[nodiscard]] const Numbering* numbering() const override {
    return numbering_.empty() ? nullptr : &numbering_;
  }

  [[nodiscard]] std::pair<const char*, Index> layout() const override {
    if (!layout_) return {"rows", 0};
    return {layout_->name(), layout_->bytes()};
  }

  bool inherit_analysis(Operator<Real>& previous) override {
    auto* old = dynamic_cast<SparseOperator*>(&previous);
    if (old == nullptr || old->rows_.view().nonzeros() != rows_.view().nonzeros()) return false;
    renumber(old->numbering_.clone());
    if (!rows_.view().has_pattern_of(old->rows_.view())) return false;
    if (old->is_tuned_) {
      // The old operator falls back on its rows, so it stays usable if an interrupt follows.
      auto tuned = std::exchange(old->layout_, plain_layout(old->rows_.view()));
      old->is_tuned_ = false;
      if constexpr (!is_complex<Scalar>) tuned->refill(rows_.view());
      layout_ = std::move(tuned);
      is_tuned_ = true;
    }
    return true;
  }

 private:
  static std::unique_ptr<Layout<Real>> plain_layout(const CsrView<Scalar>& a) {
    if constexpr (is_complex<Scalar>) {
      return nullptr;
    } else {
      return std::make_unique<RowLayout<Real>>(a);
    }
  }

  void read_diagonal() {
    const CsrView<Scalar> a = rows_.view();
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

  void renumber(Numbering numbering) {
    if constexpr (!is_complex<Scalar>) {
      if (numbering.empty()) return;
      rows_ = CheckedRows<Scalar>(renumbered(rows_.view(), numbering));
      numbering_ = std::move(numbering);
      parts_ = RowParts(rows_.view());
      layout_ = plain_layout(rows_.view());
      read_diagonal();
    }
  }

  /// out[i] = finish(i, (Ax)[i]), summed in double precision and in the order of the entries.
  template <Index Width, class Finish>
  void multiply_plainly(const Real* x, Real* out, const Finish& finish) const {
    const CsrView<Scalar> a = rows_.view();
    const auto* in = reinterpret_cast<const Scalar*>(x);
    parts_.for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        std::array<Widened<Scalar>, Width> ax{};
        for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
          const Scalar* row = in + Width * a.columns[k];
          THALWEG_DETAIL_UNROLL
          for (Index lane = 0; lane < Width; ++lane)
            ax[lane] += Widened<Scalar>(a.values[k]) * Widened<Scalar>(row[lane]);
        }
        THALWEG_DETAIL_UNROLL
        for (Index lane = 0; lane < Width; ++lane) {
          const Index at = Width * i + lane;
          reinterpret_cast<Scalar*>(out)[at] = static_cast<Scalar>(finish(at, ax[lane]));
        }
      }
    });
  }

  template <Index Width>
  void residual_of(const Real* b, const Real* x, Real* r) {
    if (is_transposed_) return residual_by_columns<Width>(b, x, r);
    const auto* rhs = reinterpret_cast<const Scalar*>(b);
    multiply_plainly<Width>(
        x, r, [&](Index i, Widened<Scalar> ax) { return Widened<Scalar>(rhs[i]) - ax; });
  }

  /// The iteration may take the columns of a nearly symmetric matrix for its rows; the verdict on
  /// the answer may not.
  template <Index Width>
  void residual_by_columns(const Real* b, const Real* x, Real* r) {
    const CsrView<Scalar> a = rows_.view();
    sums_.grow(Width * a.rows);
    std::fill_n(sums_.data(), Width * a.rows, 0.0);
    for (Index j = 0; j < a.rows; ++j) {
      for (Index k = a.offsets[j]; k < a.offsets[j + 1]; ++k) {
        for (Index lane = 0; lane < Width; ++lane)
          sums_[Width * a.columns[k] + lane] +=
              double{std::real(a.values[k])} * x[Width * j + lane];
      }
    }
    for (Index i = 0; i < Width * a.rows; ++i) r[i] = static_cast<Real>(b[i] - sums_[i]);
  }

  CheckedRows<Scalar> rows_;
  RowParts parts_;
  bool is_transposed_;
  bool has_symmetric_pattern_ = false;
  bool is_tuned_ = false;
  bool may_be_stencil_ = true;
  Buffer<Real> diagonal_;
  Buffer<double> sums_;
  Numbering numbering_;
  std::optional<CsrView<double>> entries_;
  Converted<double, Real> widened_;
  Csr<double> own_entries_;
  std::unique_ptr<Layout<Real>> layout_;
};

}  // namespace thalweg::detail
