#pragma once

// What the methods that use curvature pairs share.

#include <algorithm>

#include "thalweg/minimize/first_step.hpp"

namespace thalweg::detail {

/// A direction that keeps a dense estimate of the inverse Hessian.
template <class Real>
class InverseHessian {
 public:
  virtual ~InverseHessian() = default;
  virtual void apply_inverse_hessian(const Real* v, Real* out) = 0;
};

/// A direction that keeps curvature pairs.
template <class Real>
class CurvaturePairs {
 public:
  virtual ~CurvaturePairs() = default;
  /// Calls visit(s, y) for each, from the oldest.
  virtual void for_each_pair(FunctionRef<void(const Real*, const Real*)> visit) = 0;
};

/// Whether s'y is positive beyond rounding.
inline bool has_curvature(double sy, const Move& move, double precision) {
  constexpr double roundings = 16;  // Of s'g, one of the two terms whose difference is s'y.
  return sy > -roundings * precision * move.step * move.slope_before && sy > 0 && sy < infinity;
}

/// A move that showed no curvature is followed by a longer one.
template <class Vector>
double first_quasi_newton_step(const Iterates<Vector>& iterates, double length) {
  const Move& move = iterates.last_move();
  return move.step != 0 ? max_move_growth * move.distance / length : initial_step(iterates, length);
}

/// Before a quasi-Newton method has a pair: the gradient, scaled so that a step of 1 is sensible.
template <class Vector, class Real = typename Vector::Scalar>
SearchLine<Real> first_quasi_newton_line(Iterates<Vector>& iterates, Vector& z,
                                         Real* room = nullptr) {
  Real* d = room != nullptr ? room : z.data();
  const Real* steepest = iterates.preconditioned_gradient(z).data();
  const double length = iterates.max_abs(steepest);
  rescale(iterates.size(), -first_quasi_newton_step(iterates, length), steepest, d);
  SearchLine<Real> line = unscaled_line(iterates, d, iterates.dot(iterates.current().g.data(), d));
  line.first_step = 1;
  return line;
}

/// After a step that showed no curvature the model is too timid, so the trial step grows.
template <class Vector, class Real>
SearchLine<Real> quasi_newton_line(const Iterates<Vector>& iterates, const Real* d, double slope,
                                   double length, bool has_new_pair) {
  const Move& move = iterates.last_move();
  if (length == infinity) return {d, 0, 1, 1};
  return {
      d, slope, length,
      has_new_pair || move.step == 0 ? 1 : std::max(1.0, max_move_growth * move.distance / length)};
}

}  // namespace thalweg::detail
