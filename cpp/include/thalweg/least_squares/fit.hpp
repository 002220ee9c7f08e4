#pragma once

// A nonlinear least-squares fit from its start to its result.

#include <Eigen/Core>

#include "thalweg/least_squares/covariance.hpp"
#include "thalweg/least_squares/levenberg_marquardt.hpp"
#include "thalweg/minimize/descent.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome non_finite_residual{Status::non_finite,
                                             "a residual is NaN, infinite or masked at x0"};
inline constexpr Outcome wrong_pattern{
    Status::line_search_failed,
    "jac_sparsity lacks an entry, where a residual depends on a parameter"};
}  // namespace outcomes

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

  MinimizeReport report() {
    MinimizeReport report = descent_.report();
    report.evaluations.values += further_calls_;
    report.evaluations.hessians = 0;  // Products with J'J call no Hessian of the user's.
    if (rarely(!report.success() || problem_.missing_entry().residual >= 0)) explain(report);
    return report;
  }

  /// These two are null if a limit left them unknown.
  auto* residuals() { return problem_.residuals_at(x()); }
  auto* jacobian() { return problem_.is_linearised_at(x()) ? &problem_.jacobian() : nullptr; }

  Covariance<parameters> covariance() {
    if (report().success() && jacobian() != nullptr && problem_.missing_entry().residual < 0)
      return covariance_of_fit(problem_, x(), descent_.current().f);
    Covariance<parameters> none{};
    none.matrix.setConstant(not_a_number);
    none.failure = report().success() && jacobian() != nullptr ? outcomes::wrong_pattern.reason
                                                               : "the fit did not converge";
    return none;
  }

  /// Empty unless the fit has converged, with a sparse Jacobian.
  std::optional<Scatter> scatter() {
    if (!report().success() || jacobian() == nullptr ||
        jacobian()->form() != JacobianForm::sparse || problem_.missing_entry().residual >= 0)
      return std::nullopt;
    return Observations<Problem, Vector>(problem_, x()).scatter(descent_.current().f);
  }

 private:
  /// Names the residual or the parameter that is to blame.
  THALWEG_DETAIL_COLD void explain(MinimizeReport& report) {
    const auto* r = residuals();
    const auto first_undefined = [&](const double* values, Index count) {
      const Index k =
          std::find_if(values, values + count, [](double v) { return !std::isfinite(v); }) - values;
      return k < count ? k : -1;
    };
    const JacobianEntry missing = problem_.missing_entry();
    const Status status = report.status;
    if (!std::isfinite(report.value)) {
      report.residual = r != nullptr ? first_undefined(r->data(), r->size()) : -1;
      if (report.residual >= 0) report.reason = outcomes::non_finite_residual.reason;
    } else if (missing.residual >= 0) {
      // Residuals that reach 0 do so whatever the Jacobian.
      const bool is_exact_fit = report.value <= descent_.iterates().resolution().negligible();
      if (status == Status::stopped || (report.success() && is_exact_fit)) return;
      const bool keeps_status = status == Status::max_iterations ||
                                status == Status::max_evaluations || status == Status::max_time;
      if (!keeps_status) report.status = outcomes::wrong_pattern.status;
      report.reason = outcomes::wrong_pattern.reason;
      report.criterion = Criterion::none;
      report.remaining_decrease = not_a_number;
      report.residual = missing.residual;
      report.parameter = missing.parameter;
    } else if (!(report.gradient_norm < infinity) && descent_.current().has_gradient) {
      report.parameter = first_undefined(descent_.current().g.data(), x().size());
    }
  }

  Problem problem_;
  LevenbergMarquardt<Problem> direction_;
  Descent<Problem, LevenbergMarquardt<Problem>> descent_;
  Index further_calls_ = 0;
};

}  // namespace thalweg::detail
