#pragma once

// Up to eight solves at once.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/krylov/batch_space.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/hidden_error.hpp"
#include "thalweg/linear/preconditioning.hpp"
#include "thalweg/linear/refinement.hpp"
#include "thalweg/linear/task.hpp"

namespace thalweg::detail {

/// A monitor for each system. The batch runs for as long as any of them does.
template <class Real>
struct BatchMonitor {
  BatchSpace<Real>& space;
  std::array<CgMonitor, lanes>& each;

  bool should_stop(const CgState<PerLane>& s) {
    bool all = true;
    for (Index k = 0; k < lanes; ++k) all = each[k].should_stop(lane_of(s, k)) && all;
    return all;
  }

  bool accepts_direction(const CgState<PerLane>& s) {
    for (Index k = 0; k < lanes; ++k)
      space.set_active(k, is_running(k) && each[k].accepts_direction(lane_of(s, k)));
    return true;
  }

  void record_step(const CgState<PerLane>& s) {
    for (Index k = 0; k < lanes; ++k) {
      if (is_running(k)) each[k].record_step(lane_of(s, k));
    }
  }

  [[nodiscard]] bool is_running(Index k) const { return each[k].end.stop == CgStop::none; }
};

/// A system for refine(). It explains no trouble: a column that has any is finished alone.
template <class Real>
class BatchDriver {
 public:
  static constexpr std::size_t width = lanes;

  /// The operator and M must take batches. The tasks are in the caller's numbering.
  BatchDriver(Operator<Real>& a, const Structure<Real>& structure, Preconditioning<Real>& m,
              BatchVectors<Real>& vectors, const SolveTask<Real>* tasks, Index count,
              const SolveSettings& settings)
      : a_(a),
        products_(*as<BatchOperator<Real>>(a)),
        structure_(structure),
        m_(m),
        v_(vectors),
        tasks_(tasks),
        count_(count),
        limits_{iteration_limit(settings, a.size()), tasks[0].deadline, &a.space(), work_of(a)},
        hidden_(a, structure) {
    v_.resize(a.size());
    for (Index k = 0; k < count; ++k) {
      b_[k] = {tasks[k].b, tasks[k].b_stride};
      x_[k] = {tasks[k].x0, tasks[k].x0_stride};
    }
    interleave(b_, v_.r.data());
    residual_ = rhs_ = batch_normalise(a.size(), v_.r.data());
    LaneSums rtol{};
    for (Index k = 0; k < lanes; ++k) {
      logs_[k].keeps_history = settings.history;
      tolerance_[k] = tolerance_for<Real>(settings, rhs_[k]);
      rtol[k] = rhs_[k].squares > 0 ? tolerance_[k] / rhs_[k].norm() : 1;
    }
    hidden_.expect(v_.r.data(), units(), rtol);
    if (std::none_of(tasks, tasks + count, [](auto& task) { return task.x0 != nullptr; })) return;
    interleave(x_, v_.x.data());
    subtract_product();
  }

  /// solve_alone(task) gets the columns that the batch does not settle.
  void run(SolveReport* reports, FunctionRef<SolveReport(const SolveTask<Real>&)> solve_alone) {
    const Verdicts<lanes> verdicts = refine(*this);
    const char* name = m_.traits().name;
    for (Index k = 0; k < count_; ++k) {
      if (verdicts[k]->success()) {
        reports[k] = {outcomes::solved,
                      logs_[k].iterations,
                      norms_[k],
                      tolerance_[k],
                      name,
                      std::move(logs_[k].history),
                      SolveCriterion::residual};
        continue;
      }
      if (verdicts[k]->status == go_on_alone.status) {
        SolveTask<Real> task = tasks_[k];
        task.resumed = &logs_[k];
        reports[k] = solve_alone(task);
        if (!needs_best_point(reports[k]) || reports[k].residual_norm <= start_norms_[k]) continue;
      }
      // An iterate that has diverged tells neither the cause nor the best point.
      reports[k] = solve_alone(tasks_[k]);
    }
  }

  std::optional<Outcome> judge(std::size_t k, const RunEnd& run) {
    if (rhs_[k].squares == 0 || !residual_[k].is_finite()) return start_alone;
    if (run.stop == CgStop::none) return std::nullopt;
    if (logs_[k].iterations == 0) return start_alone;
    norms_[k] = residual_[k].norm();
    if (logs_[k].keeps_history && run.stop != CgStop::new_preconditioner)
      logs_[k].history.back().rounding_error = rounding_error_of(residual_[k].unit, pivot_sums_[k]);
    if (norms_[k] <= tolerance_[k] && !(excess_[k] > 1) && !structure_.is_singular() &&
        !structure_.has_unresolved_part())
      return outcomes::solved;
    if (run.stop == CgStop::breakdown || run.stop == CgStop::flat_direction) return start_alone;
    logs_[k].note_end(run.stop);
    if (run.stop == CgStop::new_preconditioner && goes_on_together_) return std::nullopt;
    return go_on_alone;
  }

  std::array<RunEnd, lanes> correct(const Verdicts<lanes>& verdicts) {
    std::array<CgMonitor, lanes> monitors;
    for (Index k = 0; k < lanes; ++k) {
      if (!verdicts[k]) monitors[k] = monitor_for(k);
      if (verdicts[k] || residual_[k].squares <= monitors[k].goal)
        monitors[k].end = {CgStop::at_goal};
    }
    iterate(monitors);
    for_each_row([&](Index given, Index own) {
      Real* row = &v_.x[lanes * own];
      for (Index k = 0; k < count_; ++k) {
        if (!verdicts[k])
          tasks_[k].x[given] = row[k] = x_[k][given] + static_cast<Real>(monitors[k].unit) * row[k];
      }
    });
    std::array<RunEnd, lanes> ends;
    for (Index k = 0; k < count_; ++k) {
      x_[k] = {tasks_[k].x, 1};
      ends[k] = monitors[k].end;
    }
    return ends;
  }

  void recompute_residual() {
    subtract_product();
    // An empty column of A would hide an overflow in x.
    const LaneSums peaks = batch_max_abs(a_.size(), v_.x.data());
    for (Index k = 0; k < lanes; ++k) {
      if (peaks[k] == infinity) residual_[k].squares = infinity;
    }
    excess_ = hidden_.excess(v_.r.data(), units(), v_.x.data());
    if (const auto* factor = m_.factorisation(); factor != nullptr && logs_[0].keeps_history) {
      pivot_sums_ = convert_weighted(a_.size(), lanes, factor->inverse_pivots(), 1, v_.r.data(),
                                     v_.q.data(), v_.r.data());
    }
  }

 private:
  static constexpr Outcome go_on_alone{Status::max_iterations, "the column goes on alone"};
  static constexpr Outcome start_alone{Status::stalled, "the column starts again alone"};

  /// A vector whose entries lie `stride` apart. Null stands for zeros.
  struct Strided {
    const Real* values = nullptr;
    Index stride = 0;

    Real operator[](Index i) const { return values != nullptr ? values[i * stride] : 0; }
  };

  /// With a singular matrix, it first leaves in r only what lies in the range.
  CgMonitor monitor_for(Index k) {
    Scaled& r = residual_[k];
    CgMonitor monitor{&logs_[k], &limits_, r.unit};
    if (structure_.is_singular()) {
      Real* column = v_.q.data();
      for (Index i = 0; i < a_.size(); ++i) column[i] = v_.r[lanes * i + k];
      monitor.outside = r.unit * structure_.project(column, nullptr, 1);
      r.squares = dot(a_.size(), column, column);
      for (Index i = 0; i < a_.size(); ++i) v_.r[lanes * i + k] = column[i];
    }
    if (logs_[k].iterations == 0) start_norms_[k] = r.norm();
    monitor.goal = std::max(square(tolerance_[k] / r.unit), square(epsilon<Real>) * r.squares);
    monitor.flat_share = flat_curvature<Real>;
    monitor.steepest = m_.traits().is_normalised ? 1 : 0;
    monitor.next_review = m_.may_improve() ? 1 : unlimited;
    monitor.lowest = r.squares;
    return monitor;
  }

  void iterate(std::array<CgMonitor, lanes>& monitors) {
    auto& m = *as<BatchPreconditioner<Real>>(m_.current());
    BatchSpace<Real> space(a_.size(), v_,
                           PerLane::of([&](Index k) { return residual_[k].squares; }),
                           PerLane::of([&](Index k) { return monitors[k].goal; }));
    BatchMonitor<Real> monitor{space, monitors};
    CgState<PerLane> s = start_cg(m, space);
    for (Index k = 0; k < count_; ++k) {
      if (logs_[k].keeps_history && logs_[k].history.empty())
        logs_[k].history.push_back(
            {monitors[k].whole_norm(residual_[k].squares), 0, 0, not_a_number});
    }
    const double first_distance = distance(monitors, CgStop::none);
    ConvergenceRate rate(first_distance);
    const auto is_paused = [](const CgMonitor& one) { return one.end.stop == CgStop::review; };
    for (;;) {
      conjugate_gradient(products_, m, space, monitor, s);
      const auto paused = std::find_if(monitors.begin(), monitors.end(), is_paused);
      if (paused == monitors.end()) break;
      const Forecast forecast =
          rate.forecast(s.steps, distance(monitors, CgStop::review),
                        limits_.max_iterations - paused->log->iterations, solves_in_a_batch);
      const bool changes =
          s.steps >= iterations_for_a_rate && m_.improve(forecast, limits_.deadline);
      goes_on_together_ = changes && as<BatchPreconditioner<Real>>(m_.current()) != nullptr &&
                          std::count_if(paused, monitors.end(), is_paused) >= solves_in_a_batch;
      for (CgMonitor& one : monitors) {
        if (!is_paused(one)) continue;
        one.resume(rate.next_due(s.steps));
        if (changes) one.end = {CgStop::new_preconditioner};
      }
      if (changes) return;
    }
    if (s.steps == 0 || limits_.reached(s.steps) != nullptr) return;
    m_.note({static_cast<double>(solves_in_a_batch * s.steps),
             solves_in_a_batch * std::log(first_distance)});
  }

  /// The largest factor that a system in this state has still to gain.
  static double distance(const std::array<CgMonitor, lanes>& monitors, CgStop state) {
    double worst = 1;
    for (const CgMonitor& one : monitors) {
      if (one.end.stop == state) worst = std::max(worst, one.lowest / one.goal);
    }
    return std::sqrt(worst);
  }

  /// Calls body(the caller's number, the operator's) for each unknown.
  template <class Body>
  void for_each_row(const Body& body) const {
    const Numbering* numbering = structure_.numbering();
    parallel_ranges(a_.size(), lanes * a_.size(), [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) body(i, numbering != nullptr ? numbering->new_of[i] : i);
    });
  }

  void interleave(const std::array<Strided, lanes>& columns, Real* batch) const {
    for_each_row([&](Index given, Index own) {
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < lanes; ++k) batch[lanes * own + k] = columns[k][given];
    });
  }

  /// r = (b - Ax) / unit
  void subtract_product() {
    interleave(b_, v_.r.data());
    products_.batch_residual(v_.x.data(), v_.r.data());
    residual_ = batch_normalise(a_.size(), v_.r.data());
  }

  [[nodiscard]] LaneSums units() const {
    return PerLane::of([&](Index k) { return residual_[k].unit; });
  }

  Operator<Real>& a_;
  BatchOperator<Real>& products_;
  const Structure<Real>& structure_;
  Preconditioning<Real>& m_;
  BatchVectors<Real>& v_;
  const SolveTask<Real>* tasks_;
  Index count_;
  IterationLimits limits_;
  HiddenError<Real, lanes> hidden_;
  std::array<Strided, lanes> b_;
  std::array<Strided, lanes> x_;  ///< Before the present round.
  std::array<Scaled, lanes> rhs_;
  std::array<Scaled, lanes> residual_;
  std::array<IterationLog, lanes> logs_;
  LaneSums tolerance_{};
  LaneSums start_norms_{};
  LaneSums norms_{};       ///< Of the true residuals, as last judged.
  LaneSums excess_{};      ///< Of the hidden errors.
  LaneSums pivot_sums_{};  ///< r'Dr, where D holds a factor's inverse pivots.
  bool goes_on_together_ = false;
};

}  // namespace thalweg::detail
