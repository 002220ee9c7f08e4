#pragma once

// Chooses between BFGS and L-BFGS.

#include <algorithm>
#include <type_traits>

#include "thalweg/minimize/methods/bfgs.hpp"
#include "thalweg/minimize/methods/lbfgs.hpp"
#include "thalweg/minimize/methods/one_of.hpp"

namespace thalweg::detail {

/// L-BFGS with a pair for each variable needs about as few evaluations as BFGS, and beyond this
/// size its iterations are the cheaper.
inline constexpr Index most_for_bfgs = 100;

template <class Problem>
inline constexpr bool may_choose_bfgs = Problem::Vector::RowsAtCompileTime <= most_for_bfgs;

template <class Problem>
inline constexpr bool may_choose_lbfgs =
    Problem::Vector::RowsAtCompileTime < 0 || !may_choose_bfgs<Problem> || Problem::has_options;

/// For a problem with options.
template <class Problem>
using QuasiNewtonDefault = std::conditional_t<may_choose_bfgs<Problem>, OneOf<Problem, Bfgs, Lbfgs>,
                                              OneOf<Problem, Lbfgs>>;

/// L-BFGS may keep as many pairs as stay in cache, where a pass over them takes a tenth of a
/// millisecond. Beyond a few hundred, their table would cost more than their vectors.
inline Lbfgs default_lbfgs(Index n, bool is_fixed_size) {
  constexpr Index history_entries = 200'000;
  constexpr Index most_pairs = 300;
  if (is_fixed_size) return {};
  return {std::clamp(history_entries / std::max<Index>(n, 1), Lbfgs{}.memory, most_pairs)};
}

/// Calls direction.choose() with one of the two.
template <class Problem, class Choice>
void choose_quasi_newton(const Problem& problem, Choice& direction) {
  if constexpr (may_choose_bfgs<Problem>) {
    if (problem.size() <= most_for_bfgs && !problem.has_preconditioner())
      return direction.choose(Bfgs{}, problem);
  }
  if constexpr (may_choose_lbfgs<Problem>) {
    direction.choose(default_lbfgs(problem.size(), Problem::Vector::RowsAtCompileTime >= 0),
                     problem, true);
  }
}

}  // namespace thalweg::detail
