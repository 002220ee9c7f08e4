#pragma once

// The cost model: what each stage of each method takes, from counts alone.

#include <algorithm>
#include <cmath>

#include "thalweg/direct/single_precision.hpp"
#include "thalweg/linear/planning/measurements.hpp"

namespace thalweg::detail::costs {

/// The unknowns, and the entries of a matrix or of its factor.
struct Size {
  double rows;
  double entries;
};

/// In nanoseconds on two cores. Only the ratios between stages affect a choice.
struct Stage {
  double fixed;
  double per_row;
  double per_entry;

  [[nodiscard]] constexpr double operator()(Size size) const {
    return fixed + per_row * size.rows + per_entry * size.entries;
  }
};

// bench/fit_costs.py fits these. The ordering, the fresh entries, the band and the visits are set
// from timings instead. An iteration includes the product and CG's own passes.
inline constexpr Stage jacobi_iteration{480, 0.67, 0.29};  ///< Its entries are 8 bytes of a layout.
inline constexpr Stage ic_set_up{4200, 0, 22};
inline constexpr Stage ic_iteration{1800, 3, 0.83};
inline constexpr Stage amg_set_up{76000, 200, 35};
inline constexpr Stage amg_iteration{3100, 15, 1};
inline constexpr Stage ordering{0, 100, 50};  ///< For the graph of the nodes.
// These take the size of the factor.
inline constexpr Stage assembly{0, 56, 2.8};
inline constexpr Stage substitution{0, 26, 0.69};
inline constexpr double per_flop = 0.015;
inline constexpr double per_fresh_entry = 2;  ///< The first factorisation also faults its pages in.
// The same for a band, with its products of two tiles in place of flops.
inline constexpr Stage band_assembly{0, 15, 0.3};
inline constexpr Stage band_substitution{0, 6, 0.25};
inline constexpr double per_tile_update = 3;

/// An ordering's visit to an entry of a list.
inline constexpr double per_visit = 30;

/// The ordering and the symbolic factorisation, with this many unknowns at a node.
inline double analysis(Size matrix, double node_size) {
  constexpr double per_entry_read = 2;
  // Rows of more than 10 sqrt(n) entries are left out of the ordering.
  const double ordered = std::min(matrix.entries, 10 * std::sqrt(matrix.rows) * matrix.rows);
  return per_entry_read * matrix.entries +
         ordering({matrix.rows / node_size, ordered / square(node_size)});
}

/// A solve with a factor, and the products around it.
inline double direct_solve(Size matrix, Size factor) {
  return substitution(factor) + jacobi_iteration(matrix);
}

/// The numeric part. For a factor in single precision it includes the further steps of the solves.
inline double factorisation(Size matrix, FactorCost cost, double solves) {
  const Size factor{matrix.rows, cost.nonzeros};
  const double exact = assembly(factor) + per_flop * cost.flops;
  if (!single_precision_pays(cost, solves)) return exact;
  return (exact + single_precision_steps(solves) * direct_solve(matrix, factor)) / 2;
}

/// CG's bound sqrt(kappa) / 2, from 1 / lambda for the least eigenvalue. The largest is about 2.
inline double iterations_per_gain(double inverse_eigenvalue) {
  return std::sqrt(2 * inverse_eigenvalue) / 2;
}

/// How many times the iterations of diffusion a matrix with balanced rows takes. Positive links
/// bring smooth modes that are not constants: with anisotropy, in elasticity, and in problems of
/// fourth order.
inline double slowdown(const RowSample& sample) { return 1 + 20 * square(sample.positive_links); }

/// The iterations that Jacobi needs to cut the residual by a factor of e, if the rows are balanced.
/// A small separator then means a small eigenvalue, about the square of its share of the unknowns
/// (Cheeger, 1970), and the separator is what sets the flops of a factor. A smooth mode feels the
/// geometric mean of rough weights (Matheron, 1967), where the diagonal holds their sum.
inline double jacobi_iterations_per_gain(const RowSample& sample, double n, double factor_flops) {
  constexpr double flops_per_cubed_separator = 10;
  constexpr double pi_squared = 10;
  const double share = std::cbrt(factor_flops / flops_per_cubed_separator) / n;
  const double smoothest = pi_squared * square(share / slowdown(sample)) * sample.evenness;
  return iterations_per_gain(1 / (sample.margin + smoothest));
}

/// The cycles that multigrid needs to cut the residual by a factor of e. Its coarse levels hold
/// constants, so it suits only rows that cancel.
inline double cycles_per_gain(const RowSample& sample) {
  constexpr double on_diffusion = 0.7;
  return sample.is_balanced() ? on_diffusion * slowdown(sample) : infinity;
}

/// Multigrid's cycles in all, on a matrix that does not suit it.
inline constexpr double cycles_if_unsuited = 400;

/// Incomplete Cholesky needs about this share of Jacobi's iterations. Where the entries decay with
/// distance, as those of an average do, the fill that it drops is slight.
inline double ic_share_of_iterations(const RowSample& sample) {
  return sample.is_averaging ? 0.07 : 0.22;
}

}  // namespace thalweg::detail::costs
