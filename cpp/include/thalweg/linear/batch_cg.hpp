#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/linear/driver.hpp"

namespace thalweg::detail {

/// A batch costs about this many single solves, however few of its lanes are used.
inline constexpr Index solves_in_a_batch = 3;

/// The passes of a batch's iteration that involve the preconditioner, fused as far as it allows.
template <class Real>
class BatchPasses {
 public:
  /// `z` is room for M^-1 r.
  BatchPasses(Preconditioner<Real>& m, Index n, Real* r, Real* z)
      : m_(m), form_(m.single_precision_form()), n_(n), r_(r), z_(z) {}

  /// r -= alpha q. Returns r'r.
  LaneSums update_residual(const Real* alpha, const Real* q) {
    const auto sums = batch_update_residual<Real>(
        n_, alpha, q,
        form_ ? Weighted<Real, float>{form_->input, form_->weights,
                                      static_cast<Real>(1 / form_->unit)}
              : Weighted<Real, float>{nullptr, m_.weights()},
        r_);
    LaneSums squares{};
    std::copy_n(sums.begin(), lanes, squares.begin());
    std::copy_n(sums.begin() + lanes, lanes, weighted_squares_.begin());
    return squares;
  }

  /// Returns r'M^-1 r.
  LaneSums precondition() {
    if (!form_) return m_.is_diagonal() ? weighted_squares_ : m_.apply_batch(r_, z_, lanes);
    LaneSums rho = form_->apply();
    for (double& sum : rho) sum *= square(form_->unit);
    return rho;
  }

  /// x += alpha p, then p = M^-1 r + beta p.
  void advance(const Real* alpha, const Real* beta, Real* x, Real* p) {
    if (form_) {
      batch_update_solution_and_direction<Real, float>(
          n_, alpha, beta, {form_->output, form_->weights, static_cast<Real>(form_->unit)}, x, p);
    } else {
      batch_update_solution_and_direction<Real, Real>(
          n_, alpha, beta, {m_.is_diagonal() ? r_ : z_, m_.weights()}, x, p);
    }
  }

 private:
  Preconditioner<Real>& m_;
  std::optional<SinglePrecisionForm<Real>> form_;
  Index n_;
  Real* r_;
  Real* z_;
  LaneSums weighted_squares_{};
};

/// CG on up to 8 right-hand sides, which share each pass over the matrix and the preconditioner.
/// Each has its own coefficients, and stands still once it is done or in trouble. This passes no
/// verdicts: the usual driver takes every column over from here, and normally has only to confirm
/// it.
template <class Real>
class BatchCg {
 public:
  struct Progress {
    Index iterations = 0;
    std::vector<SolveRecord> history;
    /// It ends early, with this changed, if the preconditioner turns into a stronger one.
    SolveRecord::Restart restart = SolveRecord::Restart::from_true_residual;
  };

  /// Leaves each iterate in its task's x.
  std::array<Progress, lanes> run(Operator<Real>& a, Preconditioner<Real>& m,
                                  const SolveTask<Real>* tasks, Index count,
                                  const SolveSettings& settings) {
    const Index n = a.size();
    for (Buffer<Real>* batch : {&x_, &r_, &p_, &q_}) batch->resize(lanes * n);
    std::array<Scaled, lanes> start{};
    LaneSums goal{};
    for (Index k = 0; k < count; ++k) {
      Real* r = tasks[k].x;
      const Scaled rhs = start[k] = normalise(a.space(), n, tasks[k].b, r);
      if (tasks[k].x0 != nullptr) {
        a.residual(tasks[k].b, tasks[k].x0, r);
        start[k] = normalise(a.space(), n, r, r);
      }
      goal[k] = std::max(square(tolerance_for<Real>(settings, rhs) / start[k].unit),
                         square(epsilon<Real>) * start[k].squares);
      if (rhs.squares == 0 || !(start[k].squares < infinity)) start[k].squares = 0;
    }
    parallel_ranges(n, lanes * n, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = 0; k < lanes; ++k)
          r_[lanes * i + k] = start[k].squares > 0 ? tasks[k].x[i] : 0;
      }
    });
    auto progress = iterate(a, m, start, goal, settings, tasks[0].deadline);
    parallel_ranges(n, lanes * n, [&](Index begin, Index end) {
      for (Index k = 0; k < count; ++k) {
        const Real* x0 = tasks[k].x0;
        const auto unit = static_cast<Real>(start[k].unit);
        for (Index i = begin; i < end; ++i)
          tasks[k].x[i] = (x0 != nullptr ? x0[i] : 0) + unit * x_[lanes * i + k];
      }
    });
    return progress;
  }

 private:
  std::array<Progress, lanes> iterate(Operator<Real>& a, Preconditioner<Real>& m,
                                      const std::array<Scaled, lanes>& start, const LaneSums& goal,
                                      const SolveSettings& settings, const Deadline& deadline) {
    const Index n = a.size();
    std::array<Progress, lanes> progress;
    std::array<bool, lanes> is_active{};
    set_zero(lanes * n, x_.data());
    LaneSums rho = m.apply_batch(r_.data(), p_.data(), lanes);
    BatchPasses<Real> passes(m, n, r_.data(), q_.data());
    LaneSums direction_squares = rho;
    LaneSums steepest{};
    LaneSums residual_squares{};
    for (Index k = 0; k < lanes; ++k) {
      residual_squares[k] = start[k].squares;
      is_active[k] = start[k].squares > goal[k];
      if (settings.history)
        progress[k].history.push_back({start[k].norm(), 0, 0, start[k].unit * std::sqrt(rho[k])});
    }
    const auto any_active = [&] {
      return std::find(is_active.begin(), is_active.end(), true) != is_active.end();
    };
    const auto distance_to_goal = [&] {
      double worst = 1;
      for (Index k = 0; k < lanes; ++k) {
        if (is_active[k]) worst = std::max(worst, residual_squares[k] / goal[k]);
      }
      return std::sqrt(worst);
    };
    double nearest = distance_to_goal();
    Pace pace(nearest);
    const Index limit = iteration_limit(settings, n);
    for (Index done = 1; done <= limit && any_active() && !deadline.has_passed(); ++done) {
      const LaneSums curvature = a.apply_batch(p_.data(), q_.data(), lanes);
      std::array<Real, lanes> alpha{};
      std::array<Real, lanes> beta{};
      for (Index k = 0; k < lanes; ++k) {
        const double rayleigh_quotient = curvature[k] / direction_squares[k];
        steepest[k] = std::max({steepest[k], rayleigh_quotient, m.is_normalised() ? 1.0 : 0.0});
        is_active[k] =
            is_active[k] && rho[k] > 0 && rayleigh_quotient > flatness<Real> * steepest[k];
        if (is_active[k]) alpha[k] = static_cast<Real>(rho[k] / curvature[k]);
      }
      const LaneSums sums = passes.update_residual(alpha.data(), q_.data());
      bool is_last = m.is_costly();
      LaneSums next_rho{};
      for (Index k = 0; k < lanes; ++k) {
        if (!is_active[k]) continue;
        is_last = is_last && sums[k] <= goal[k];
        next_rho[k] = rho[k] * (sums[k] / residual_squares[k]);
      }
      if (!is_last) next_rho = passes.precondition();
      residual_squares = sums;
      for (Index k = 0; k < lanes; ++k) {
        if (!is_active[k]) continue;
        beta[k] = static_cast<Real>(next_rho[k] / rho[k]);
        direction_squares[k] = next_rho[k] + square(beta[k]) * direction_squares[k];
        is_active[k] = sums[k] > goal[k];
        ++progress[k].iterations;
        if (!settings.history) continue;
        progress[k].history.push_back({start[k].unit * std::sqrt(sums[k]), alpha[k], beta[k],
                                       start[k].unit * std::sqrt(next_rho[k])});
      }
      rho = next_rho;
      passes.advance(alpha.data(), beta.data(), x_.data(), p_.data());
      allow_interrupt(a.work());
      nearest = std::min(nearest, distance_to_goal());
      if (!m.may_improve() || !any_active() || !pace.is_due(done)) continue;
      const Forecast forecast{pace.iterations_left(done, nearest, 1), std::log(nearest),
                              static_cast<double>(limit - done), solves_in_a_batch};
      if (done < 4 || !improves(m, forecast, deadline)) continue;
      for (Progress& column : progress)
        column.restart = SolveRecord::Restart::with_new_preconditioner;
      break;
    }
    return progress;
  }

  Buffer<Real> x_;
  Buffer<Real> r_;
  Buffer<Real> p_;
  Buffer<Real> q_;
};

}  // namespace thalweg::detail
