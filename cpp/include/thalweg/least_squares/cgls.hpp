#pragma once

// Linear least squares by CG on the normal equations: the settings, and the judging of its runs.

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>

#include "thalweg/least_squares/normal_preconditioning.hpp"
#include "thalweg/least_squares/normal_space.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/refinement.hpp"

namespace thalweg {

/// With s = A'W(b - Ax) - damp^2 x, a solve converges only if the recomputed
/// ||s|| <= max(atol, rtol ||A'Wb||).
struct LstsqSettings {
  double damp = 0;
  /// Without one it goes on until s is only rounding error, since a small s can hide a wrong x.
  std::optional<double> rtol;
  double atol = 0;
  std::optional<Index> max_iterations;  ///< 20 n, and at least 10,000.
  double max_time = detail::infinity;   ///< In seconds.
  int threads = 0;                      ///< 0 stands for default_threads().
};

/// All of the result but x.
struct LstsqReport : Outcome {
  Index iterations = 0;
  double residual_norm = 0;         ///< Of b - Ax, weighted.
  double normal_residual_norm = 0;  ///< ||s||
  double tolerance = 0;             ///< For that.
  const char* preconditioner = "none";

  [[nodiscard]] std::string message() const {
    return detail::concat(reason, " (normal residual ", normal_residual_norm, ", tolerance ",
                          tolerance, ", ", iterations,
                          iterations == 1 ? " iteration)" : " iterations)");
  }
};

namespace detail {

namespace outcomes {
inline constexpr Outcome normal_rounding{Status::converged,
                                         "only rounding error is left in the normal residual"};
inline constexpr Outcome wrong_transpose{
    Status::stalled, "the product with the transpose does not match the product with A"};
}  // namespace outcomes

inline void validate(const LstsqSettings& settings) {
  check_tolerance("damp", settings.damp);
  check_tolerance("rtol", settings.rtol.value_or(0));
  check_tolerance("atol", settings.atol);
  check_limits(settings.max_iterations.value_or(0), settings.max_time);
  check_threads(settings.threads);
}

/// Empty for null.
inline Buffer<double> roots_of_weights(Index count, const double* weights) {
  Buffer<double> roots(weights != nullptr ? count : 0);
  for (Index i = 0; i < roots.size(); ++i) {
    require(weights[i] >= 0 && weights[i] < infinity,
            "weights must be finite and not negative, but weights[", i, "] is ", weights[i]);
    roots[i] = std::sqrt(weights[i]);
  }
  return roots;
}

/// Gets the iterate, the iteration count and ||s||; returns true to stop.
using LstsqCallback = FunctionRef<bool(const double*, Index, double)>;

/// A system for refine(), and the monitor of its runs.
template <class Real>
class Cgls {
 public:
  static constexpr std::size_t width = 1;

  /// `roots` are those of the weights, which `a` has already, or null. All are borrowed.
  Cgls(Design& a, const double* roots, const LstsqSettings& settings, NormalChoice choice)
      : roots_(roots),
        settings_(settings),
        limits_{settings.max_iterations.value_or(default_iteration_limit(a.cols())),
                Deadline(settings.max_time), &local_space(), work_between_polls / 8},
        m_(a, settings.damp, std::move(choice)),
        v_(a, settings.damp, m_.column_weights()),
        best_(a.cols()) {}

  /// `solves` are still to come, with this one. `x0` may be null. After a stop it takes no steps.
  LstsqReport solve(const Real* b, const Real* x0, Real* x, Index solves, LstsqCallback callback) {
    const Index m = v_.b.size();
    const Index n = v_.n;
    log_ = {};
    is_in_range_ = false;
    fineness_ = 1;
    solves_ = static_cast<double>(solves);
    x0 != nullptr ? copy(n, x0, x) : set_zero(n, x);
    if (roots_ != nullptr) weigh(m, roots_, b, v_.b.data());
    // In these units no square of b overflows or vanishes.
    rhs_ = normalise(local_space(), m, roots_ != nullptr ? v_.b.data() : b, v_.b.data());
    if (!rhs_.is_finite()) return {outcomes::non_finite_rhs, 0, 0, 0, 0, m_.name()};
    const double unit = rhs_.unit;
    set_zero(n, v_.x.data());
    v_.residual_norm = std::sqrt(rescale(m, 1.0, v_.b.data(), v_.r.data()));
    v_.set_normal_residual(0);
    start_ = v_.norms;
    if (!(start_.plain < infinity)) return {outcomes::non_finite_product, 0, 0, 0, 0, m_.name()};
    if (x0 != nullptr) {
      rescale(n, 1 / unit, x0, v_.x.data());
      v_.recompute_residual();
    }
    if (start_.plain == 0) start_ = v_.norms;  // Then x0 alone gives the scale.
    goal_ = std::max(settings_.rtol.value_or(default_rtol<double>) * start_.plain,
                     settings_.atol / unit);
    const auto notify = [&](const CgState<>& /*state*/, double /*norm*/) {
      rescale(n, unit, v_.x.data(), x);
      return is_stopped_ = callback(x, log_.iterations, unit * v_.norms.plain);
    };
    observer_ = callback ? notify : decltype(observer_)();
    Outcome outcome = *refine(*this)[0];
    rescale(n, unit, v_.x.data(), x);
    if (max_abs(n, x) == infinity) {
      set_zero(n, x);
      outcome = outcomes::non_finite_product;
    }
    return {outcome,      log_.iterations, unit * v_.residual_norm, unit * v_.norms.plain,
            unit * goal_, m_.name()};
  }

  std::optional<Outcome> judge(std::size_t /*column*/, const RunEnd& run) {
    if (run.stop == CgStop::cut_short) return run.outcome;
    const bool is_start = run.stop == CgStop::none;
    if (is_start && !(v_.norms.plain < infinity)) return outcomes::non_finite_product;
    if (distance() <= 1) return has_tolerance() ? outcomes::solved : outcomes::normal_rounding;
    // CG's own s has become rounding error. The true one also has that of Ax.
    if (run.stop == CgStop::at_goal && !has_tolerance() && agrees_with_recurrence())
      return outcomes::normal_rounding;
    if (is_start && is_stopped_) return outcomes::stopped;
    const bool goes_on = is_start || run.stop == CgStop::new_preconditioner ||
                         (run.stop != CgStop::breakdown && !has_stagnated(v_.norms, before_));
    if (goes_on) return std::nullopt;
    if (!(v_.norms.scaled < best_norm_)) {
      v_.x.swap(best_);
      v_.recompute_residual();
    }
    if (m_.factorise_orthogonally(longest_last_resort)) return std::nullopt;
    return run.stop == CgStop::breakdown ? run.outcome : outcomes::residual_stalled;
  }

  std::array<RunEnd, 1> correct(const Verdicts<1>& /*verdicts*/) {
    m_.improve({0, 0, false, std::log(std::max(planned_distance(), 2.0)),
                static_cast<double>(allowed()), solves_},
               limits_.deadline);
    if (m_.needs_start_in_range() && !std::exchange(is_in_range_, true)) {
      set_zero(v_.n, v_.x.data());
      v_.recompute_residual();
    }
    before_ = v_.norms;
    if (log_.iterations == 0 || before_.scaled < best_norm_) {
      best_norm_ = before_.scaled;
      copy(v_.n, v_.x.data(), best_.data());
    }
    ConvergenceRate rate(planned_distance());
    Index overdue_from = unlimited;
    const auto is_enough = [&] { return (has_tolerance() && distance() <= 1) || is_at_rounding(); };
    const ScopedValue<FunctionRef<bool()>> judging(v_.is_enough, is_enough);
    monitor_ = {&log_, &limits_};
    monitor_.observer = observer_;
    monitor_.resume(iterations_for_a_rate);
    for (CgState<> s = start_cg(m_.current(), v_);; monitor_.resume(rate.next_due(s.steps))) {
      conjugate_gradient(v_.a, m_.current(), v_, *this, s);
      if (monitor_.end.stop != CgStop::review) return {monitor_.end};
      // The digits beyond the usual tolerance take less time than those before, unless they hide
      // a part of x. Only then do they count in the choice of a preconditioner.
      if (overdue_from == unlimited && planned_distance() <= 1) {
        overdue_from = 2 * s.steps;
        rate = ConvergenceRate(distance(), s.steps);
        continue;
      }
      const bool is_late = overdue_from != unlimited;
      const Forecast forecast =
          rate.forecast(s.steps, is_late ? distance() : planned_distance(), allowed(), solves_);
      if ((!is_late || s.steps >= overdue_from) && m_.improve(forecast, limits_.deadline))
        return {{{CgStop::new_preconditioner}}};
    }
  }

  void recompute_residual() { v_.recompute_residual(); }

  bool should_stop(const CgState<>& s) { return monitor_.should_stop(s); }

  bool accepts_direction(const CgState<>& s) {
    if (log_.iterations == 0 && v_.a.stored() == nullptr && s.curvature < infinity) {
      constexpr double most_error = 1e-3;  // It allows for products in single precision.
      const double error = v_.transpose_error(s.rho);
      if (error > most_error) monitor_.end = {CgStop::breakdown, outcomes::wrong_transpose};
      if (error <= most_error) v_.coarseness = std::max(1.0, 4 * error / epsilon<double> - 64);
    }
    return monitor_.end.stop == CgStop::none && monitor_.accepts_direction(s);
  }

  void record_step(const CgState<>& s) {
    // Below this, the direction would be rounding error in the null space, and CG would diverge.
    const double noise = m_.amplification() * square(normal_rounding_error(1, v_.residual_norm));
    // With an orthogonal factor, each step removes all but rounding error, and rho is |Q'r|^2.
    const bool is_spent = m_.is_orthogonal() && s.beta > 1e-2;
    if (v_.is_last_step || is_spent || (s.rho > 0 && s.rho <= noise))
      monitor_.end = {CgStop::at_goal};
    monitor_.record_step(s);
  }

 private:
  /// Where CG has failed, an orthogonal factor may take this long, which is about a minute.
  static constexpr double longest_last_resort = 6e10;

  [[nodiscard]] bool has_tolerance() const { return settings_.rtol || settings_.atol > 0; }

  /// The factor by which s must still fall to meet the tolerance, or the usual one if none is
  /// given.
  [[nodiscard]] double planned_distance() const {
    if (v_.norms.plain <= goal_) return 1;
    return std::max(v_.norms.plain / std::max(goal_, epsilon<double> * start_.plain), 2.0);
  }

  /// The same, for a success.
  [[nodiscard]] double distance() const {
    return has_tolerance() ? planned_distance() : distance_to_rounding();
  }

  [[nodiscard]] double distance_to_rounding() const {
    return normal_distance_to_rounding(
        v_.norms.scaled, fineness_ * v_.rounding_of(v_.residual_norm),
        v_.damping > 0 ? infinity : v_.residual_norm, v_.coarseness * std::sqrt(rhs_.squares));
  }

  /// The normwise bound on the rounding of s costs nothing. Once s meets it, one product with A'
  /// shows whether the componentwise bound is far lower.
  bool is_at_rounding() {
    constexpr double margin = 10;
    constexpr double finest = 1e-12;
    if (!(distance_to_rounding() <= 1)) return false;
    if (fineness_ == 1 && v_.damping == 0 && v_.residual_norm > 0)
      fineness_ = std::clamp(margin * v_.share_of_products(), finest, 1.0);
    return distance_to_rounding() <= 1;
  }

  [[nodiscard]] bool agrees_with_recurrence() const {
    const double terms = std::sqrt(weigh<double>(v_.n, m_.column_squares(), v_.x.data(), nullptr));
    return meets_default_normal_tolerance(v_.norms, start_) ||
           v_.norms.scaled <= v_.rounding_of(std::sqrt(rhs_.squares) + terms);
  }

  [[nodiscard]] Index allowed() const { return limits_.max_iterations - log_.iterations; }

  const double* roots_;
  const LstsqSettings& settings_;
  IterationLimits limits_;
  NormalPreconditioning<Real> m_;
  NormalSpace v_;
  Buffer<double> best_;
  bool is_stopped_ = false;
  // Of the present column:
  IterationLog log_;
  CgMonitor monitor_;
  decltype(CgMonitor::observer) observer_;
  bool is_in_range_ = false;
  Scaled rhs_;
  double solves_ = 1;
  double goal_ = 0;
  double best_norm_ = 0;
  double fineness_ = 1;  ///< The rounding error of s, over what the norms suggest.
  NormalNorms start_;
  NormalNorms before_;  ///< At the start of the round.
};

/// One column after another, which share a preconditioner. The columns of b, x0 and x are
/// contiguous.
template <class Real>
void solve_columns(Design& a, const double* roots, const LstsqSettings& settings,
                   NormalChoice choice, Index count, const double* b, const double* x0, Real* x,
                   LstsqCallback callback, LstsqReport* reports) {
  const bool runs_user_code = a.stored() == nullptr || callback || choice.inverse;
  with_team_for(runs_user_code ? 0 : a.stored()->entries(), [&] {
    Cgls<Real> cgls(a, roots, settings, std::move(choice));
    for (Index k = 0; k < count; ++k) {
      reports[k] = cgls.solve(b + k * a.rows(), x0 != nullptr ? x0 + k * a.cols() : nullptr,
                              x + k * a.cols(), count - k, callback);
    }
  });
}

}  // namespace detail
}  // namespace thalweg
