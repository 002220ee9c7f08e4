#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/linear/diagnosis.hpp"
#include "thalweg/krylov/cg.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/task.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome accurate{Status::converged, "the estimated error is within error_rtol"};
inline constexpr Outcome residual_stalled{
    Status::stalled,
    "rounding keeps the residual above the tolerance; loosen it, or use higher precision"};
inline constexpr Outcome out_of_directions{Status::stalled,
                                           "the directions can lower the residual no further"};
inline constexpr Outcome non_finite_rhs{Status::non_finite, "b holds NaN or infinity"};
}  // namespace outcomes

template <class Real>
struct SolveVectors {
  CgVectors<Real> cg;
  Real* spare;  ///< Written only when a solve runs into trouble.
};

/// Runs CG to a tolerance and reports what happened.
///
/// The recurrence's residual drifts from b - Ax, so it only proposes to stop. The true residual
/// decides, and CG starts again from it for as long as that helps.
template <class Real>
class SolveDriver {
  using Restart = SolveRecord::Restart;

 public:
  SolveDriver(Recurrence<Real>& recurrence, Operator<Real>& a, Preconditioner<Real>& m,
              SolveVectors<Real> vectors, const SolveSettings& settings,
              const SolveTask<Real>& task)
      : a_(a),
        m_(m),
        space_(a.space()),
        n_(a.size()),
        v_(vectors),
        settings_(settings),
        task_(task),
        cg_(recurrence),
        max_iterations_(iteration_limit(settings, space_.dimension(n_))),
        keeps_history_(settings.history || settings.error_rtol) {}

  SolveReport run() && {
    static_cast<Outcome&>(report_) = solve();
    report_.residual_norm = residual_.norm();
    report_.preconditioner = m_.name();
    return std::move(report_);
  }

 private:
  Outcome solve() {
    residual_ = normalise(space_, n_, task_.b, v_.cg.r);
    rhs_norm_ = residual_.norm();
    report_.tolerance = tolerance_for<Real>(settings_, residual_);
    if (rhs_norm_ == 0 || residual_.squares == infinity) task_.x0 = nullptr;
    load_start();
    if (residual_.squares == infinity) return outcomes::non_finite_rhs;
    if (space_.any(task_.x0 != nullptr)) recompute_residual();
    if (keeps_history_) report_.history.push_back({residual_.norm(), 0, 0, not_a_number});
    note_rounding_error();
    best_norm_ = residual_.norm();
    if (residual_.squares == infinity) return fall_back(outcomes::non_finite_product);
    if (is_solved()) return outcomes::solved;
    if (const auto verdict = judge_diagonal(a_, space_); verdict && !task_.tolerates_indefinite)
      return *verdict;

    for (int fruitless_rounds = 0; fruitless_rounds < 3;) {
      // A later round aims lower, since part of the true residual is noise that it cannot remove.
      const double aim = restart_ == Restart::from_true_residual ? 0.5 : 1;
      const std::optional<Outcome> verdict = iterate(aim * report_.tolerance);
      recompute_residual();
      if (residual_.squares == infinity) return fall_back(verdict_on_overflow(verdict));
      if (restart_ != Restart::with_new_preconditioner) note_rounding_error();
      if (verdict && verdict->status == Status::stopped) return *verdict;
      if (is_solved()) return outcomes::solved;
      if (settings_.error_rtol && is_accurate(residual_.norm())) return outcomes::accurate;
      if (verdict)
        return needs_best_point(*verdict) && !cg_.state().is_exhausted ? retrace(*verdict)
                                                                       : *verdict;
      if (restart_ == Restart::with_new_preconditioner) continue;
      restart_ = Restart::from_true_residual;
      passed_norm_ = infinity;
      if (residual_.norm() > 0.7 * best_norm_) ++fruitless_rounds;
      if (residual_.norm() < best_norm_) keep_as_best();
    }
    return fall_back(has_run_into_null_space() ? outcomes::inconsistent
                                               : outcomes::residual_stalled);
  }

  /// One round of CG from the residual in r. Returns nothing when its residual is worth checking,
  /// or the preconditioner has changed.
  std::optional<Outcome> iterate(double tolerance) {
    const auto& state = cg_.state();
    const double start = residual_.norm();
    const double goal = std::max(tolerance, epsilon<Real> * start);
    double lowest = start;
    // A known scale exposes a flat direction even if it is the first.
    double steepest = m_.is_normalised() ? 1 : 0;
    Pace pace(start);
    if (const auto limit = reached_limit()) return limit;
    if (adapt(0, start, goal)) restart_ = Restart::with_new_preconditioner;
    if (m_.proves_indefinite()) return outcomes::failed_factorisation;
    cg_.restart();
    for (Index done = 1;; ++done) {
      if (state.is_exhausted)
        return done > 1 ? std::nullopt : std::optional(outcomes::out_of_directions);
      if (!std::isfinite(state.rho)) return outcomes::non_finite_preconditioner;
      if (state.rho == 0 || (state.rho < 0 && !task_.tolerates_indefinite))
        return outcomes::indefinite_preconditioner;

      const double curvature = cg_.measure_curvature();
      if (!std::isfinite(curvature)) return outcomes::non_finite_product;
      double rayleigh_quotient = curvature / state.direction_squares;
      if (task_.tolerates_indefinite) rayleigh_quotient = std::abs(rayleigh_quotient);
      steepest = std::max(steepest, rayleigh_quotient);
      if (rayleigh_quotient <= flatness<Real> * steepest) {
        if (const auto verdict = explain_flat_direction(curvature, lowest)) return verdict;
      }
      cg_.advance(task_.x, residual_.unit, square(goal / residual_.unit));
      ++report_.iterations;

      const double norm = residual_.unit * std::sqrt(state.residual_squares);
      lowest = std::min(lowest, norm);
      passed_norm_ = std::min(passed_norm_, norm);
      const Restart restart = std::exchange(restart_, Restart::none);
      if (keeps_history_)
        report_.history.push_back(
            {norm, state.alpha, state.beta, residual_.unit * std::sqrt(state.rho), restart});
      if (task_.callback && task_.callback(task_.x, report_.iterations, norm))
        return outcomes::stopped;
      if (state.residual_squares <= square(goal / residual_.unit)) return std::nullopt;
      if (const auto limit = reached_limit()) return limit;
      if (pace.is_due(done)) {
        if (settings_.error_rtol && done > 4 && is_accurate(norm)) return std::nullopt;
        const double left = pace.iterations_left(done, lowest, goal);
        a_.expect_products(std::min(left, iterations_allowed()));
        if (done >= 4 && adapt(left, lowest, goal)) {
          restart_ = Restart::with_new_preconditioner;
          return std::nullopt;
        }
      }
      allow_interrupt(a_.work());
    }
  }

  [[nodiscard]] double iterations_allowed() const {
    return task_.rehearses ? infinity : static_cast<double>(max_iterations_ - report_.iterations);
  }

  [[nodiscard]] std::optional<Outcome> reached_limit() const {
    if (report_.iterations >= max_iterations_) return outcomes::max_iterations;
    if (task_.deadline.is_set() && space_.any(task_.deadline.has_passed()))
      return outcomes::max_time;
    return std::nullopt;
  }

  /// Lets the matrix and the preconditioner prepare for the work ahead. Returns whether the
  /// preconditioner changed.
  bool adapt(double iterations_left, double reached, double goal) {
    if (!m_.is_costly()) a_.expect_products(std::min(4.0, iterations_allowed()));
    if (!m_.may_improve()) return false;
    const auto spent = static_cast<double>(report_.iterations);
    // A run that has been long is likely to go on for a while yet.
    const Forecast forecast{std::max(iterations_left, iterations_left > 0 ? spent / 4 : 0),
                            std::log(reached / goal), iterations_allowed(),
                            task_.rehearses.value_or(1)};
    return improves(m_, forecast, task_.deadline);
  }

  std::optional<Outcome> explain_flat_direction(double curvature, double lowest_residual) {
    const auto verdict =
        judge_curvature(a_, space_, curvature, v_.cg.p, cg_.state().product, v_.cg.z);
    if (!verdict) return verdict;
    if (verdict->status == Status::unbounded) {
      // As p'r = rho, this is the part of the residual that lies along the null vector.
      const double unreachable =
          residual_.unit * cg_.state().rho / std::sqrt(space_.total(dot(n_, v_.cg.p, v_.cg.p)));
      if (is_rounding(std::min(lowest_residual, unreachable))) return outcomes::residual_stalled;
    }
    const bool may_be_negated = curvature < 0 && report_.iterations == 0 && !a_.has_diagonal();
    return may_be_negated && verdict->status != Status::unbounded
               ? outcomes::perhaps_negative_definite
               : verdict;
  }

  /// Rounding makes every singular system slightly inconsistent.
  [[nodiscard]] bool is_rounding(double residual) const {
    return residual <= 100 * epsilon<Real> * rhs_norm_;
  }

  /// A preconditioner as singular as A hides flat directions, but x then grows into one.
  bool has_run_into_null_space() {
    if (is_rounding(best_norm_ * std::sqrt(std::sqrt(epsilon<Real>)))) return false;
    normalise(space_, n_, task_.x, v_.cg.p);
    const double curvature = space_.total(a_.apply(v_.cg.p, v_.cg.q));
    const auto verdict = judge_curvature(a_, space_, curvature, v_.cg.p, v_.cg.q, v_.cg.z);
    return verdict && verdict->status == Status::unbounded;
  }

  /// x'b is the square of x's A-norm, once x is close.
  [[nodiscard]] bool is_accurate(double residual) const {
    const double energy = std::sqrt(space_.total(dot(n_, task_.x, task_.b)));
    return energy < infinity &&
           energy_error_bound(report_.history, residual) <= *settings_.error_rtol * energy;
  }

  static Outcome verdict_on_overflow(const std::optional<Outcome>& verdict) {
    return verdict && verdict->status == Status::non_finite ? *verdict
                                                            : outcomes::non_finite_product;
  }

  [[nodiscard]] bool is_solved() const { return residual_.norm() <= report_.tolerance; }

  void load_start() {
    if (task_.x0 != nullptr) {
      copy(n_, task_.x0, task_.x);
    } else {
      set_zero(n_, task_.x);
    }
  }

  void recompute_residual() {
    a_.residual(task_.b, task_.x, v_.cg.r);
    residual_ = normalise(space_, n_, v_.cg.r, v_.cg.r);
    // An empty column of A would hide an overflow in x.
    if (space_.largest(max_abs(n_, task_.x)) == infinity) residual_.squares = infinity;
  }

  void note_rounding_error() {
    const Real* weights = m_.inverse_pivots();
    if (!keeps_history_ || weights == nullptr) return;
    report_.history.back().rounding_error =
        rounding_error_of(residual_.unit, weigh(n_, weights, v_.cg.r, v_.cg.q));
  }

  void keep_as_best() {
    copy(n_, task_.x, v_.spare);
    best_norm_ = residual_.norm();
    has_best_ = true;
  }

  /// CG may pass far better points on its way to a breakdown, as when b is just outside the range
  /// of a singular A. Keeping them would tax every solve, so it goes that far once more.
  Outcome retrace(Outcome verdict) {
    const double goal = 1.5 * passed_norm_;
    fall_back(verdict);
    if (goal >= residual_.norm() / 1.5) return verdict;
    keep_as_best();
    recompute_residual();
    restart_ = Restart::from_true_residual;
    const std::optional<Outcome> ending = iterate(goal);
    recompute_residual();
    if (ending && ending->status == Status::stopped) return *ending;
    return is_solved() ? outcomes::solved : fall_back(verdict);
  }

  /// Ends a failed solve at the point with the least true residual.
  Outcome fall_back(Outcome verdict) {
    if (best_norm_ < residual_.norm()) {
      if (has_best_) {
        copy(n_, v_.spare, task_.x);
      } else {
        load_start();
      }
      residual_ = {best_norm_, 1};
    }
    if (space_.largest(max_abs(n_, task_.x)) == infinity) {
      set_zero(n_, task_.x);
      residual_ = {rhs_norm_, 1};
    }
    return verdict;
  }

  Operator<Real>& a_;
  Preconditioner<Real>& m_;
  const Space& space_;
  Index n_;
  SolveVectors<Real> v_;
  const SolveSettings& settings_;
  SolveTask<Real> task_;
  Recurrence<Real>& cg_;
  Index max_iterations_;
  bool keeps_history_;
  SolveReport report_;
  Scaled residual_;  ///< The true residual, as last recomputed; r starts each round as its entries.
  Restart restart_ = Restart::none;
  double rhs_norm_ = 0;
  double best_norm_ = infinity;
  double passed_norm_ = infinity;  ///< The recurrence's least, since a true residual was judged.
  bool has_best_ = false;
};

}  // namespace thalweg::detail
