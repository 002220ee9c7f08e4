#pragma once

// An order of the unknowns in which threads can share a triangular factor.

#include <algorithm>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "thalweg/kernels/renumber.hpp"

namespace thalweg::detail {

/// Subdomains that no entry joins, and last the border that separates them. They depend on the
/// pattern alone, and never on the number of threads.
struct Subdomains {
  Numbering numbering;
  std::vector<Index> starts;  ///< Of each subdomain, of the border, and the number of unknowns.

  [[nodiscard]] Index count() const { return static_cast<Index>(starts.size()) - 2; }
  [[nodiscard]] Index border_size() const { return starts.back() - starts[count()]; }

  /// Calls body(begin, end) on the subdomains in parallel, and then on the border.
  void sweep(Index work, FunctionRef<void(Index, Index)> body) const {
    parallel_for(count(), work, [&](Index part) { body(starts[part], starts[part + 1]); });
    body(starts[count()], starts.back());
  }
};

/// Whether nearly every row is one unbroken run of entries. The factor of such a band is exact in
/// the given order, and each of its unknowns must wait for the last.
inline bool is_nearly_full_band(const CsrView<double>& a) {
  // A few long-range couplings, as at periodic ends, leave the factor nearly exact.
  constexpr Index rows_per_exception = 8;
  // Reading every row would show in the time of a band's whole solve.
  constexpr Index rows_to_sample = 1021;
  Index seen = 0;
  Index broken = 0;
  for (Index i = 0; i < a.rows; i += (a.rows / rows_to_sample) | 1, ++seen) {
    if (a.length(i) > 0 && a.columns[a.offsets[i + 1] - 1] - a.columns[a.offsets[i]] >= a.length(i))
      ++broken;
  }
  return broken * rows_per_exception <= seen;
}

/// Cuts a sweep through the unknowns into subdomains.
class SubdomainCutter {
 public:
  explicit SubdomainCutter(const CsrView<double>& a)
      : a_(a), hub_length_(hub_ratio * ceil_div(a.nonzeros(), a.rows)) {}

  /// Follows the given order. The last subdomain runs backwards, so that two of them meet at the
  /// border, which costs hardly any iterations (Duff and Meurant, BIT 29, 1989).
  [[nodiscard]] Subdomains in_given_order() const {
    Buffer<Column> sweep(a_.rows);
    std::iota(sweep.begin(), sweep.end(), 0);
    return cut(sweep, true);
  }

  /// The reverse Cuthill-McKee order, towards `start`.
  [[nodiscard]] Subdomains in_reverse_breadth_first_order(Column start) const {
    Buffer<Column> sweep = breadth_first(start);
    std::reverse(sweep.begin(), sweep.end());
    return cut(sweep, false);
  }

  [[nodiscard]] Column remote_unknown() const { return breadth_first(0)[a_.rows - 1]; }

 private:
  /// A row that is this many times longer than the mean is a hub. Hubs go to the border, where they
  /// spare their neighbours that fate, and no short row has to read theirs.
  static constexpr Index hub_ratio = 16;

  /// Every cut after the first costs up to a fifth more iterations, so only a matrix that has this
  /// many entries for each subdomain gets more than two.
  static constexpr Index entries_per_subdomain = 4'000'000;

  /// Nor does it if the border, which one thread solves, would grow beyond this share.
  static constexpr double widest_shared_border = 0.05;

  [[nodiscard]] bool is_hub(Index row) const { return a_.length(row) > hub_length_; }

  /// It does not pass through hubs, from which everything is one step away.
  [[nodiscard]] Buffer<Column> breadth_first(Column start) const {
    constexpr Index rows_ahead = 8;
    Buffer<Column> queue(a_.rows + 1);
    Buffer<bool> is_reached(a_.rows, false);
    Index size = 0;
    const auto reach = [&](Column unknown) {
      queue[size] = unknown;
      size += std::exchange(is_reached[unknown], true) ? 0 : 1;
    };
    reach(start);
    Column seed = 0;
    for (Index head = 0; size < a_.rows; ++head) {
      while (size == head) reach(seed++);
      if (head + rows_ahead < size) prefetch(a_.columns + a_.offsets[queue[head + rows_ahead]], 0);
      const Index row = queue[head];
      allow_interrupt(a_.length(row));
      if (is_hub(row)) continue;
      for (Index k = a_.offsets[row], end = a_.offsets[row + 1]; k < end; ++k) reach(a_.columns[k]);
    }
    Buffer<Column> order(a_.rows);
    std::copy_n(queue.data(), a_.rows, order.data());
    return order;
  }

  /// For each place in the sweep, the last place that it is joined to, hubs aside.
  [[nodiscard]] Buffer<Column> last_neighbours(const Buffer<Column>& sweep) const {
    Buffer<Column> place(a_.rows);
    for (Index k = 0; k < a_.rows; ++k)
      place[sweep[k]] = is_hub(sweep[k]) ? -1 : static_cast<Column>(k);
    Buffer<Column> last(a_.rows, static_cast<Column>(a_.rows));
    RowParts(a_).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        if (place[i] < 0) continue;
        Column latest = 0;
        for (Index k = a_.offsets[i]; k < a_.offsets[i + 1]; ++k)
          latest = std::max(latest, place[a_.columns[k]]);
        last[place[i]] = latest;
      }
    });
    return last;
  }

  [[nodiscard]] Subdomains cut(const Buffer<Column>& sweep, bool reverses_last) const {
    const Buffer<Column> last = last_neighbours(sweep);
    Buffer<Index> entries_before(a_.rows + 1);
    entries_before[0] = 0;
    for (Index k = 0; k < a_.rows; ++k)
      entries_before[k + 1] = entries_before[k] + (is_hub(sweep[k]) ? 0 : a_.length(sweep[k]));
    const Index total = entries_before[a_.rows];
    const auto place_after = [&](Index entries) -> Index {
      return std::lower_bound(entries_before.begin(), entries_before.end() - 1, entries) -
             entries_before.begin();
    };
    // Each subdomain but the last gives up about this many entries to the border.
    Index lost = 0;
    for (Index k = 0, middle = place_after(total / 2); k < middle; ++k)
      lost += last[k] >= middle ? entries_before[k + 1] - entries_before[k] : 0;
    Index count = 2;
    while (count < part_count(total, entries_per_subdomain) &&
           static_cast<double>((2 * count - 1) * lost) <
               widest_shared_border * static_cast<double>(total))
      count *= 2;

    Subdomains result{{Buffer<Column>(a_.rows), Buffer<Column>(a_.rows)}, {0}};
    Column* old_of = result.numbering.old_of.data();
    Index inner = 0;
    Index border = a_.rows;
    for (Index part = 1, k = 0; part <= count; ++part) {
      const Index end = part == count ? a_.rows : place_after((total + lost) * part / count);
      for (; k < end; ++k) old_of[last[k] < end ? inner++ : --border] = sweep[k];
      result.starts.push_back(inner);
    }
    if (reverses_last) std::reverse(old_of + result.starts[count - 1], old_of + inner);
    std::reverse(old_of + border, old_of + a_.rows);
    std::stable_partition(old_of + border, old_of + a_.rows, [&](Column i) { return !is_hub(i); });
    result.starts.push_back(a_.rows);
    for (Index i = 0; i < a_.rows; ++i) result.numbering.new_of[old_of[i]] = static_cast<Column>(i);
    return result;
  }

  CsrView<double> a_;
  Index hub_length_;
};

/// Nothing for a matrix that keeps its order and one thread. `is_breadth_first` says that the
/// library has numbered it so, which is a poor order to factorise in.
THALWEG_DETAIL_OUT_OF_LINE inline std::optional<Subdomains> find_subdomains(
    const CsrView<double>& a, bool is_breadth_first) {
  // With fewer entries a solve is too short to repay the set-up.
  constexpr Index least_entries = 100'000;
  // A given order that one cut divides this cheaply sweeps across the mesh. It tends to follow its
  // lines too, and then needs as little as half the iterations of any order found from the graph.
  constexpr double border_of_a_sweep = 0.1;
  // The packed factor needs numbers beyond the last unknown's.
  constexpr Index most_rows = max_rows / 2;

  if (a.nonzeros() < least_entries || a.rows > most_rows || is_nearly_full_band(a)) return {};
  const SubdomainCutter cutter(a);
  if (is_breadth_first)
    return cutter.in_reverse_breadth_first_order(static_cast<Column>(a.rows - 1));
  Subdomains given = cutter.in_given_order();
  if (static_cast<double>(given.border_size()) <= border_of_a_sweep * static_cast<double>(a.rows))
    return given;
  Subdomains found = cutter.in_reverse_breadth_first_order(cutter.remote_unknown());
  return std::move(found.border_size() < given.border_size() ? found : given);
}

}  // namespace thalweg::detail
