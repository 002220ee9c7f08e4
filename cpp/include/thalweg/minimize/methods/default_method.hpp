#pragma once

// Chooses a method when the caller names none.

#include <tuple>
#include <type_traits>

#include "thalweg/minimize/methods/bounded_quadratic.hpp"
#include "thalweg/minimize/methods/newton.hpp"
#include "thalweg/minimize/methods/newton_cg.hpp"
#include "thalweg/minimize/methods/nonlinear_cg.hpp"
#include "thalweg/minimize/methods/quasi_newton_default.hpp"

namespace thalweg {

/// NonlinearCg for a Quadratic, or an active-set method if it has bounds. Newton with a Hessian,
/// and NewtonCg with its products or with a Hessian and a preconditioner. Otherwise, and where only
/// they can honour the options, Bfgs for small problems and Lbfgs for large ones or with a
/// preconditioner.
struct DefaultMethod {};

namespace detail {

template <>
inline constexpr const char* name_of<DefaultMethod> = "default";

/// The methods that the default may be for a kind of problem. No other is compiled.
template <class Problem>
struct DefaultCandidates {
  static constexpr bool has_cg = Problem::may_be_quadratic;
  static constexpr bool has_newton = Problem::may_have_hessian;
  static constexpr bool has_newton_cg =
      Problem::may_have_product || (has_newton && Problem::has_options);
  static constexpr bool has_active_set = has_cg && Problem::has_options;

  template <bool IsCandidate, class Method>
  using If = std::conditional_t<IsCandidate, std::tuple<Method>, std::tuple<>>;

  template <class... Methods>
  static OneOf<Problem, Methods...> one_of(std::tuple<Methods...>);

  using Choice = decltype(one_of(
      std::tuple_cat(If<may_choose_bfgs<Problem>, Bfgs>{}, If<may_choose_lbfgs<Problem>, Lbfgs>{},
                     If<has_cg, NonlinearCg>{}, If<has_newton, Newton>{},
                     If<has_newton_cg, NewtonCg>{}, If<has_active_set, BoundedQuadratic>{})));
};

/// Calls direction.choose() with the default method.
template <class Problem, class Choice>
void choose_default(const Problem& problem, Choice& direction) {
  using Candidates = DefaultCandidates<Problem>;
  const auto& rule = problem.options().line_search;
  if constexpr (Candidates::has_active_set) {
    if (problem.is_quadratic && problem.box() && is_local(problem.space()) && !rule &&
        !problem.x_scale() && !problem.has_preconditioner())
      return direction.choose(BoundedQuadratic{}, problem);
  }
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
  choose_quasi_newton(problem, direction);
}

template <class Problem>
class DirectionOf<DefaultMethod, Problem> : public DefaultCandidates<Problem>::Choice {
 public:
  DirectionOf(DefaultMethod /*method*/, const Problem& problem) { choose_default(problem, *this); }
};

}  // namespace detail
}  // namespace thalweg
