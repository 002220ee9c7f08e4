#pragma once

// The symbolic analysis of a sparse Cholesky factorisation.

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "thalweg/direct/graph.hpp"
#include "thalweg/direct/slots.hpp"
#include "thalweg/kernels/packed_panel.hpp"
#include "thalweg/kernels/panels.hpp"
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
  bool is_trunk = false;
  bool is_kept = false;    ///< Its Schur complement outlasts its task, for a parent in the trunk.
  bool is_packed = false;  ///< Its panel is eliminated in a work space, and kept as a PackedPanel.
  Index border_start = 0;  ///< In FrontTree's `borders` and `places`.
  Index panel_start = 0;
  Index update_start = 0;  ///< Where its Schur complement waits: among the kept, or on a stack.
  Index vector_start = 0;  ///< Where its rows of a solve are, and wait for its parent.

  [[nodiscard]] Index rows() const { return Index{unknowns} + border; }
  [[nodiscard]] Index panel_size() const { return Trapezoid<char>{nullptr, rows()}.size(unknowns); }
  [[nodiscard]] PackedPanel packed() const { return {unknowns, border}; }
  [[nodiscard]] Index update_size() const { return Trapezoid<char>{nullptr, border}.size(border); }

  /// In nanoseconds on one thread, roughly: arithmetic, assembly and a fixed share.
  [[nodiscard]] double work() const {
    return FactorCost::of(unknowns, border).flops / 32 + square(static_cast<double>(rows())) + 300;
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
  Buffer<Column> borders;     ///< Each front's later unknowns, rising.
  Buffer<Column> places;      ///< Their rows in the parent's front.
  std::vector<Subtrees> tasks;  ///< Independent, and so run in parallel.
  std::vector<Column> trunk;    ///< The fronts above those.

  /// The room that one task needs, or the trunk.
  struct Room {
    Index stack = 0;
    Index packing = 0;
    Index panel = 0;

    [[nodiscard]] Index size() const { return round_up(packing + panel + stack, 2 * lanes); }
  };
  Room task_room;
  Room trunk_room;
  Index panel_size = 0;
  Index kept_size = 0;
  Index vector_size = 0;
  FactorCost cost;  ///< With the zeros that merged fronts store.
  double work = 0;

  FrontTree(const Pattern& a, Elimination elimination) {
    number(elimination, amalgamate(elimination.pivots));
    find_tasks();
    find_borders(a);
    lay_out();
  }

  [[nodiscard]] Index size() const { return numbering.old_of.size(); }

  /// For this many tasks at a time, or the trunk.
  [[nodiscard]] Index scratch_size(Index slots) const {
    return std::max(slots * task_room.size(), trunk_room.size());
  }

  /// The unknown in row i of a front.
  [[nodiscard]] Index unknown_in(const Front& front, Index i) const {
    return i < front.unknowns ? front.first + i : borders[front.border_start + i - front.unknowns];
  }

  /// Notes the row in a front of each of its unknowns.
  void number_rows(const Front& front, Column* row_of) const {
    const Column* border = borders.data() + front.border_start;
    std::iota(row_of + front.first, row_of + front.first + front.unknowns, 0);
    for (Column k = 0; k < front.border; ++k) row_of[border[k]] = front.unknowns + k;
  }

 private:
  /// In nanoseconds, roughly: what a stored zero costs with a few solves, how many flops on it take
  /// one more, and what a front costs beside the assembly of its border.
  static constexpr double cost_of_a_zero = 10;
  static constexpr double flops_per_cost = 32;
  static constexpr double cost_of_a_front = 250;

  /// A larger panel has long columns, which stream well as they are and which threads can share.
  static constexpr Index most_packed = Index{1} << 16;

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
      const double zeros = child.unknowns * (merged - alone);
      const double padding = zeros * (cost_of_a_zero + (merged + alone) / flops_per_cost);
      if (padding < cost_of_a_front + square(child.border)) {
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
      fronts[front_of[k]].border = pivots[k].border;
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
  }

  void find_tasks() {
    // Many more tasks than threads even out their lengths, but leave more to the trunk.
    constexpr double tasks_wanted = 16;
    constexpr double least_task = 50'000;
    const auto count = static_cast<Column>(fronts.size());
    std::vector<double> below(count);
    for (Column f = 0; f < count; ++f) {
      const double own = fronts[f].work();
      work += own;
      below[f] += own;
      if (fronts[f].parent >= 0) below[fronts[f].parent] += below[f];
    }
    const double share =
        work < 2 * least_task ? infinity : std::max(work / tasks_wanted, least_task);
    double open_work = infinity;
    for (Column f = 0; f < count; ++f) {
      Front& front = fronts[f];
      front.is_trunk = below[f] > share;
      if (front.is_trunk) {
        trunk.push_back(f);
        open_work = infinity;
        continue;
      }
      if (open_work == infinity) {
        tasks.push_back({f, f});
        open_work = 0;
      }
      tasks.back().end = f + 1;
      front.is_kept = front.parent < 0 || below[front.parent] > share;
      if (!front.is_kept) continue;
      open_work += below[f];
      if (open_work > share / 2) open_work = infinity;
    }
  }

  /// Arrays over all unknowns, for one thread.
  struct Marks {
    Buffer<Column> seen_in;
    Buffer<Column> row_of;
    Buffer<Column> found;
  };

  /// The orderings bound each border, so every task knows where to write its own.
  void find_borders(const Pattern& a) {
    Index room = 0;
    for (Front& front : fronts) front.border_start = std::exchange(room, room + front.border);
    borders = Buffer<Column>(room);
    places = Buffer<Column>(room);
    Slots slots(static_cast<Index>(tasks.size()));
    std::vector<Marks> marks(slots.size());
    const auto marks_in = [&](Index slot) -> Marks& {
      if (marks[slot].found.empty())
        marks[slot] = {{size(), -1}, Buffer<Column>(size()), Buffer<Column>(size() + 1)};
      return marks[slot];
    };
    parallel_for(static_cast<Index>(tasks.size()), 2 * a.nonzeros() + 8 * room, [&](Index task) {
      slots.with_one([&](Index slot) {
        Index at = fronts[tasks[task].begin].border_start;
        for (Column f = tasks[task].begin; f < tasks[task].end; at += fronts[f++].border) {
          fronts[f].border_start = at;
          find_border(a, f, marks_in(slot));
        }
      });
    });
    for (const Column f : trunk) find_border(a, f, marks_in(0));
  }

  /// The union of the children's borders and of the front's own rows of A.
  void find_border(const Pattern& a, Column f, Marks& marks) {
    Front& front = fronts[f];
    const Column end = front.first + front.unknowns;
    Column* border = borders.data() + front.border_start;
    Column* seen_in = marks.seen_in.data();
    Column* found = marks.found.data();
    Column size = 0;
    Column fresh = 0;
    // Without branches, since neither what is new nor its order can be predicted.
    const auto add = [&](Column i) {
      found[fresh] = i;
      fresh +=
          static_cast<Column>(i >= end) & static_cast<Column>(std::exchange(seen_in[i], f) != f);
    };
    const auto merge_fresh = [&] {
      Column old = std::exchange(size, size + fresh);
      while (old > 0 && fresh > 0) {
        const Column is_old = border[old - 1] > found[fresh - 1] ? 1 : 0;
        border[old + fresh - 1] = std::max(border[old - 1], found[fresh - 1]);
        old -= is_old;
        fresh -= 1 - is_old;
      }
      std::copy_n(found, std::exchange(fresh, 0), border);
    };
    for (Column c = front.last_child; c >= 0; c = fronts[c].older_sibling) {
      const Column* theirs = borders.data() + fronts[c].border_start;
      std::for_each(theirs, theirs + fronts[c].border, add);
      merge_fresh();
    }
    for (Column j = front.first; j < end; ++j) {
      const Column row = numbering.old_of[j];
      if (j > front.first && have_same_pattern(a, row, numbering.old_of[j - 1])) continue;
      for (Index k = a.offsets[row], stop = a.offsets[row + 1]; k < stop; ++k)
        add(numbering.new_of[a.columns[k]]);
    }
    std::sort(found, found + fresh);
    merge_fresh();
    front.border = size;
    allow_interrupt(32 * front.rows());
    if (front.last_child < 0) return;

    Column* row_of = marks.row_of.data();
    number_rows(front, row_of);
    for (Column c = front.last_child; c >= 0; c = fronts[c].older_sibling) {
      for (Index k = fronts[c].border_start, stop = k + fronts[c].border; k < stop; ++k)
        places[k] = row_of[borders[k]];
    }
  }

  void lay_out() {
    const auto count = static_cast<Column>(fronts.size());
    std::vector<std::uint8_t> parity(count);
    for (Column f = count - 1; f >= 0; --f)
      parity[f] = fronts[f].parent >= 0 && parity[fronts[f].parent] == 0 ? 1 : 0;
    for (Front& front : fronts) {
      front.is_packed = front.panel_size() <= most_packed;
      front.panel_start = panel_size;
      panel_size += front.is_packed ? front.packed().size() : front.panel_size();
      if (front.is_kept)
        front.update_start = std::exchange(kept_size, kept_size + front.update_size());
      cost = cost + FactorCost::of(front.unknowns, front.border);
      Room& room = front.is_trunk ? trunk_room : task_room;
      room.packing = std::max(room.packing, panel_work_size(front.rows(), front.unknowns));
      if (front.is_packed) room.panel = std::max(room.panel, front.panel_size());
    }
    std::vector<Column> members;
    for (const Subtrees task : tasks) {
      members.resize(task.end - task.begin);
      std::iota(members.begin(), members.end(), task.begin);
      task_room.stack = std::max(task_room.stack, stack_updates(members, parity));
      stack_vectors(members, parity, false);
    }
    trunk_room.stack = stack_updates(trunk, parity);
    stack_vectors(trunk, parity, true);
  }

  Index stack_updates(const std::vector<Column>& members, const std::vector<std::uint8_t>& parity) {
    return stack(
        members, parity, &Front::update_start, 0, [](const Front& front) { return !front.is_kept; },
        [](const Front& front) { return front.update_size(); });
  }

  /// Each task has stacks of its own, on which its roots stay for the trunk.
  void stack_vectors(const std::vector<Column>& members, const std::vector<std::uint8_t>& parity,
                     bool is_trunk) {
    const Index room = stack(
        members, parity, &Front::vector_start, PackedPanel::overrun,
        [&](const Front& front) { return front.is_trunk == is_trunk; },
        [](const Front& front) { return front.rows(); });
    for (const Column f : members) fronts[f].vector_start += vector_size;
    vector_size += round_up(room + lanes, lanes);  // Tasks share no cache line.
  }

  /// Gives each front that `is_stacked` a place until its parent is done, and returns the room for
  /// all. With a stack for odd depths and one for even, each with some `slack` at the top, a
  /// front's own never overlaps its children's, and nothing has to be moved.
  Index stack(const std::vector<Column>& members, const std::vector<std::uint8_t>& parity,
              Index Front::* start, Index slack, FunctionRef<bool(const Front&)> is_stacked,
              FunctionRef<Index(const Front&)> size_of) {
    std::array<Index, 2> top{};
    std::array<Index, 2> peak{};
    for (const Column f : members) {
      if (is_stacked(fronts[f])) {
        fronts[f].*start = top[parity[f]];
        top[parity[f]] += size_of(fronts[f]);
        peak[parity[f]] = std::max(peak[parity[f]], top[parity[f]] + slack);
      }
      for (Column c = fronts[f].last_child; c >= 0; c = fronts[c].older_sibling) {
        if (is_stacked(fronts[c])) top[parity[c]] = fronts[c].*start;
      }
    }
    for (const Column f : members) {
      if (is_stacked(fronts[f]) && parity[f] != 0) fronts[f].*start += peak[0];
    }
    return peak[0] + peak[1];
  }
};

}  // namespace thalweg::detail
