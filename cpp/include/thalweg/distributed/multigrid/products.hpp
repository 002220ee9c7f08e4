#pragma once

// The products of a multigrid cycle, with their messages.

#include <algorithm>
#include <memory>
#include <vector>

#include "thalweg/distributed/halo.hpp"
#include "thalweg/precondition/amg/smoother.hpp"

namespace thalweg::detail {

using HaloPointer = std::shared_ptr<const Halo>;

/// A process's rows of a matrix, cut into their square block and the rest.
template <class Value>
struct BlockAndBorder {
  Csr<Value> block;
  Csr<Value> border;          ///< Without its empty rows. Its columns count from the first ghost.
  std::vector<Column> nodes;  ///< For each row of that.

  /// Entry k of `a` gets value(k).
  template <class Pattern, class ValueOf>
  BlockAndBorder(const Pattern& a, const ValueOf& value) : block(a.rows, a.rows) {
    const auto own = static_cast<Column>(a.rows);
    const Index inside = std::count_if(a.columns, a.columns + a.nonzeros(),
                                       [own](Column column) { return column < own; });
    block.columns = Buffer<Column>(inside);
    block.values = Buffer<Value>(inside);
    border = Csr<Value>(std::min(a.rows, a.nonzeros() - inside), a.cols - a.rows);
    border.columns = Buffer<Column>(a.nonzeros() - inside);
    border.values = Buffer<Value>(a.nonzeros() - inside);
    for (Index i = 0, in = 0, out = 0; i < a.rows; block.offsets[++i] = in) {
      const Index before = out;
      for (Index k = a.offsets[i], end = a.offsets[i + 1]; k < end; ++k) {
        if (a.columns[k] < own) {
          block.columns[in] = a.columns[k];
          block.values[in++] = value(k);
        } else {
          border.columns[out] = a.columns[k] - own;
          border.values[out++] = value(k);
        }
      }
      if (out == before) continue;
      nodes.push_back(static_cast<Column>(i));
      border.offsets[static_cast<Index>(nodes.size())] = out;
    }
    border.rows = static_cast<Index>(nodes.size());
  }
};

/// The product with the square block overlaps the exchange of the ghosts' values.
class CoupledProduct {
 public:
  /// Either product may be empty, if it has no rows. `nodes` are the rows of the border.
  CoupledProduct(HaloPointer halo, Index node_size, Multiply block, Multiply border,
                 std::vector<Column> nodes)
      : halo_(std::move(halo)),
        node_size_(node_size),
        block_(std::move(block)),
        border_(std::move(border)),
        nodes_(std::move(nodes)) {}

  [[nodiscard]] LaneSums multiply(const Product<float>& product) const {
    const Index width = node_size_ * product.width;
    ghosts_.grow(width * halo_->ghost_count());
    terms_.grow(width * static_cast<Index>(nodes_.size()));
    halo_->start_fill(product.x, ghosts_.data(), width);
    LaneSums sums = block_ ? block_(product) : LaneSums{};
    halo_->finish();
    if (!border_) return sums;
    const float factor = product.blend ? product.blend->of_ax : 1;
    border_({ghosts_.data(), terms_.data(), product.width, {{factor}}});
    const auto for_each_term = [&](const auto& visit) {
      const float* term = terms_.data();
      for (const Column node : nodes_) {
        for (Index i = width * node; i < width * (node + 1); ++i) visit(i, *term++);
      }
    };
    const float* partner = product.blend ? product.blend->b : product.x;
    if (partner != nullptr && product.width == 1) {
      double sum = 0;
      for_each_term([&](Index i, float term) { sum += partner[i] * term; });
      sums[0] += sum;
    } else if (partner != nullptr) {
      for_each_term([&](Index i, float term) { sums[i % lanes] += partner[i] * term; });
    }
    for_each_term([&](Index i, float term) { product.y[i] += term; });
    return sums;
  }

 private:
  HaloPointer halo_;
  Index node_size_;
  Multiply block_;
  Multiply border_;
  std::vector<Column> nodes_;
  mutable Buffer<float> ghosts_;
  mutable Buffer<float> terms_;
};

/// A restriction or a prolongation, whose local part works on the coarse ghosts too.
class CoupledTransfer {
 public:
  enum class Way : std::uint8_t { down, up };

  CoupledTransfer(HaloPointer coarse, Index node_size, Way way, Multiply local)
      : halo_(std::move(coarse)), node_size_(node_size), way_(way), local_(std::move(local)) {}

  [[nodiscard]] LaneSums multiply(Product<float> product) const {
    const Index width = node_size_ * product.width;
    coarse_.grow(width * halo_->size());
    if (way_ == Way::up) {
      copy(width * halo_->own(), std::exchange(product.x, coarse_.data()), coarse_.data());
      halo_->fill(coarse_.data(), width);
      return local_(product);
    }
    float* result = std::exchange(product.y, coarse_.data());
    local_(product);
    halo_->add_inward(coarse_.data(), width);
    copy(width * halo_->own(), coarse_.data(), result);
    return {};
  }

 private:
  HaloPointer halo_;
  Index node_size_;
  Way way_;
  Multiply local_;
  mutable Buffer<float> coarse_;
};

}  // namespace thalweg::detail
