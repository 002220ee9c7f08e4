#pragma once

// Groups the unknowns of a level into aggregates.

#include <algorithm>
#include <cmath>
#include <vector>

#include "thalweg/kernels/layouts/blocks.hpp"
#include "thalweg/kernels/row_builder.hpp"

namespace thalweg::detail {

/// One level during the set-up. The hierarchy works with SAS, whose diagonal is 1: then one weight
/// serves for smoothing, and single precision has range enough for any units.
struct Grid {
  CsrView<double> a;
  Csr<double> own;       ///< Empty on the finest level.
  Buffer<double> scale;  ///< S; 0 for an unknown with an empty row.
  Index mode_count = 1;
  Buffer<double> modes;  ///< The near-null space of SAS, by rows.
  std::vector<Column>
      nodes;  ///< Where each node's unknowns start, and their end; empty if one each.

  [[nodiscard]] Index size() const { return a.rows; }
  [[nodiscard]] Index node_count() const {
    return nodes.empty() ? a.rows : static_cast<Index>(nodes.size()) - 1;
  }
  [[nodiscard]] Index node_start(Index node) const { return nodes.empty() ? node : nodes[node]; }
};

/// SAS in single precision, with the strength that each row asks of a neighbour.
struct ScaledValues {
  Buffer<float> values;
  Buffer<float>
      strongest;  ///< The root of the row's strongest coupling; 0 if it needs no coarse grid.
  double row_sum_bound = 1;  ///< Gershgorin's bound on the eigenvalues, from the rows of S^2 A.

  explicit ScaledValues(const Grid& grid) : values(grid.a.nonzeros()), strongest(grid.size()) {
    const CsrView<double> a = grid.a;
    const double* scale = grid.scale.data();
    // A row that touches much of the matrix would make the coarse one dense.
    const Index dense = 200 + 30 * a.nonzeros() / std::max<Index>(a.rows, 1);
    const RowParts parts(a);
    const auto scale_part = [&](Index part) {
      double bound = 1;
      for (Index i = parts[part]; i < parts[part + 1]; ++i) {
        float sum = 0;
        float peak = 0;
        double unscaled_sum = 0;
        for (Index k = a.offsets[i], end = a.offsets[i + 1]; k < end; ++k) {
          const auto value = static_cast<float>(scale[i] * a.values[k] * scale[a.columns[k]]);
          values[k] = value;
          sum += std::abs(value);
          unscaled_sum += std::abs(a.values[k]);
          peak = std::max(peak, a.columns[k] != i ? coupling(grid, value) : 0);
        }
        strongest[i] =
            std::max<double>(sum, unscaled_sum * square(scale[i])) > 1.1 && a.length(i) <= dense
                ? std::sqrt(peak)
                : 0;
        bound = std::max(bound, unscaled_sum * square(scale[i]));
      }
      return bound;
    };
    row_sum_bound = parallel_fold(parts.count(), parts.work(), scale_part,
                                  [](double& most, double next) { most = std::max(most, next); });
  }

  /// A scalar problem's smooth error is nearly constant only across negative entries.
  static float coupling(const Grid& grid, float value) {
    return grid.nodes.empty() && grid.mode_count == 1 ? -value : std::abs(value);
  }
};

/// An entry is strong if it is at least this share of the geometric mean of its two rows'
/// strongest.
inline constexpr float strength_threshold = 0.2F;

struct Aggregates {
  static constexpr Column none = -1;

  Buffer<Column> of;  ///< For each node.
  Column count = 0;
};

/// The greedy rule of Vanek, Mandel and Brezina (Computing 56, 1996): a node whose strong
/// neighbours are all free starts an aggregate with them, and the others then join their strongest
/// neighbour's.
inline Aggregates aggregate(const CsrView<float>& graph, const float* strongest, float sign,
                            float threshold) {
  constexpr Column none = Aggregates::none;
  Aggregates result{Buffer<Column>(graph.rows, none)};
  Column* of = result.of.data();
  const auto is_strong = [&](Index i, Index k) {
    const float other = strongest[graph.columns[k]];
    return other > 0 && sign * graph.values[k] >= threshold * strongest[i] * other;
  };
  for (Index i = 0; i < graph.rows; ++i) {
    if (i % 1024 == 0) allow_interrupt(1024 * graph.length(i));
    if (of[i] != none || strongest[i] == 0) continue;
    const Index end = graph.offsets[i + 1];
    Index k = graph.offsets[i];
    while (k < end && (of[graph.columns[k]] == none || !is_strong(i, k))) ++k;
    if (k < end) continue;
    Index members = 0;
    for (k = graph.offsets[i]; k < end; ++k) {
      if (graph.columns[k] == i || !is_strong(i, k)) continue;
      of[graph.columns[k]] = result.count;
      ++members;
    }
    if (members > 0) of[i] = result.count++;
  }
  Buffer<Column> joined(graph.rows);
  RowParts(graph).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      joined[i] = of[i];
      if (of[i] != none || strongest[i] == 0) continue;
      float best = 0;
      for (Index k = graph.offsets[i]; k < graph.offsets[i + 1]; ++k) {
        if (of[graph.columns[k]] == none || sign * graph.values[k] <= best) continue;
        best = sign * graph.values[k];
        joined[i] = of[graph.columns[k]];
      }
    }
  });
  result.of.swap(joined);
  return result;
}

/// Aggregates whole nodes, by the Frobenius norms of the blocks between them.
inline Aggregates aggregate_nodes(const Grid& grid, const ScaledValues& scaled) {
  const CsrView<double>& a = grid.a;
  const Index nodes = grid.node_count();
  Buffer<Column> node_of(a.rows);
  for (Index node = 0; node < nodes; ++node) {
    std::fill(node_of.data() + grid.node_start(node), node_of.data() + grid.node_start(node + 1),
              static_cast<Column>(node));
  }
  Buffer<float> strongest(nodes);
  const auto graph = build_rows<float>(
      nodes, nodes, a.nonzeros() / 8, a.nonzeros(),
      [&](Index begin, Index end, RowWriter<float>& out) {
        Accumulator squares(0, nodes);
        for (Index node = begin; node < end; ++node) {
          bool is_coupled = false;
          for (Index i = grid.node_start(node); i < grid.node_start(node + 1); ++i) {
            is_coupled = is_coupled || scaled.strongest[i] > 0;
            for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
              squares.add(scaled.values[k], 1, &node_of[a.columns[k]], &scaled.values[k]);
          }
          out.reserve(squares.size());
          double peak = 0;
          squares.drain([&](Column other, double sum) {
            if (other == node) return;
            out.put(other, std::sqrt(sum));
            peak = std::max(peak, sum);
          });
          out.end_row();
          strongest[node] = is_coupled ? static_cast<float>(std::sqrt(std::sqrt(peak))) : 0;
        }
      });
  // Each aggregate brings several coarse unknowns, so it has to be large.
  return aggregate(graph.view(), strongest.data(), 1, strength_threshold / 2);
}

inline Aggregates aggregate(const Grid& grid, const ScaledValues& scaled) {
  if (!grid.nodes.empty() || grid.mode_count > 1) return aggregate_nodes(grid, scaled);
  const CsrView<double>& a = grid.a;
  return aggregate({a.rows, a.cols, a.offsets, a.columns, scaled.values.data()},
                   scaled.strongest.data(), -1, strength_threshold);
}

}  // namespace thalweg::detail
