#pragma once

// The layout for matrices with several unknowns at each mesh node.

#include <algorithm>
#include <array>
#include <memory>
#include <vector>

#include "thalweg/kernels/layouts/layout.hpp"

namespace thalweg::detail {

struct BlockRow {
  Column corner;    ///< The first of the three unknowns that its blocks cover.
  Column start;     ///< The node's first unknown, which is later only at the matrix's end.
  Column mirrored;  ///< Blocks that also stand for their transposes.
  Column plain;     ///< The diagonal block, and blocks in other parts' columns.
};

template <class Real>
struct BlockStreams {
  const BlockRow* rows;  ///< For all nodes, and one more that marks the end.
  Real* sums;            ///< Four for each node, so that a store never overlaps the next load.
  const Column* nodes;
  const Real* values;
};

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/blocks.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Consecutive unknowns taken together, up to three at a time.
struct Nodes {
  static constexpr Index width = 3;

  std::vector<Column> starts;  ///< With the number of unknowns at the end.
  Buffer<Column> node_of;

  /// `joins(i)` says whether unknown i may share a node with unknown i - 1.
  template <class Joins>
  Nodes(Index unknowns, const Joins& joins) : node_of(unknowns) {
    for (Index i = 0; i < unknowns; ++i) {
      if (i == 0 || i - starts.back() == width || !joins(i)) {
        starts.push_back(static_cast<Column>(i));
      }
      node_of[i] = static_cast<Column>(starts.size() - 1);
    }
    starts.push_back(static_cast<Column>(unknowns));
  }

  [[nodiscard]] Index count() const { return static_cast<Index>(starts.size()) - 1; }
};

template <class Scalar>
bool has_pattern_of_previous_row(const CsrView<Scalar>& a, Index i) {
  return a.length(i) == a.length(i - 1) &&
         std::equal(a.columns + a.offsets[i - 1], a.columns + a.offsets[i],
                    a.columns + a.offsets[i]);
}

/// For matrices with several unknowns at each mesh node, as in elasticity: one triangle in 3 x 3
/// blocks, about a third of the bytes of compressed rows.
///
/// A mirrored block writes to other rows than its own, so each part mirrors only its own square and
/// keeps both halves of what lies outside. Parts then never write to the same place.
template <class Real>
class BlockLayout final : public Layout<Real> {
 public:
  /// Null unless the blocks are well filled.
  static std::unique_ptr<Layout<Real>> try_build(const CsrView<Real>& a) {
    constexpr Index least_row_length = 15;
    if (a.rows < 4 * lanes || a.nonzeros() < least_row_length * a.rows) return nullptr;
    Nodes nodes(a.rows, [](Index) { return true; });
    double filled = entries_per_block(a, nodes);
    if (filled < 8) {
      // Boundary conditions that remove single unknowns break the even spacing.
      Nodes uneven(a.rows, [&](Index i) { return has_pattern_of_previous_row(a, i); });
      if (const double better = entries_per_block(a, uneven); better > filled) {
        filled = better;
        nodes = std::move(uneven);
      }
    }
    if (filled < 4.5) return nullptr;
    return std::make_unique<BlockLayout>(a, std::move(nodes));
  }

  BlockLayout(const CsrView<Real>& a, Nodes nodes)
      : work_(a.nonzeros()),
        nodes_(std::move(nodes)),
        rows_(nodes_.count() + 1),
        sums_(4 * nodes_.count()) {
    split(a);
    rows_[nodes_.count()] = {0, nodes_.starts.back(), 0, 0};
    parallel_for(parts_, work_, [&](Index part) {
      Index blocks = 0;
      for (Index node = first_node_[part]; node < first_node_[part + 1]; ++node) {
        BlockRow& row = rows_[node];
        row = {std::min(nodes_.starts[node], static_cast<Column>(a.rows - 3)), nodes_.starts[node],
               0, 0};
        const bool is_uniform = rows_share_pattern(a, nodes_, node);
        for_each_range(part, node, [&](Index from, Index to, bool is_mirrored) {
          (is_mirrored ? row.mirrored : row.plain) +=
              count_blocks(a, nodes_, node, is_uniform, from, to);
        });
        blocks += row.mirrored + row.plain;
      }
      first_block_[part + 1] = blocks;
    });
    for (Index part = 0; part < parts_; ++part) first_block_[part + 1] += first_block_[part];
    block_nodes_ = Buffer<Column>(first_block_[parts_]);
    values_ = Buffer<Real>(9 * first_block_[parts_] + 1);
    values_[values_.size() - 1] = 0;  // Rows of three are read four at a time.
    refill(a);
  }

  [[nodiscard]] const char* name() const override { return "blocks"; }

  [[nodiscard]] Index bytes() const override {
    return values_.size() * Index{sizeof(Real)} + 4 * block_nodes_.size() + 16 * rows_.size();
  }

  void refill(const CsrView<Real>& a) override {
    parallel_for(parts_, work_, [&](Index part) {
      Column* next_node = block_nodes_.data() + first_block_[part];
      Real* next_block = values_.data() + 9 * first_block_[part];
      for (Index node = first_node_[part]; node < first_node_[part + 1]; ++node) {
        const Index top = rows_[node].corner;
        const bool is_uniform = rows_share_pattern(a, nodes_, node);
        Index left = 0;
        const auto open = [&](Index other) {
          *next_node++ = static_cast<Column>(other);
          left = rows_[other].corner;
          next_block = std::fill_n(next_block, 9, Real{0});
        };
        const auto put = [&](Index i, Index k) {
          next_block[3 * (i - top) + a.columns[k] - left - 9] = a.values[k];
        };
        for_each_range(part, node, [&](Index from, Index to, bool) {
          walk(a, nodes_, node, is_uniform, from, to, open, put);
        });
      }
    });
  }

  LaneSums multiply(const Product<Real>& product) const override {
    if (product.width > 1) return multiply_batch(product);
    return parallel_sum(parts_, work_, [&](Index part) {
      return at_simd_level([&](auto level) {
        return multiply_blocks(level, first_node_[part], first_node_[part + 1], streams(part),
                               product);
      });
    });
  }

  LaneSums multiply_widening(const Product<Real, float>& product) const override {
    return multiply_batch(product);
  }

 private:
  template <class Input>
  [[nodiscard]] LaneSums multiply_batch(const Product<Real, Input>& product) const {
    sums_.grow(3 * lanes * nodes_.count());
    return parallel_sum(parts_, work_, [&](Index part) {
      return at_simd_level([&](auto level) {
        return multiply_blocks_batch(level, first_node_[part], first_node_[part + 1], streams(part),
                                     product);
      });
    });
  }

  /// Merges a node's rows over the columns [from, to): open(other node) starts each block, and
  /// put(row, position) follows for each of its entries. Rows with one pattern need no merging.
  template <class Open, class Put>
  static void walk(const CsrView<Real>& a, const Nodes& nodes, Index node, bool is_uniform,
                   Index from, Index to, const Open& open, const Put& put) {
    const Index first = nodes.starts[node];
    const Index height = nodes.starts[node + 1] - first;
    if (is_uniform) {
      const Index length = a.length(first);
      const Index end = a.offsets[first + 1];
      Index beyond = 0;
      for (Index k = a.lower_bound(first, from); k < end && a.columns[k] < to; ++k) {
        if (a.columns[k] >= beyond) {
          const Index other = nodes.node_of[a.columns[k]];
          beyond = nodes.starts[other + 1];
          open(other);
        }
        for (Index r = 0; r < height; ++r) put(first + r, k + r * length);
      }
      return;
    }
    std::array<Index, Nodes::width> next{};
    for (Index r = 0; r < height; ++r) next[r] = a.lower_bound(first + r, from);
    while (true) {
      Index lowest = to;
      for (Index r = 0; r < height; ++r) {
        if (next[r] < a.offsets[first + r + 1])
          lowest = std::min<Index>(lowest, a.columns[next[r]]);
      }
      if (lowest == to) return;
      const Index other = nodes.node_of[lowest];
      const Column beyond = nodes.starts[other + 1];
      open(other);
      for (Index r = 0; r < height; ++r) {
        const Index end = a.offsets[first + r + 1];
        for (; next[r] < end && a.columns[next[r]] < beyond; ++next[r]) put(first + r, next[r]);
      }
    }
  }

  static bool rows_share_pattern(const CsrView<Real>& a, const Nodes& nodes, Index node) {
    for (Index i = nodes.starts[node] + 1; i < nodes.starts[node + 1]; ++i) {
      if (!has_pattern_of_previous_row(a, i)) return false;
    }
    return true;
  }

  static Column count_blocks(const CsrView<Real>& a, const Nodes& nodes, Index node,
                             bool is_uniform, Index from, Index to) {
    Column blocks = 0;
    walk(a, nodes, node, is_uniform, from, to, [&](Index) { ++blocks; }, [](Index, Index) {});
    return blocks;
  }

  static double entries_per_block(const CsrView<Real>& a, const Nodes& nodes) {
    Index entries = 0;
    Index blocks = 1;
    for (Index node = 0; node < nodes.count(); node += (nodes.count() / 37 + 2) | 1) {
      entries += a.offsets[nodes.starts[node + 1]] - a.offsets[nodes.starts[node]];
      blocks += count_blocks(a, nodes, node, rows_share_pattern(a, nodes, node), 0, a.cols);
    }
    return static_cast<double>(entries) / static_cast<double>(blocks);
  }

  void split(const CsrView<Real>& a) {
    const RowParts rows(a, loosely_coupled_parts(a));
    for (Index part = 1; part < rows.count(); ++part) {
      if (rows[part] < a.rows) first_node_[parts_++] = nodes_.node_of[rows[part]];
    }
    first_node_[parts_] = nodes_.count();
  }

  /// The column ranges that a node stores, in the order that the kernel reads them.
  template <class Visit>
  void for_each_range(Index part, Index node, const Visit& visit) const {
    visit(first_row(part), nodes_.starts[node], true);
    visit(nodes_.starts[node], nodes_.starts[node + 1], false);
    if (part > 0) visit(0, first_row(part), false);
    if (part + 1 < parts_) visit(first_row(part + 1), first_row(parts_), false);
  }

  [[nodiscard]] Index first_row(Index part) const { return nodes_.starts[first_node_[part]]; }

  [[nodiscard]] BlockStreams<Real> streams(Index part) const {
    return {rows_.data(), sums_.data(), block_nodes_.data() + first_block_[part],
            values_.data() + 9 * first_block_[part]};
  }

  Index work_;
  Index parts_ = 1;
  std::array<Index, max_parts + 1> first_node_{};
  std::array<Index, max_parts + 1> first_block_{};
  Nodes nodes_;
  Buffer<BlockRow> rows_;
  mutable Buffer<Real> sums_;
  Buffer<Column> block_nodes_;
  Buffer<Real> values_;
};

}  // namespace thalweg::detail
