#pragma once

// Joins the clusters of unknowns that meet at the borders between processes.

#include <algorithm>
#include <array>
#include <functional>
#include <vector>

#include "thalweg/distributed/communicator.hpp"
#include "thalweg/operators/clustering.hpp"

namespace thalweg::detail {

/// Every process learns which pairs of clusters touch. They are few unless the coefficients are
/// rough, and never more than the entries on the borders.
class ProcessBorder final : public Border {
 public:
  /// Given a label for each row here, returns that of the far end of each link.
  using Exchange = std::function<std::vector<Index>(FunctionRef<Index(Column)>)>;

  /// `first` is the number of this process's first row.
  ProcessBorder(const Communicator& comm, Index first, Exchange exchange)
      : comm_(comm), first_(first), exchange_(std::move(exchange)) {}

  Shared join(double threshold, FunctionRef<Column(Column)> cluster_of_row,
              Index clusters) override {
    const auto label_of = [&](Column row) { return first_ + cluster_of_row(row); };
    const std::vector<Index> others = exchange_(label_of);
    std::vector<std::array<Index, 2>> pairs;
    for (std::size_t k = 0; k < links.size(); ++k) {
      if (links[k].size >= threshold && links[k].size > 0)
        pairs.push_back({label_of(links[k].row), others[k]});
    }
    keep_distinct(pairs);
    pairs = gather_everywhere(comm_, pairs);

    std::vector<Index> labels;
    for (const auto& pair : pairs) labels.insert(labels.end(), pair.begin(), pair.end());
    keep_distinct(labels);
    const auto place = [&](Index label) {
      return std::lower_bound(labels.begin(), labels.end(), label) - labels.begin();
    };
    DisjointSets sets(static_cast<Index>(labels.size()));
    for (const auto& pair : pairs) sets.join(place(pair[0]), place(pair[1]));
    const auto numbered = std::move(sets).number();
    const auto shared_of = [&](Index label) {
      return std::binary_search(labels.begin(), labels.end(), label) ? numbered.first[place(label)]
                                                                     : -1;
    };

    Shared shared{std::vector<Column>(clusters, -1), numbered.second};
    for (Index k = place(first_); k < place(first_ + clusters); ++k)
      shared.of[labels[k] - first_] = numbered.first[k];
    for (std::size_t k = 0; k < links.size(); ++k) {
      const Column own = shared.of[cluster_of_row(links[k].row)];
      links[k].is_cut = links[k].size > 0 && (own < 0 || own != shared_of(others[k]));
    }
    return shared;
  }

 private:
  template <class Item>
  static void keep_distinct(std::vector<Item>& items) {
    std::sort(items.begin(), items.end());
    items.erase(std::unique(items.begin(), items.end()), items.end());
  }

  const Communicator& comm_;
  Index first_;
  Exchange exchange_;
};

}  // namespace thalweg::detail
