#pragma once

#include <optional>

#include "thalweg/kernels/batches.hpp"
#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// y = of_ax Ax + of_x x + of_b b: the steps of a multigrid cycle, each in one pass.
template <class Real>
struct Blend {
  Real of_ax;
  Real of_x = 0;
  Real of_b = 0;
  const Real* b = nullptr;  ///< May be y.
};

/// Without a blend, y = Ax, and x'y is returned from the same pass. With one, b'y is.
template <class Real, class Input = Real>
struct Product {
  const Input* x;
  Real* y;
  Index width = 1;  ///< Or `lanes`, for a batch.
  std::optional<Blend<Real>> blend = std::nullopt;
};

/// A sparse matrix arranged for fast products.
template <class Real>
class Layout : Pinned {
 public:
  virtual ~Layout() = default;

  [[nodiscard]] virtual const char* name() const = 0;

  /// The bytes of matrix that one product reads.
  [[nodiscard]] virtual Index bytes() const = 0;

  /// Takes new values on the pattern that the layout was built for.
  virtual void refill(const CsrView<Real>& a) = 0;

  virtual LaneSums multiply(const Product<Real>& product) const = 0;

  /// The same for a batch whose x is stored in single precision. The arithmetic stays in Real.
  virtual LaneSums multiply_widening(const Product<Real, float>& product) const = 0;
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/product.inl"
#include "thalweg/kernels/level/each.inl"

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
