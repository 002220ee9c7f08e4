#pragma once

// Stores, checks and applies the user's Hessian matrix.

#include <algorithm>
#include <memory>
#include <optional>

#include "thalweg/kernels/dense.hpp"
#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/symmetrise.hpp"
#include "thalweg/minimize/objective/hessian_solver.hpp"
#include "thalweg/operators/operator.hpp"
#include "thalweg/operators/sparse_input.hpp"

namespace thalweg::detail {

/// The latest Hessian that the user supplied, dense or sparse. While a sparse one keeps its
/// pattern, taking new values allocates nothing.
///
/// Approximate Hessians are often slightly asymmetric, so only a missing triangle is an error.
template <class Real>
class Hessian final : public Operator<Real> {
 public:
  explicit Hessian(Index n) : Operator<Real>(n) {}

  [[nodiscard]] bool is_sparse() const { return dense_ == nullptr; }
  [[nodiscard]] bool is_finite() const { return magnitude_ < infinity; }
  [[nodiscard]] double magnitude() const { return magnitude_; }  ///< max |H|
  [[nodiscard]] const Real* dense() const { return dense_; }
  [[nodiscard]] CsrView<Real> sparse() const { return rows_.view(); }

  /// Changes whenever the sparse pattern does.
  [[nodiscard]] Index pattern() const { return pattern_; }

  /// For this sparse pattern; null if a factorisation should be the faster, whose analysis may
  /// then be left in `tree`.
  [[nodiscard]] std::unique_ptr<HessianSolver<Real>> iterative_solver(
      std::shared_ptr<const FrontTree>& tree) const {
    return make_solver_(rows_.view(), tree);
  }

  /// Borrows n x n values, and makes them symmetric in place.
  void assign(Real* values) {
    const Index n = this->size();
    dense_ = values;
    magnitude_ = max_abs(n * n, values);
    Triangles seen;
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < i; ++j) {
        Real& lower = values[i * n + j];
        Real& upper = values[j * n + i];
        seen.note(true, lower, magnitude_);
        seen.note(false, upper, magnitude_);
        lower = upper = lower / 2 + upper / 2;
      }
    }
    if (checks_triangles_) seen.require_both();
  }

  /// Cuts some variables loose from the rest, so that a solve leaves them where they are.
  void isolate(FunctionRef<bool(Index)> is_held) {
    const Index n = this->size();
    const auto for_each_entry = [&](const auto& visit) {
      for (Index i = 0; i < n; ++i) {
        const Index begin = is_sparse() ? rows_.offsets[i] : i * n;
        const Index end = is_sparse() ? rows_.offsets[i + 1] : begin + n;
        for (Index k = begin; k < end; ++k)
          is_sparse() ? visit(i, rows_.columns[k], rows_.values[k])
                      : visit(i, k - begin, dense_[k]);
      }
    };
    for_each_entry(
        [&](Index i, Index j, Real& value) { value = is_held(i) || is_held(j) ? 0 : value; });
    magnitude_ =
        is_sparse() ? max_abs(rows_.values.size(), rows_.values.data()) : max_abs(n * n, dense_);
    const auto pivot = static_cast<Real>(magnitude_ > 0 ? magnitude_ : 1);
    for_each_entry(
        [&](Index i, Index j, Real& value) { value = i == j && is_held(i) ? pivot : value; });
    is_layout_stale_ = true;
  }

  /// For a matrix of differences, whose triangles are never mistaken.
  void trust_triangles() { checks_triangles_ = false; }

  template <class StorageIndex>
  void assign(const SparseInput<Real, StorageIndex>& input);

  double apply(const Real* x, Real* y) override {
    const Index n = this->size();
    if (!is_sparse()) {
      if (!product_) product_.emplace(n);
      (*product_)(dense_, n, x, y);
      return dot(n, x, y);
    }
    if (!layout_) {
      layout_ = make_layout_(rows_.view());
    } else if (is_layout_stale_) {
      layout_->refill(rows_.view());
    }
    is_layout_stale_ = false;
    return layout_->multiply({x, y})[0];
  }

 private:
  /// An entry below this share of the largest may be the error of an approximation to 0.
  static constexpr double negligible_coupling = 1e-4;

  struct Triangles {
    bool has_lower = false;
    bool has_upper = false;
    bool is_coupled = false;

    void note(bool is_lower, Real value, double magnitude) {
      (is_lower ? has_lower : has_upper) |= value != 0;
      is_coupled |= std::abs(value) > negligible_coupling * magnitude;
    }

    void require_both() const {
      require(!is_coupled || has_lower == has_upper,
              "the Hessian must be symmetric, but it holds only one triangle");
    }
  };

  void assign_checked(CsrView<Real> a) {
    const Index n = this->size();
    Csr<Real> both;
    if (!has_symmetric_pattern(a)) {
      const double magnitude = max_abs(a.nonzeros(), a.values);
      Triangles seen;
      for (Index i = 0; i < n; ++i) {
        for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
          if (a.columns[k] != i) seen.note(a.columns[k] < i, a.values[k], magnitude);
        }
      }
      seen.require_both();
      both = symmetrised(a);
      a = both.view();
    }
    if (pattern_ == 0 || !a.has_pattern_of(rows_.view())) {
      rows_ = Csr<Real>::with_pattern_of(a);
      layout_.reset();
      ++pattern_;
    }
    take_values(a.values);
  }

  void take_values(const Real* values) {
    copy(rows_.values.size(), values, rows_.values.data());
    magnitude_ = max_abs(rows_.values.size(), values);
    is_layout_stale_ = true;
  }

  Real* dense_ = nullptr;
  std::optional<SymmetricProduct<Real>> product_;
  Csr<Real> rows_;
  std::unique_ptr<Layout<Real>> layout_;
  /// These two are set with the first sparse values, so that programs with none do not compile
  /// them.
  std::unique_ptr<Layout<Real>> (*make_layout_)(CsrView<Real>) = nullptr;
  std::unique_ptr<HessianSolver<Real>> (*make_solver_)(const CsrView<Real>&,
                                                       std::shared_ptr<const FrontTree>&) = nullptr;
  Index pattern_ = 0;
  double magnitude_ = 0;
  bool is_layout_stale_ = false;
  bool checks_triangles_ = true;
};

template <class Real>
template <class StorageIndex>
void Hessian<Real>::assign(const SparseInput<Real, StorageIndex>& input) {
  dense_ = nullptr;
  make_layout_ = [](CsrView<Real> rows) { return choose_layout(rows); };
  make_solver_ = AutomaticHessianSolver<Real>::make_if_faster;
  const Index* offsets = rows_.offsets.data();
  const Index n = this->size();
  if (pattern_ > 0 && std::equal(offsets, offsets + n + 1, input.offsets) &&
      offsets[n] <= input.capacity &&
      std::equal(rows_.columns.data(), rows_.columns.data() + offsets[n], input.indices)) {
    take_values(input.values);
  } else {
    assign_checked(CheckedRows<Real>("the Hessian", input, Lifetime::borrow).view());
  }
}

}  // namespace thalweg::detail
