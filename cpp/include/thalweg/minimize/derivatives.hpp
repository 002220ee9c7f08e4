#pragma once

// Derivatives by differences, on their own.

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

template <class Vector>
void evaluate_at(Iterates<Vector>& iterates, const Vector& x) {
  iterates.start_at(x.data());
  require(iterates.evaluate_current(), "f is ", iterates.current().f,
          " at x, so it has no derivatives there");
}

template <class Vector>
Point<Vector> gradient_at(Problem<Vector>& problem, const Vector& x, Differences differences) {
  MinimizeSettings settings;
  settings.differences = differences == Differences::forward ? differences : Differences::central;
  Iterates<Vector> iterates(problem, local_space(), x.size(), settings);
  evaluate_at(iterates, x);
  return iterates.current();
}

template <class Vector>
Vector hessian_product_at(Problem<Vector>& problem, const Vector& x, const Vector& v) {
  require(v.size() == x.size(), "v has length ", v.size(), ", but x has ", x.size());
  MinimizeSettings settings;
  settings.differences = Differences::central;
  Iterates<Vector> iterates(problem, local_space(), x.size(), settings);
  evaluate_at(iterates, x);
  HessianProduct<Vector> hessian(x.size());
  hessian.move_to(iterates);
  Vector product = v;
  hessian.apply(v.data(), product.data());
  return product;
}

/// The gap between forward and central differences shows the curvature, and so the truncation error
/// to allow where the true gradient is near zero.
template <class Vector>
GradientCheck<Vector> check_gradient_at(Problem<Vector>& problem, const Vector& x,
                                        double tolerance) {
  check_tolerance("the tolerance", tolerance);
  require(problem.gradient_source != GradientSource::differences, "there is no gradient to check");
  // Both estimates of the error in a difference are rough, so each gets a margin.
  constexpr double rounding_margin = 8;
  constexpr double truncation_margin = 2;
  Vector ignored = x;
  Problem<Vector> values;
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
