#pragma once

// The symbolic analysis of a sparse Cholesky factorisation.

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "thalweg/direct/minimum_degree.hpp"
#include "thalweg/kernels/renumber.hpp"

namespace thalweg::detail {

/// Consecutive columns of L with one pattern, held as a dense panel.
struct Front {
  Column first = 0;  ///< Its first unknown, in the new numbering.
  Column unknowns = 0;
  Column border = 0;
  Column parent = -1;
  Column last_child = -1;
  Column older_sibling = -1;
  Index border_start = 0;  ///< In FrontTree's `borders` and `places`.
  Index panel_start = 0;
  Index update_start = 0;  ///< Where its Schur complement waits for the parent.

  [[nodiscard]] Index rows() const { return Index{unknowns} + border; }
  [[nodiscard]] double work() const {
    return FactorCost::of(unknowns, border).flops / 16 + square(static_cast<double>(rows())) + 400;
  }
};

/// The symbolic half of a multifrontal Cholesky factorisation (Duff and Reid, ACM TOMS 9, 1983): it
/// depends on the pattern alone, and serves any values.
struct FrontTree {
  struct Subtrees {
    Column begin;
    Column end;
  };

  Numbering numbering;
  std::vector<Front> fronts;  ///< Children come before their parents, and subtrees are contiguous.
  std::vector<Column> borders;  ///< Each front's later unknowns, rising.
  Buffer<Column> places;        ///< Their rows in the parent's front.
  Buffer<Column> entry_rows;  ///< For each entry of A, its row in its panel, or -1 if it is above.
  std::vector<Subtrees> tasks;  ///< Independent, and so run in parallel.
  std::vector<Column> trunk;    ///< The fronts above those.
  Index panel_size = 0;
  Index update_size = 0;
  Index widest = 0;
  double work = 0;

  template <class Scalar>
  FrontTree(const CsrView<Scalar>& a, Elimination elimination) {
    number(elimination, amalgamate(elimination.pivots));
    find_borders(a.offsets, a.columns, a.rows);
    schedule();
  }

 private:
  /// Merges a pivot into its parent if the zeros that this stores cost less than a front of its
  /// own. Returns the pivot that each ended in.
  static std::vector<Column> amalgamate(std::vector<Pivot>& pivots) {
    std::vector<Column> host(pivots.size());
    for (std::size_t k = 0; k < pivots.size(); ++k) {
      const Pivot& child = pivots[k];
      host[k] = static_cast<Column>(k);
      if (child.parent < 0) continue;
      Pivot& parent = pivots[child.parent];
      const double alone = child.unknowns + child.border;
      const double merged = child.unknowns + parent.unknowns + parent.border;
      // In nanoseconds, roughly.
      const double padding = child.unknowns * (merged - alone) * (4 + (merged + alone) / 16);
      if (padding < 250 + square(child.border)) {
        parent.unknowns += child.unknowns;
        host[k] = child.parent;
      }
    }
    for (std::size_t k = pivots.size(); k-- > 0;) host[k] = host[host[k]];
    return host;
  }

  /// Puts the fronts in postorder, from the sizes of the subtrees, and numbers the unknowns to
  /// match.
  void number(const Elimination& elimination, const std::vector<Column>& host) {
    const std::vector<Pivot>& pivots = elimination.pivots;
    const auto count = static_cast<Column>(pivots.size());
    std::vector<Column> size(count);
    std::vector<Column> front_of(count);
    Column free_end = 0;
    for (Column k = 0; k < count; ++k) {
      if (host[k] != k) continue;
      (pivots[k].parent >= 0 ? size[host[pivots[k].parent]] : free_end) += ++size[k];
    }
    fronts.resize(free_end);
    for (Column k = count - 1; k >= 0; --k) {
      if (host[k] != k) continue;
      const Column parent = pivots[k].parent >= 0 ? host[pivots[k].parent] : -1;
      // From here on, size[k] is the end of the room that is left for k's children.
      Column& end = parent >= 0 ? size[parent] : free_end;
      front_of[k] = end - 1;
      end -= std::exchange(size[k], front_of[k]);
      fronts[front_of[k]].unknowns = pivots[k].unknowns;
      fronts[front_of[k]].parent = parent >= 0 ? front_of[parent] : -1;
    }
    std::vector<Column> next(fronts.size());
    Column unknowns = 0;
    for (std::size_t f = 0; f < fronts.size(); ++f) {
      Front& front = fronts[f];
      next[f] = front.first = std::exchange(unknowns, unknowns + front.unknowns);
      if (front.parent >= 0)
        front.older_sibling =
            std::exchange(fronts[front.parent].last_child, static_cast<Column>(f));
    }
    numbering = {Buffer<Column>(unknowns), Buffer<Column>(unknowns)};
    for (Column i = 0; i < unknowns; ++i) {
      numbering.new_of[i] = next[front_of[host[elimination.pivot_of[i]]]]++;
      numbering.old_of[numbering.new_of[i]] = i;
    }
    Index border_size = 0;
    for (Column k = 0; k < count; ++k) border_size += host[k] == k ? pivots[k].border : 0;
    borders.reserve(border_size);
    places = Buffer<Column>(border_size);
  }

  void find_borders(const Index* offsets, const Column* columns, Index n) {
    entry_rows = Buffer<Column>(offsets[n]);
    Buffer<Column> seen_in(n, -1);
    Buffer<Column> row_of(n, 0);
    Buffer<Column> found(n + 1);
    for (Column f = 0; f < static_cast<Column>(fronts.size()); ++f) {
      Front& front = fronts[f];
      const Column end = front.first + front.unknowns;
      front.border_start = static_cast<Index>(borders.size());
      const auto for_child_borders = [&](const auto& visit) {
        for (Column c = front.last_child; c >= 0; c = fronts[c].older_sibling) {
          const Index start = fronts[c].border_start;
          for (Index k = start; k < start + fronts[c].border; ++k) visit(k);
        }
      };
      const auto for_entries = [&](const auto& visit) {
        for (Column j = front.first; j < end; ++j) {
          const Column row = numbering.old_of[j];
          for (Index k = offsets[row], stop = offsets[row + 1]; k < stop; ++k) visit(j, k);
        }
      };
      // Without branches, since whether an unknown is new cannot be predicted.
      Column* border = found.data();
      Column size = 0;
      const auto add = [&](Column i) {
        border[size] = i;
        size +=
            static_cast<Column>(i >= end) & static_cast<Column>(std::exchange(seen_in[i], f) != f);
      };
      for_child_borders([&](Index k) { add(borders[k]); });
      for_entries([&](Column, Index k) { add(entry_rows[k] = numbering.new_of[columns[k]]); });
      if (!std::is_sorted(border, border + size)) std::sort(border, border + size);
      borders.insert(borders.end(), border, border + size);
      front.border = size;

      for (Column k = 0; k < front.unknowns; ++k) row_of[front.first + k] = k;
      for (Column k = 0; k < front.border; ++k) row_of[border[k]] = front.unknowns + k;
      for_child_borders([&](Index k) { places[k] = row_of[borders[k]]; });
      for_entries([&](Column j, Index k) {
        entry_rows[k] = row_of[entry_rows[k]] | -static_cast<Column>(entry_rows[k] < j);
      });
      front.panel_start = std::exchange(panel_size, panel_size + front.rows() * front.unknowns);
      widest = std::max(widest, front.rows());
      work += front.work();
      allow_interrupt(32 * front.rows());
    }
  }

  void schedule() {
    const auto count = static_cast<Column>(fronts.size());
    std::vector<double> below(count);
    const double share = std::max(work / 16, 20'000.0);
    double open_work = infinity;
    std::vector<bool> is_trunk(count);
    for (Column f = 0; f < count; ++f) {
      below[f] += fronts[f].work();
      if (fronts[f].parent >= 0) below[fronts[f].parent] += below[f];
      is_trunk[f] = below[f] > share;
    }
    for (Column f = 0; f < count; ++f) {
      if (is_trunk[f]) {
        trunk.push_back(f);
        open_work = infinity;
        continue;
      }
      if (open_work == infinity) {
        tasks.push_back({f, f});
        open_work = 0;
      }
      tasks.back().end = f + 1;
      open_work += fronts[f].work();
      const bool ends_subtree = fronts[f].parent < 0 || is_trunk[fronts[f].parent];
      if (ends_subtree && open_work > share / 2) open_work = infinity;
    }

    std::vector<std::uint8_t> parity(count);
    for (Column f = count - 1; f >= 0; --f)
      parity[f] = fronts[f].parent >= 0 && parity[fronts[f].parent] == 0 ? 1 : 0;
    std::vector<Column> members;
    for (const Subtrees task : tasks) {
      members.resize(task.end - task.begin);
      std::iota(members.begin(), members.end(), task.begin);
      stack_updates(members, parity, [](Column) { return true; });
    }
    stack_updates(trunk, parity, [&](Column child) { return is_trunk[child]; });
  }

  /// Gives each Schur complement a place. With a stack for odd depths and one for even, a front's
  /// own never overlaps its children's, and nothing has to be moved.
  template <class IsMember>
  void stack_updates(const std::vector<Column>& members, const std::vector<std::uint8_t>& parity,
                     const IsMember& is_member) {
    std::array<Index, 2> top{};
    std::array<Index, 2> peak{};
    for (const Column f : members) {
      fronts[f].update_start = top[parity[f]];
      top[parity[f]] += Index{fronts[f].border} * fronts[f].border;
      peak[parity[f]] = std::max(peak[parity[f]], top[parity[f]]);
      for (Column c = fronts[f].last_child; c >= 0; c = fronts[c].older_sibling) {
        if (is_member(c)) top[parity[c]] = fronts[c].update_start;
      }
    }
    for (const Column f : members)
      fronts[f].update_start += update_size + (parity[f] != 0 ? peak[0] : 0);
    update_size += peak[0] + peak[1];
  }
};

}  // namespace thalweg::detail
