#pragma once

// A cheap estimate of a Cholesky factor, from the separators of a sample of the graph.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/direct/ball.hpp"
#include "thalweg/direct/bisection.hpp"

namespace thalweg::detail {

/// The size of the separator of a piece, as a power of the size of the piece.
class SeparatorLaw {
 public:
  /// From the separators of a ball and of its core. The layers of a breadth-first search would be
  /// cheaper, but in a graded mesh they are several times too wide.
  /// `cycles` is the number of independent cycles in the graph, for each vertex.
  SeparatorLaw(const Ball& ball, double cycles) {
    const auto [size, width] = bisect(ball.graph(ball.size()));
    const auto [core_size, core_width] =
        bisect(ball.graph(std::max<Column>(ball.size() / core_divisor, 1)));
    size_ = size;
    width_ = width;
    const double slope =
        core_size == size ? 0 : std::log(width / core_width) / std::log(size / core_size);
    growth_ = slope > random_growth ? random_growth : std::clamp(slope, 0.0, solid_growth);
    // A rim that outnumbers the ball marks a small world, whose cycles close outside the ball.
    const double unseen = std::min(cycles * size, (ball.rim() - ball.size()) / rim_per_separator);
    if (unseen <= width) return;
    width_ = unseen;
    growth_ = random_growth;
  }

  /// The unknowns in the ball.
  [[nodiscard]] double size() const { return size_; }

  /// Of nested dissection on this many unknowns. Each half of a piece borders on the separator, and
  /// on half of what the piece did.
  [[nodiscard]] FactorCost dissect(double unknowns) const {
    FactorCost total;
    for (double pieces = 1, border = 0;; pieces *= 2) {
      const bool is_leaf = unknowns <= leaf_unknowns;
      const double separator = is_leaf ? unknowns : std::min(at(unknowns), unknowns / 3);
      const FactorCost each = FactorCost::of(separator, border);
      total = total + FactorCost{pieces * each.flops, pieces * each.nonzeros};
      if (is_leaf) return total;
      unknowns = (unknowns - separator) / 2;
      border = border / 2 + separator;
    }
  }

 private:
  /// The core has half the radius of the ball in three dimensions.
  static constexpr Column core_divisor = 8;

  /// No mesh exceeds this, so a little more is an error of the sample.
  static constexpr double solid_growth = 2.0 / 3;

  /// A random graph seems to exceed even this, since its small balls look like trees.
  static constexpr double random_growth = 1;

  /// Measured on social graphs.
  static constexpr double rim_per_separator = 25;

  /// However slender a mesh is, its small pieces are at least like those of a plane.
  static constexpr double least_local_growth = 0.5;

  /// Fronts are merged up to about this size.
  static constexpr double leaf_unknowns = 16;

  /// The unknowns in a graph, and in its separator.
  static std::array<double, 2> bisect(const Graph& graph) {
    const Index width = Bisection::run(graph, 1, 0).weights[Separator::between];
    return {static_cast<double>(graph.total_weight),
            static_cast<double>(std::max<Index>(width, 1))};
  }

  [[nodiscard]] double at(double unknowns) const {
    const double growth = unknowns > size_ ? growth_ : std::max(growth_, least_local_growth);
    return width_ * std::pow(unknowns / size_, growth);
  }

  double size_ = 0;
  double width_ = 0;
  double growth_ = 0;
};

/// The pattern must be symmetric. It may be a piece of a graph that is `copies` times as large.
inline FactorCost forecast_factor(const CsrView<double>& a, double copies = 1) {
  // With this share of the entries, a forecast takes about a twentieth as long as an analysis.
  constexpr Index sample_divisor = 7;
  // Fewer entries show too little of a mesh.
  constexpr Index fewest_entries = 4000;
  // Further seeds are tried while they fall into small components.
  constexpr Index most_seeds = 8;
  if (a.rows == 0) return {0, 0};
  const Index allowed = std::max(a.nonzeros() / sample_divisor, fewest_entries);
  Ball ball(pattern_of(a), allowed);
  double dense = 0;
  for (Index i = 0; i < a.rows; ++i) dense += ball.is_dense(i) ? 1 : 0;
  const double sparse = copies * (static_cast<double>(a.rows) - dense);
  const double cycles =
      static_cast<double>(a.nonzeros() - a.rows) / static_cast<double>(2 * a.rows) - 1;
  FactorCost sum;
  double balls = 0;
  for (Index k = 0, used = 0; k < most_seeds && used < allowed; ++k) {
    const Column seed = sampled_row(a.rows, k);
    if (ball.is_dense(seed)) continue;
    const bool is_whole = ball.grow_from(seed);
    const SeparatorLaw law(ball, cycles);
    const double unknowns = is_whole ? copies * law.size() : sparse;
    const FactorCost cost = law.dissect(unknowns);
    sum = sum + FactorCost{cost.flops / unknowns, cost.nonzeros / unknowns};
    used += ball.entries();
    ++balls;
    if (2 * law.size() > static_cast<double>(a.rows)) break;
  }
  const double scale = sparse / std::max(balls, 1.0);
  const FactorCost last = FactorCost::of(dense, 0);
  return {scale * sum.flops + last.flops, scale * sum.nonzeros + last.nonzeros};
}

}  // namespace thalweg::detail
