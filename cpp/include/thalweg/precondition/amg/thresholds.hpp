#pragma once

// How far multigrid coarsens: the rules that its scalar and its block form share.

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Beyond this the cubic cost of factorising would show in the set-up.
inline constexpr Index most_coarsest_unknowns = 2000;

/// Whether to factorise a level: even a dense factor costs no more than a pass over the finest
/// matrix.
inline bool is_coarsest(Index size, Index finest_entries) {
  constexpr Index always = 100;  // Another level would cost more in overheads.
  return size <= always || (size <= most_coarsest_unknowns && 4 * size * size <= finest_entries);
}

/// Without a much smaller coarse grid, smoothing is all that a level can offer.
inline bool is_worth_coarsening(Index fine_size, Index coarse_size) {
  return coarse_size > 0 && 5 * coarse_size <= 4 * fine_size;
}

/// A row whose other entries sum to less than this share of its diagonal needs no coarse grid.
inline constexpr double least_coupling = 0.1;

/// On graphs without geometry, smoothing the prolongator makes coarse matrices nearly dense. It is
/// smoothed only as far as the coarse graph has no more links than the fine one, or few at all.
inline Index most_coarse_links(Index fine_links) {
  constexpr Index few = 10'000;
  return fine_links + few;
}

}  // namespace thalweg::detail
