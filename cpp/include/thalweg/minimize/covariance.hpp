#pragma once

// The inverse of the Hessian at a minimiser, measured and checked.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <vector>

#include "thalweg/core/covariance.hpp"
#include "thalweg/direct/inverse.hpp"
#include "thalweg/minimize/derivatives.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// The Hessian over the variables that are not on a bound.
template <class Vector>
class FreeHessian {
  using Real = typename Vector::Scalar;

 public:
  explicit FreeHessian(Iterates<Vector>& iterates) : iterates_(iterates), at_(iterates.size()) {
    const Vector& x = at_.x = iterates.current().x;
    for (Index i = 0; i < x.size(); ++i) {
      if (room(i) > 0) free_.push_back(i);
    }
  }

  [[nodiscard]] const std::vector<Index>& variables() const { return free_; }
  [[nodiscard]] Index size() const { return static_cast<Index>(free_.size()); }

  /// From the user's Hessian or its products.
  Eigen::MatrixXd given() {
    HessianProduct<Vector> hessian(iterates_.size());
    hessian.move_to(iterates_);
    Eigen::MatrixXd h(size(), size());
    for (Index j = 0; j < size(); ++j) {
      const Vector axis = Vector::Unit(iterates_.size(), free_[j]);
      hessian.apply(axis.data(), at_.g.data());
      for (Index i = 0; i < size(); ++i) h(i, j) = at_.g[free_[i]];
    }
    return (h + h.transpose()) / 2;
  }

  /// Richardson's extrapolation of central differences, from steps h and 2h and from 2h and 4h.
  std::array<Eigen::MatrixXd, 2> extrapolations() {
    Eigen::VectorXd steps(size());
    for (Index j = 0; j < size(); ++j) steps[j] = step_for(free_[j]);
    const auto differences = [&](double factor) {
      return iterates_.objective().uses_differences() ? from_values(factor * steps)
                                                      : from_gradients(factor * steps);
    };
    const Eigen::MatrixXd middle = differences(2);
    return {(4 * differences(1) - middle) / 3, (4 * middle - differences(4)) / 3};
  }

 private:
  [[nodiscard]] double room(Index i) const {
    const Bounds<Vector>* box = iterates_.box();
    const double x = iterates_.current().x[i];
    return box != nullptr ? std::min(x - box->lower[i], box->upper[i] - x) : infinity;
  }

  /// It balances noise against an error of fourth order. A power of two rounds nothing.
  double step_for(Index i) {
    constexpr double longest_share = 0.02;
    constexpr double longest_multiple = 4;
    const Point<Vector>& current = iterates_.current();
    const double precision = iterates_.objective().gradient_precision();
    const auto along = [&](Real coordinate) {
      return change_with(i, coordinate - current.x[i]) + current.f;
    };
    const double x = current.x[i];
    const double noise = precision * std::abs(current.f);
    Variation variation;
    Axis<Real>(along, current.x[i], current.f, precision, noise, {x - room(i), x + room(i)})
        .central(variation, x != 0 ? std::abs(x) : 1);
    const double bend = variation.curvature * square(variation.length);
    const double share = std::pow(std::max(precision, noise / bend), 1.0 / 6) / longest_multiple;
    const double step =
        std::min(std::min(longest_share, share) * variation.length, room(i) / longest_multiple);
    return std::ldexp(1.0, std::ilogb(step));
  }

  double change_with(Index i, double step) {
    const ScopedValue<Real> moved(at_.x[i], static_cast<Real>(at_.x[i] + step));
    iterates_.objective().value(at_);
    return at_.f - iterates_.current().f;
  }

  Eigen::MatrixXd from_values(const Eigen::VectorXd& steps) {
    Eigen::MatrixXd rises(size(), size());
    for (Index j = 0; j < size(); ++j) {
      rises(j, j) = change_with(free_[j], steps[j]) + change_with(free_[j], -steps[j]);
      for (Index i = 0; i < j; ++i) {
        double both = 0;
        for (const double sign : {1, -1}) {
          Real& x = at_.x[free_[i]];
          const ScopedValue<Real> moved(x, static_cast<Real>(x + sign * steps[i]));
          both += change_with(free_[j], sign * steps[j]);
        }
        rises(i, j) = rises(j, i) = (both - rises(i, i) - rises(j, j)) / 2;
      }
    }
    return steps.cwiseInverse().asDiagonal() * rises * steps.cwiseInverse().asDiagonal();
  }

  Eigen::MatrixXd from_gradients(const Eigen::VectorXd& steps) {
    Eigen::MatrixXd h = Eigen::MatrixXd::Zero(size(), size());
    for (Index j = 0; j < size(); ++j) {
      for (const double step : {steps[j], -steps[j]}) {
        Real& x = at_.x[free_[j]];
        const ScopedValue<Real> moved(x, static_cast<Real>(x + step));
        const bool is_defined = iterates_.objective().gradient_alone(at_);
        for (Index i = 0; i < size(); ++i)
          h(i, j) += is_defined ? at_.g[free_[i]] / (2 * step) : not_a_number;
      }
    }
    return (h + h.transpose()) / 2;
  }

  Iterates<Vector>& iterates_;
  Point<Vector> at_;
  std::vector<Index> free_;
};

template <class Vector>
Covariance<> covariance_at(Problem<Vector>& problem, const Vector& x, const Bounds<Vector>* box) {
  // Variances from two sets of steps must agree to this share, or to half of it in their roots.
  constexpr double agreement = 0.02;
  // The square of a tenth of a standard error, which is how far x may be from the minimiser.
  constexpr double nearness = 0.01;
  // What is left of a variable's curvature must stand clear of rounding by this factor.
  constexpr double beyond_rounding = 1000;
  const Index n = x.size();
  require_memory(8 * square(static_cast<double>(n)) * sizeof(double), "a covariance", n,
                 "hold some of the variables fixed");
  if (box != nullptr) {
    validate(*box, n);
    require((box->lower.array() <= x.array() && x.array() <= box->upper.array()).all(),
            "x must lie within the bounds");
  }
  Iterates<Vector> iterates(problem, local_space(), n, MinimizeSettings{}, box);
  evaluate_at(iterates, x);
  FreeHessian<Vector> hessian(iterates);
  Covariance<> result{Eigen::MatrixXd::Constant(n, n, not_a_number)};
  const auto failure = [&](const char* reason) { return result.failure = reason, result; };
  if (hessian.size() == 0) return failure("every variable is on a bound");

  std::array<Eigen::MatrixXd, 2> estimates;
  if (problem.hessian || problem.hessian_product) {
    estimates.fill(hessian.given());
  } else {
    estimates = hessian.extrapolations();
  }
  if (!estimates[0].allFinite()) return failure("the Hessian is NaN or infinite");
  std::array<Eigen::MatrixXd, 2> inverses;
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
  const std::vector<Index>& free = hessian.variables();
  for (Index j = 0; j < hessian.size(); ++j) {
    for (Index i = 0; i < hessian.size(); ++i) {
      result.matrix(free[i], free[j]) = inverses[0](i, j);
      distance += g[free[i]] * inverses[0](i, j) * g[free[j]];
    }
  }
  if (!(distance <= nearness))
    return failure("x is more than a tenth of a standard error from the minimiser");
  return result;
}

}  // namespace thalweg::detail
