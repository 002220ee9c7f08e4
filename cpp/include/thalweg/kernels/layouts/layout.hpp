#pragma once

// What every layout of a sparse matrix offers.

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
