#pragma once

// A dense matrix as an operator.

#include <algorithm>

#include "thalweg/core/compensated.hpp"
#include "thalweg/kernels/dense.hpp"
#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/kernels/symmetrise.hpp"
#include "thalweg/operators/capabilities.hpp"
#include "thalweg/operators/clustering.hpp"
#include "thalweg/operators/collinearity.hpp"
#include "thalweg/operators/sparse_input.hpp"

namespace thalweg::detail {

/// A dense matrix, stored by rows or, if its label says so, by columns.
template <class Scalar>
class DenseOperator : public LocalMatrix<RealOf<Scalar>>, public DenseEntries {
  using Real = RealOf<Scalar>;
  using Wide = Widened<Scalar>;

 public:
  /// `room` may offer space for the diagonal, so that a small system allocates nothing.
  DenseOperator(MatrixLabel label, DenseView<Scalar> a, Lifetime lifetime, bool check,
                Real* room = nullptr)
      : LocalMatrix<Real>(a.rows, reals_in<Scalar>),
        a_(a),
        is_transposed_(label.is_transposed),
        own_diagonal_(room != nullptr ? 0 : this->size()),
        diagonal_(room != nullptr ? room : own_diagonal_.data()),
        product_(is_complex<Scalar> ? 0 : a.rows) {
    for (Index i = 0; i < a.rows; ++i) {
      std::fill_n(diagonal_ + i * reals_in<Scalar>, reals_in<Scalar>, std::real(a.at(i, i)));
    }
    is_exactly_symmetric_ = check && check_dense(label, a, diagonal_) == Symmetry::exact;
    if (lifetime == Lifetime::copy) {
      own_ = Buffer<Scalar>(a.rows * a.rows);
      for_rows([&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) std::copy_n(a.row(i), a.rows, &own_[i * a.rows]);
      });
      a_ = {a.rows, a.rows, own_.data()};
    }
  }

  double apply(const Real* x, Real* y) override {
    if constexpr (is_complex<Scalar>) {
      multiply_plainly<Wide>(x, y, [](Index, Wide ax) { return ax; });
    } else {
      product_(a_.values, a_.stride, x, y);
    }
    return dot(this->size(), x, y);
  }

  void copy_row(Index i, Index begin, Index end, double* row) const override {
    if constexpr (is_complex<Scalar>) {
      for (Index j = begin; j < end; ++j) row[j] = real_entry(i, j);
    } else {
      std::copy(a_.row(i) + begin, a_.row(i) + end, row + begin);
    }
    for (const Anchor& anchor : this->anchors()) {
      if (anchor.row == i && begin <= i && i < end) row[i] += anchor.weight;
    }
  }

  void residual(const Real* b, const Real* x, Real* r) override {
    if (has_faithful_product()) return Operator<Real>::residual(b, x, r);
    plain_residual<Wide>(b, x, r);
  }

  void precise_residual(const Real* b, const Real* x, Real* r) override {
    plain_residual<ExtendedSum<Scalar>>(b, x, r);
  }

  [[nodiscard]] bool is_collinear() const override { return has_collinear_row(a_, diagonal_); }

  FloatingParts find_floating_parts() override {
    return cluster_rows(a_, RowParts::of_dense(a_.rows), diagonal_, local_space(), nullptr);
  }

  [[nodiscard]] Index work() const override { return 1 + this->size() * this->size() / 2; }
  [[nodiscard]] const Real* diagonal() const override { return diagonal_; }

  [[nodiscard]] LayoutSummary layout() const override {
    return {"dense", a_.rows * a_.rows / 2 * Index{sizeof(Scalar)}};
  }

 protected:
  CsrView<double> plain_entries() override {
    const Index n = this->size();
    if (entries_.offsets.empty()) {
      const auto rows = build_rows<double>(
          n, n, 8 * n, n * n, [&](Index begin, Index end, RowWriter<double>& out) {
            for (Index i = begin; i < end; ++i, out.end_row()) {
              out.reserve(n);
              for (Index j = 0; j < n; ++j) {
                if (const double value = real_entry(i, j); value != 0)
                  out.put(static_cast<Column>(j), value);
              }
            }
          });
      entries_ = symmetrised(rows.view());
    }
    return entries_.view();
  }

  [[nodiscard]] const DenseView<Scalar>& view() const { return a_; }

  /// Whether the fast product is fit to judge an answer.
  [[nodiscard]] bool has_faithful_product() const {
    return std::is_same_v<Scalar, double> && is_exactly_symmetric_;
  }

  template <class Body>
  void for_rows(const Body& body) const {
    const EvenParts parts(a_.rows, 128);
    parallel_for(parts.count(), work(), [&](Index part) { body(parts[part], parts[part + 1]); });
  }

 private:
  [[nodiscard]] double real_entry(Index i, Index j) const {
    constexpr Index parts = reals_in<Scalar>;
    const Scalar stored = a_.at(i / parts, j / parts);
    return real_form(is_transposed_ ? conjugate(stored) : stored, i % parts, j % parts);
  }

  template <class Sum>
  void plain_residual(const Real* b, const Real* x, Real* r) const {
    const auto* rhs = reinterpret_cast<const Scalar*>(b);
    multiply_plainly<Sum>(x, r, [&](Index i, Sum ax) { return Wide(rhs[i]) - ax; });
  }

  /// out[i] = finish(i, (Ax)[i]), from the whole matrix.
  template <class Sum, class Finish>
  void multiply_plainly(const Real* x, Real* out, const Finish& finish) const {
    const auto* in = reinterpret_cast<const Scalar*>(x);
    // Several rows at once hide the latency of the sums; columns need whole cache lines.
    const Index height = is_transposed_ ? 128 : 4;
    const Index row_step = is_transposed_ ? 1 : a_.stride;
    const Index column_step = is_transposed_ ? a_.stride : 1;
    for_rows([&](Index begin, Index end) {
      for (Index top = begin; top < end; top += height) {
        const Index rows = std::min(height, end - top);
        std::array<Sum, 128> ax{};
        for (Index j = 0; j < a_.rows; ++j) {
          const Scalar* column = a_.values + top * row_step + j * column_step;
          for (Index r = 0; r < rows; ++r) add_product(ax[r], column[r * row_step], in[j]);
        }
        for (Index r = 0; r < rows; ++r) {
          reinterpret_cast<Scalar*>(out)[top + r] = static_cast<Scalar>(finish(top + r, ax[r]));
        }
      }
    });
  }

  DenseView<Scalar> a_;
  bool is_transposed_;
  bool is_exactly_symmetric_ = false;
  Buffer<Scalar> own_;
  Csr<double> entries_;

  Buffer<Real> own_diagonal_;
  Real* diagonal_;
  SymmetricProduct<Real> product_;
};

/// A real one also takes batches.
template <class Real>
class BatchDenseOperator final : public DenseOperator<Real>, public BatchOperator<Real> {
 public:
  using DenseOperator<Real>::DenseOperator;

  LaneSums apply_batch(const Real* x, Real* y) override {
    const DenseView<Real>& a = this->view();
    this->for_rows([&](Index begin, Index end) {
      at_simd_level([&](auto level) {
        multiply_dense_batch(level, begin, end, a.rows, a.values, a.stride, x, y);
      });
    });
    return batch_dot(a.rows, lanes, x, y);
  }

  LaneSums apply_widening(const float* x, Real* y) override {
    room_.resize(lanes * this->size());
    std::copy_n(x, room_.size(), room_.data());
    return apply_batch(room_.data(), y);
  }

  void batch_residual(const Real* x, Real* r) override {
    const Index n = this->size();
    room_.resize(lanes * n);
    if (this->has_faithful_product()) {
      apply_batch(x, room_.data());
      return combine(lanes * n, 1.0, r, -1.0, room_.data(), r);
    }
    Real* one_x = room_.data();
    Real* one_r = one_x + n;
    for (Index k = 0; k < lanes; ++k) {
      for (Index i = 0; i < n; ++i) {
        one_x[i] = x[lanes * i + k];
        one_r[i] = r[lanes * i + k];
      }
      this->residual(one_r, one_x, one_r);
      for (Index i = 0; i < n; ++i) r[lanes * i + k] = one_r[i];
    }
  }

 private:
  Buffer<Real> room_;
};

}  // namespace thalweg::detail
