#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/krylov/batch_passes.hpp"
#include "thalweg/linear/diagnosis.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/task.hpp"

namespace thalweg::detail {

/// A batch costs about this many single solves, however few of its lanes are used.
inline constexpr Index solves_in_a_batch = 3;

/// A vector whose entries lie `stride` apart. Null stands for zeros.
template <class Real>
class Strided {
 public:
  Strided() = default;
  Strided(const Real* values, Index stride)
      : values_(values != nullptr ? values : &zero), stride_(values != nullptr ? stride : 0) {}

  Real operator[](Index i) const { return values_[i * stride_]; }

 private:
  static constexpr Real zero = 0;
  const Real* values_ = &zero;
  Index stride_ = 0;
};

/// CG on up to 8 right-hand sides, which share each pass over the matrix and the preconditioner.
/// Each has its own coefficients, and stands still once it is done or in trouble. This explains no
/// trouble: a column whose true residual misses its tolerance is for the usual driver to take over.
template <class Real>
class BatchCg {
 public:
  struct Progress {
    Index iterations = 0;
    std::vector<SolveRecord> history;
    /// It ends early, with this changed, if the preconditioner turns into a stronger one.
    SolveRecord::Restart restart = SolveRecord::Restart::from_true_residual;
    bool has_broken_down = false;
    double tolerance = 0;
    double start_norm = 0;            ///< Of the residual at x0.
    double residual_norm = infinity;  ///< Recomputed; infinite if x is not finite.
  };

  /// Leaves each iterate in its task's x. The tasks are in the caller's numbering.
  std::array<Progress, lanes> run(Operator<Real>& a, Preconditioner<Real>& m,
                                  const SolveTask<Real>* tasks, Index count,
                                  const SolveSettings& settings) {
    const Index n = a.size();
    v_.resize(n);
    Columns b{};
    Columns x0{};
    bool has_start = false;
    for (Index k = 0; k < count; ++k) {
      b[k] = {tasks[k].b, tasks[k].b_stride};
      x0[k] = {tasks[k].x0, tasks[k].x0_stride};
      has_start = has_start || tasks[k].x0 != nullptr;
    }
    interleave(a, b, v_.r.data());
    const auto rhs = batch_normalise(n, v_.r.data());
    if (has_start) interleave(a, x0, v_.x.data());
    auto start = has_start ? recompute_residual(a, b) : rhs;
    LaneSums goal{};
    for (Index k = 0; k < count; ++k) {
      goal[k] = std::max(square(tolerance_for<Real>(settings, rhs[k]) / start[k].unit),
                         square(epsilon<Real>) * start[k].squares);
      if (rhs[k].squares == 0 || !(start[k].squares < infinity)) start[k].squares = 0;
    }
    auto progress = iterate(a, m, start, goal, settings, tasks[0].deadline);

    for_each_row(a, [&](Index given, Index own) {
      Real* row = &v_.x[lanes * own];
      for (Index k = 0; k < count; ++k)
        tasks[k].x[given] = row[k] = x0[k][given] + static_cast<Real>(start[k].unit) * row[k];
    });
    // An empty column of A would hide an overflow in x.
    const LaneSums peaks = batch_max_abs(n, v_.x.data());
    const auto residual = recompute_residual(a, b);
    for (Index k = 0; k < count; ++k) {
      progress[k].tolerance = tolerance_for<Real>(settings, rhs[k]);
      progress[k].start_norm = start[k].norm();
      if (peaks[k] < infinity) progress[k].residual_norm = residual[k].norm();
    }
    if (settings.history && m.inverse_pivots() != nullptr) {
      const LaneSums squares =
          convert_weighted(n, lanes, m.inverse_pivots(), 1, v_.r.data(), v_.q.data(), v_.r.data());
      for (Index k = 0; k < count; ++k)
        progress[k].history.back().rounding_error = rounding_error_of(residual[k].unit, squares[k]);
    }
    return progress;
  }

 private:
  using Columns = std::array<Strided<Real>, lanes>;

  /// Calls body(the caller's number, the operator's) for each unknown.
  template <class Body>
  static void for_each_row(const Operator<Real>& a, const Body& body) {
    const Numbering* numbering = a.numbering();
    parallel_ranges(a.size(), lanes * a.size(), [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) body(i, numbering != nullptr ? numbering->new_of[i] : i);
    });
  }

  static void interleave(const Operator<Real>& a, const Columns& columns, Real* batch) {
    for_each_row(a, [&](Index given, Index own) {
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < lanes; ++k) batch[lanes * own + k] = columns[k][given];
    });
  }

  /// r = (b - Ax) / unit
  std::array<Scaled, lanes> recompute_residual(Operator<Real>& a, const Columns& b) {
    interleave(a, b, v_.r.data());
    a.batch_residual(v_.x.data(), v_.r.data());
    return batch_normalise(a.size(), v_.r.data());
  }

  std::array<Progress, lanes> iterate(Operator<Real>& a, Preconditioner<Real>& m,
                                      const std::array<Scaled, lanes>& start, const LaneSums& goal,
                                      const SolveSettings& settings, const Deadline& deadline) {
    const Index n = a.size();
    std::array<Progress, lanes> progress;
    std::array<bool, lanes> is_active{};
    BatchPasses<Real> passes(a, m, v_);
    LaneSums rho = passes.start();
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
      const LaneSums curvature = passes.measure_curvature();
      LaneSums alpha{};
      LaneSums beta{};
      for (Index k = 0; k < lanes; ++k) {
        const double rayleigh_quotient = curvature[k] / direction_squares[k];
        steepest[k] = std::max({steepest[k], rayleigh_quotient, m.is_normalised() ? 1.0 : 0.0});
        if (!is_active[k]) continue;
        is_active[k] = rho[k] > 0 && rayleigh_quotient > flatness<Real> * steepest[k] &&
                       !passes.is_lost_in_rounding(k, curvature[k]);
        progress[k].has_broken_down = !is_active[k];
        if (is_active[k]) alpha[k] = rho[k] / curvature[k];
      }
      const LaneSums sums = passes.update_residual(alpha);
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
        beta[k] = next_rho[k] / rho[k];
        direction_squares[k] = next_rho[k] + square(beta[k]) * direction_squares[k];
        is_active[k] = sums[k] > goal[k];
        ++progress[k].iterations;
        if (!settings.history) continue;
        progress[k].history.push_back({start[k].unit * std::sqrt(sums[k]), alpha[k], beta[k],
                                       start[k].unit * std::sqrt(next_rho[k])});
      }
      rho = next_rho;
      passes.advance(beta, rho);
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

  BatchVectors<Real> v_;
};

}  // namespace thalweg::detail
