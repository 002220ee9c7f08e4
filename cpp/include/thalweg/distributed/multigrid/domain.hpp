#pragma once

// A level of multigrid whose nodes are spread over processes.

#include <algorithm>
#include <memory>

#include "thalweg/distributed/multigrid/aggregation.hpp"
#include "thalweg/distributed/multigrid/assembly.hpp"
#include "thalweg/distributed/multigrid/products.hpp"
#include "thalweg/distributed/multigrid/signs.hpp"
#include "thalweg/precondition/amg/coarsening.hpp"
#include "thalweg/precondition/amg/thresholds.hpp"

namespace thalweg::detail {

/// Leaves a level on only as many processes as have enough work for their messages. So one that is
/// small enough to be factorised is on a single process.
inline Partition thinned(const Partition& nodes, Index node_size) {
  // A product with this many unknowns takes about as long as a message.
  constexpr Index least_unknowns = most_coarsest_unknowns;
  return nodes.merged_to(std::max<Index>(nodes.total() * node_size / least_unknowns, 1));
}

class DistributedDomain final : public Domain {
 public:
  /// Collective.
  static DomainPointer make(const Communicator& comm, Partition nodes, std::vector<Index> ghosts) {
    return std::make_shared<DistributedDomain>(
        std::make_shared<const Halo>(comm, std::move(nodes), std::move(ghosts)));
  }

  explicit DistributedDomain(HaloPointer halo)
      : Domain(halo->own(), halo->partition().total(), halo->ghosts(), halo->comm()),
        halo_(std::move(halo)) {}

  void add_to_owners(double* sums) const override { halo_->add_inward(sums); }

  [[nodiscard]] std::optional<Buffer<double>> find_signs(const CsrView<double>& a) const override {
    return signs_together(a, *halo_);
  }

  [[nodiscard]] CoarseStep coarsen(const Links& links, Index unknowns) const override {
    const GlobalAggregates found = aggregate_together(links, *halo_);
    const Partition nodes = thinned(found.roots, unknowns);
    LocalNumbers local(nodes);
    Buffer<Column> of(size());
    for (Index i = 0; i < size(); ++i)
      of[i] = found.of[i] >= 0 ? local(found.of[i]) : Aggregates::none;
    // A row of P without entries is padded with zeros in some column.
    if (own() > 0 && local.size() == 0 && nodes.total() > 0) local(0);
    const auto count = static_cast<Column>(local.size());
    std::vector<Index> ghosts = std::move(local).sort(of.size(), of.data());
    return {{std::move(of), count}, make(halo_->comm(), nodes, std::move(ghosts))};
  }

  /// Each process factorises its part of an aggregate, and the owner the stack of their triangles
  /// (TSQR; Demmel, Grigori, Hoemmen and Langou, SIAM J. Sci. Comput. 34, 2012).
  Modes make_tentative(Modes& modes, Index node_size, const CoarseStep& step) const override {
    const Halo& coarse = halo_of(*step.coarse);
    const Index m = modes.count;
    const Index own_rows = m * coarse.own();
    Modes factors = Domain::make_tentative(modes, node_size, step);

    const Index pieces = coarse.own() + static_cast<Index>(coarse.shared().size());
    Modes stack(m * pieces, m);
    std::copy_n(factors.row(0), m * own_rows, stack.row(0));
    coarse.inward().send(factors.row(own_rows), stack.row(own_rows), m * m);
    Aggregates owners{Buffer<Column>(pieces), static_cast<Column>(coarse.own())};
    std::iota(owners.of.begin(), owners.of.begin() + coarse.own(), 0);
    std::copy(coarse.shared().begin(), coarse.shared().end(), owners.of.begin() + coarse.own());
    Modes whole = orthonormalise(stack, m, members_of(owners, pieces).view());
    std::copy_n(stack.row(0), m * own_rows, factors.row(0));
    coarse.outward().send(stack.row(own_rows), factors.row(own_rows), m * m);

    std::vector<double> before(m);
    for (Index i = 0; i < own() * node_size; ++i) {
      const Column owner = step.aggregates.of[i / node_size];
      if (owner == Aggregates::none) continue;
      double* row = modes.row(i);
      std::copy_n(row, m, before.begin());
      std::fill_n(row, m, 0.0);
      for (Index k = 0; k < m; ++k) {
        for (Index c = 0; c < m; ++c) row[c] += before[k] * factors.row(m * owner + k)[c];
      }
    }
    return whole;
  }

  void append_ghost_rows(Csr<float>& p, const Domain& coarse,
                         FurtherNodes& further) const override {
    const Parcel<float> rows = fetch_ghost_rows<float>(
        *halo_, halo_of(coarse), p, 1, [&](Index k) { return &p.values[k]; }, further);
    Csr<float> longer = blank_prolongator(size(), p.cols + static_cast<Index>(further.size()));
    const Index entries = prolongator_width * own();
    std::copy(rows.columns.begin(), rows.columns.end(),
              std::copy_n(p.columns.data(), entries, longer.columns.data()));
    std::copy(rows.values.begin(), rows.values.end(),
              std::copy_n(p.values.data(), entries, longer.values.data()));
    p = std::move(longer);
  }

  Tiles ghost_rows(const TileView& p, const Domain& coarse, FurtherNodes& further) const override {
    const Parcel<double> rows = fetch_ghost_rows<double>(
        *halo_, halo_of(coarse), p.pattern, p.height * p.width, [&](Index k) { return p.tile(k); },
        further);
    Tiles tiles(size() - own(), p.pattern.cols + static_cast<Index>(further.size()), p.height,
                p.width);
    std::copy(rows.lengths.begin(), rows.lengths.end(), tiles.rows.offsets.begin() + 1);
    tiles.sum_lengths();
    tiles.allocate();
    std::copy(rows.columns.begin(), rows.columns.end(), tiles.rows.columns.begin());
    std::copy(rows.values.begin(), rows.values.end(), tiles.rows.values.begin());
    return tiles;
  }

  [[nodiscard]] std::optional<Assembled> assemble(const TileView& part,
                                                  const FurtherNodes& further) const override {
    Assembly::Result whole = Assembly(*halo_, part, further).run();
    return {{std::move(whole.a), make(halo_->comm(), halo_->partition(), std::move(whole.ghosts))}};
  }

  Multiply product(const CsrView<float>& a,
                   FunctionRef<Multiply(const CsrView<float>&)> arrange) const override {
    BlockAndBorder<float> cut(a, [&](Index k) { return a.values[k]; });
    Multiply block = own() > 0 ? arrange(cut.block.view()) : nullptr;
    Multiply border =
        cut.nodes.empty() ? nullptr : product_with(slice_layout(cut.border.view(), false));
    return couple(1, std::move(block), std::move(border), std::move(cut.nodes));
  }

  Multiply tile_product(const CsrView<double>& pattern, Index size, TileSource source,
                        TileProduct arrange) const override {
    BlockAndBorder<Index> cut(pattern, [](Index k) { return k; });
    const auto pattern_of = [](const Csr<Index>& places) {
      return CsrView<double>{places.rows, places.cols, places.offsets.data(),
                             places.columns.data()};
    };
    const auto in_block = [&](Index row, Index k, float* to) {
      source(row, cut.block.values[k], to);
    };
    const auto on_border = [&](Index row, Index k, float* to) {
      source(cut.nodes[row], cut.border.values[k], to);
    };
    Multiply block = own() > 0 ? arrange(pattern_of(cut.block), size, in_block) : nullptr;
    Multiply border = cut.nodes.empty() ? nullptr
                                        : product_with(std::make_unique<TiledMatrix>(
                                              pattern_of(cut.border), size, size, on_border));
    return couple(size, std::move(block), std::move(border), std::move(cut.nodes));
  }

  [[nodiscard]] Multiply restriction(Multiply local, Index node_size) const override {
    return product_with(std::make_unique<CoupledTransfer>(
        halo_, node_size, CoupledTransfer::Way::down, std::move(local)));
  }

  [[nodiscard]] Multiply prolongation(Multiply local, Index node_size) const override {
    return product_with(std::make_unique<CoupledTransfer>(
        halo_, node_size, CoupledTransfer::Way::up, std::move(local)));
  }

 private:
  static const Halo& halo_of(const Domain& domain) {
    return *static_cast<const DistributedDomain&>(domain).halo_;
  }

  void fill_ghosts(void* items, Index bytes_each) const override {
    halo_->fill(static_cast<unsigned char*>(items), bytes_each);
  }

  [[nodiscard]] Multiply couple(Index node_size, Multiply block, Multiply border,
                                std::vector<Column> nodes) const {
    return product_with(std::make_unique<CoupledProduct>(halo_, node_size, std::move(block),
                                                         std::move(border), std::move(nodes)));
  }

  HaloPointer halo_;
};

}  // namespace thalweg::detail
