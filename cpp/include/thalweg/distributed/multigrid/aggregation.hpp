#pragma once

// Aggregates that reach across the borders between processes.

#include <algorithm>
#include <vector>

#include "thalweg/core/random.hpp"
#include "thalweg/distributed/halo.hpp"
#include "thalweg/precondition/amg/aggregation.hpp"

namespace thalweg::detail {

/// Lets the waiting nodes try to be roots, in rounds as in Luby's algorithm (SIAM J. Comput. 15,
/// 1986). In each, a process applies the serial rule as if it were alone, and a node that several
/// claim goes to the one of highest priority. So aggregates on a border are as regular as inside.
class BorderRoots {
 public:
  /// `labels` are those of choose_roots(). A node that another process takes gets `elsewhere`.
  static void settle(const Links& links, const Halo& halo, Buffer<Column>& labels) {
    BorderRoots roots(links, halo, labels);
    roots.share_taken();
    while (roots.run_round()) roots.share_taken();
  }

  static constexpr Column elsewhere = std::numeric_limits<Column>::max();

 private:
  BorderRoots(const Links& links, const Halo& halo, Buffer<Column>& labels)
      : links_(links), halo_(halo), labels_(labels), claims_(labels.size()) {
    for (Column i = 0; i < links.graph.rows; ++i) {
      if (labels[i] == waiting) waiting_.push_back(i);
    }
    // In a random order, long chains of processes that wait for each other are rare.
    constexpr double spread = 1 << 14;
    const Index rank = halo.comm().rank();
    priority_ = static_cast<Index>(spread * (1 + Random(rank)())) * halo.comm().size() + rank + 1;
  }

  /// Returns whether any process had a candidate.
  bool run_round() {
    Buffer<Column> trial = labels_.clone();
    for (const Column i : waiting_) {
      if (trial[i] < 0) try_root(links_, i, 0, trial.size(), trial.data());
    }
    const auto is_claimed = [&](Index i) { return labels_[i] < 0 && trial[i] >= 0; };
    bool has_claims = false;
    for (Index i = 0; i < trial.size(); ++i) {
      claims_[i] = is_claimed(i) ? priority_ : 0;
      has_claims |= is_claimed(i);
    }
    if (!halo_.comm().any(has_claims)) return false;
    halo_.agree_on_largest(claims_.data());
    for (const Column i : waiting_) {
      if (trial[i] == i && holds_its_claims(i)) labels_[i] = i;
    }
    for (Index i = 0; i < trial.size(); ++i) {
      if (is_claimed(i) && claims_[i] == priority_ && labels_[trial[i]] == trial[i])
        labels_[i] = trial[i];
    }
    const auto is_taken = [&](Column i) { return labels_[i] >= 0; };
    waiting_.erase(std::remove_if(waiting_.begin(), waiting_.end(), is_taken), waiting_.end());
    return true;
  }

  [[nodiscard]] bool holds_its_claims(Column root) const {
    const CsrView<double>& graph = links_.graph;
    for (Index k = graph.offsets[root]; k < graph.offsets[root + 1]; ++k) {
      if (links_.is_mutual(root, k) && claims_[graph.columns[k]] != priority_) return false;
    }
    return claims_[root] == priority_;
  }

  void share_taken() {
    Buffer<bool> is_taken(labels_.size());
    for (Index i = 0; i < labels_.size(); ++i) is_taken[i] = labels_[i] >= 0;
    halo_.agree_on_largest(is_taken.data());
    for (Index i = 0; i < labels_.size(); ++i) {
      if (is_taken[i] && labels_[i] < 0) labels_[i] = elsewhere;
    }
  }

  const Links& links_;
  const Halo& halo_;
  Buffer<Column>& labels_;
  std::vector<Column> waiting_;
  Buffer<Index> claims_;  ///< The highest priority that wants each node.
  Index priority_ = 0;
};

struct GlobalAggregates {
  Buffer<Index> of;  ///< For each node here, ghosts too; negative for none.
  Partition roots;   ///< An aggregate is numbered by the process of its root.
};

/// As aggregate(). Collective.
inline GlobalAggregates aggregate_together(const Links& links, const Halo& halo) {
  const Index rows = links.graph.rows;
  Buffer<Column> labels = choose_roots(links);
  BorderRoots::settle(links, halo, labels);
  const Buffer<Column> number = number_roots(rows, labels.data());
  GlobalAggregates result{Buffer<Index>(labels.size()), Partition(halo.comm(), number[rows])};
  Buffer<Index>& of = result.of;
  for (Index i = 0; i < of.size(); ++i) {
    const bool has_root_here = labels[i] >= 0 && labels[i] != BorderRoots::elsewhere;
    of[i] = has_root_here ? result.roots.first() + number[labels[i]] : Aggregates::none;
  }
  halo.agree_on_largest(of.data());
  // Each round carries the aggregates over one more border along the chains.
  const Buffer<Column> ends = follow_leaders(links, labels.data());
  for (Index round = 0; round < longest_chain; ++round) {
    bool has_changed = false;
    for (Index i = 0; i < rows; ++i) {
      has_changed |= of[i] != of[ends[i]];
      of[i] = of[ends[i]];
    }
    if (!halo.comm().any(has_changed)) break;
    halo.fill(of.data());
  }
  return result;
}

}  // namespace thalweg::detail
