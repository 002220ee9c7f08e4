#pragma once

// Derivatives at a single point, and the check of a given gradient.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/curvature.hpp"

namespace thalweg {

template <class Vector>
struct GradientCheck {
  bool passed = false;
  double error = 0;  ///< The worst relative difference, beyond what the differences leave in doubt.
  Index worst = 0;   ///< Where that is.
  Vector given;
  Vector estimate;
};

namespace detail {

template <class Problem>
void evaluate_or_reject(Iterates<Problem>& x) {
  const bool is_defined = x.evaluate_current();
  require(is_defined, "f is ", x.current().f, " at x, so it has no derivatives there");
}

template <class Problem, class Vector>
Point<Vector> gradient_at(Problem& problem, const Vector& x, Differences differences) {
  Iterates<Problem> iterates(
      problem, x.data(), differences == Differences::forward ? differences : Differences::central);
  evaluate_or_reject(iterates);
  return iterates.take_current();
}

template <class Problem, class Vector>
Vector hessian_product_at(Problem& problem, const Vector& x, const Vector& v) {
  require(v.size() == x.size(), "v has length ", v.size(), ", but x has ", x.size());
  Iterates<Problem> iterates(problem, x.data(), Differences::central);
  evaluate_or_reject(iterates);
  HessianProduct<Problem> hessian(x.size());
  hessian.move_to(iterates);
  Vector product = v;
  hessian.apply(v.data(), product.data());
  return product;
}

/// The gap between forward and central differences shows the curvature, and so the truncation error
/// to allow where the true gradient is near zero.
template <class Problem, class Vector>
GradientCheck<Vector> check_gradient_at(Problem& problem, const Vector& x, double tolerance) {
  check_tolerance("the tolerance", tolerance);
  require(problem.gradient_source != GradientSource::differences, "there is no gradient to check");
  // Both estimates of the error in a difference are rough, so each gets a margin.
  constexpr double rounding_margin = 8;
  constexpr double truncation_margin = 2;
  Vector ignored = x;
  AnyProblem<Vector> values(x.size(), problem.options());
  values.evaluate = [&](const Vector& at, Vector& /*g*/) { return problem.evaluate(at, ignored); };
  const Point<Vector> central = gradient_at(values, x, Differences::central);
  const Point<Vector> forward = gradient_at(values, x, Differences::forward);
  GradientCheck<Vector> check{false, 0, 0, gradient_at(problem, x, Differences::central).g,
                              central.g};
  for (Index i = 0; i < x.size(); ++i) {
    const double given = check.given[i];
    const double estimate = central.g[i];
    const double doubt = rounding_margin * central.gradient_error +
                         truncation_margin * std::abs(estimate - forward.g[i]);
    const double excess = std::abs(given - estimate) - doubt;
    const double error = std::isnan(excess) || excess == infinity ? infinity
                         : excess > 0 ? excess / std::max(std::abs(given), std::abs(estimate))
                                      : 0;
    if (error > check.error) {
      check.error = error;
      check.worst = i;
    }
  }
  check.passed = check.error <= tolerance;
  return check;
}

}  // namespace detail
}  // namespace thalweg
