#pragma once

// The connected components that the processes' own parts form across their borders.

#include <algorithm>

#include "thalweg/distributed/halo.hpp"

namespace thalweg::detail {

/// Hooking and pointer jumping (Shiloach and Vishkin, J. Algorithms 3, 1982). The rounds grow only
/// with the logarithm of the number of parts, and no process sees more than its own links. Each
/// part also carries a sign, relative to its root.
class Components {
 public:
  struct Tie {
    Index root;  ///< The global number of a part.
    Index sign;
  };

  /// It asks that the part's sign be `sign` times that of the ghost.
  struct Link {
    Column part;
    Column ghost;
    int sign;
  };

  struct Membership {
    Column part;
    int sign;  ///< Of a row, relative to its part.
  };

  /// Collective. This process has `parts`.
  Components(const Halo& rows, Index parts, FunctionRef<Membership(Column)> of_row,
             LongList<Link> links)
      : comm_(rows.comm()), partition_(comm_, parts), ties_(parts) {
    for (Index part = 0; part < parts; ++part) ties_[part] = {first() + part, 1};
    LongList<Tie> shared(rows.shared().size());
    for (;;) {
      std::transform(rows.shared().begin(), rows.shared().end(), shared.begin(), [&](Column row) {
        const Membership member = of_row(row);
        return Tie{ties_[member.part].root, ties_[member.part].sign * member.sign};
      });
      ghosts_ = rows.outward().deliver(shared.data());
      drop_inner(links);
      if (!comm_.any(!links.empty())) return;
      hook(links);
      while (jump()) {
      }
    }
  }

  /// The global number of this process's first part.
  [[nodiscard]] Index first() const { return partition_.first(); }
  [[nodiscard]] const Tie& of_part(Index part) const { return ties_[part]; }
  [[nodiscard]] const Tie& of_ghost(Index ghost) const { return ghosts_[ghost]; }

  /// Whether the signs satisfy all the links of this process.
  [[nodiscard]] bool is_balanced() const { return is_balanced_; }

 private:
  void drop_inner(LongList<Link>& links) {
    const auto is_inner = [&](const Link& link) {
      const Tie& own = ties_[link.part];
      const Tie& other = ghosts_[link.ghost];
      is_balanced_ &= own.root != other.root || own.sign == link.sign * other.sign;
      return own.root == other.root;
    };
    links.erase(std::remove_if(links.begin(), links.end(), is_inner), links.end());
  }

  /// Makes room in `ties_` for the parts with these numbers, and gives their `places` there.
  template <class Number>
  Halo reach(LongList<Column>& places, const Number& number) {
    LocalNumbers local(partition_);
    const auto count = static_cast<Index>(places.size());
    for (Index k = 0; k < count; ++k) places[k] = local(number(k));
    Halo halo(comm_, partition_, std::move(local).sort(count, places.data()));
    ties_.resize(halo.size());
    return halo;
  }

  /// Hooking: makes each root a child of the lowest root that it is linked to.
  void hook(const LongList<Link>& links) {
    LongList<Column> places(links.size());
    const Halo roots = reach(places, [&](Index k) {
      return std::max(ties_[links[k].part].root, ghosts_[links[k].ghost].root);
    });
    const auto lower = [](Tie& tie, const Tie& other) {
      tie = other.root < tie.root ? other : tie;
    };
    LongList<Tie> hooks(roots.size(), {unlimited, 1});
    for (std::size_t k = 0; k < links.size(); ++k) {
      const Tie& own = ties_[links[k].part];
      const Tie& other = ghosts_[links[k].ghost];
      lower(hooks[places[k]],
            {std::min(own.root, other.root), own.sign * links[k].sign * other.sign});
    }
    roots.merge_inward(hooks.data(), 1, lower);
    for (Index part = 0; part < roots.own(); ++part) lower(ties_[part], hooks[part]);
  }

  /// Pointer jumping: replaces each part's parent by its grandparent. Returns whether any moved.
  bool jump() {
    LongList<Column> places(partition_.own());
    const Halo parents = reach(places, [&](Index part) { return ties_[part].root; });
    parents.fill(ties_.data());
    bool has_moved = false;
    for (Index part = 0; part < partition_.own(); ++part) {
      const Tie above = ties_[places[part]];
      has_moved |= above.root != ties_[part].root;
      ties_[part] = {above.root, above.sign * ties_[part].sign};
    }
    return comm_.any(has_moved);
  }

  const Communicator& comm_;
  Partition partition_;
  LongList<Tie> ties_;  ///< Of the own parts, and then of some others.
  LongList<Tie> ghosts_;
  bool is_balanced_ = true;
};

}  // namespace thalweg::detail
