#pragma once

// A nonlinear least-squares fit from its start to its result.

#include <Eigen/Core>

#include "thalweg/core/covariance.hpp"
#include "thalweg/direct/dense_factor.hpp"
#include "thalweg/least_squares/levenberg_marquardt.hpp"
#include "thalweg/minimize/descent.hpp"

namespace thalweg::detail {

template <class Model, bool HasOptions>
class Fit : Pinned {
  using Problem = SumOfSquares<Model, HasOptions>;
  static constexpr int parameters = Model::parameters;

 public:
  using Vector = typename Problem::Vector;

  /// All but x0 are borrowed.
  Fit(Model& model, const double* x0, Index n, const MinimizeOptions<Vector>& options)
      : problem_(model, n, options), direction_(problem_), descent_(problem_, direction_, x0) {}

  void run() {
    descent_.advance();
    // The tests at the end of a run may have moved the Jacobian from x.
    const MinimizeReport ending = descent_.report();
    if (!std::isfinite(ending.value) || ending.status == Status::max_time) return;
    problem_.linearise(x(), [&] {
      const bool is_allowed =
          ending.evaluations.values + further_calls_ < problem_.options().max_evaluations;
      further_calls_ += is_allowed ? 1 : 0;
      return is_allowed;
    });
  }

  auto& descent() { return descent_; }
  [[nodiscard]] const Vector& x() const { return descent_.current().x; }

  [[nodiscard]] MinimizeReport report() const {
    MinimizeReport report = descent_.report();
    report.evaluations.values += further_calls_;
    report.evaluations.hessians = 0;  // Products with J'J call no Hessian of the user's.
    return report;
  }

  /// These two are null if a limit left them unknown.
  auto* residuals() { return problem_.residuals_at(x()); }
  auto* jacobian() { return problem_.is_linearised_at(x()) ? &problem_.jacobian() : nullptr; }

  /// variance() (J'J)^-1, over the parameters that are not on a bound.
  Covariance<parameters> covariance() {
    // The inverse takes n^3 operations, which would soon outweigh a sparse fit.
    constexpr Index most_for_sparse = 1000;
    // With less of its own column left, a parameter's error would not have three digits.
    constexpr double least_independence = 1e-12;
    Covariance<parameters> result{};
    const auto failure = [&](const char* reason) { return result.failure = reason, result; };
    const Index n = x().size();
    if (!descent_.report().success() || jacobian() == nullptr)
      return failure("the fit did not converge");
    if (jacobian()->form() == JacobianForm::products) return failure("the Jacobian is an operator");
    if (jacobian()->form() == JacobianForm::sparse && n > most_for_sparse)
      return failure("a sparse problem with over 1000 parameters has too large a covariance");
    Eigen::Matrix<double, parameters, parameters> information;
    jacobian()->unweighted_normal_matrix(information);
    Index free = n;
    for_each_on_bound([&](Index j) {
      for (Index i = 0; i < n; ++i) information(i, j) = information(j, i) = i == j ? 1 : 0;
      --free;
    });
    if (free == 0) return failure("every parameter is on a bound");
    if (residuals()->size() <= free)
      return failure(
          "there are no more residuals than parameters, so they show nothing of the noise");
    for (Index j = 0; j < n; ++j) {
      if (information(j, j) == 0) return failure("a parameter has no effect on the residuals");
    }
    if (!invert_definite(information, least_independence, result.matrix))
      return failure("the data do not determine some combination of the parameters");
    const double noise = variance(free);
    if (!(noise < infinity))
      return failure("most residuals lie beyond f_scale, where the loss has no curvature");
    result.matrix *= noise;
    for_each_on_bound([&](Index j) {
      for (Index i = 0; i < n; ++i) result.matrix(i, j) = result.matrix(j, i) = not_a_number;
    });
    return result;
  }

 private:
  template <class Visit>
  void for_each_on_bound(const Visit& visit) const {
    const Bounds<Vector>* box = problem_.box();
    for (Index j = 0; box && j < x().size(); ++j) {
      if (x()[j] == box->lower[j] || x()[j] == box->upper[j]) visit(j);
    }
  }

  /// The mean square of the residuals, or its robust counterpart (Huber, Robust Statistics, 7.6).
  double variance(Index free) {
    const auto& r = *residuals();
    double squares = 0;
    double curvatures = 0;
    if (problem_.loss() == Loss::linear)
      return 2 * descent_.current().f / static_cast<double>(r.size() - free);
    for (Index i = 0; i < r.size(); ++i) {
      const auto [weight, curvature] =
          loss_slopes(problem_.loss(), square(r[i] / problem_.f_scale()));
      squares += square(weight * r[i]);
      curvatures += curvature;
    }
    const auto m = static_cast<double>(residuals()->size());
    return curvatures > 0 ? squares / (m - static_cast<double>(free)) / square(curvatures / m)
                          : infinity;
  }

  Problem problem_;
  LevenbergMarquardt<Problem> direction_;
  Descent<Problem, LevenbergMarquardt<Problem>> descent_;
  Index further_calls_ = 0;
};

}  // namespace thalweg::detail
