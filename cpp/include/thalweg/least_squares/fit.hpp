#pragma once

// A nonlinear least-squares fit from its start to its result.

#include <Eigen/Core>
#include <algorithm>
#include <vector>

#include "thalweg/core/covariance.hpp"
#include "thalweg/direct/inverse.hpp"
#include "thalweg/least_squares/levenberg_marquardt.hpp"
#include "thalweg/minimize/descent.hpp"

namespace thalweg::detail {

template <int M, int N>
class Fit : Pinned {
 public:
  using Vector = Eigen::Matrix<double, N, 1>;
  using Residuals = Eigen::Matrix<double, M, 1>;

  /// All but x0 are borrowed.
  Fit(const ResidualModel<M, N>& model, const double* x0, Index n,
      const MinimizeOptions<Vector>& options)
      : model_(model),
        options_(options),
        problem_(model, n, options),
        direction_(problem_, n),
        descent_(problem_, direction_, x0, n, options) {}

  void run() {
    while (descent_.step()) {
    }
    // The tests at the end of a run may have moved the Jacobian from x.
    const MinimizeReport ending = descent_.report();
    if (!std::isfinite(ending.value) || ending.status == Status::max_time) return;
    problem_.linearise(x(), [&] {
      const bool is_allowed = ending.evaluations.values + further_calls_ < options_.max_evaluations;
      further_calls_ += is_allowed ? 1 : 0;
      return is_allowed;
    });
  }

  [[nodiscard]] const Descent<Vector>& descent() const { return descent_; }
  [[nodiscard]] const Vector& x() const { return descent_.current().x; }

  [[nodiscard]] MinimizeReport report() const {
    MinimizeReport report = descent_.report();
    report.evaluations.values += further_calls_;
    report.evaluations.hessians = 0;
    return report;
  }

  /// These two are null if a limit left them unknown.
  [[nodiscard]] const Residuals* residuals() const { return problem_.residuals_at(x()); }
  [[nodiscard]] const Jacobian<M, N>* jacobian() const {
    return problem_.is_linearised_at(x()) ? &problem_.jacobian() : nullptr;
  }

  /// variance() (J'J)^-1, over the parameters that are not on a bound.
  [[nodiscard]] Covariance<N> covariance() const {
    // The inverse takes n^3 operations, which would soon outweigh a sparse fit.
    constexpr Index most_for_sparse = 1000;
    // With less of its own column left, a parameter's error would not have three digits.
    constexpr double least_independence = 1e-12;
    Covariance<N> result{};
    const auto failure = [&](const char* reason) { return result.failure = reason, result; };
    const Index n = x().size();
    if (!descent_.report().success() || jacobian() == nullptr)
      return failure("the fit did not converge");
    if (jacobian()->form() == JacobianForm::products) return failure("the Jacobian is an operator");
    if (jacobian()->form() == JacobianForm::sparse && n > most_for_sparse)
      return failure("a sparse problem with over 1000 parameters has too large a covariance");
    Eigen::Matrix<double, N, N> information;
    jacobian()->dense_normal_matrix(nullptr, information);
    Index free = n;
    for_each_on_bound([&](Index j) {
      information.row(j).setZero();
      information.col(j).setZero();
      information(j, j) = 1;
      --free;
    });
    if (free == 0) return failure("every parameter is on a bound");
    if (residuals()->size() <= free)
      return failure(
          "there are no more residuals than parameters, so they show nothing of the noise");
    if ((information.diagonal().array() == 0).any())
      return failure("a parameter has no effect on the residuals");
    if (!invert_definite(information, least_independence, result.matrix))
      return failure("the data do not determine some combination of the parameters");
    const double noise = variance(free);
    if (!(noise < infinity))
      return failure("most residuals lie beyond f_scale, where the loss has no curvature");
    result.matrix *= noise;
    for_each_on_bound([&](Index j) {
      result.matrix.row(j).setConstant(not_a_number);
      result.matrix.col(j).setConstant(not_a_number);
    });
    return result;
  }

 private:
  template <class Visit>
  void for_each_on_bound(const Visit& visit) const {
    const std::optional<Bounds<Vector>>& box = options_.bounds;
    for (Index j = 0; box && j < x().size(); ++j) {
      if (x()[j] == box->lower[j] || x()[j] == box->upper[j]) visit(j);
    }
  }

  /// The mean square of the residuals, or its robust counterpart (Huber, Robust Statistics, 7.6).
  [[nodiscard]] double variance(Index parameters) const {
    double squares = 0;
    double curvatures = 0;
    for (const double r : *residuals()) {
      const auto [weight, curvature] = loss_slopes(model_.loss, square(r / model_.f_scale));
      squares += square(weight * r);
      curvatures += curvature;
    }
    const auto m = static_cast<double>(residuals()->size());
    return curvatures > 0 ? squares / (m - static_cast<double>(parameters)) / square(curvatures / m)
                          : infinity;
  }

  const ResidualModel<M, N>& model_;
  const MinimizeOptions<Vector>& options_;
  SumOfSquares<M, N> problem_;
  LevenbergMarquardt<M, N> direction_;
  Descent<Vector> descent_;
  Index further_calls_ = 0;
};

}  // namespace thalweg::detail
