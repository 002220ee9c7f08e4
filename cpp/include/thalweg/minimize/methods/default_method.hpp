#pragma once

// Chooses a method when the caller names none.

#include <algorithm>
#include <tuple>
#include <type_traits>

#include "thalweg/minimize/methods/bfgs.hpp"
#include "thalweg/minimize/methods/lbfgs.hpp"
#include "thalweg/minimize/methods/newton.hpp"
#include "thalweg/minimize/methods/newton_cg.hpp"
#include "thalweg/minimize/methods/nonlinear_cg.hpp"
#include "thalweg/minimize/methods/one_of.hpp"

namespace thalweg {

/// NonlinearCg for a Quadratic, Newton with a Hessian, and NewtonCg with its products or with a
/// Hessian and a preconditioner. Otherwise, and where only they can honour the options, Bfgs for
/// small problems and Lbfgs for large ones or with a preconditioner.
struct DefaultMethod {};

namespace detail {

template <>
inline constexpr const char* name_of<DefaultMethod> = "default";

/// The methods that the default may be for a kind of problem. No other is compiled.
template <class Problem>
struct DefaultCandidates {
  static constexpr int rows = Problem::Vector::RowsAtCompileTime;
  /// L-BFGS with a pair for each variable needs about as few evaluations as BFGS, and beyond this
  /// size its iterations are the cheaper.
  static constexpr Index most_for_bfgs = 100;

  static constexpr bool has_cg = Problem::may_be_quadratic;
  static constexpr bool has_newton = Problem::may_have_hessian;
  static constexpr bool has_newton_cg =
      Problem::may_have_product || (has_newton && Problem::has_options);
  static constexpr bool has_bfgs = rows <= most_for_bfgs;
  static constexpr bool has_lbfgs = rows < 0 || !has_bfgs || Problem::has_options;

  template <bool IsCandidate, class Method>
  using If = std::conditional_t<IsCandidate, std::tuple<Method>, std::tuple<>>;

  template <class... Methods>
  static OneOf<Problem, Methods...> one_of(std::tuple<Methods...>);

  using Choice = decltype(one_of(std::tuple_cat(If<has_bfgs, Bfgs>{}, If<has_lbfgs, Lbfgs>{},
                                                If<has_cg, NonlinearCg>{}, If<has_newton, Newton>{},
                                                If<has_newton_cg, NewtonCg>{})));
};

/// L-BFGS may keep as many pairs as stay in cache, where a pass over them takes a tenth of a
/// millisecond. Beyond a few hundred, their table would cost more than their vectors.
inline Lbfgs default_lbfgs(Index n, bool is_fixed_size) {
  constexpr Index history_entries = 200'000;
  constexpr Index most_pairs = 300;
  if (is_fixed_size) return {};
  return {std::clamp(history_entries / std::max<Index>(n, 1), Lbfgs{}.memory, most_pairs)};
}

/// Calls direction.choose() with the default method.
template <class Problem, class Choice>
void choose_default(const Problem& problem, Choice& direction) {
  using Candidates = DefaultCandidates<Problem>;
  const auto& rule = problem.options().line_search;
  const bool needs_quasi_newton =
      (problem.x_scale() && problem.gradient_source != GradientSource::differences) ||
      (problem.is_quadratic && (problem.box() || (rule && is_fixed(*rule))));
  if (!needs_quasi_newton) {
    if constexpr (Candidates::has_cg) {
      if (problem.is_quadratic) return direction.choose(NonlinearCg{}, problem);
    }
    if constexpr (Candidates::has_newton) {
      if (problem.has_hessian() && !problem.has_preconditioner())
        return direction.choose(Newton{}, problem);
    }
    if constexpr (Candidates::has_newton_cg) {
      if (problem.has_hessian() || problem.has_product())
        return direction.choose(NewtonCg{}, problem);
    }
  }
  if constexpr (Candidates::has_bfgs) {
    if (problem.size() <= Candidates::most_for_bfgs && !problem.has_preconditioner())
      return direction.choose(Bfgs{}, problem);
  }
  if constexpr (Candidates::has_lbfgs)
    direction.choose(default_lbfgs(problem.size(), Candidates::rows >= 0), problem, true);
}

template <class Problem>
class DirectionOf<DefaultMethod, Problem> : public DefaultCandidates<Problem>::Choice {
 public:
  DirectionOf(DefaultMethod /*method*/, const Problem& problem) { choose_default(problem, *this); }
};

}  // namespace detail
}  // namespace thalweg
