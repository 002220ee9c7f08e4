#pragma once

// The inverse of the Hessian at a minimiser, measured and checked.

#include <Eigen/Core>
#include <vector>

#include "thalweg/core/covariance.hpp"
#include "thalweg/direct/dense_factor.hpp"
#include "thalweg/minimize/gradient_check.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// The Hessian over some variables, twice. The two differ if they are by differences.
template <class Square, class Problem>
std::array<Square, 2> estimate_hessian(Iterates<Problem>& x, const std::vector<Index>& variables) {
  using Vector = typename Problem::Vector;
  Objective<Problem>& objective = x.objective();
  Point<Vector> point(x.size());
  if (x.problem().has_hessian() || x.problem().has_product()) {
    const auto count = static_cast<Index>(variables.size());
    HessianProduct<Problem> hessian(x.size());
    hessian.move_to(x);
    Square h(count, count);
    for (Index j = 0; j < count; ++j) {
      point.x = Vector::Unit(x.size(), variables[j]);
      hessian.apply(point.x.data(), point.g.data());
      for (Index i = 0; i < count; ++i) h(i, j) = point.g[variables[i]];
    }
    const Square symmetric = (h + h.transpose()) / 2;
    return {symmetric, symmetric};
  }
  const auto value_at = [&](const Vector& at) {
    return point.x = at, objective.value(point), point.f;
  };
  const auto gradient_at = [&](const Vector& at) {
    return point.x = at, objective.gradient_alone(point);
  };
  using GradientAt = typename HessianDifferences<Vector>::GradientAt;
  return HessianDifferences<Vector>(x.current().x, x.current().f, variables, value_at,
                                    objective.uses_differences() ? GradientAt() : gradient_at)
      .extrapolations(objective.gradient_precision(), x.box());
}

template <class Problem, class Vector, class Square = Eigen::MatrixXd>
Covariance<> covariance_at(Problem& problem, const Vector& x) {
  // Variances from two sets of steps must agree to this share, or to half of it in their roots.
  constexpr double agreement = 0.02;
  // The square of a tenth of a standard error, which is how far x may be from the minimiser.
  constexpr double nearness = 0.01;
  // What is left of a variable's curvature must stand clear of rounding by this factor.
  constexpr double beyond_rounding = 1000;
  const Index n = x.size();
  require_memory(8 * square(static_cast<double>(n)) * sizeof(double), "a covariance", n,
                 "hold some of the variables fixed");
  const Bounds<Vector>* box = problem.box();
  if (box != nullptr) {
    validate(*box, n);
    require((box->lower.array() <= x.array() && x.array() <= box->upper.array()).all(),
            "x must lie within the bounds");
  }
  Iterates<Problem> iterates(problem, x.data(), Differences::automatic);
  evaluate_or_reject(iterates);
  std::vector<Index> free;
  for (Index i = 0; i < n; ++i) {
    if (box == nullptr || (box->lower[i] < x[i] && x[i] < box->upper[i])) free.push_back(i);
  }
  const auto count = static_cast<Index>(free.size());
  Covariance<> result{Square::Constant(n, n, not_a_number)};
  const auto failure = [&](const char* reason) { return result.failure = reason, result; };
  if (count == 0) return failure("every variable is on a bound");

  const std::array<Square, 2> estimates = estimate_hessian<Square>(iterates, free);
  if (!estimates[0].allFinite()) return failure("the Hessian is NaN or infinite");
  std::array<Square, 2> inverses;
  for (const int k : {0, 1}) {
    if (!invert_definite(estimates[k], beyond_rounding * epsilon<double>, inverses[k])) {
      return failure(
          "the Hessian is not positive definite: x is no minimiser, or the data do not "
          "determine some combination of the variables");
    }
  }
  if (!((inverses[1].diagonal().array() / inverses[0].diagonal().array() - 1).abs() <= agreement)
           .all()) {
    return failure(
        "differences cannot give the standard errors to 1%: f is noisy or not smooth, or "
        "the data barely determine some combination of the variables");
  }
  double distance = 0;
  const Vector& g = iterates.current().g;
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < count; ++i) {
      result.matrix(free[i], free[j]) = inverses[0](i, j);
      distance += g[free[i]] * inverses[0](i, j) * g[free[j]];
    }
  }
  if (!(distance <= nearness))
    return failure("x is more than a tenth of a standard error from the minimiser");
  return result;
}

}  // namespace thalweg::detail
