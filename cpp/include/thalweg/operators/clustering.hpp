#pragma once

// Finds the floating parts of a matrix, by merging its unknowns along ever weaker links.

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "thalweg/core/compensated.hpp"
#include "thalweg/kernels/disjoint_sets.hpp"
#include "thalweg/operators/floating_parts.hpp"

namespace thalweg::detail {

/// The entries of this process's rows that lie in other processes' columns.
class Border : Pinned {
 public:
  struct Link {
    Column row;
    Column ghost;  ///< Its column, among those of other processes.
    double value;  ///< Its real part.
    double size;
    bool is_cut;  ///< Whether its ends are in different clusters, after join().
  };

  struct Shared {
    /// For each cluster here, its number among those that span processes, or -1.
    std::vector<Column> of;
    Index count = 0;
  };

  virtual ~Border() = default;

  /// Collective. Merges the processes' clusters along links of at least this size.
  virtual Shared join(double threshold, FunctionRef<Column(Column)> cluster_of_row,
                      Index clusters) = 0;

  LongList<Link> links;
};

/// Single-linkage clustering, as in Kruskal's algorithm, in a few levels. A cluster's energy v'Av
/// is the sum of its rows, less the links that leave it.
class Clustering {
 public:
  /// A row whose sum is below this share of its diagonal is not tied down. Likewise for a weak
  /// part.
  static constexpr double weak_share = 1e-4;

  /// `row_sums` and `diagonal` have a number for each unknown, and `precision` is their epsilon.
  Clustering(Buffer<double> row_sums, Buffer<double> diagonal, double precision, const Space& space,
             Border* border)
      : row_sums_(std::move(row_sums)),
        diagonal_(std::move(diagonal)),
        precision_(precision),
        space_(space),
        border_(border) {}

  /// for_each_link(visit) calls visit(i, j, real part, size) for the entries below the diagonal.
  template <class ForEachLink>
  FloatingParts run(double largest_link, const ForEachLink& for_each_link) && {
    double largest = merge(largest_link / level_step, row_sums_.size(), for_each_link);
    while (largest > 0) {
      record_weak_parts();
      // The links that are left overwrite those that have been read.
      largest = merge(largest / level_step, clusters(), [&, count = cut_links_](const auto& visit) {
        for (Index k = 0; k < count; ++k)
          visit(links_[k].first, links_[k].second, links_[k].value, links_[k].size);
      });
    }
    record_connected_parts();
    while (!found_.levels.empty() && found_.levels.back().members.empty()) found_.levels.pop_back();
    std::array<double, 4> summary{found_.rounding, static_cast<double>(found_.weak_parts.count()),
                                  static_cast<double>(found_.free_parts.count()),
                                  found_.has_unresolved_part ? 1.0 : 0.0};
    space_.max(summary.data(), summary.size());
    found_.rounding = summary[0];
    found_.has_weak_parts = summary[1] > 0;
    found_.has_free_parts = summary[2] > 0;
    found_.has_unresolved_part = summary[3] > 0;
    return std::move(found_);
  }

 private:
  /// Between the thresholds of two levels. Any contrast that matters has a threshold within it.
  static constexpr double level_step = 256;
  /// Entries that were printed with six digits leave row sums up to this share of the diagonal.
  static constexpr double printed_rounding = 2e-5;

  struct Link {
    Column first;
    Column second;
    double size;
    double value;
  };

  // What is summed over a cluster. Its mass is the sum of its diagonal entries.
  enum Total : std::uint8_t { row_sum, mass, noise, cut, cut_size, totals };
  // And over a connected part.
  enum PartTotal : std::uint8_t { unknowns, imbalance, tied_rows, part_totals };

  /// Makes a level. Returns the size of the largest link that is left between clusters.
  template <class ForEachLink>
  double merge(double threshold, Index members, const ForEachLink& for_each_link) {
    FloatingParts::Level& level = found_.levels.emplace_back();
    std::tie(level.cluster_of, level.clusters) = join(threshold, members, for_each_link).number();
    sum_members(level);
    const Column* cluster_of = level.cluster_of.data();
    Index kept = 0;
    if (level.clusters > 1) {
      for_each_link([&](Index i, Index j, double value, double size) {
        if (rarely(kept == links_.size())) enlarge_links();
        links_[kept] = {cluster_of[i], cluster_of[j], size, value};
        kept += static_cast<Index>(cluster_of[i] != cluster_of[j]) & static_cast<Index>(size > 0);
      });
    }
    cut_links_ = kept;
    double largest = 0;
    for (Index k = 0; k < kept; ++k) {
      const Link& link = links_[k];
      count_cut(link.first, link.value, link.size);
      count_cut(link.second, link.value, link.size);
      largest = std::max(largest, link.size);
    }
    return border_ != nullptr ? space_.largest(std::max(largest, join_processes(threshold)))
                              : largest;
  }

  /// Strong and weak links come in no order, so they are parted without a branch.
  template <class ForEachLink>
  static DisjointSets join(double threshold, Index members, const ForEachLink& for_each_link) {
    DisjointSets sets(members);
    std::array<std::array<Column, 2>, 512> strong;
    std::size_t count = 0;
    const auto flush = [&] {
      for (std::size_t k = 0; k < count; ++k) sets.join(strong[k][0], strong[k][1]);
      count = 0;
    };
    for_each_link([&](Index i, Index j, double /*value*/, double size) {
      strong[count] = {static_cast<Column>(i), static_cast<Column>(j)};
      count += static_cast<std::size_t>(size >= threshold) & static_cast<std::size_t>(size > 0);
      if (rarely(count == strong.size())) flush();
    });
    flush();
    return sets;
  }

  void enlarge_links() {
    Buffer<Link> larger(2 * links_.size() + row_sums_.size());
    std::copy(links_.begin(), links_.end(), larger.begin());
    links_.swap(larger);
  }

  void sum_members(const FloatingParts::Level& level) {
    std::vector<std::array<double, totals>> merged(level.clusters);
    for (Index i = 0; i < level.cluster_of.size(); ++i) {
      auto& sums = merged[level.cluster_of[i]];
      const bool is_row = found_.levels.size() == 1;
      sums[row_sum] += is_row ? row_sums_[i] : sums_[i][row_sum];
      sums[mass] += is_row ? diagonal_[i] : sums_[i][mass];
      sums[noise] += is_row ? noise_in_row(i) : sums_[i][noise];
    }
    sums_.swap(merged);
  }

  /// A sum of a few units in the last place is what rounding left of zero.
  [[nodiscard]] double noise_in_row(Index i) const {
    return std::abs(row_sums_[i]) <= 8 * precision_ * diagonal_[i] ? row_sums_[i] : 0;
  }

  void count_cut(Column cluster, double value, double size) {
    sums_[cluster][cut] += value;
    sums_[cluster][cut_size] += size;
  }

  [[nodiscard]] Column cluster_of_row(Column i) const {
    for (const FloatingParts::Level& level : found_.levels) i = level.cluster_of[i];
    return i;
  }

  double join_processes(double threshold) {
    shared_ = border_->join(threshold, [&](Column i) { return cluster_of_row(i); }, clusters());
    double largest = 0;
    for (const Border::Link& link : border_->links) {
      if (!link.is_cut) continue;
      count_cut(cluster_of_row(link.row), link.value, link.size);
      largest = std::max(largest, link.size);
    }
    complete(sums_);
    return largest;
  }

  [[nodiscard]] Index clusters() const { return found_.levels.back().clusters; }

  /// The clusters that span processes come after those of this process, which they then replace.
  [[nodiscard]] Index whole_of(Index cluster) const {
    const bool is_shared = shared_.count > 0 && cluster < clusters() && shared_.of[cluster] >= 0;
    return is_shared ? clusters() + shared_.of[cluster] : cluster;
  }

  /// Appends the sums over the clusters that span processes.
  template <std::size_t Count>
  void complete(std::vector<std::array<double, Count>>& sums) const {
    if (shared_.count == 0) return;
    sums.resize(clusters() + shared_.count);
    for (Index c = 0; c < clusters(); ++c) {
      if (whole_of(c) != c) accumulate(sums[whole_of(c)], sums[c]);
    }
    space_.sum(sums[clusters()].data(), shared_.count * Index{Count});
  }

  /// Adds a group for each whole cluster to which weight(cluster) gives more than 0. Returns the
  /// group of each cluster here, or -1.
  template <class Weight>
  std::vector<Column> select(Groups& groups, const Weight& weight) const {
    std::vector<Column> group_of(clusters() + shared_.count, -1);
    for (Index c = 0; c < clusters() + shared_.count; ++c) {
      const double given = whole_of(c) == c ? weight(c) : 0;
      if (!(given > 0)) continue;
      if (c >= clusters()) groups.shared.push_back(groups.count());
      group_of[c] = static_cast<Column>(groups.count());
      groups.weights.push_back(given);
    }
    for (Index c = 0; c < clusters(); ++c) group_of[c] = group_of[whole_of(c)];
    return group_of;
  }

  /// Whether rounding in a cluster's entries has changed its energy by more than x may be wrong.
  [[nodiscard]] bool is_unresolved(Index c) const {
    const double most_change = precision_ > epsilon<double> ? 3e-2 : 1e-3;
    return most_change * (sums_[c][row_sum] - sums_[c][cut]) <= std::abs(sums_[c][noise]);
  }

  template <class IsEligible>
  void record_weak_parts(const IsEligible& is_eligible) {
    const auto weak_part_of = select(found_.weak_parts, [&](Index c) {
      const double energy = sums_[c][row_sum] - sums_[c][cut];
      const double scale = sums_[c][mass];
      // A clearly negative energy is for CG to report.
      if (energy > weak_share * scale || energy < -printed_rounding * scale || !is_eligible(c))
        return 0.0;
      found_.has_unresolved_part = found_.has_unresolved_part || is_unresolved(c);
      return is_unresolved(c) ? 0.0 : energy;
    });
    for (Column c = 0; c < clusters(); ++c) {
      if (weak_part_of[c] >= 0) found_.levels.back().members.push_back({c, weak_part_of[c]});
    }
  }

  /// Links that outweigh a cluster, as beside rows in other units, would hide its energy in their
  /// rounding.
  void record_weak_parts() {
    record_weak_parts(
        [&](Index c) { return sums_[c][cut_size] > 0 && sums_[c][cut_size] < sums_[c][mass]; });
  }

  /// No link leaves a cluster of the last level. It is free if its rows sum to zero, and was meant
  /// to be if they differ from that as rounded numbers do: slightly, and in both directions.
  void record_connected_parts() {
    const auto is_weak = [](const auto& sums) { return sums[row_sum] <= weak_share * sums[mass]; };
    if (!space_.any(std::any_of(sums_.begin(), sums_.end(), is_weak))) return;
    Buffer<Column> part_of(row_sums_.size());
    std::vector<std::array<double, part_totals>> parts(clusters());
    for (Column i = 0; i < part_of.size(); ++i) {
      const double size = std::abs(row_sums_[i]);
      accumulate(parts[part_of[i] = cluster_of_row(i)],
                 {1, size, size > printed_rounding * diagonal_[i] ? 1.0 : 0.0});
    }
    complete(parts);
    const auto is_free = [&](Index c) {
      const double unit = precision_ * sums_[c][mass];
      return parts[c][tied_rows] == 0 && std::abs(sums_[c][row_sum]) <= 2 * unit &&
             parts[c][imbalance] <= 1000 * unit;
    };
    const auto is_singular = [&](Index c) {
      return is_free(c) || (parts[c][tied_rows] == 0 &&
                            (2 * sums_[c][row_sum] < parts[c][imbalance] || is_unresolved(c)));
    };
    record_weak_parts([&](Index c) { return !is_singular(c); });
    const auto free_part_of =
        select(found_.free_parts, [&](Index c) { return is_free(c) ? parts[c][unknowns] : 0; });

    std::vector<Index> stiffest(clusters(), -1);
    for (Index i = 0; i < part_of.size(); ++i) {
      const Column part = std::exchange(part_of[i], free_part_of[part_of[i]]);
      if (part_of[i] >= 0) {
        if (stiffest[part] < 0 || diagonal_[i] > diagonal_[stiffest[part]]) stiffest[part] = i;
      } else if (row_sums_[i] != 0 && is_singular(whole_of(part))) {
        found_.anchors.push_back({i, 2 * std::abs(row_sums_[i])});
        found_.rounding = std::max(found_.rounding, std::abs(row_sums_[i]) / diagonal_[i]);
      }
    }
    for (const Index i : stiffest) {
      if (i >= 0) found_.anchors.push_back({i, anchor_share * diagonal_[i]});
    }
    if (found_.free_parts.count() > 0) found_.free_part_of = std::move(part_of);
  }

  Buffer<double> row_sums_;
  Buffer<double> diagonal_;
  double precision_;
  const Space& space_;
  Border* border_;
  Border::Shared shared_;
  Buffer<Link> links_;
  Index cut_links_ = 0;  ///< The first of them, which join the clusters of the last level.
  std::vector<std::array<double, totals>> sums_;  ///< For each of those clusters.
  FloatingParts found_;
};

/// How far off a diagonal entry may be if it is the rounded sum s of the k links of its row:
/// max(2 |s - exact sum|, sqrt(k) epsilon |s| / 2), the second for another order. 0 if s is exact.
template <class Rows>
double rounding_of_sum(const Rows& a, Index i) {
  using Scalar = decltype(a.at(0, 0));
  RealOf<Scalar> plain = 0;
  CompensatedSum<double> exact;
  a.for_each_in_row(i, [&](Index j, Scalar value) {
    plain += j != i ? std::real(value) : 0;
    exact += j != i ? std::real(value) : 0;
  });
  const double error = std::abs(plain - exact);
  const double usual = epsilon<RealOf<Scalar>> * std::sqrt(a.length(i)) / 2 * std::abs(plain);
  return error > 0 ? std::max(2 * error, usual) : 0;
}

/// A quick look, which stops at the first row that nearly cancels.
template <class Rows, class Real>
bool is_tied_everywhere(const Rows& a, const RowParts& parts, const Real* diagonal) {
  using Scalar = decltype(a.at(0, 0));
  const auto loose_parts = parts.sum([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      Widened<Scalar> sum = 0;
      a.for_each_in_row(i, [&](Index /*j*/, Scalar value) { sum += value; });
      if (std::abs(sum) <= Clustering::weak_share * std::abs(diagonal[i * reals_in<Scalar>]))
        return std::array{1.0};
    }
    return std::array{0.0};
  });
  return loose_parts[0] == 0;
}

/// `Rows` is a CsrView or a DenseView. `diagonal` repeats each entry for a complex matrix.
template <class Rows, class Real>
FloatingParts cluster_rows(const Rows& a, const RowParts& parts, const Real* diagonal,
                           const Space& space, Border* border) {
  using Scalar = decltype(a.at(0, 0));
  if (border == nullptr && is_tied_everywhere(a, parts, diagonal)) return {};
  Buffer<double> row_sums(a.rows, 0.0);
  Buffer<double> sizes(a.rows);
  std::array<double, 2> peaks{};  // The largest link, and whether any row is not tied down.
  for (std::size_t k = 0; border != nullptr && k < border->links.size(); ++k) {
    row_sums[border->links[k].row] += border->links[k].value;
    peaks[0] = std::max(peaks[0], border->links[k].size);
  }
  const Index hub_length = 2 * parts.work() / std::max<Index>(a.rows, 1);
  const auto sum_rows = [&](Index part) {
    std::array<double, 2> most = peaks;
    for (Index i = parts[part]; i < parts[part + 1]; ++i) {
      // The rounding of this sum must not be taken for that of the entries.
      ExtendedSum<Scalar> exact(row_sums[i]);
      Real largest = 0;
      a.for_each_in_row(i, [&](Index j, Scalar value) {
        exact += value;
        largest = std::max(largest, j != i ? std::abs(value) : 0);
      });
      const Widened<Scalar> sum = exact.rounded();
      sizes[i] = std::abs(diagonal[i * reals_in<Scalar>]);
      const bool is_real = std::abs(std::imag(sum)) <= epsilon<Real> * sizes[i];
      row_sums[i] = is_real ? std::real(sum) : std::abs(sum) + sizes[i];
      // Ordinary rows are too many for their rounding to go one way, but a hub may outweigh all.
      if (a.length(i) > hub_length && std::abs(row_sums[i]) <= rounding_of_sum(a, i))
        row_sums[i] = 0;
      most[0] = std::max<double>(most[0], largest);
      if (std::abs(row_sums[i]) <= Clustering::weak_share * sizes[i]) most[1] = 1;
    }
    return most;
  };
  peaks = parallel_max(parts.count(), parts.work(), sum_rows);
  space.max(peaks.data(), peaks.size());
  if (peaks[1] == 0) return {};
  FloatingParts found =
      Clustering(std::move(row_sums), std::move(sizes), epsilon<Real>, space, border)
          .run(peaks[0], [&](const auto& visit) {
            for (Index i = 0; i < a.rows; ++i) {
              if (i % 1024 == 0) allow_interrupt(1024 * a.length(i));
              a.for_each_before_diagonal(i, [&](Index j, Scalar value) {
                visit(i, j, std::real(value), std::abs(value));
              });
            }
          });
  found.reals = reals_in<Scalar>;
  return found;
}

}  // namespace thalweg::detail
