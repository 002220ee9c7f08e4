#pragma once

// The covariance of a fit's parameters.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/core/covariance.hpp"
#include "thalweg/least_squares/dense_jacobian.hpp"
#include "thalweg/least_squares/loss.hpp"
#include "thalweg/least_squares/scatter.hpp"

namespace thalweg::detail {

/// psi is the slope of a residual's cost.
struct Influence {
  Loss loss;
  double f_scale;

  double operator()(double r) const { return r * loss_slopes(loss, square(r / f_scale)).weight; }

  /// A loss that redescends within the noise has many minima, and no formula holds at them.
  [[nodiscard]] bool is_too_narrow_for(double deviation) const {
    return (*this)(deviation) < (*this)(deviation / 3) / 2;
  }
};

/// E psi^2 / (E psi')^2 for Gaussian errors of size 1, where E psi' = E r psi. The trapezoid rule
/// in log r serves for any f_scale.
inline double variance_for_known_errors(Influence psi) {
  constexpr double spacing = 0.02;
  constexpr double most = 9;
  if (psi.is_too_narrow_for(1)) return infinity;
  double squares = 0;
  double slopes = 0;
  const auto count = static_cast<int>(std::log(most / 1e-6 / std::min(psi.f_scale, 1.0)) / spacing);
  for (int k = 0; k <= count; ++k) {
    const double r = most * std::exp(-spacing * k);
    const double weight = std::sqrt(2 / std::acos(-1.0)) * std::exp(-r * r / 2) * r * spacing;
    squares += weight * square(psi(r));
    slopes += weight * r * psi(r);
  }
  return squares / square(slopes);
}

/// sum psi^2 / (m - n) / mean(psi')^2 (Huber, Robust Statistics, 7.6), over the m residuals that
/// `counts`. With an f_scale far below the noise, psi' is a spike that few residuals meet, but for
/// the n that the fit has pulled to 0. So psi' is a difference over a width that the residuals'
/// spread sets (Powell, 1991), and n terms at 0 are left out. Infinite if that leaves no curvature.
template <class Residuals>
THALWEG_DETAIL_COLD double robust_variance(Influence psi, const Residuals& r,
                                           FunctionRef<bool(Index)> counts, Index n) {
  constexpr double deviations_per_median = 1.4826;
  Residuals sizes = r;
  Index m = 0;
  for (Index i = 0; i < r.size(); ++i) {
    if (counts(i)) sizes[m++] = std::abs(r[i]);
  }
  double* median = sizes.data() + (m + n) / 2;
  std::nth_element(sizes.data(), median, sizes.data() + m);
  const double spread = deviations_per_median * *median;
  const double width = std::max(2 * spread / std::cbrt(static_cast<double>(m)), 1e-6 * psi.f_scale);
  double squares = 0;
  double slopes = -static_cast<double>(n) * psi(width) / width;
  for (Index i = 0; i < m; ++i) {
    squares += square(psi(sizes[i]));
    slopes += (psi(sizes[i] + width) - psi(sizes[i] - width)) / (2 * width);
  }
  const double variance = squares * static_cast<double>(m - n) / square(slopes);
  return slopes > 0 && !psi.is_too_narrow_for(spread) ? variance : infinity;
}

/// (J'J)^-1 over the variables whose `factors` are not 0, from an orthogonal factor. Each must keep
/// this share of its column once the others have made what they can of it.
template <class Jacobian, class Vector, class Square>
THALWEG_DETAIL_COLD Index invert_orthogonally(Jacobian& jacobian, const Vector& factors, Index free,
                                              double least_share, Square& inverse) {
  const Index n = factors.size();
  auto& factor = jacobian.orthogonal_factor(factors.data(), false);
  inverse.setZero(n, n);
  Vector v = factors;
  for (Index k = 0; k < n; ++k) {
    if (factors[factor.column(k)] == 0 && k >= free) continue;
    const double pivot = factor.conjugate_direction(k, v.data());
    if (factors[factor.column(k)] == 0) continue;
    if (!(pivot > least_share)) return factor.column(k);
    for (Index j = 0; j < n; ++j) v[j] *= factors[j] / pivot;
    update_columns<double>(n, n, {v.data(), v.data()}, inverse.data());
  }
  return -1;
}

/// What a fit's residuals say of their noise, where the problem is linearised.
template <class Problem, class Vector>
class Observations {
 public:
  Observations(Problem& problem, const Vector& x)
      : problem_(problem), x_(x), r_(*problem.residuals_at(x)) {
    for (Index j = 0; j < x.size(); ++j) free_ += is_on_bound(j) ? 0 : 1;
    for (Index i = 0; i < r_.size(); ++i) count_ += counts(i) ? 1 : 0;
  }

  [[nodiscard]] Index free_parameters() const { return free_; }

  [[nodiscard]] bool is_on_bound(Index j) const {
    const auto* box = problem_.box();
    return box != nullptr && (x_[j] == box->lower[j] || x_[j] == box->upper[j]);
  }

  /// Null if there are enough of them.
  [[nodiscard]] const char* shortage() const {
    if (free_ == 0) return "every parameter is on a bound";
    if (count_ <= free_ && !problem_.has_absolute_sigma())
      return "there are no more residuals than parameters, so they show nothing of the noise";
    return count_ < free_ ? "there are fewer residuals than parameters" : nullptr;
  }

  /// The factor of (J'J)^-1. Infinite if a robust loss has no curvature.
  [[nodiscard]] double variance(double cost) const {
    if constexpr (Problem::has_options) {
      if (const Influence psi{problem_.loss(), problem_.f_scale()}; psi.loss != Loss::linear) {
        return problem_.has_absolute_sigma()
                   ? variance_for_known_errors(psi)
                   : robust_variance(psi, r_, [&](Index i) { return counts(i); }, free_);
      }
    }
    return problem_.has_absolute_sigma() ? 1 : 2 * cost / static_cast<double>(count_ - free_);
  }

  [[nodiscard]] std::optional<Scatter> scatter(double cost) const {
    if (shortage() != nullptr) return std::nullopt;
    Scatter found{variance(cost), problem_.has_absolute_sigma() ? 0 : count_ - free_, {}};
    if (!(found.variance < infinity)) return std::nullopt;
    for (Index j = 0; j < x_.size(); ++j) {
      if (is_on_bound(j)) found.on_bound.push_back(j);
    }
    return found;
  }

 private:
  /// A row that a weight of 0 has switched off is no observation.
  [[nodiscard]] bool counts(Index i) const {
    return r_[i] != 0 || !problem_.jacobian().is_zero_row(i);
  }

  Problem& problem_;
  const Vector& x_;
  decltype(*std::declval<Problem&>().residuals_at(std::declval<const Vector&>())) r_;
  Index free_ = 0;
  Index count_ = 0;
};

/// variance (J'J)^-1 over the parameters that are not on a bound, where the problem is linearised.
template <class Problem, class Vector, int N = Vector::RowsAtCompileTime>
Covariance<N> covariance_of_fit(Problem& problem, const Vector& x, double cost) {
  // The inverse takes n^3 operations, which would soon outweigh a sparse fit.
  constexpr Index most_for_sparse = 1000;
  Covariance<N> result{};
  const auto failure = [&](const char* reason, Index parameter = -1) {
    result.matrix.setConstant(not_a_number);
    return result.failure = reason, result.parameter = parameter, result;
  };
  auto& jacobian = problem.jacobian();
  const Index n = x.size();
  if (jacobian.form() == JacobianForm::products) return failure("the Jacobian is an operator");
  const Observations<Problem, Vector> observations(problem, x);
  const auto is_on_bound = [&](Index j) { return observations.is_on_bound(j); };
  const Index free = observations.free_parameters();
  if (const char* reason = observations.shortage()) return failure(reason);
  const double variance = observations.variance(cost);
  if (!(variance < infinity))
    return failure("most residuals lie beyond f_scale, where the loss has no curvature");
  if (jacobian.form() == JacobianForm::sparse && n > most_for_sparse)
    return failure(
        "a sparse problem with over 1000 parameters has too large a covariance; ask for its "
        "standard_errors()");
  if (const Index j = problem.first_without_effect(x); j >= 0)
    return failure("a parameter has no effect on the residuals", j);

  Eigen::Matrix<double, N, N> information;
  jacobian.unweighted_normal_matrix(information);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; is_on_bound(j) && i < n; ++i)
      information(i, j) = information(j, i) = i == j ? 1 : 0;
  }
  if (rarely(!invert_definite(information, 1 / most_for_normal_equations, result.matrix))) {
    Vector factors = x;
    for (Index j = 0; j < n; ++j)
      factors[j] = is_on_bound(j) ? 0 : 1 / std::sqrt(information(j, j));
    // With less of its own column left, a parameter's error would not have three digits.
    const double least_share = 1000 * problem.jacobian_error();
    const Index j = invert_orthogonally(jacobian, factors, free, least_share, result.matrix);
    if (j >= 0 && jacobian.form() == JacobianForm::sparse && !problem.has_given_jacobian())
      return failure(
          "sparse differences cannot tell some parameters apart; centre the data, or give the "
          "Jacobian",
          j);
    if (j >= 0) return failure("the data do not determine some combination of the parameters", j);
  }

  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i)
      result.matrix(i, j) *= is_on_bound(i) || is_on_bound(j) ? not_a_number : variance;
  }
  return result;
}

}  // namespace thalweg::detail
