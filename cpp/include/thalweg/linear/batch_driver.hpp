#pragma once

// Up to eight solves at once, from their starts to their true residuals.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/krylov/batch_cg.hpp"
#include "thalweg/linear/forecast.hpp"
#include "thalweg/linear/hidden_error.hpp"
#include "thalweg/linear/preconditioning.hpp"
#include "thalweg/linear/task.hpp"

namespace thalweg::detail {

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

/// How far one column got.
struct BatchProgress {
  Index iterations = 0;
  std::vector<SolveRecord> history;
  /// It ends early, with this changed, if the preconditioner turns into a stronger one.
  SolveRecord::Restart restart = SolveRecord::Restart::from_true_residual;
  bool has_broken_down = false;
  bool hides_error = false;
  double tolerance = 0;
  double start_norm = 0;            ///< Of the residual at x0.
  double residual_norm = infinity;  ///< Recomputed; infinite if x is not finite.
};

/// This explains no trouble: a column whose true residual misses its tolerance is for SolveDriver
/// to take over.
template <class Real>
class BatchDriver {
 public:
  explicit BatchDriver(BatchVectors<Real>& vectors) : v_(vectors) {}

  /// The operator and the preconditioner must take batches. Leaves each iterate in its task's x.
  /// The tasks are in the caller's numbering.
  std::array<BatchProgress, lanes> run(Operator<Real>& a, const Structure<Real>& structure,
                                       Preconditioning<Real>& m, const SolveTask<Real>* tasks,
                                       Index count, const SolveSettings& settings) {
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
    HiddenError<Real, lanes> hidden(a, structure);
    LaneSums rtol{};
    for (Index k = 0; k < lanes; ++k)
      rtol[k] = rhs[k].squares > 0 ? tolerance_for<Real>(settings, rhs[k]) / rhs[k].norm() : 1;
    hidden.expect(v_.r.data(), units_of(rhs), rtol);
    if (has_start) interleave(a, x0, v_.x.data());
    auto start = has_start ? recompute_residual(a, b) : rhs;
    const LaneSums outside =
        structure.is_singular() ? project(structure, a.size(), count, start) : LaneSums{};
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
    const LaneSums excess = hidden.excess(v_.r.data(), units_of(residual), v_.x.data());
    for (Index k = 0; k < count; ++k) {
      if (outside[k] > 0) {
        for (SolveRecord& step : progress[k].history)
          step.residual_norm = std::hypot(step.residual_norm, outside[k]);
      }
      progress[k].hides_error = excess[k] > 1;
      progress[k].tolerance = tolerance_for<Real>(settings, rhs[k]);
      progress[k].start_norm = start[k].norm();
      if (peaks[k] < infinity) progress[k].residual_norm = residual[k].norm();
    }
    if (const Factorisation<Real>* factor = m.factorisation();
        settings.history && factor != nullptr) {
      const LaneSums squares = convert_weighted(n, lanes, factor->inverse_pivots(), 1, v_.r.data(),
                                                v_.q.data(), v_.r.data());
      for (Index k = 0; k < count; ++k)
        progress[k].history.back().rounding_error = rounding_error_of(residual[k].unit, squares[k]);
    }
    return progress;
  }

 private:
  using Columns = std::array<Strided<Real>, lanes>;

  static LaneSums units_of(const std::array<Scaled, lanes>& sizes) {
    LaneSums units{};
    for (Index k = 0; k < lanes; ++k) units[k] = sizes[k].unit;
    return units;
  }

  /// Leaves in r what lies in the range of A, and returns the norms of the rest.
  LaneSums project(const Structure<Real>& structure, Index n, Index count,
                   std::array<Scaled, lanes>& sizes) {
    Real* column = v_.q.data();
    LaneSums outside{};
    for (Index k = 0; k < count; ++k) {
      if (!sizes[k].is_finite()) continue;
      for (Index i = 0; i < n; ++i) column[i] = v_.r[lanes * i + k];
      outside[k] = sizes[k].unit * structure.project(column, nullptr, 1);
      sizes[k].squares = dot(n, column, column);
      for (Index i = 0; i < n; ++i) v_.r[lanes * i + k] = column[i];
    }
    return outside;
  }

  /// Calls body(the caller's number, the operator's) for each unknown.
  template <class Body>
  static void for_each_row(const Operator<Real>& a, const Body& body) {
    const Numbering* numbering = numbering_of(a);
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
    as<BatchOperator<Real>>(a)->batch_residual(v_.x.data(), v_.r.data());
    return batch_normalise(a.size(), v_.r.data());
  }

  /// The factor by which the furthest running lane must still cut its residual.
  static double distance_to_goal(const BatchCg<Real>& cg) {
    double worst = 1;
    for (Index k = 0; k < lanes; ++k) {
      if (cg[k].is_running()) worst = std::max(worst, cg[k].residual_squares / cg[k].goal);
    }
    return std::sqrt(worst);
  }

  /// Adds a record for each lane that has just taken its step number `done`.
  static void record(const BatchCg<Real>& cg, Index done, const std::array<Scaled, lanes>& start,
                     std::array<BatchProgress, lanes>& progress) {
    for (Index k = 0; k < lanes; ++k) {
      if (cg[k].iterations != done) continue;
      progress[k].history.push_back({start[k].unit * std::sqrt(cg[k].residual_squares), cg[k].alpha,
                                     cg[k].beta, start[k].unit * std::sqrt(cg[k].rho)});
    }
  }

  std::array<BatchProgress, lanes> iterate(Operator<Real>& a, Preconditioning<Real>& m,
                                           const std::array<Scaled, lanes>& start,
                                           const LaneSums& goal, const SolveSettings& settings,
                                           const Deadline& deadline) {
    LaneSums squares{};
    for (Index k = 0; k < lanes; ++k) squares[k] = start[k].squares;
    BatchCg<Real> cg(a.size(), *as<BatchOperator<Real>>(a),
                     *as<BatchPreconditioner<Real>>(m.current()), v_, squares, goal);
    std::array<BatchProgress, lanes> progress;
    if (settings.history) record(cg, 0, start, progress);
    double nearest = distance_to_goal(cg);
    const double gain = std::log(nearest);
    ConvergenceRate rate(nearest);
    const Index limit = iteration_limit(settings, a.size());
    const Index work = work_of(a);
    bool has_improved = false;
    for (Index done = 1;
         done <= limit && cg.is_running() && !has_improved && !deadline.has_passed(); ++done) {
      cg.step();
      if (settings.history) record(cg, done, start, progress);
      allow_interrupt(work);
      nearest = std::min(nearest, distance_to_goal(cg));
      if (!cg.is_running())
        m.note({static_cast<double>(solves_in_a_batch * done), solves_in_a_batch * gain});
      if (!m.may_improve() || !cg.is_running() || !rate.is_due(done)) continue;
      const double left = rate.iterations_left(done, nearest, 1);
      const Forecast forecast{static_cast<double>(done),
                              left,
                              rate.is_slowing(),
                              std::log(nearest),
                              static_cast<double>(limit - done),
                              solves_in_a_batch};
      has_improved = done >= iterations_for_a_rate && m.improve(forecast, deadline);
    }
    for (Index k = 0; k < lanes; ++k) {
      progress[k].iterations = cg[k].iterations;
      progress[k].has_broken_down = cg[k].phase == BatchCg<Real>::Phase::broken_down;
      if (has_improved) progress[k].restart = SolveRecord::Restart::with_new_preconditioner;
    }
    return progress;
  }

  BatchVectors<Real>& v_;
};

}  // namespace thalweg::detail
