#pragma once

// A cheap estimate of a Cholesky factor, from the separators of a sample of the graph.

#include <algorithm>
#include <cmath>

#include "thalweg/direct/ball.hpp"

namespace thalweg::detail {

/// The size of the separator of a piece, as a power of the size of the piece.
class SeparatorLaw {
 public:
  /// From the widths of a ball and of its core.
  explicit SeparatorLaw(const Ball& ball) : size_(ball.size()) {
    const Column core = std::max<Column>(ball.size() / core_divisor, 1);
    width_ = ball.width(ball.size());
    const double core_width = ball.width(core);
    const double slope =
        core == ball.size() ? 0 : std::log(width_ / core_width) / std::log(size_ / core);
    growth_ = slope > random_growth ? random_growth : std::clamp(slope, 0.0, solid_growth);
  }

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

  /// However slender a mesh is, its small pieces are at least like those of a plane.
  static constexpr double least_local_growth = 0.5;

  /// A layer of a search is curved and ragged. A refined separator is this much of it.
  static constexpr double refined_share = 0.8;

  /// Fronts are merged up to about this size.
  static constexpr double leaf_unknowns = 16;

  [[nodiscard]] double at(double unknowns) const {
    const double growth = unknowns > size_ ? growth_ : std::max(growth_, least_local_growth);
    return refined_share * width_ * std::pow(unknowns / size_, growth);
  }

  double size_;
  double width_ = 0;
  double growth_ = 0;
};

/// The pattern must be symmetric. It may be a piece of a graph that is `copies` times as large.
inline FactorCost forecast_factor(const CsrView<double>& a, double copies = 1) {
  // Each entry of the ball is visited three times, at a few times its cost in a product.
  constexpr Index sample_divisor = 6;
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
  FactorCost sum;
  double balls = 0;
  for (Index k = 0, used = 0; k < most_seeds && used < allowed; ++k) {
    const Column seed = sampled_row(a.rows, k);
    if (ball.is_dense(seed)) continue;
    const bool is_whole = ball.grow_from(seed);
    const double unknowns = is_whole ? copies * ball.size() : sparse;
    const FactorCost cost = SeparatorLaw(ball).dissect(unknowns);
    sum = sum + FactorCost{cost.flops / unknowns, cost.nonzeros / unknowns};
    used += ball.entries();
    ++balls;
    if (2 * Index{ball.size()} > a.rows) break;
  }
  const double scale = sparse / std::max(balls, 1.0);
  const FactorCost last = FactorCost::of(dense, 0);
  return {scale * sum.flops + last.flops, scale * sum.nonzeros + last.nonzeros};
}

}  // namespace thalweg::detail
