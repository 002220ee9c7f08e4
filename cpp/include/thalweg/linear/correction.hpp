#pragma once

// One run of CG from a true residual, and what is decided when it pauses.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/krylov/single_reduction_cg.hpp"
#include "thalweg/linear/diagnosis.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/hidden_error.hpp"
#include "thalweg/linear/iterate.hpp"
#include "thalweg/linear/monitor.hpp"
#include "thalweg/linear/preconditioning.hpp"
#include "thalweg/linear/recycler.hpp"

namespace thalweg::detail {

/// What the parts of one solve share.
template <class Real>
struct SolveContext {
  Operator<Real>& a;
  const Structure<Real>& structure;
  Preconditioning<Real>& m;
  CgVectors<Real> vectors;
  Real* spare;  ///< Written only when a solve runs into trouble.
  const SolveSettings& settings;
  const SolveTask<Real>& task;
  Recycler<Real>* recycler = nullptr;
};

/// What the runs of one solve share.
template <class Real>
struct SolveProgress : SolveContext<Real> {
  LinearIterate<Real> iterate;
  HiddenError<Real> hidden;
  IterationLog log;
  IterationLimits limits;
  Index last_change = 0;  ///< The iteration at which the planner last chose.

  /// Whether the estimated A-norm of the error is within error_rtol of sqrt(x'b), which is x's.
  [[nodiscard]] bool meets_error_rtol(double residual) const {
    const double energy =
        std::sqrt(this->a.space().total(dot(this->a.size(), iterate.x(), this->task.b)));
    return energy < infinity &&
           energy_error_bound(log.history, residual) <= *this->settings.error_rtol * energy;
  }

  /// Without a preconditioner, CG reduces only the rows in the largest units.
  [[nodiscard]] bool ignores_small_rows(const Preconditioning<Real>& used) const {
    return used.traits().form == PreconditionerForm::diagonal && !used.traits().is_normalised &&
           this->structure.groups().count() > 0;
  }
};

/// Moves x by a solution of Ad = r, to within a tolerance. With 0 it runs until error_rtol is met.
template <class Real>
class Correction {
 public:
  Correction(SolveProgress<Real>& solve, Preconditioning<Real>& m, double tolerance)
      : solve_(solve),
        m_(m),
        start_(solve.iterate.residual().norm()),
        goal_(std::max(tolerance, epsilon<Real> * start_)),
        watches_error_(solve.settings.error_rtol && tolerance == 0),
        monitor_{&solve.log, &solve.limits, solve.iterate.residual().unit} {
    monitor_.flat_share = flat_curvature<Real>;
    monitor_.outside = solve.iterate.outside_range();
    monitor_.allows_indefinite = solve.task.follows_scipy;
  }

  RunEnd run() {
    Operator<Real>& a = solve_.a;
    const LinearMethod method = solve_.settings.method;
    if (solve_.hidden.was_found()) least_hidden_ = hidden_distance();
    rate_ = ConvergenceRate(distance());
    if (const Outcome* limit = solve_.limits.reached(solve_.log.iterations))
      return {CgStop::cut_short, *limit};
    // A known scale exposes a flat direction even if it is the first.
    monitor_.steepest = m_.traits().is_normalised ? 1 : 0;
    if (solve_.log.iterations == 0 && consult_planner(0))
      solve_.log.note_end(CgStop::new_preconditioner);
    if (!m_.traits().is_costly) expect_products(iterations_for_a_rate);
    if (const auto* factor = m_.factorisation();
        factor != nullptr && factor->proves_indefinite() && solve_.structure.parts().rounding == 0)
      return {CgStop::breakdown, outcomes::failed_factorisation};
    if (method == LinearMethod::chronopoulos_gear) {
      SingleReductionSpace<Real> space(a, x(), solve_.vectors, monitor_.unit);
      return iterate(m_.current(), space);
    }
    CgSpace<Real> space(a.space(), a.size(), x(), solve_.vectors, monitor_.unit);
    space.set_conjugate(method == LinearMethod::cg);
    space.set_goal(solve_.hidden.was_found() ? 0 : goal_squares());
    recycler_ = method == LinearMethod::cg && !m_.is_exact() ? solve_.recycler : nullptr;
    return iterate(recycler_ != nullptr ? recycler_->deflate(a, m_.current()) : m_.current(),
                   space);
  }

  /// The least residual norm after a step, as the recurrence had it.
  [[nodiscard]] double lowest_norm() const { return monitor_.unit * std::sqrt(monitor_.lowest); }

  /// Then the last record holds the norms from before the step.
  [[nodiscard]] bool has_stepped_exactly() const { return has_stepped_exactly_; }

 private:
  template <class VectorSpace>
  RunEnd iterate(Preconditioner<Real>& m, VectorSpace& space) {
    const auto& callback = solve_.task.callback;
    const auto observer = [&](const CgState<>& s, double norm) {
      if (recycler_ != nullptr) recycler_->observe(x(), s.alpha);
      return callback && callback(x(), solve_.log.iterations, norm);
    };
    if (callback || recycler_ != nullptr) monitor_.observer = observer;
    CgState<> s = start_cg(m, space);
    first_rho_ = s.rho;
    if (can_step_exactly()) return step_exactly();
    for (;;) {
      // Once the residual is known to hide an error, its norm no longer ends the run.
      monitor_.goal = solve_.hidden.was_found() ? -1 : goal_squares();
      monitor_.least_rho = solve_.hidden.was_found() ? least_rho() : -1;
      conjugate_gradient(solve_.a, m, space, monitor_, s);
      const CgStop stop = monitor_.end.stop;
      if (stop == CgStop::flat_direction) {
        if (const auto cause = diagnose(s, space.product())) return {CgStop::breakdown, *cause};
        monitor_.trusts_next_direction = true;
        monitor_.resume(monitor_.next_review);
        continue;
      }
      if (stop != CgStop::at_goal && stop != CgStop::review) return monitor_.end;
      if (is_finished(s)) return conclude(s.steps);
      if (rate_.is_due(s.steps)) {
        if (is_accurate(s)) return {CgStop::at_goal};
        if (replan(s)) return {CgStop::new_preconditioner};
      }
      const bool checks_each_step = solve_.hidden.was_found() && m_.traits().is_costly;
      monitor_.resume(checks_each_step ? s.steps + 1 : rate_.next_due(s.steps));
    }
  }

  /// Under an exact factor a step has length 1 and needs no product. If A is nearly flat along it,
  /// CG must look at the curvature itself.
  [[nodiscard]] bool can_step_exactly() const {
    constexpr double least_curvature = 1e-13;  // Relative to the diagonal.
    if (!m_.is_exact() || solve_.task.callback || solve_.settings.method != LinearMethod::cg ||
        solve_.structure.is_singular() || solve_.structure.parts().rounding > 0)
      return false;
    return first_rho_ < infinity && first_rho_ > least_curvature * diagonal_curvature();
  }

  RunEnd step_exactly() {
    combine(solve_.a.size(), 1.0, x(), monitor_.unit, solve_.vectors.p, x());
    solve_.log.add({start_, 1, 0, monitor_.unit * std::sqrt(first_rho_)});
    has_stepped_exactly_ = true;
    if (!solve_.task.is_trial) m_.note({1, std::log(start_ / goal_)});
    return {CgStop::at_goal};
  }

  /// Where the residual hides an error, CG goes on without a restart if it has its next direction.
  bool is_finished(const CgState<>& s) {
    const bool is_at_goal = s.residual_squares <= goal_squares();
    if (!solve_.hidden.was_found()) {
      if (!is_at_goal || m_.traits().is_costly) return is_at_goal;
      least_hidden_ = hidden_distance();
      rate_ = ConvergenceRate(distance(), s.steps - 1);
      if (!solve_.hidden.was_found() || solve_.ignores_small_rows(m_)) return true;
    } else {
      const double hidden = hidden_distance();
      least_hidden_ = std::min(least_hidden_, hidden);
      if (is_at_goal && hidden <= 1) return true;
    }
    return std::abs(s.rho) <= least_rho();
  }

  [[nodiscard]] bool is_accurate(const CgState<>& s) const {
    return watches_error_ && s.steps > iterations_for_a_rate &&
           solve_.meets_error_rtol(monitor_.whole_norm(s.residual_squares));
  }

  /// Reports a run that reached its goal to the planner and the recycler.
  RunEnd conclude(Index steps) {
    if (!solve_.task.is_trial && (m_.may_improve() || recycler_ != nullptr)) {
      const double gain = std::log(start_ / std::max(least_norm(), epsilon<Real> * start_));
      m_.note({static_cast<double>(steps), gain});
      if (recycler_ != nullptr) recycler_->conclude(solve_.a, x(), gain);
    }
    return {CgStop::at_goal};
  }

  /// Returns nothing if CG can take the step after all.
  std::optional<Outcome> diagnose(const CgState<>& s, const Real* product) {
    // Rounded entries may have made a zero eigenvalue negative. The system still has a solution,
    // and CG steps over one such eigenvalue.
    const double rounding = solve_.structure.parts().rounding;
    if (rounding > 0 && s.curvature < 0 && -s.curvature <= 2 * rounding * diagonal_curvature() &&
        !monitor_.is_flat(-s.curvature / s.direction_squares))
      return std::nullopt;
    return explain_flat_direction(solve_.a, solve_.vectors, product,
                                  {s.curvature, monitor_.unit * s.rho, least_norm(),
                                   solve_.iterate.rhs().norm(), solve_.log.iterations == 0});
  }

  /// Lets the planner and the matrix prepare for the work ahead. Returns whether M changed.
  bool replan(const CgState<>& s) {
    const auto done = static_cast<double>(s.steps);
    const double left = rate_.iterations_left(s.steps, distance());
    if (m_.is_stale()) {
      // Its rate shows at once in r'z, where the norm of r may first rise.
      const double gained = std::log(first_rho_ / s.rho) / 2;
      if (consult_planner(gained > 0 ? done * std::log(distance()) / gained : infinity))
        return true;
    } else if (s.steps >= iterations_for_a_rate && consult_planner(left)) {
      return true;
    }
    // A plateau says little about how long it will last.
    expect_products(std::min(left, done * std::log(distance()) / 3));
    return false;
  }

  bool consult_planner(double iterations_left) {
    if (!m_.may_improve()) return false;
    const Forecast forecast{static_cast<double>(solve_.log.iterations - solve_.last_change),
                            iterations_left, rate_.is_slowing(), std::log(distance()), allowed()};
    if (!m_.improve(forecast, solve_.task.deadline)) return false;
    solve_.last_change = solve_.log.iterations;
    return true;
  }

  void expect_products(double count) {
    detail::expect_products(solve_.a, std::min(count, allowed()));
  }

  [[nodiscard]] double allowed() const {
    const Index left = solve_.limits.max_iterations - solve_.log.iterations;
    return solve_.task.is_trial ? infinity : static_cast<double>(left);
  }

  /// p'Dp, where D is the diagonal of A.
  [[nodiscard]] double diagonal_curvature() const {
    const Operator<Real>& a = solve_.a;
    return a.space().total(weigh<Real>(a.size(), diagonal_of(a), solve_.vectors.p, nullptr));
  }

  [[nodiscard]] double hidden_distance() const {
    const double excess = solve_.hidden.excess(solve_.vectors.r, {monitor_.unit}, x())[0];
    return solve_.hidden.margin() * excess;
  }

  /// The factor that the run has still to gain.
  [[nodiscard]] double distance() const {
    return std::max(least_norm() / goal_, std::min(least_hidden_, 1 / epsilon<Real>));
  }

  /// Below this, the recurrence has lost touch with the true residual.
  [[nodiscard]] double least_rho() const { return square(epsilon<Real>) * first_rho_; }
  [[nodiscard]] double least_norm() const { return std::min(start_, lowest_norm()); }
  [[nodiscard]] double goal_squares() const { return square(goal_ / monitor_.unit); }
  [[nodiscard]] Real* x() const { return solve_.iterate.x(); }

  SolveProgress<Real>& solve_;
  Preconditioning<Real>& m_;
  double start_;
  double goal_;
  bool watches_error_;
  CgMonitor monitor_;
  ConvergenceRate rate_{1};
  Recycler<Real>* recycler_ = nullptr;
  bool has_stepped_exactly_ = false;
  double first_rho_ = 0;
  double least_hidden_ = 0;  ///< As a multiple of its aim; 0 while none is known.
};

}  // namespace thalweg::detail
