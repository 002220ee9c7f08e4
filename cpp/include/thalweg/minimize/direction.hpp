#pragma once

// What the loop asks of a method.

#include <optional>

#include "thalweg/minimize/iterates.hpp"
#include "thalweg/minimize/objective/signatures.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome uphill_preconditioner{
    Status::not_positive_definite,
    "the preconditioner is not positive definite: it turned the gradient uphill"};
inline constexpr Outcome non_finite_direction{
    Status::non_finite,
    "the search direction is NaN or infinite; check any preconditioner or Hessian"};
inline constexpr Outcome non_finite_gradient{Status::non_finite, "the gradient is NaN or infinite"};
inline constexpr Outcome non_finite_hessian{Status::non_finite, "the Hessian is NaN or infinite"};
}  // namespace outcomes

/// A line to search, from the current point.
template <class Real>
struct SearchLine {
  const Real* d = nullptr;
  double slope = 0;   ///< g'd, or NaN from a method without derivatives.
  double length = 0;  ///< max |d|
  double first_step = 1;
  const Outcome* ending = nullptr;  ///< Set instead, to end the run.
  bool ends_iteration = true;
  double forecast = not_a_number;  ///< The decrease at a step of 1, if the method has a model of f.
  bool is_exact = false;           ///< Whether that is the decrement, for a Hessian that is known.

  /// Where x + d minimises a quadratic model.
  static SearchLine to_minimiser(const Real* d, double slope, double length) {
    return {d, slope, length, 1, nullptr, true, std::abs(slope) / 2};
  }

  static SearchLine ending_in(const Outcome& outcome) { return {nullptr, 0, 0, 1, &outcome}; }
};

inline constexpr unsigned takes_preconditioner = 1;
inline constexpr unsigned takes_fixed_steps = 2;
inline constexpr unsigned takes_bounds = 4;
inline constexpr unsigned takes_scales = 8;
inline constexpr unsigned runs_distributed = 16;
inline constexpr unsigned learns_from_any_move = 32;
inline constexpr unsigned keeps_its_rate =
    64;  ///< People run it to see that, so no step is spared.
inline constexpr unsigned needs_no_slopes = 128;  ///< It may therefore converge on a kink.
inline constexpr unsigned solves_with_hessian = 256;

/// What the loop needs to know about a method before it starts.
struct MethodTraits {
  const char* name = "";
  double c2 = loose_c2;  ///< How exact its line searches should be.
  unsigned flags = 0;

  [[nodiscard]] bool has(unsigned flag) const { return (flags & flag) != 0; }
};

/// An estimate of the inverse Hessian: the BFGS updates of gamma diag(weights) by some pairs.
template <class Real>
struct PairedInverse;

/// The part of a minimiser that chooses where to search. A method derives from this, and hides the
/// members that it does differently. None is virtual: see OneOf for a choice at run time.
template <class Problem>
class Direction : Pinned {
 public:
  using Real = typename Problem::Real;
  using Rule = StrongWolfe;  ///< Its step rule, unless the caller chooses another.

  /// False if it works with no other kind of rule than its own.
  static constexpr bool takes_other_rules = true;

  [[nodiscard]] MethodTraits traits() const { return {}; }

  /// May rely on iterates.previous() if iterates.last_move().step is not 0.
  SearchLine<Real> next_line(Iterates<Problem>& /*iterates*/) { return {}; }

  /// May try the line's step, and replace the line before it is searched.
  void try_line(Iterates<Problem>& /*iterates*/, SearchLine<Real>& /*line*/) {}

  /// For a method that damps its steps, the line to the minimiser of its model.
  std::optional<SearchLine<Real>> undamped_line(Iterates<Problem>& /*iterates*/) {
    return std::nullopt;
  }

  /// Is given the step rule, and throws if it cannot work with it.
  void set_step_rule(const StepRule& /*rule*/) {}

  /// Follows a line with no acceptable step, or a long run without a smaller gradient. Returns
  /// whether the next line will differ.
  bool restart() { return false; }

  /// The default for a constant step, given the first line.
  double fixed_step(Iterates<Problem>& /*iterates*/, const SearchLine<Real>& /*first*/) {
    return 1;
  }

  /// Where the gradient is small enough, a way down along negative curvature, if one can be seen.
  std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Problem>& /*iterates*/) {
    return std::nullopt;
  }

  /// v = Hv, for its estimate H of the inverse Hessian. False if it keeps none.
  bool apply_inverse_hessian(const Problem& /*problem*/, Real* /*v*/) { return false; }

  /// The same estimate, valid until the next iteration. False unless it is kept as pairs.
  bool describe_pairs(PairedInverse<Real>& /*inverse*/) { return false; }
};

/// Specialised for each method's options: the Direction that they stand for. It is made from the
/// options and the problem.
template <class Method, class Problem>
class DirectionOf;

template <class Own, class Problem>
using ChoiceOfRules = decltype(std::declval<const Own&>().rule_for(std::declval<const Problem&>()));

/// The step rule of a direction where the caller chooses none. A quadratic brings exact steps to
/// the methods that search their lines.
template <class Own, class Problem>
StepRule default_rule(const Own& direction, const Problem& problem) {
  if constexpr (is_valid<ChoiceOfRules, Own, Problem>) {
    return direction.rule_for(problem);
  } else {
    const typename Own::Rule rule;
    if (problem.is_quadratic && !problem.box() && Own::takes_other_rules && !is_fixed(rule))
      return ExactStep{};
    return rule;
  }
}

}  // namespace thalweg::detail
