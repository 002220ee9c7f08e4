#pragma once

// The layout that costs nothing to set up.

#include "thalweg/kernels/layouts/layout.hpp"

namespace thalweg::detail {

/// The compressed rows themselves, borrowed. The slowest layout, but it costs nothing to set up.
template <class Real>
class RowLayout final : public Layout<Real> {
 public:
  explicit RowLayout(const CsrView<Real>& a) : a_(a), parts_(a) {}

  [[nodiscard]] const char* name() const override { return "rows"; }

  [[nodiscard]] Index bytes() const override {
    return a_.nonzeros() * Index{sizeof(Real) + sizeof(Column)} + a_.rows * Index{sizeof(Index)};
  }

  void refill(const CsrView<Real>& a) override { a_ = a; }

  LaneSums multiply(const Product<Real>& product) const override {
    if (product.width > 1) return multiply_batch(product);
    return parts_.sum([&](Index begin, Index end) {
      return at_simd_level(
          [&](auto level) { return multiply_rows(level, begin, end, a_, product); });
    });
  }

  LaneSums multiply_widening(const Product<Real, float>& product) const override {
    return multiply_batch(product);
  }

 private:
  template <class Input>
  [[nodiscard]] LaneSums multiply_batch(const Product<Real, Input>& product) const {
    return parts_.sum([&](Index begin, Index end) {
      return at_simd_level(
          [&](auto level) { return multiply_rows_batch(level, begin, end, a_, product); });
    });
  }

  CsrView<Real> a_;
  RowParts parts_;
};

}  // namespace thalweg::detail
