#pragma once

// One anchor for each free part, however many processes share it.

#include <algorithm>
#include <iterator>
#include <vector>

#include "thalweg/distributed/communicator.hpp"
#include "thalweg/operators/floating_parts.hpp"

namespace thalweg::detail {

/// Collective. Each piece of a free part that is connected within a process comes with an anchor,
/// and scattered rows make nearly as many pieces as unknowns. Only the heaviest anchor stays, as on
/// one process: it makes the part definite, and so each of its diagonal blocks. Every further one
/// would be an error of rank one in the preconditioner, which costs CG iterations.
inline void keep_one_anchor_per_part(const Communicator& comm, FloatingParts& parts) {
  const std::vector<Index>& shared = parts.free_parts.shared;
  if (shared.empty()) return;
  std::vector<Anchor> kept;
  std::vector<Anchor> heaviest(parts.free_parts.count(), {-1, -infinity});
  for (const Anchor& anchor : parts.anchors) {
    const Column part = parts.free_part_of[anchor.row];
    if (part < 0) {
      kept.push_back(anchor);
    } else if (anchor.weight > heaviest[part].weight) {
      heaviest[part] = anchor;
    }
  }
  std::vector<double> bids(shared.size());
  std::transform(shared.begin(), shared.end(), bids.begin(),
                 [&](Index part) { return heaviest[part].weight; });
  const std::vector<bool> is_won = comm.wins(bids);
  for (std::size_t k = 0; k < shared.size(); ++k) {
    if (!is_won[k]) heaviest[shared[k]].row = -1;
  }
  std::copy_if(heaviest.begin(), heaviest.end(), std::back_inserter(kept),
               [](const Anchor& anchor) { return anchor.row >= 0; });
  parts.anchors = std::move(kept);
}

}  // namespace thalweg::detail
