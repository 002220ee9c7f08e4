#pragma once

// The finest level of a distributed matrix, with every mesh node whole on one process.

#include <vector>

#include "thalweg/distributed/multigrid/domain.hpp"
#include "thalweg/operators/floating_parts.hpp"
#include "thalweg/operators/given_rows.hpp"

namespace thalweg::detail {

struct WholeNodes {
  Csr<double> a;  ///< Its columns are the unknowns of the domain's nodes, and its rows are sorted.
  DomainPointer domain;
};

/// Moves the rows, which are split as `from`, to the holders of their nodes.
class NodeGathering {
 public:
  /// Collective. `additions` has a number for each diagonal entry, or is empty.
  NodeGathering(const Communicator& comm, const GivenRows& given, const Buffer<double>& additions,
                const Partition& from, const Partition& nodes, Index node_size)
      : comm_(comm),
        given_(given),
        additions_(additions),
        nodes_(nodes),
        to_(nodes.divided(node_size)),
        node_size_(node_size),
        local_(nodes) {
    // A row that stays on this process is sent with no entries.
    Parcel<double> sent;
    for (Index i = 0; i < given.block.rows; ++i) {
      sent.begin_row();
      if (!to_.holds(given.first + i))
        for_each_entry(i, [&](Index column, double value) { sent.put(column, &value); });
    }
    received_ = from == to_ ? std::move(sent) : sent.send(route_between(comm, from, to_));
  }

  WholeNodes run() && {
    const Index n = to_.own();
    const Index first = to_.first();
    Csr<double> a(n, 0);
    for (Index i = 0; i < n; ++i) {
      a.offsets[i + 1] =
          given_.holds(first + i) ? given_.length(given_.row_of(first + i)) : received_.lengths[i];
    }
    a.allocate_from_lengths();
    for (Index i = 0, k = 0, next = 0; i < n; ++i) {
      const auto put = [&](Index column, double value) {
        const bool is_own = column >= first && column < first + n;
        a.columns[k] = static_cast<Column>(is_own ? column - first
                                                  : node_size_ * local_(column / node_size_) +
                                                        column % node_size_);
        a.values[k++] = value;
      };
      if (given_.holds(first + i)) for_each_entry(given_.row_of(first + i), put);
      for (; k < a.offsets[i + 1]; ++next) put(received_.columns[next], received_.values[next]);
    }
    a.cols = node_size_ * local_.size();
    std::vector<Index> ghosts =
        std::move(local_).sort(a.columns.size(), a.columns.data(), node_size_);
    if (!is_in_place()) {
      for (Index i = 0; i < n; ++i)
        sort_row(a.view().length(i), a.columns.data() + a.offsets[i],
                 a.values.data() + a.offsets[i]);
    }
    return {std::move(a), DistributedDomain::make(comm_, nodes_, std::move(ghosts))};
  }

 private:
  /// Whether no row moves. A row's block entries followed by its border entries are then sorted.
  [[nodiscard]] bool is_in_place() const {
    return to_.first() == given_.first && to_.own() == given_.block.rows;
  }

  template <class Visit>
  void for_each_entry(Index row, const Visit& visit) const {
    const double addition = additions_.empty() ? 0 : additions_[row];
    given_.for_each_in_row(row, [&](Index column, double value) {
      visit(column, column == given_.first + row ? value + addition : value);
    });
  }

  const Communicator& comm_;
  const GivenRows& given_;
  const Buffer<double>& additions_;
  const Partition& nodes_;
  Partition to_;
  Index node_size_;
  LocalNumbers local_;
  Parcel<double> received_;
};

}  // namespace thalweg::detail
