#pragma once

// A real sparse matrix. Products start on the compressed rows, and move to a tuned layout once
// enough of them are expected.

#include <memory>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/operators/sparse_rows.hpp"

namespace thalweg::detail {

template <class Real>
class SparseOperator final : public SparseRows<Real>,
                             public BatchOperator<Real>,
                             public Renumbering {
 public:
  SparseOperator(MatrixLabel label, CheckedRows<Real> given, bool check, bool may_renumber)
      : SparseRows<Real>(std::move(given)),
        is_transposed_(label.is_transposed),
        layout_(row_layout(rows())) {
    // Renumbering first makes the check faster too.
    if (may_renumber) renumber(numbering_for_locality(rows()));
    label.original = numbering_.old_of.data();
    if (!check) {
      this->read_diagonal();
    } else if (this->check_values(label) == Symmetry::exact) {
      is_transposed_ = false;
    }
  }

  double apply(const Real* x, Real* y) override { return layout_->multiply({x, y})[0]; }
  void residual(const Real* b, const Real* x, Real* r) override { residual_of<1>(b, x, r); }
  void precise_residual(const Real* b, const Real* x, Real* r) override {
    residual_of<1, ExtendedSum<Real>>(b, x, r);
  }

  LaneSums apply_batch(const Real* x, Real* y) override { return layout_->multiply({x, y, lanes}); }
  LaneSums apply_widening(const float* x, Real* y) override {
    return layout_->multiply_widening({x, y, lanes});
  }
  void batch_residual(const Real* x, Real* r) override { residual_of<lanes>(r, x, r); }

  [[nodiscard]] LayoutSummary layout() const override {
    return {layout_->name(), layout_->bytes()};
  }

  void expect_products(double count) override {
    if (is_tuned_ || count < products_to_repay_diagonals || rows().nonzeros() <= this->size())
      return;
    std::unique_ptr<Layout<Real>> tuned;
    if (may_be_stencil_) tuned = try_stencil_layout(rows());
    may_be_stencil_ = tuned != nullptr;
    if (!tuned && count >= products_to_repay_other_layouts) tuned = choose_general_layout(rows());
    is_tuned_ = tuned != nullptr;
    if (tuned) layout_ = std::move(tuned);
  }

  void improve_locality() override {
    if (is_tuned_ || !numbering_.empty() || this->is_stand_in()) return;
    if (renumber(numbering_for_locality(rows()))) this->read_diagonal();
  }

  [[nodiscard]] const Numbering& numbering() const override { return numbering_; }

  bool inherit_analysis(Operator<Real>& previous) override {
    auto* old = as<SparseOperator>(previous);
    if (old == nullptr || old->rows().nonzeros() != rows().nonzeros()) return false;
    if (this->is_stand_in() && !old->numbering_.empty()) return false;
    if (renumber(old->numbering_.clone())) this->read_diagonal();
    if (!rows().has_pattern_of(old->rows())) return false;
    if (old->is_tuned_) {
      // The old operator falls back on its rows, so it stays usable if an interrupt follows.
      auto tuned = std::exchange(old->layout_, row_layout(old->rows()));
      old->is_tuned_ = false;
      tuned->refill(rows());
      layout_ = std::move(tuned);
      is_tuned_ = true;
    }
    return true;
  }

 private:
  using SparseRows<Real>::rows;

  /// The time of each conversion, over the time that it saves in one product.
  static constexpr double products_to_repay_diagonals = 3;
  static constexpr double products_to_repay_other_layouts = 9;

  CsrView<double> real_entries() override {
    widened_.follow(rows());
    return widened_.view();
  }

  /// Returns whether the rows have moved. The diagonal is left as it was.
  bool renumber(Numbering numbering) {
    if (numbering.empty()) return false;
    this->replace_rows(renumbered(rows(), numbering));
    numbering_ = std::move(numbering);
    layout_ = row_layout(rows());
    return true;
  }

  /// The iteration may take the columns of a nearly symmetric matrix for its rows; the verdict on
  /// the answer may not.
  template <Index Width, class Sum = double>
  void residual_of(const Real* b, const Real* x, Real* r) {
    if (!is_transposed_) return this->template residual_by_rows<Width, Sum>(b, x, r);
    const CsrView<Real> a = rows();
    Buffer<Sum> sums(Width * a.rows, Sum{});
    for (Index j = 0; j < a.rows; ++j) {
      for (Index k = a.offsets[j]; k < a.offsets[j + 1]; ++k) {
        for (Index lane = 0; lane < Width; ++lane)
          add_product(sums[Width * a.columns[k] + lane], a.values[k], x[Width * j + lane]);
      }
    }
    for (Index i = 0; i < Width * a.rows; ++i) r[i] = static_cast<Real>(b[i] - sums[i]);
  }

  bool is_transposed_;
  bool is_tuned_ = false;
  bool may_be_stencil_ = true;
  Numbering numbering_;
  Converted<double, Real> widened_;
  std::unique_ptr<Layout<Real>> layout_;
};

}  // namespace thalweg::detail
