#pragma once

// The levels of multigrid, and the cycle over them.

#include <algorithm>
#include <array>
#include <memory>
#include <utility>
#include <vector>

#include "thalweg/core/random.hpp"
#include "thalweg/precondition/amg/smoother.hpp"
#include "thalweg/precondition/cholesky.hpp"

namespace thalweg::detail {

/// Multigrid on a matrix that is scaled to a unit diagonal: then one weight serves for smoothing,
/// and single precision has range enough for any units. It is set up in double precision and
/// applied in single, which halves the traffic; CG keeps the answer's accuracy.
template <class = void>
class Hierarchy {
 public:
  /// Adds a level below the others. `entries` are those of all processes, and `bound` is on its
  /// eigenvalues.
  void add_level(Index size, Index entries, Multiply a, const Smoother& smoother, double bound) {
    Level& level = levels_.emplace_back();
    level.size = size;
    level.a = std::move(a);
    level.degree = smoother.degree;
    level.steps = smoother.steps(bound);
    const auto product = static_cast<double>(entries);
    if (repeat_budget_ == 0) {
      repeat_budget_ = first_repeat_share * product;
    } else {
      level.is_repeated = visits_ * product <= repeat_budget_;
      repeat_budget_ *= repeat_decay;
    }
    if (level.is_repeated) {
      cycle_entries_ += visits_ * product;
      visits_ *= 2;
    }
    cycle_entries_ += visits_ * 2 * static_cast<double>(smoother.degree) * product;
  }

  /// Adds a level that only passes its vectors on, by `forth` and its transpose `back`.
  void add_change_of_basis(Index size, Index entries, Multiply forth, Multiply back) {
    levels_.emplace_back().size = size;
    add_transfers(entries, std::move(forth), std::move(back));
  }

  /// Joins the last level to the one that is added next. Each transfer has `entries`.
  void add_transfers(Index entries, Multiply restriction, Multiply prolongation) {
    levels_.back().restriction = std::move(restriction);
    levels_.back().prolongation = std::move(prolongation);
    cycle_entries_ += visits_ * 2 * static_cast<double>(entries);
  }

  /// One process has all its rows, and any others none. `least_boost` keeps a singular matrix from
  /// blowing up rounding errors.
  void add_coarsest(const CsrView<double>& coarsest, double least_boost) {
    levels_.emplace_back().size = coarsest.rows;
    if (coarsest.rows == 0) return;
    const Csr<double> a = from_lower_triangle(coarsest);
    coarsest_ = SparseCholesky<double>::analyse(a.view());
    boost_until_definite(least_boost,
                         [&](double boost) { return coarsest_->factorise(a.view(), 0, boost); });
    cycle_entries_ += visits_ * square(static_cast<double>(a.rows));
  }

  /// Call it once all levels are there. A second visit works on a residual from the rounded matrix,
  /// and makes the cycle indefinite if a mode has less energy than that rounding, as a stiff layer
  /// may. A single visit is definite with any symmetric matrix.
  void drop_unsafe_repeats(const Space& space) {
    input(1);
    for (std::size_t depth = levels_.size(); depth-- > 0;) {
      bool& is_repeated = levels_[depth].is_repeated;
      is_repeated = is_repeated && least_energy(depth, space) > least_energy_to_repeat;
    }
  }

  /// The most stored entries that one cycle reads, with the coarsest factor counted as dense.
  [[nodiscard]] double cycle_entries() const { return cycle_entries_; }

  /// The input of cycle(), for `width` vectors.
  float* input(Index width) {
    for (Level& level : levels_) {
      for (Buffer<float>* vector : {&level.b, &level.x, &level.spare})
        vector->grow(width * level.size);
      if (level.is_repeated) level.first_visit.grow(width * level.size);
    }
    return levels_[0].b.data();
  }

  /// Returns input'output.
  LaneSums cycle(Index width) { return cycle(0, width); }
  [[nodiscard]] const float* output() const { return levels_[0].x.data(); }

 private:
  /// A V-cycle loses a little on each level. Visiting a level twice makes up for that, and is done
  /// where its entries, times its visits, are at most this share of the finest level's.
  static constexpr double first_repeat_share = 0.125;
  /// The share shrinks from level to level, which bounds the cost of all repeats together.
  static constexpr double repeat_decay = 0.7;
  /// A cycle B corrects too little, as BA <= I. Two steps of any length below 2 stay definite.
  static constexpr float repeat_step = 1.5F;
  /// Rounding changes an energy by up to about 2 epsilon, and those steps can bear a third.
  static constexpr double least_energy_to_repeat = 10 * epsilon<float>;

  struct Level {
    Index size = 0;
    Index degree = 0;  ///< Of the smoother.
    std::array<float, 2> steps{};
    bool is_repeated = false;  ///< Whether the level above takes two steps on it.
    Multiply a;
    Multiply restriction;
    Multiply prolongation;
    Buffer<float> b;
    Buffer<float> x;
    Buffer<float> spare;
    Buffer<float> first_visit;
  };

  /// Sorted, with a full diagonal and a symmetric pattern, as Cholesky needs. A Galerkin product
  /// may have dropped a zero on one side only.
  static Csr<double> from_lower_triangle(const CsrView<double>& a) {
    Csr<double> full(a.rows, a.rows);
    std::fill(full.offsets.begin() + 1, full.offsets.end(), 1);
    for (Index i = 0; i < a.rows; ++i) {
      a.for_each_in_row(i, [&](Column j, double) {
        if (j >= i) return;
        ++full.offsets[i + 1];
        ++full.offsets[j + 1];
      });
    }
    full.allocate_from_lengths();
    Buffer<Index> next = full.offsets.clone();
    const auto put = [&](Index i, Index j, double value) {
      full.columns[next[i]] = static_cast<Column>(j);
      full.values[next[i]++] = value;
    };
    for (Index i = 0; i < a.rows; ++i) {
      double diagonal = 0;
      a.for_each_in_row(i, [&](Column j, double value) {
        if (j == i) diagonal = value;
        if (j >= i) return;
        put(i, j, value);
        put(j, i, value);
      });
      put(i, i, diagonal);
    }
    return transpose(full.view());
  }

  /// About the least eigenvalue of a level: its mode dominates the cycle's answer to a random b.
  double least_energy(std::size_t depth, const Space& space) {
    Level& level = levels_[depth];
    Random().fill(level.size, level.b.data());
    const double energy = space.total(cycle(depth, 1)[0]);
    return energy / space.total(dot(level.size, level.x.data(), level.x.data()));
  }

  /// The same Chebyshev steps come before and after the correction, so that it is symmetric.
  LaneSums cycle(std::size_t depth, Index width) {
    Level& level = levels_[depth];
    const float* b = level.b.data();
    float* x = level.x.data();
    float* spare = level.spare.data();
    if (!level.a && level.restriction) {
      level.restriction({b, levels_[depth + 1].b.data(), width, {{1}}});
      const LaneSums products = cycle(depth + 1, width);
      level.prolongation({levels_[depth + 1].x.data(), x, width, {{1}}});
      return products;
    }
    if (!level.a) {
      if (coarsest_) coarsest_->solve(b, x, width);
      return batch_dot(level.size, width, b, x);
    }
    const auto [first, second] = level.steps;
    if (level.degree == 1 && level.restriction) {
      level.a({b, spare, width, {{-first, 1}}});
      correct(depth + 1, width, spare, {1, 0, first, b}, spare);
    } else {
      level.a({b, x, width, {{-first * second, first + second}}});
      if (!level.restriction) return batch_dot(level.size, width, b, x);
      level.a({x, spare, width, {{-1, 0, 1, b}}});
      correct(depth + 1, width, spare, {1, 0, 1, x}, x);
      level.a({x, spare, width, {{-first, 1, first, b}}});
    }
    return level.a({spare, x, width, {{-second, 1, second, b}}});
  }

  /// Blends into x this level's correction for the residual of the level above.
  void correct(std::size_t depth, Index width, const float* residual, Blend<float> blend,
               float* x) {
    Level& level = levels_[depth];
    levels_[depth - 1].restriction({residual, level.b.data(), width, {{1}}});
    cycle(depth, width);
    if (level.is_repeated) {
      const Index count = width * level.size;
      level.a({level.x.data(), level.b.data(), width, {{-repeat_step, 0, 1, level.b.data()}}});
      level.x.swap(level.first_visit);
      cycle(depth, width);
      parallel_ranges(count, count, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) level.x[i] += level.first_visit[i];
      });
      blend.of_ax = repeat_step;
    }
    levels_[depth - 1].prolongation({level.x.data(), x, width, blend});
  }

  std::vector<Level> levels_;
  std::unique_ptr<SparseCholesky<double>> coarsest_;
  double repeat_budget_ = 0;  ///< In entries; 0 until there is a level with a matrix.
  double visits_ = 1;         ///< Of the last level, in one cycle.
  double cycle_entries_ = 0;
};

}  // namespace thalweg::detail
