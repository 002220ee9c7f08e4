#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/minimize/walk.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome uphill_preconditioner{
    Status::not_positive_definite,
    "the preconditioner is not positive definite: it turned the gradient uphill"};
inline constexpr Outcome non_finite_direction{
    Status::non_finite,
    "the search direction is NaN or infinite; check any preconditioner or Hessian"};
}  // namespace outcomes

/// A line to search, from the current point.
template <class Real>
struct Proposal {
  const Real* d = nullptr;
  double slope = 0;   ///< g'd, or NaN from a method without derivatives.
  double length = 0;  ///< max |d|
  double first_step = 1;
  bool ends_iteration = true;
  std::optional<Outcome> verdict = std::nullopt;  ///< Set instead, to end the run.

  static Proposal ending(Outcome outcome) { return {nullptr, 0, 0, 1, true, outcome}; }
};

inline constexpr unsigned takes_preconditioner = 1;
inline constexpr unsigned takes_fixed_steps = 2;
inline constexpr unsigned sets_own_steps =
    4;  ///< So exact steps are not its default on a quadratic.
inline constexpr unsigned takes_bounds = 8;
inline constexpr unsigned runs_distributed = 16;

/// What the loop needs to know about a method before it starts.
struct MethodTraits {
  const char* name = "";
  StepRule default_rule = StrongWolfe{};
  double c2 = 0.9;  ///< How exact its line searches should be.
  unsigned flags = 0;

  [[nodiscard]] bool has(unsigned flag) const { return (flags & flag) != 0; }
};

/// The part of a minimiser that chooses where to search.
template <class Vector>
class Direction : Pinned {
 public:
  using Real = typename Vector::Scalar;

  virtual ~Direction() = default;

  [[nodiscard]] virtual MethodTraits traits() const = 0;

  /// Called once, before any evaluation.
  virtual void prepare(const Offer& /*offer*/) {}

  /// Learns the step rule, and throws if it cannot work with it.
  virtual void adopt(const StepRule& /*rule*/) {}

  /// May rely on walk.previous() if walk.last_move().step is not 0.
  virtual Proposal<Real> propose(Walk<Vector>& walk) = 0;

  /// Follows a line with no acceptable step, or a long run without a smaller gradient. Returns
  /// whether the next proposal will differ.
  virtual bool recover() { return false; }

  /// The default for a constant step, given the first proposal.
  virtual double fixed_step(Walk<Vector>& /*walk*/, const Proposal<Real>& /*first*/) { return 1; }

  /// Where the gradient is small enough, a way down along negative curvature, if one can be seen.
  virtual std::optional<Proposal<Real>> find_escape(Walk<Vector>& /*walk*/) { return std::nullopt; }

  /// For methods that keep pairs: calls visit(s, y) for each, from the oldest.
  virtual void for_each_pair(FunctionRef<void(const Real*, const Real*)> /*visit*/) {}

  /// For methods that keep a dense estimate of the inverse Hessian.
  virtual void apply_inverse_hessian(const Real* /*v*/, Real* /*out*/) {
    reject("method '", traits().name, "' keeps no inverse Hessian");
  }
};

/// Specialised for each method's options: the Direction that they stand for.
template <class Method, class Vector>
class DirectionOf;

/// A first trial step when nothing is known about the scale of f.
template <class Vector>
double cautious_step(const Walk<Vector>& walk, double length) {
  return std::max(1.0, 0.1 * walk.here().x_norm) / length;
}

/// A first trial step along a direction whose length means nothing. It expects the first-order
/// decrease that the last line offered at its minimiser, so that even a rule that only shrinks its
/// steps can find longer ones.
template <class Vector>
double step_like_the_last(const Walk<Vector>& walk, double slope, double length) {
  const Move& move = walk.last_move();
  if (move.step == 0) return cautious_step(walk, length);
  const double step = move.step / std::max(move.flattening(), 0.25) * (move.slope_before / slope);
  return std::min(step, 4 * move.distance / length);
}

/// Checks a direction made from M^-1 g, and gives it a first step.
template <class Vector, class Real>
Proposal<Real> unscaled_proposal(const Walk<Vector>& walk, const Real* d, double slope) {
  const double length = walk.max_abs(d);
  if (length == infinity) return Proposal<Real>::ending(outcomes::non_finite_direction);
  if (slope >= 0 && walk.objective().offer().preconditioner) {
    return Proposal<Real>::ending(outcomes::uphill_preconditioner);
  }
  return {d, slope, length, step_like_the_last(walk, slope, length)};
}

/// Turns a direction of negative curvature downhill, in place.
template <class Vector, class Real>
Proposal<Real> escape_along(const Walk<Vector>& walk, Real* d) {
  const double slope = walk.dot(walk.here().g.data(), d);
  if (slope > 0) rescale(walk.size(), -1.0, d, d);
  const double length = walk.max_abs(d);
  return {d, -std::abs(slope), length, cautious_step(walk, length)};
}

/// Whether s'y is positive beyond rounding.
inline bool has_curvature(double sy, const Move& move, double precision) {
  return sy > -16 * precision * move.step * move.slope_before && sy > 0 && sy < infinity;
}

/// A move that showed no curvature is followed by a longer one.
template <class Vector>
double first_quasi_newton_step(const Walk<Vector>& walk, double length) {
  const Move& move = walk.last_move();
  return move.step != 0 ? 4 * move.distance / length : cautious_step(walk, length);
}

/// Before a quasi-Newton method has a pair: the gradient, scaled so that a step of 1 is sensible.
template <class Vector, class Real = typename Vector::Scalar>
Proposal<Real> first_quasi_newton_proposal(Walk<Vector>& walk, Vector& z, Real* room = nullptr) {
  Real* d = room != nullptr ? room : z.data();
  const Real* steepest = walk.preconditioned_gradient(z).data();
  const double length = walk.max_abs(steepest);
  rescale(walk.size(), -first_quasi_newton_step(walk, length), steepest, d);
  Proposal<Real> proposal = unscaled_proposal(walk, d, walk.dot(walk.here().g.data(), d));
  proposal.first_step = 1;
  return proposal;
}

/// After a step that showed no curvature the model is too timid, so the trial step grows.
template <class Vector, class Real>
Proposal<Real> quasi_newton_proposal(const Walk<Vector>& walk, const Real* d, double slope,
                                     double length, bool has_learnt) {
  const Move& move = walk.last_move();
  if (length == infinity) return {d, 0, 1, 1};
  return {d, slope, length,
          has_learnt || move.step == 0 ? 1 : std::max(1.0, 4 * move.distance / length)};
}

}  // namespace thalweg::detail
