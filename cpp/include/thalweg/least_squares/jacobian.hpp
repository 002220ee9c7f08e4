#pragma once

// A Jacobian whose form is known only at run time: dense, sparse, or given by its products.

#include <Eigen/Core>
#include <algorithm>
#include <functional>
#include <memory>

#include "thalweg/least_squares/dense_jacobian.hpp"
#include "thalweg/least_squares/sparse_normal.hpp"

namespace thalweg::detail {

/// It has the members of DenseJacobian.
template <int M, int N>
class AnyJacobian {
 public:
  using Dense = Eigen::Matrix<double, M, N>;
  using Square = Eigen::Matrix<double, N, N>;
  using Product = std::function<void(const double*, double*)>;

  [[nodiscard]] JacobianForm form() const { return form_; }
  Dense& dense() { return dense_.dense(); }
  [[nodiscard]] const Dense& dense() const { return dense_.dense(); }
  [[nodiscard]] CsrView<double> by_rows() const { return rows_.view(); }
  [[nodiscard]] CsrView<double> by_columns() const { return columns_.view(); }

  [[nodiscard]] const Square* gram() const {
    return form_ == JacobianForm::dense ? dense_.gram() : nullptr;
  }

  /// Whether J'J is worth forming.
  [[nodiscard]] bool has_normal_matrix() const {
    return form_ == JacobianForm::dense || (form_ == JacobianForm::sparse && !has_long_rows_);
  }

  [[nodiscard]] bool has_local_sets() const { return has_local_sets_; }

  /// To be filled.
  Dense& make_dense(Index m, Index n) {
    take_form(JacobianForm::dense, m, n);
    return dense_.make_dense(m, n);
  }

  /// While the pattern stays, this allocates nothing.
  template <class StorageIndex>
  void assign(const SparseInput<double, StorageIndex>& input) {
    take_form(JacobianForm::sparse, input.rows, input.cols);
    const Index* offsets = rows_.offsets.data();
    if (offsets != nullptr && std::equal(offsets, offsets + m_ + 1, input.offsets) &&
        offsets[m_] <= input.capacity &&
        std::equal(rows_.columns.data(), rows_.columns.data() + offsets[m_], input.indices))
      return copy_values(input.values);
    const CheckedRows<double> checked("the Jacobian", input, Lifetime::borrow);
    if (offsets == nullptr || !checked.view().has_pattern_of(rows_.view()))
      take_pattern(checked.view());
    copy_values(checked.view().values);
  }

  void assign(Index m, Index n, Product product, Product transposed) {
    take_form(JacobianForm::products, m, n);
    product_ = std::move(product);
    transposed_ = std::move(transposed);
  }

  /// finish_columns() must follow a change.
  template <class Visit>
  void for_each_in_column(Index j, const Visit& visit) {
    if (form_ == JacobianForm::dense) return dense_.for_each_in_column(j, visit);
    for (Index k = columns_.offsets[j]; k < columns_.offsets[j + 1]; ++k)
      visit(Index{columns_.columns[k]}, columns_.values[k]);
  }

  void finish_columns() {
    for (Index k = 0; k < places_.size(); ++k) rows_.values[places_[k]] = columns_.values[k];
  }

  void multiply(const double* v, double* out) const {
    if (form_ == JacobianForm::products) return product_(v, out);
    if (form_ == JacobianForm::sparse) return multiply_rows(by_rows(), v, out);
    dense_.multiply(v, out);
  }

  void multiply_transposed(const double* u, double* out) const {
    if (form_ == JacobianForm::products) return transposed_(u, out);
    if (form_ == JacobianForm::sparse) return multiply_rows(by_columns(), u, out);
    dense_.multiply_transposed(u, out);
  }

  /// Products give only an estimate of the diagonal. `weights` is borrowed.
  void take_values(const double* weights, double* diagonal) {
    weights_ = weights;
    if (form_ == JacobianForm::dense) return dense_.take_values(weights, diagonal);
    if (form_ == JacobianForm::products)
      return estimate_column_squares(m_, n_, transposed_, weights, diagonal);
    parallel_ranges(n_, places_.size(), [&](Index begin, Index end) {
      for (Index j = begin; j < end; ++j) {
        double sum = 0;
        for_each_in_column(j, [&](Index i, double entry) {
          sum += (weights != nullptr ? weights[i] : 1) * square(entry);
        });
        diagonal[j] = sum;
      }
    });
    diagonal_ = diagonal;
    has_new_values_ = true;
  }

  /// From stored entries.
  void unweighted_normal_matrix(Square& out) const {
    if (form_ == JacobianForm::dense) return dense_.unweighted_normal_matrix(out);
    out.setZero(n_, n_);
    for (Index j = 0; j < n_; ++j) {
      by_columns().for_each_in_row(j, [&](Index i, double value) {
        by_rows().for_each_in_row(i, [&](Index k, double other) { out(k, j) += value * other; });
      });
    }
  }

  [[nodiscard]] bool is_zero_row(Index i) const {
    if (form_ == JacobianForm::dense) return dense_.is_zero_row(i);
    bool is_zero = true;
    by_rows().for_each_in_row(i, [&](Index /*j*/, double value) { is_zero &= value == 0; });
    return is_zero;
  }

  /// Only a dense one can be weighted.
  OrthogonalFactor<N>& orthogonal_factor(const double* factors, bool is_weighted) {
    if (form_ == JacobianForm::dense) return dense_.orthogonal_factor(factors, is_weighted);
    orthogonal_.factorise(m_, n_, [&](Index top, Index count, double* block) {
      write_dense_rows(by_rows(), factors, top, count, block);
    });
    return orthogonal_;
  }

  /// Only a dense one takes an S.
  void pose(const double* factors, const Square* s) {
    if (form_ == JacobianForm::dense) return dense_.pose(factors, s);
    if (!normal_) normal_ = std::make_unique<WholeNormal<double>>(by_rows(), by_columns());
    if (std::exchange(has_new_values_, false)) normal_->take_values(weights_, diagonal_);
    normal_->pose(factors);
  }

  bool solve(double damping, const double* b, double* x) {
    if (form_ == JacobianForm::dense) return dense_.solve(damping, b, x);
    return normal_->solve(damping, b, x);
  }

 private:
  void take_form(JacobianForm form, Index m, Index n) {
    require(n_ == 0 || form == form_,
            "the Jacobian must stay dense, sparse or an operator throughout a run");
    form_ = form;
    m_ = m;
    n_ = n;
  }

  void take_pattern(CsrView<double> a) {
    rows_ = Csr<double>::with_pattern_of(a);
    parallel_ranges(a.nonzeros(), a.nonzeros(), [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) rows_.values[k] = static_cast<double>(k);
    });
    columns_ = transpose(rows_.view());
    places_.resize(a.nonzeros());
    parallel_ranges(a.nonzeros(), a.nonzeros(), [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) places_[k] = static_cast<Index>(columns_.values[k]);
    });
    has_long_rows_ = RowSplit(a).longest != unlimited;
    normal_.reset();
    auto sets = has_long_rows_ ? std::nullopt : LocalSets::find(by_rows(), by_columns());
    has_local_sets_ = sets.has_value();
    if (sets) normal_ = std::make_unique<ReducedNormal<double>>(std::move(*sets), by_rows());
  }

  void copy_values(const double* values) {
    copy(places_.size(), values, rows_.values.data());
    parallel_ranges(places_.size(), 3 * places_.size(), [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) columns_.values[k] = values[places_[k]];
    });
  }

  static void multiply_rows(const CsrView<double>& a, const double* v, double* out) {
    row_layout(a)->multiply({v, out, 1, Blend<double>{1}});
  }

  JacobianForm form_ = JacobianForm::dense;
  Index m_ = 0;
  Index n_ = 0;
  DenseJacobian<M, N> dense_;
  OrthogonalFactor<N> orthogonal_;
  Csr<double> rows_;
  Csr<double> columns_;
  Buffer<Index> places_;  ///< Of each entry of `columns_`, in `rows_`.
  const double* weights_ = nullptr;
  const double* diagonal_ = nullptr;
  std::unique_ptr<SparseNormal> normal_;
  bool has_new_values_ = false;
  bool has_long_rows_ = false;
  bool has_local_sets_ = false;
  Product product_;
  Product transposed_;
};

}  // namespace thalweg::detail
