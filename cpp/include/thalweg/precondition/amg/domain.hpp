#pragma once

// The nodes of one level of multigrid, as one process sees them.

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "thalweg/precondition/amg/block_coarsening.hpp"
#include "thalweg/precondition/amg/signs.hpp"
#include "thalweg/precondition/amg/smoother.hpp"

namespace thalweg::detail {

class Domain;
using DomainPointer = std::shared_ptr<const Domain>;

/// The aggregates of a domain's nodes, which are the nodes of another.
struct CoarseStep {
  Aggregates aggregates;
  DomainPointer coarse;
};

/// The coarse nodes that the prolongator's rows for ghosts reach, beyond those of the coarse
/// domain. They are numbered on from there, and this has their global numbers.
using FurtherNodes = std::vector<Index>;

/// A process numbers its own nodes first, and then the *ghosts*: those of other processes that its
/// rows reach. Here one process holds every node. A distributed domain overrides the steps that
/// cross a border, and makes them collective.
class Domain : Pinned {
 public:
  explicit Domain(Index nodes) : Domain(nodes, nodes, {}, local_space()) {}
  virtual ~Domain() = default;

  [[nodiscard]] Index own() const { return own_; }
  [[nodiscard]] Index size() const { return own_ + static_cast<Index>(ghosts_.size()); }
  [[nodiscard]] Index total() const { return total_; }
  [[nodiscard]] const Space& space() const { return space_; }

  [[nodiscard]] bool is_like(const Domain& other) const {
    return !space_.any(own_ != other.own_ || ghosts_ != other.ghosts_);
  }

  /// A matrix with a row for each node here has `entries`. Returns about how many it has in all,
  /// once the rows of ghosts have been added to their owners'.
  [[nodiscard]] Index assembled_size(Index entries) const {
    const auto [all, rows] =
        space_.total<2>({static_cast<double>(entries), static_cast<double>(size())});
    return rows > 0 ? static_cast<Index>(all * (static_cast<double>(total_) / rows)) : 0;
  }

  /// Follows the `width` items of each own node with those of the ghosts, and then with `padding`.
  template <class Item>
  void extend(Buffer<Item>& items, Index width = 1, Index padding = 0) const {
    if (const Index needed = width * size() + padding; items.size() < needed) {
      Buffer<Item> longer(needed);
      std::copy_n(items.data(), width * own_, longer.data());
      std::fill_n(longer.end() - padding, padding, Item{});
      items.swap(longer);
    }
    fill_ghosts(items.data(), width * Index{sizeof(Item)});
  }

  /// Adds each ghost's number to that of its owner.
  virtual void add_to_owners(double* /*sums*/) const {}

  // Steps of the set-up.

  [[nodiscard]] virtual std::optional<Buffer<double>> find_signs(const CsrView<double>& a) const {
    return balancing_signs(a, nullptr);
  }

  /// Each aggregate will have `unknowns`.
  [[nodiscard]] virtual CoarseStep coarsen(const Links& links, Index /*unknowns*/) const {
    Aggregates aggregates = aggregate(links);
    const Index count = aggregates.count;
    return {std::move(aggregates), std::make_shared<Domain>(count)};
  }

  /// As orthonormalise(), for the own nodes.
  virtual Modes make_tentative(Modes& modes, Index node_size, const CoarseStep& step) const {
    return orthonormalise(modes, node_size, members_of(step.aggregates, own_).view());
  }

  /// Appends the rows of the ghosts to a prolongator from `coarse`.
  virtual void append_ghost_rows(Csr<float>& /*p*/, const Domain& /*coarse*/,
                                 FurtherNodes& /*further*/) const {}

  /// Returns those of one with tiles.
  virtual Tiles ghost_rows(const TileView& p, const Domain& /*coarse*/,
                           FurtherNodes& /*further*/) const {
    return {0, p.pattern.cols, p.height, p.width};
  }

  struct Assembled {
    Tiles a;
    DomainPointer domain;
  };

  /// Adds up the processes' parts of a matrix on these nodes. Nothing if `part` is the whole.
  [[nodiscard]] virtual std::optional<Assembled> assemble(const TileView& /*part*/,
                                                          const FurtherNodes& /*further*/) const {
    return std::nullopt;
  }

  // Products for the cycle, whose vectors have no ghosts.

  /// With a symmetric matrix, of which arrange() takes the square part.
  virtual Multiply product(const CsrView<float>& a,
                           FunctionRef<Multiply(const CsrView<float>&)> arrange) const {
    return arrange(a);
  }

  virtual Multiply tile_product(const CsrView<double>& pattern, Index size, TileSource source,
                                TileProduct arrange) const {
    return arrange(pattern, size, source);
  }

  /// `local` gives a vector on these nodes and their ghosts.
  [[nodiscard]] virtual Multiply restriction(Multiply local, Index /*node_size*/) const {
    return local;
  }

  /// `local` takes one.
  [[nodiscard]] virtual Multiply prolongation(Multiply local, Index /*node_size*/) const {
    return local;
  }

 protected:
  /// `ghosts` has their global numbers.
  Domain(Index own, Index total, std::vector<Index> ghosts, const Space& space)
      : own_(own), total_(total), ghosts_(std::move(ghosts)), space_(space) {}

  virtual void fill_ghosts(void* /*items*/, Index /*bytes_each*/) const {}

 private:
  Index own_;
  Index total_;
  std::vector<Index> ghosts_;
  const Space& space_;
};

}  // namespace thalweg::detail
