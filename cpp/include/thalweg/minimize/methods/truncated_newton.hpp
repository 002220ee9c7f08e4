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

template <class Problem>
class TruncatedNewton : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  explicit TruncatedNewton(const Problem& problem, Index recycle = 0)
      : model_(problem), active_(problem) {
    validate(Reuse{std::nullopt, recycle});
    require(recycle == 0 || !problem.box(), "recycle cannot be combined with bounds");
    if (recycle > 0) deflation_.emplace(problem.size(), (recycle + 1) / 2);
    if (problem.box()) model_.confine_to(active_);
    d_.resize(problem.size());
  }

  std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Problem>& iterates) {
    if (iterates.box()) active_.hold_blocked(iterates);
    const auto lanczos = model_.estimate_spectrum(iterates, curvature_search_steps, d_.data());
    const double curvature = lanczos.last_curvature();
    if (std::isnan(curvature)) return SearchLine<Real>::ending_in(outcomes::non_finite_hessian);
    if (curvature >= 0 || curvature >= -curvature_noise * lanczos.spectrum().largest)
      return std::nullopt;
    copy(iterates.size(), model_.direction(), d_.data());
    return downhill_line(iterates, d_.data());
  }

  bool restart() { return takes_one_step_ = std::exchange(steps_, 0) > 1; }

 protected:
  struct Solution {
    SearchLine<Real> line;
    double norm = 0;      ///< In the preconditioner's norm.
    double decrease = 0;  ///< What the model predicts.
    bool has_curvature = true;
  };

  /// `radius` is infinite for no trust region, or 0 to have one chosen.
  Solution solve(Iterates<Problem>& iterates, double& radius, double max_radius = infinity) {
    const auto n = iterates.size();
    const Real* g = iterates.free_gradient().data();
    model_.hessian.move_to(iterates);
    // CG runs on -g / unit, so its lengths are in units of this.
    const double unit = iterates.gradient_norm();
    const double squares = iterates.space().total(rescale(n, -1 / unit, g, model_.residual()));
    const double goal = squares * square(forcing_term(unit * std::sqrt(squares)));
    Solution found;
    const auto solve_free = [&] {
      rescale(n, -1 / unit, g, model_.residual());
      if (active_.write_steps(d_)) {
        model_.hessian.apply(d_.data(), model_.residual());
        combine(n, -1 / unit, g, -1 / unit, model_.residual(), model_.residual());
      }
      active_.clear_held(model_.residual());
      const double left = dot(n, model_.residual(), model_.residual());
      if (left > goal) {
        found = run_cg(iterates, {unit, left, goal}, radius, max_radius);
      } else {
        set_zero(n, d_.data());
      }
      return !found.line.ending && found.has_curvature;
    };
    if (iterates.box()) {
      active_.find_step(iterates, d_, solve_free);
    } else {
      found = run_cg(iterates, {unit, squares, goal}, radius, max_radius);
    }
    if (!found.line.ending)
      found.line = SearchLine<Real>::to_minimiser(d_.data(), iterates.dot(g, d_.data()),
                                                  iterates.max_abs(d_.data()));
    return found;
  }

 private:
  /// The model's residual in units of `unit`: its squares at the start, and those that will do.
  struct Residual {
    double unit;
    double squares;
    double goal;
  };

  /// Ends CG at a small residual, at curvature that is not positive, or before a step that would
  /// leave the trust region (Steihaug, SIAM J. Numer. Anal. 20, 1983). Lengths are in the norm of
  /// M.
  struct Truncation {
    double goal;
    double radius;
    Index most_steps;
    Deflation<Real>* deflation;
    const Real* d;
    double dd = 0;        ///< d'Md
    double dp = 0;        ///< d'Mp
    double pp = 0;        ///< p'Mp
    double rho = 0;       ///< r'z before the step.
    double decrease = 0;  ///< Of the model.
    bool is_solved = false;
    bool is_blocked = false;  ///< The last direction was not taken.

    [[nodiscard]] double step_to_edge() const {
      return (std::sqrt(dp * dp + pp * (square(radius) - dd)) - dp) / pp;
    }

    void add_step(double step, double curvature) {
      decrease += step * (rho - step * curvature / 2);
      dd += step * (2 * dp + step * pp);
    }

    bool should_stop(const CgState<>& s) const {
      return is_solved || s.steps >= most_steps || !(s.rho > 0);
    }

    bool accepts_direction(const CgState<>& s) {
      pp = s.direction_squares;
      rho = s.rho;
      is_blocked =
          !(s.curvature > 0 && s.curvature < infinity) || rho / s.curvature >= step_to_edge();
      return !is_blocked;
    }

    void record_step(const CgState<>& s) {
      add_step(s.alpha, s.curvature);
      dp = s.beta * (dp + s.alpha * pp);
      is_solved = s.residual_squares <= goal;
      if (deflation != nullptr) deflation->observe(d, s.alpha);
    }
  };

  /// Sets d.
  Solution run_cg(Iterates<Problem>& iterates, const Residual& residual, double& radius,
                  double max_radius) {
    const auto n = iterates.size();
    const double unit = residual.unit;
    const Index most_steps =
        std::exchange(takes_one_step_, false) ? 1 : step_limit(iterates.dimension());
    set_zero(n, d_.data());
    auto space = model_.cg_space(iterates, d_.data(), unit);
    space.set_goal(residual.goal);
    Truncation monitor{residual.goal, 0, most_steps, deflation_ ? &*deflation_ : nullptr,
                       d_.data()};
    CgState<> state;
    const auto run = [&](auto& m) {
      state = start_cg(m, space);
      if (radius == 0)
        radius =
            initial_step(iterates, iterates.max_abs(model_.direction())) * std::sqrt(state.rho);
      radius = std::min(radius, max_radius);
      monitor.radius = radius / unit;
      conjugate_gradient(model_.hessian, m, space, monitor, state);
    };
    if (deflation_) {
      run(deflation_->begin(model_.preconditioner, iterates.space(), work_of_user_code));
    } else {
      run(model_.preconditioner);
    }

    steps_ = state.steps;
    Solution found;
    if (monitor.is_solved) {
      if (deflation_)
        deflation_->conclude(model_.hessian, d_.data(),
                             std::log(residual.squares / residual.goal) / 2);
    } else if (!monitor.is_blocked) {
      if (steps_ < most_steps)
        return {SearchLine<Real>::ending_in(outcomes::uphill_preconditioner)};
    } else if (!std::isfinite(state.curvature)) {
      return {SearchLine<Real>::ending_in(outcomes::non_finite_hessian)};
    } else if (const double step = monitor.step_to_edge(); step != infinity) {
      ++steps_;
      monitor.add_step(step, state.curvature);
      combine(n, 1.0, d_.data(), step * unit, model_.direction(), d_.data());
    } else if (steps_ == 0) {
      found.has_curvature = false;
      rescale(n, unit, model_.direction(), d_.data());
    }
    found.norm = unit * std::sqrt(monitor.dd);
    found.decrease = square(unit) * monitor.decrease;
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

  QuadraticModel<Problem> model_;
  std::optional<Deflation<Real>> deflation_;
  ActiveSet<Problem> active_;
  Vector d_;
  double largest_gradient_ = 0;
  double last_gradient_ = 0;
  Index steps_ = 0;
  bool takes_one_step_ = false;
};

}  // namespace thalweg::detail
