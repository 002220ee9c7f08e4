#pragma once

// The Chebyshev smoothers of multigrid, with the products and the bound that they need.

#include <array>
#include <cmath>
#include <functional>
#include <memory>
#include <utility>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/layouts/tiled.hpp"
#include "thalweg/krylov/identity.hpp"
#include "thalweg/krylov/lanczos.hpp"

namespace thalweg::detail {

/// The product with a matrix of the cycle, in whichever layout.
using Multiply = std::function<LaneSums(const Product<float>&)>;

template <class Matrix>
Multiply product_with(std::unique_ptr<Matrix> matrix) {
  return [shared = std::shared_ptr<const Matrix>(std::move(matrix))](
             const Product<float>& product) { return shared->multiply(product); };
}

using TileProduct = Multiply (*)(const CsrView<double>& pattern, Index size, TileSource source);

/// The product with a symmetric matrix of tiles.
template <class = void>
Multiply symmetric_tile_product(const CsrView<double>& pattern, Index size, TileSource source) {
  if (size == 1) {
    Buffer<float> values(pattern.nonzeros());
    RowParts(pattern).for_each([&](Index begin, Index end) {
      for (Index row = begin; row < end; ++row) {
        for (Index k = pattern.offsets[row]; k < pattern.offsets[row + 1]; ++k)
          source(row, k, &values[k]);
      }
    });
    return product_with(slice_layout<float>(
        {pattern.rows, pattern.cols, pattern.offsets, pattern.columns, values.data()}, false));
  }
  if (size == 3) return product_with(std::make_unique<MirroredTiles>(pattern, source));
  return product_with(std::make_unique<TiledMatrix>(pattern, size, size, source));
}

class ProductOperator final : public Operator<float> {
 public:
  ProductOperator(Index size, const Multiply& product, const Space& space)
      : Operator(size, space), product_(product) {}
  double apply(const float* x, float* y) override { return product_({x, y})[0]; }

 private:
  const Multiply& product_;
};

/// Damps the eigenvalues between `lowest` times the bound and the bound. It diverges only beyond
/// 1 + `lowest` times the bound, so the further down it reaches, the better the bound must be.
struct Smoother {
  Index degree;  ///< 1 or 2.
  double lowest;
  Index lanczos_steps;

  /// 0 if the Lanczos steps break down.
  template <class = void>
  [[nodiscard]] double estimate_bound(Index size, const Multiply& a, const Space& space) const {
    constexpr double margin = 1.1;  // So few steps fall short by some per cent.
    ProductOperator product(size, a, space);
    IdentityPreconditioner<float> identity(size);
    return margin * estimate_spectrum(product, identity, lanczos_steps).largest;
  }

  /// The reciprocals of the polynomial's roots.
  [[nodiscard]] std::array<float, 2> steps(double bound) const {
    const double centre = bound * (1 + lowest) / 2;
    const double offset = degree == 1 ? 0 : bound * (1 - lowest) / 2 * std::sqrt(0.5);
    return {static_cast<float>(1 / (centre + offset)), static_cast<float>(1 / (centre - offset))};
  }
};

}  // namespace thalweg::detail
