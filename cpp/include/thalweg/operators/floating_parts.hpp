#pragma once

// The parts of a system that can shift as a whole at little or no cost in energy, and so leave
// little or no trace in the residual.

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <vector>

#include "thalweg/core/space.hpp"
#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// An addition to a diagonal entry.
struct Anchor {
  Index row;
  double weight;
};

/// Any share makes a factorisation exact on the range of A. A small one leaves smoothers as they
/// are.
inline constexpr double anchor_share = 1.0 / 32;

/// A row that stores no diagonal entry is left as it is.
inline Csr<double> with_anchors(const CsrView<double>& a, const std::vector<Anchor>& anchors) {
  Csr<double> anchored = Csr<double>::with_pattern_of(a);
  copy(a.nonzeros(), a.values, anchored.values.data());
  for (const auto [row, weight] : anchors) {
    const Index k = a.lower_bound(row, row);
    if (k < a.offsets[row + 1] && a.columns[k] == row) anchored.values[k] += weight;
  }
  return anchored;
}

/// Sets of unknowns with a number each. Every process lists those that span several.
struct Groups {
  std::vector<double> weights;
  std::vector<Index> shared;  ///< In the same order on every process.

  [[nodiscard]] Index count() const { return static_cast<Index>(weights.size()); }

  /// Turns this process's sums, `width` for each group, into those over all processes.
  void complete(const Space& space, Index width, std::vector<double>& sums) const {
    if (shared.empty()) return;
    std::vector<double> partial;
    for (const Index group : shared)
      partial.insert(partial.end(), &sums[width * group], &sums[width * group] + width);
    space.sum(partial.data(), static_cast<Index>(partial.size()));
    for (std::size_t k = 0; k < shared.size(); ++k)
      std::copy_n(&partial[width * k], width, &sums[width * shared[k]]);
  }
};

/// Write v for the vector that is 1 on a set of unknowns and 0 elsewhere. A *free* part has Av = 0.
/// A *weak* part is coupled to the rest so weakly that v'Av is tiny beside its diagonal entries.
///
/// Vectors have `width` numbers for each unknown: the columns of a batch, or a complex number's
/// two.
struct FloatingParts {
  struct Member {
    Column cluster;
    Column part;
  };

  /// Each level merges the clusters of the one before; the first merges unknowns.
  struct Level {
    Buffer<Column> cluster_of;
    Index clusters = 0;
    std::vector<Member> members;
  };

  Index reals = 1;  ///< In each unknown.
  std::vector<Level> levels;
  Groups weak_parts;            ///< With their energies v'Av.
  Groups free_parts;            ///< With their sizes.
  Buffer<Column> free_part_of;  ///< For each unknown, or -1; empty if there is no free part here.
  std::vector<Anchor> anchors;
  /// How far below 0 rounded entries may have moved a zero eigenvalue, relative to the diagonal.
  double rounding = 0;
  // These hold for the whole matrix, on any process.
  bool has_weak_parts = false;
  bool has_free_parts = false;
  bool has_unresolved_part = false;  ///< Its coupling is within the rounding of its entries.

  /// The largest Galerkin correction v'r / v'Av over the weak parts.
  template <class Real>
  [[nodiscard]] LaneSums largest_shift(const Space& space, const Real* r, Index width) const {
    std::vector<double> totals(width * weak_parts.count());
    std::vector<double> sums;
    for (const Level& level : levels) {
      sums = &level == levels.data() ? add_up(level.cluster_of, level.clusters, r, width)
                                     : add_up(level.cluster_of, level.clusters, sums.data(), width);
      for (const auto [cluster, part] : level.members) {
        for (Index k = 0; k < width; ++k) totals[width * part + k] += sums[width * cluster + k];
      }
    }
    weak_parts.complete(space, width, totals);
    LaneSums largest{};
    for (Index part = 0; part < weak_parts.count(); ++part) {
      for (Index k = 0; k < width; ++k)
        largest[k] =
            std::max(largest[k], std::abs(totals[width * part + k]) / weak_parts.weights[part]);
    }
    space.max(largest.data(), width);
    return largest;
  }

  /// Shifts each free part of v so that its mean is that of `like`, or 0 if that is null. Returns
  /// the squared norms of the changes, over this process's entries and in `unit`s.
  template <class Real>
  LaneSums match_means(const Space& space, Real* v, const Real* like, Index width,
                       double unit) const {
    std::vector<double> shifts = add_up(free_part_of, free_parts.count(), v, width);
    if (like != nullptr) {
      const std::vector<double> wanted = add_up(free_part_of, free_parts.count(), like, width);
      for (std::size_t k = 0; k < shifts.size(); ++k) shifts[k] -= wanted[k];
    }
    free_parts.complete(space, width, shifts);
    for (Index k = 0; k < width * free_parts.count(); ++k)
      shifts[k] /= free_parts.weights[k / width];
    LaneSums squares{};
    for (Index i = 0; i < free_part_of.size(); ++i) {
      for (Index k = 0; free_part_of[i] >= 0 && k < width; ++k) {
        const double shift = shifts[width * free_part_of[i] + k];
        v[width * i + k] = static_cast<Real>(v[width * i + k] - shift);
        squares[k] += square(shift / unit);
      }
    }
    return squares;
  }

 private:
  template <class Real>
  static std::vector<double> add_up(const Buffer<Column>& owner, Index owners, const Real* v,
                                    Index width) {
    std::vector<double> sums(width * owners);
    allow_interrupt(width * owner.size());
    const auto add = [&](auto each) {
      for (Index i = 0; i < owner.size(); ++i) {
        if (owner[i] < 0) continue;
        for (Index k = 0; k < each; ++k) sums[each * owner[i] + k] += v[each * i + k];
      }
    };
    width == 1 ? add(std::integral_constant<Index, 1>{}) : add(width);
    return sums;
  }
};

}  // namespace thalweg::detail
