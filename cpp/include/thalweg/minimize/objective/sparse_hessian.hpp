#pragma once

// A sparse Hessian, and solves with it.

#include <algorithm>
#include <memory>
#include <utility>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/symmetrise.hpp"
#include "thalweg/minimize/objective/dense_hessian.hpp"
#include "thalweg/minimize/objective/hessian_solver.hpp"
#include "thalweg/operators/sparse_input.hpp"

namespace thalweg::detail {

/// While the pattern stays, taking new values allocates nothing, and the analysis is kept. Its
/// functions are not inline, so that `extern template` keeps the solvers out of the caller.
template <class Real>
class SparseHessian final : public Hessian<Real> {
 public:
  SparseHessian();
  ~SparseHessian();

  template <class StorageIndex>
  void assign(const SparseInput<Real, StorageIndex>& input);

  [[nodiscard]] CsrView<Real> sparse() const override { return rows_.view(); }
  double apply(const Real* x, Real* y) override;
  bool solve(double shift, const Real* b, Real* x, double rtol) override;
  void isolate(FunctionRef<bool(Index)> is_held) override;

 private:
  void take_values(const Real* values);
  bool factorise(double shift);

  Csr<Real> rows_;
  std::unique_ptr<Layout<Real>> layout_;
  std::unique_ptr<SparseCholesky<Real>> factor_;
  std::unique_ptr<HessianSolver<Real>> iterative_;
  bool is_layout_stale_ = false;
  bool has_chosen_solver_ = false;
};

template <class Real>
SparseHessian<Real>::SparseHessian() = default;

template <class Real>
SparseHessian<Real>::~SparseHessian() = default;

template <class Real>
template <class StorageIndex>
void SparseHessian<Real>::assign(const SparseInput<Real, StorageIndex>& input) {
  const Index* offsets = rows_.offsets.data();
  const Index n = input.rows;
  if (offsets != nullptr && std::equal(offsets, offsets + n + 1, input.offsets) &&
      offsets[n] <= input.capacity &&
      std::equal(rows_.columns.data(), rows_.columns.data() + offsets[n], input.indices))
    return take_values(input.values);

  const CheckedRows<Real> checked("the Hessian", input, Lifetime::borrow);
  CsrView<Real> a = checked.view();
  Csr<Real> both;
  if (!has_symmetric_pattern(a)) {
    TriangleCheck check;
    for (Index i = 0; i < n; ++i) {
      a.for_each_in_row(i, [&](Index j, Real value) {
        if (j != i) check.note(j < i, value);
      });
    }
    check.require_both(max_abs(a.nonzeros(), a.values));
    both = symmetrised(a);
    a = both.view();
  }
  if (offsets == nullptr || !a.has_pattern_of(rows_.view())) {
    rows_ = Csr<Real>::with_pattern_of(a);
    layout_.reset();
    factor_.reset();
    iterative_.reset();
    has_chosen_solver_ = false;
  }
  take_values(a.values);
}

template <class Real>
void SparseHessian<Real>::take_values(const Real* values) {
  copy(rows_.values.size(), values, rows_.values.data());
  this->magnitude_ = max_abs(rows_.values.size(), values);
  this->factorised_shift_ = not_a_number;
  is_layout_stale_ = true;
}

template <class Real>
double SparseHessian<Real>::apply(const Real* x, Real* y) {
  if (!layout_) {
    layout_ = choose_layout(rows_.view());
  } else if (is_layout_stale_) {
    layout_->refill(rows_.view());
  }
  is_layout_stale_ = false;
  return layout_->multiply({x, y})[0];
}

template <class Real>
bool SparseHessian<Real>::solve(double shift, const Real* b, Real* x, double rtol) {
  if (rtol > 0 && !has_chosen_solver_) {
    std::shared_ptr<const FrontTree> tree;
    iterative_ = HessianSolver<Real>::make_if_faster(rows_.view(), tree);
    if (tree) factor_ = std::make_unique<SparseCholesky<Real>>(std::move(tree));
    has_chosen_solver_ = true;
  }
  if (std::exchange(this->factorised_shift_, not_a_number) != shift) {
    if (iterative_) iterative_->take(rows_.values.data(), shift);
    if (!iterative_ && !factorise(shift)) return false;
  }
  this->factorised_shift_ = shift;
  if (iterative_) return iterative_->solve(b, x, rtol);
  factor_->solve(b, x);
  return true;
}

template <class Real>
bool SparseHessian<Real>::factorise(double shift) {
  if (!factor_) factor_ = SparseCholesky<Real>::analyse(rows_.view());
  if (!factor_) {
    fail<TooLarge>(concat("the factor of the Hessian will not fit in memory for n = ",
                          rows_.view().rows, "; use method 'newton-cg'"));
  }
  return factor_->factorise(rows_.view(), shift);
}

template <class Real>
void SparseHessian<Real>::isolate(FunctionRef<bool(Index)> is_held) {
  this->isolate_entries(is_held, [&](const auto& visit) {
    for (Index i = 0; i < rows_.view().rows; ++i) {
      for (Index k = rows_.offsets[i]; k < rows_.offsets[i + 1]; ++k)
        visit(i, rows_.columns[k], rows_.values[k]);
    }
  });
  is_layout_stale_ = true;
}

}  // namespace thalweg::detail
