#pragma once

// A matrix of any shape, as a linear least-squares problem uses it. Real is always double: what
// reaches the solvers is a template so that a program that never calls lstsq does not compile it.

#include <algorithm>
#include <functional>
#include <memory>

#include "thalweg/kernels/history.hpp"
#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/least_squares/normal_product.hpp"
#include "thalweg/linear/compiled.hpp"
#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/operators/sparse_input.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

class StoredDesign;

/// The design matrix A, with each row multiplied by the root of its weight.
class Design : Pinned {
 public:
  Design(Index rows, Index cols) : rows_(rows), cols_(cols) {}
  virtual ~Design() = default;

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }

  virtual void multiply(const double* x, double* y) = 0;
  virtual void multiply_transposed(const double* y, double* x) = 0;

  /// Null if only the products are known.
  virtual StoredDesign* stored() { return nullptr; }

 private:
  Index rows_;
  Index cols_;
};

/// One whose entries can be read. Times are in the units of costs.hpp.
class StoredDesign : public Design {
 public:
  using Design::Design;

  StoredDesign* stored() final { return this; }
  [[nodiscard]] virtual bool is_dense() const { return false; }
  [[nodiscard]] virtual Index entries() const = 0;
  virtual void column_squares(double* out) = 0;

  /// Of an iteration of CG under a diagonal preconditioner.
  [[nodiscard]] double time_to_iterate() const {
    // Measured: a sparse A and its transpose have no symmetric layout to share.
    const double slower = is_dense() ? 1 : 2.5;
    return slower * costs::jacobi_iteration(
                        {static_cast<double>(rows() + cols()), 2 * static_cast<double>(entries())});
  }

  /// Some rows of A diag(factors), as OrthogonalFactor takes them.
  virtual void write_rows(const double* factors, Index top, Index count, double* block) const = 0;

  /// The time that normal_matrix() takes; infinite if the result might not fit in memory.
  virtual double time_to_form() = 0;

  /// A'A + diag(shifts), or a sparser matrix that differs from it by a low rank.
  virtual OperatorPointer<double> normal_matrix(const double* shifts) = 0;

  /// These two are empty unless A is sparse.
  [[nodiscard]] virtual CsrView<double> by_rows() const { return {}; }
  [[nodiscard]] virtual CsrView<double> by_columns() const { return {}; }

  /// The rows of normal_matrix(), if A is sparse.
  virtual CsrView<double> normal_rows(const double* /*shifts*/) { return {}; }
};

class CallableDesign final : public Design {
 public:
  using Product = std::function<void(const double*, double*)>;

  /// `roots` is borrowed, and may be null.
  CallableDesign(Index rows, Index cols, Product product, Product transposed, const double* roots)
      : Design(rows, cols),
        product_(std::move(product)),
        transposed_(std::move(transposed)),
        roots_(roots),
        weighted_(roots != nullptr ? rows : 0) {}

  void multiply(const double* x, double* y) override {
    product_(x, y);
    if (roots_ != nullptr) weigh(rows(), roots_, y, y);
  }

  void multiply_transposed(const double* y, double* x) override {
    if (roots_ != nullptr) weigh(rows(), roots_, y, weighted_.data());
    transposed_(roots_ != nullptr ? weighted_.data() : y, x);
  }

 private:
  Product product_;
  Product transposed_;
  const double* roots_;
  Buffer<double> weighted_;
};

template <class Real>
class DenseDesign final : public StoredDesign {
 public:
  /// Borrows contiguous values, unless there are weights.
  DenseDesign(Index rows, Index cols, const Real* values, bool by_columns, const double* roots)
      : StoredDesign(rows, cols),
        by_columns_(by_columns),
        length_(by_columns ? rows : cols),
        lines_{values, length_, by_columns ? cols : rows} {
    require(max_abs(rows * cols, values) < infinity, "A must be finite");
    if (roots == nullptr) return;
    weighted_.resize(rows * cols);
    for (Index k = 0; k < lines_.count; ++k) {
      double* line = &weighted_[k * length_];
      by_columns ? weigh(rows, roots, lines_[k], line) : rescale(cols, roots[k], lines_[k], line);
    }
    lines_.first = weighted_.data();
  }

  [[nodiscard]] bool is_dense() const override { return true; }
  [[nodiscard]] Index entries() const override { return rows() * cols(); }

  void multiply(const double* x, double* y) override { by_columns_ ? mix(x, y) : project(x, y); }
  void multiply_transposed(const double* y, double* x) override {
    by_columns_ ? project(y, x) : mix(y, x);
  }

  void column_squares(double* out) override {
    std::fill_n(out, cols(), 0.0);
    for (Index k = 0; k < lines_.count; ++k) {
      if (by_columns_) out[k] = dot(length_, lines_[k], lines_[k]);
      for (Index j = 0; !by_columns_ && j < length_; ++j) out[j] += square(lines_[k][j]);
    }
  }

  void write_rows(const double* factors, Index top, Index count, double* block) const override {
    for (Index j = 0; j < cols(); ++j) {
      for (Index i = 0; i < count; ++i)
        block[j * count + i] = factors[j] * (by_columns_ ? lines_[j][top + i] : lines_[top + i][j]);
    }
  }

  /// With its factorisation, which is all that a dense one is good for.
  double time_to_form() override {
    const auto n = static_cast<double>(cols());
    const double flops = n * n * (static_cast<double>(rows()) + n / 3);
    return fits_in_memory(24 * n * n) ? costs::per_flop * flops : infinity;
  }

  OperatorPointer<double> normal_matrix(const double* shifts) override {
    const Index n = cols();
    Buffer<double> product(n * n);
    form_gram(rows(), n, lines_.first, by_columns_, nullptr, product.data());
    for (Index j = 0; j < n; ++j) product[j * n + j] += shifts[j];
    return make_dense_operator<double>({"A'A"}, {n, n, product.data()}, Lifetime::copy, false);
  }

 private:
  void mix(const double* factors, double* out) const {
    mix_columns<double>(length_, {lines_, factors, nullptr, 0, out});
  }

  void project(const double* v, double* out) const {
    const EvenParts parts(lines_.count, 16);
    parallel_for(parts.count(), entries(), [&](Index part) {
      for (Index k = parts[part]; k < parts[part + 1]; ++k) out[k] = dot(length_, lines_[k], v);
    });
  }

  bool by_columns_;
  Index length_;
  VectorSet<double> lines_;  ///< The rows or the columns, as they are stored.
  Buffer<double> weighted_;
};

template <class Real>
class SparseDesign final : public StoredDesign {
 public:
  /// Borrows what it can of `input`, which holds the columns of A if `by_columns`.
  template <class StorageIndex>
  SparseDesign(const SparseInput<Real, StorageIndex>& input, bool by_columns, const double* roots)
      : StoredDesign(by_columns ? input.cols : input.rows, by_columns ? input.rows : input.cols),
        given_("A", input, Lifetime::borrow) {
    require(input.cols <= max_rows, "A is larger than one process can number");
    CsrView<double> given = given_.view();
    require(max_abs(given.nonzeros(), given.values) < infinity, "A must be finite");
    if (roots != nullptr) {
      weighted_.resize(given.nonzeros());
      RowParts(given).for_each([&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
          for (Index k = given.offsets[i]; k < given.offsets[i + 1]; ++k)
            weighted_[k] = given.values[k] * roots[by_columns ? given.columns[k] : i];
        }
      });
      given.values = weighted_.data();
    }
    other_ = transpose(given);
    by_rows_ = by_columns ? other_.view() : given;
    by_columns_ = by_columns ? given : other_.view();
    product_ = row_layout(by_rows_);
    transposed_ = row_layout(by_columns_);
  }

  [[nodiscard]] Index entries() const override { return by_rows_.nonzeros(); }
  [[nodiscard]] CsrView<double> by_rows() const override { return by_rows_; }
  [[nodiscard]] CsrView<double> by_columns() const override { return by_columns_; }

  void multiply(const double* x, double* y) override {
    // Slices are faster, but take about this many products to repay their making.
    constexpr Index products_before_slices = 24;
    if (++products_ == products_before_slices) {
      product_ = slice_layout(by_rows_);
      transposed_ = slice_layout(by_columns_);
    }
    product_->multiply({x, y, 1, Blend<double>{1}});
  }

  void multiply_transposed(const double* y, double* x) override {
    transposed_->multiply({y, x, 1, Blend<double>{1}});
  }

  void column_squares(double* out) override {
    RowParts(by_columns_).for_each([&](Index begin, Index end) {
      for (Index j = begin; j < end; ++j) {
        out[j] = 0;
        by_columns_.for_each_in_row(j, [&](Index, double value) { out[j] += square(value); });
      }
    });
  }

  void write_rows(const double* factors, Index top, Index count, double* block) const override {
    write_dense_rows(by_rows_, factors, top, count, block);
  }

  double time_to_form() override {
    constexpr double per_term = 1.5;
    constexpr double per_entry = 12;
    constexpr double bytes_per_entry = 40;
    const double terms = RowSplit(by_rows_).terms;
    const double most_entries = std::min(terms, square(static_cast<double>(cols())));
    const bool fits = most_entries < max_rows && fits_in_memory(bytes_per_entry * most_entries);
    return fits ? per_term * terms + per_entry * most_entries : infinity;
  }

  CsrView<double> normal_rows(const double* shifts) override {
    normal_ = std::make_unique<NormalProduct>(by_rows_, by_columns_, RowSplit(by_rows_).longest);
    normal_->fill(by_rows_, by_columns_, nullptr, shifts);
    return normal_->view();
  }

  OperatorPointer<double> normal_matrix(const double* shifts) override {
    normal_rows(shifts);
    return make_sparse_operator({"A'A"}, normal_->input(), Lifetime::borrow, false, false);
  }

 private:
  CheckedRows<double> given_;
  Buffer<double> weighted_;
  Csr<double> other_;
  CsrView<double> by_rows_;
  CsrView<double> by_columns_;
  std::unique_ptr<Layout<double>> product_;
  std::unique_ptr<Layout<double>> transposed_;
  std::unique_ptr<NormalProduct> normal_;
  Index products_ = 0;
};

}  // namespace thalweg::detail
