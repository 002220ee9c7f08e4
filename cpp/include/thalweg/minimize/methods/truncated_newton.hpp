#pragma once

// Newton's equations, solved roughly by linear CG.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/krylov/deflation.hpp"
#include "thalweg/linear/settings.hpp"
#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/first_step.hpp"

namespace thalweg::detail {

template <class Vector>
class TruncatedNewton : public Direction<Vector> {
  using Real = typename Vector::Scalar;

 public:
  explicit TruncatedNewton(Index n, Index recycle = 0) : model_(n) {
    validate(Reuse{std::nullopt, recycle});
    if (recycle > 0) deflation_.emplace(n, (recycle + 1) / 2);
    d_.resize(n);
  }

  void prepare(const Problem<Vector>& problem) override {
    if (!problem.has_bounds) return;
    require(!deflation_, "recycle cannot be combined with bounds");
    active_.prepare(problem, d_.size());
    model_.confine_to(active_);
  }

  std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Vector>& iterates) override {
    if (iterates.box()) active_.hold_blocked(iterates);
    const auto survey = model_.survey(iterates, curvature_search_steps, d_.data());
    if (std::isnan(survey.last_curvature))
      return SearchLine<Real>::ending(outcomes::non_finite_hessian);
    const double noise =
        curvature_noise * (survey.spectrum.largest > 0 ? survey.spectrum.largest : 0);
    if (survey.last_curvature >= -noise) return std::nullopt;
    copy(iterates.size(), model_.direction(), d_.data());
    return downhill_line(iterates, d_.data());
  }

  bool restart() override { return takes_one_step_ = std::exchange(steps_, 0) > 1; }

 protected:
  struct Solution {
    SearchLine<Real> line;
    double norm = 0;      ///< In the preconditioner's norm.
    double decrease = 0;  ///< What the model predicts.
    bool has_curvature = true;
  };

  /// `radius` is infinite for no trust region, or 0 to have one chosen.
  Solution solve(Iterates<Vector>& iterates, double& radius, double max_radius = infinity) {
    const Index n = iterates.size();
    const Real* g = iterates.free_gradient().data();
    auto cg = model_.cg_at(iterates);
    // CG runs on -g / unit, so its lengths are in units of this.
    const double unit = iterates.gradient_norm();
    const double squares = iterates.space().total(rescale(n, -1 / unit, g, model_.residual()));
    const double goal = squares * square(forcing_term(unit * std::sqrt(squares)));
    Solution found;
    const auto solve_free = [&] {
      rescale(n, -1 / unit, g, model_.residual());
      if (active_.write_steps(d_)) {
        model_.hessian().apply(d_.data(), model_.residual());
        combine(n, -1 / unit, g, -1 / unit, model_.residual(), model_.residual());
      }
      active_.clear_held(model_.residual());
      const double left = dot(n, model_.residual(), model_.residual());
      if (left > goal) {
        found = run_cg(iterates, cg, {unit, left, goal}, radius, max_radius);
      } else {
        set_zero(n, d_.data());
      }
      return !found.line.outcome && found.has_curvature;
    };
    if (iterates.box()) {
      active_.find_step(iterates, d_, solve_free);
    } else {
      found = run_cg(iterates, cg, {unit, squares, goal}, radius, max_radius);
    }
    if (!found.line.outcome)
      found.line = {d_.data(), iterates.dot(g, d_.data()), iterates.max_abs(d_.data()), 1};
    return found;
  }

 private:
  /// The model's residual in units of `unit`: its squares at the start, and those that will do.
  struct Residual {
    double unit;
    double squares;
    double goal;
  };

  /// Sets d.
  Solution run_cg(Iterates<Vector>& iterates, ConjugateGradient<Real>& cg, const Residual& residual,
                  double& radius, double max_radius) {
    const Index n = iterates.size();
    const auto [unit, squares, goal] = residual;
    const auto& state = cg.state();
    const Index most_steps =
        std::exchange(takes_one_step_, false) ? 1 : step_limit(iterates.dimension());
    set_zero(n, d_.data());
    Preconditioner<Real>& m = model_.preconditioner();
    cg.restart_with(deflation_ ? deflation_->begin(m, iterates.space(), work_of_user_code) : m);
    if (radius == 0)
      radius = initial_step(iterates, iterates.max_abs(model_.direction())) * std::sqrt(state.rho);
    radius = std::min(radius, max_radius);

    Solution found;
    double dd = 0;
    double dp = 0;
    for (steps_ = 0; steps_ < most_steps;) {
      if (!(state.rho > 0)) return {SearchLine<Real>::ending(outcomes::uphill_preconditioner)};
      const double curvature = cg.measure_curvature();
      if (!std::isfinite(curvature))
        return {SearchLine<Real>::ending(outcomes::non_finite_hessian)};
      const double rho = state.rho;
      const double pp = state.direction_squares;
      const double to_edge = (std::sqrt(dp * dp + pp * (square(radius / unit) - dd)) - dp) / pp;
      const bool leaves = curvature <= 0 || rho / curvature >= to_edge;
      if (leaves && to_edge == infinity) {
        found.has_curvature = steps_ > 0;
        if (steps_ == 0) rescale(n, unit, model_.direction(), d_.data());
        break;
      }
      const double step = leaves ? to_edge : rho / curvature;
      ++steps_;
      found.decrease += square(unit) * step * (rho - step * curvature / 2);
      dd += step * (2 * dp + step * pp);
      if (leaves) {
        combine(n, 1.0, d_.data(), step * unit, model_.direction(), d_.data());
        break;
      }
      cg.advance(d_.data(), unit, goal);
      dp = state.beta * (dp + step * pp);
      if (deflation_) deflation_->observe(d_.data(), step);
      if (!(state.residual_squares <= goal)) continue;
      if (deflation_)
        deflation_->conclude(model_.hessian(), d_.data(), std::log(squares / goal) / 2);
      break;
    }
    found.norm = unit * std::sqrt(dd);
    return found;
  }

  /// Extreme eigenvalues show early in CG, so a few steps find any marked negative curvature.
  static constexpr Index curvature_search_steps = 20;
  /// Negative curvature below this share of the largest may be the error of differences.
  static constexpr double curvature_noise = 1e-6;
  /// Even far from the minimiser, CG must improve clearly on the gradient.
  static constexpr double max_forcing_term = 0.3;
  /// The forcing term is at least this share of the gradient's last rate of convergence.
  static constexpr double forcing_safeguard = 0.1;

  /// Rounding makes CG need more than the n steps of exact arithmetic.
  static Index step_limit(Index n) { return 20 + 4 * n; }

  /// The share of the residual that may remain. It falls with the gradient, for superlinear
  /// convergence, and only as fast as that has lately fallen, so that CG is not run long on a poor
  /// model (after Eisenstat and Walker, SIAM J. Sci. Comput. 17, 1996).
  double forcing_term(double gradient) {
    largest_gradient_ = std::max(largest_gradient_, gradient);
    const double recent = gradient / std::exchange(last_gradient_, gradient);
    return std::min({max_forcing_term, std::max(std::sqrt(gradient / largest_gradient_),
                                                forcing_safeguard * std::min(recent, 1.0))});
  }

  QuadraticModel<Vector> model_;
  std::optional<Deflation<Real>> deflation_;
  ActiveSet<Vector> active_;
  Vector d_;
  double largest_gradient_ = 0;
  double last_gradient_ = 0;
  Index steps_ = 0;
  bool takes_one_step_ = false;
};

}  // namespace thalweg::detail
