#pragma once

// The block-diagonal preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Inverts the diagonal blocks of consecutive unknowns. The default keeps together the unknowns of
/// mesh nodes that have 2, 3 or 6.
struct BlockJacobi {
  static constexpr const char* name = "block-jacobi";

  Index block_size = 6;
};

namespace detail {
template <class Visit>
void for_each_option(BlockJacobi& options, const Visit& visit) {
  visit("block_size", options.block_size);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <memory>

#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/panels.hpp"
#include "thalweg/precondition/entries.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

template <class Real>
class BlockJacobiPreconditioner final : public BatchPreconditioner<Real> {
 public:
  BlockJacobiPreconditioner(LocalMatrix<Real>& a, Index block_size)
      : BatchPreconditioner<Real>({BlockJacobi::name}),
        block_(std::clamp<Index>(std::min(block_size, a.size()) * a.reals_per_unknown(), 1,
                                 std::max<Index>(a.size(), 1))) {
    require_memory(24 * static_cast<double>(block_) * static_cast<double>(a.size()),
                   "block-jacobi with this block size", a.size(), "use smaller blocks");
    update(a);
  }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    return layout_->multiply({r, z, width});
  }

  void update(Operator<Real>& given) override {
    LocalMatrix<Real>& matrix = matrix_for(given, BlockJacobi::name);
    const CsrView<double> a = matrix.entries();
    const Buffer<double> diagonal = safe_diagonal(a.rows, matrix.diagonal());
    Csr<Real> inverse(a.rows, a.rows);
    for (Index i = 0; i < a.rows; ++i)
      inverse.offsets[i + 1] = std::min(block_, a.rows - i / block_ * block_);
    inverse.allocate_from_lengths();
    const EvenParts parts(ceil_div(a.rows, block_), 128);
    parallel_for(parts.count(), 8 * a.rows * block_, [&](Index part) {
      Buffer<double> room(block_ * (block_ + 1));
      for (Index block = parts[part]; block < parts[part + 1]; ++block)
        invert(a, diagonal.data(), block * block_, room.data(), inverse);
    });
    if (layout_) return layout_->refill(inverse.view());
    layout_ = choose_layout(inverse.view());
  }

 private:
  /// Of the diagonal, so that a singular block cannot blow up rounding errors.
  static constexpr double boost = 1e3 * epsilon<Real>;

  /// A block that is not safely positive definite gives way to its diagonal.
  void invert(const CsrView<double>& a, const double* diagonal, Index first, double* factor,
              Csr<Real>& inverse) const {
    const Index size = std::min(block_, a.rows - first);
    allow_interrupt(size * size * size);
    for (const bool is_coupled : {true, false}) {
      std::fill_n(factor, size * size, 0.0);
      for (Index j = 0; j < size; ++j) {
        const Index row = first + j;
        for (Index k = a.lower_bound(row, row);
             is_coupled && k < a.offsets[row + 1] && a.columns[k] < first + size; ++k) {
          factor[j * size + a.columns[k] - first] = a.values[k];
        }
        factor[j * size + j] = diagonal[row] * (1 + boost);
      }
      if (factorise_panel(size, size, factor, size)) break;
    }
    double* column = factor + size * size;
    for (Index j = 0; j < size; ++j) {
      std::fill_n(column, size, 0.0);
      column[j] = 1;
      solve_panel_forward(size, size, factor, column);
      solve_panel_backward(size, size, factor, column);
      for (Index i = 0, k = inverse.offsets[first + j]; i < size; ++i, ++k) {
        inverse.columns[k] = static_cast<Column>(first + i);
        inverse.values[k] = static_cast<Real>(column[i]);
      }
    }
  }

  Index block_;
  std::unique_ptr<Layout<Real>> layout_;
};

template <class Real>
Recipe<Real> recipe_for(BlockJacobi options) {
  require(options.block_size >= 1, "block_size must be at least 1, but is ", options.block_size);
  return {[=](Operator<Real>& a) {
            return std::make_unique<BlockJacobiPreconditioner<Real>>(
                matrix_for(a, BlockJacobi::name), options.block_size);
          },
          false};
}

}  // namespace thalweg::detail

#endif
