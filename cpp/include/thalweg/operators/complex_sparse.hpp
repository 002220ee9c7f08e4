#pragma once

// A sparse Hermitian matrix. Its products stay on the compressed rows.

#include <complex>

#include "thalweg/kernels/real_form.hpp"
#include "thalweg/operators/sparse_rows.hpp"

namespace thalweg::detail {

template <class Real>
class ComplexSparseOperator final : public SparseRows<std::complex<Real>> {
  using Scalar = std::complex<Real>;

 public:
  ComplexSparseOperator(MatrixLabel label, CheckedRows<Scalar> rows, bool check)
      : SparseRows<Scalar>(std::move(rows)) {
    if (check) {
      this->check_values(label);
    } else {
      this->read_diagonal();
    }
    if (label.is_transposed) this->replace_rows(transpose(this->rows()));
  }

  double apply(const Real* x, Real* y) override {
    this->template multiply_plainly<1>(x, y, [](Index, Widened<Scalar> ax) { return ax; });
    return dot(this->size(), x, y);
  }

  void residual(const Real* b, const Real* x, Real* r) override {
    this->template residual_by_rows<1>(b, x, r);
  }

  void precise_residual(const Real* b, const Real* x, Real* r) override {
    this->template residual_by_rows<1, ExtendedSum<Scalar>>(b, x, r);
  }

  [[nodiscard]] LayoutSummary layout() const override { return {"rows", 0}; }

  bool inherit_analysis(Operator<Real>& previous) override {
    const auto* old = as<ComplexSparseOperator>(previous);
    return old != nullptr && this->rows().has_pattern_of(old->rows());
  }

 private:
  CsrView<double> real_entries() override {
    real_form_ = real_form(this->rows());
    return real_form_.view();
  }

  Csr<double> real_form_;
};

}  // namespace thalweg::detail
