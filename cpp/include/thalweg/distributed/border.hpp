#pragma once

// Joins the clusters of unknowns that meet at the borders between processes.

#include <algorithm>
#include <vector>

#include "thalweg/distributed/components.hpp"
#include "thalweg/operators/clustering.hpp"

namespace thalweg::detail {

/// Every process lists each cluster that spans a border. They are few unless the coefficients
/// are rough.
class ProcessBorder final : public Border {
 public:
  explicit ProcessBorder(const Halo& halo) : halo_(halo) {}

  Shared join(double threshold, FunctionRef<Column(Column)> cluster_of_row,
              Index clusters) override {
    LongList<Components::Link> strong;
    // The last cluster that each ghost was tied to, which spares most repeats.
    std::vector<Column> last_tied(halo_.ghost_count(), -1);
    for (const Link& link : links) {
      if (!(link.size >= threshold && link.size > 0)) continue;
      const Column cluster = cluster_of_row(link.row);
      if (std::exchange(last_tied[link.ghost], cluster) != cluster)
        strong.push_back({cluster, link.ghost, 1});
    }
    const auto of_row = [&](Column row) { return Components::Membership{cluster_of_row(row), 1}; };
    const Components whole(halo_, clusters, of_row, std::move(strong));

    std::vector<Index> roots;
    for (Index k = 0; k < clusters; ++k) {
      const Index root = whole.of_part(k).root;
      if (root != whole.first() + k && (roots.empty() || roots.back() != root))
        roots.push_back(root);
    }
    keep_distinct(roots);
    roots = gather_everywhere(halo_.comm(), roots);
    keep_distinct(roots);

    Shared shared{std::vector<Column>(clusters, -1), static_cast<Index>(roots.size())};
    const auto own_roots = std::lower_bound(roots.begin(), roots.end(), whole.first());
    for (auto root = own_roots; root != roots.end() && *root < whole.first() + clusters; ++root)
      shared.of[*root - whole.first()] = static_cast<Column>(root - roots.begin());
    for (Index k = 0; k < clusters; ++k) {
      const Index root = whole.of_part(k).root;
      if (root == whole.first() + k) continue;
      shared.of[k] =
          static_cast<Column>(std::lower_bound(roots.begin(), roots.end(), root) - roots.begin());
    }
    for (Link& link : links) {
      link.is_cut = link.size > 0 &&
                    whole.of_part(cluster_of_row(link.row)).root != whole.of_ghost(link.ghost).root;
    }
    return shared;
  }

 private:
  static void keep_distinct(std::vector<Index>& items) {
    std::sort(items.begin(), items.end());
    items.erase(std::unique(items.begin(), items.end()), items.end());
  }

  const Halo& halo_;
};

}  // namespace thalweg::detail
