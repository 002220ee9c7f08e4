#pragma once

// Linear least squares within bounds: the choice of a method, and the judging of its answers.

#include <algorithm>
#include <atomic>
#include <cmath>

#include "thalweg/core/bounds.hpp"
#include "thalweg/least_squares/bounded_dense.hpp"
#include "thalweg/least_squares/bounded_sparse.hpp"
#include "thalweg/least_squares/cgls.hpp"

namespace thalweg::detail {

/// What solve_columns_within() is asked. The columns of x0 and x are contiguous.
struct BoundedTask {
  Box box;
  const double* roots;  ///< Of the weights, which A has already, or null.
  Index count;
  const double* b;  ///< Entry i of column k is b[i * step + k * stride].
  Index step;
  Index stride;
  const double* x0;  ///< Or null.
  double* x;
  LstsqCallback callback;
  LstsqReport* reports;
};

/// Runs a DenseBoundedFit or a SparseBoundedFit on one column after another.
template <class Fit>
class BoundedColumns {
 public:
  /// All are borrowed.
  BoundedColumns(Fit& fit, const BoundedTask& task, const LstsqSettings& settings,
                 const Deadline& deadline)
      : fit_(fit), task_(task), settings_(settings), deadline_(deadline), room_(3 * task.box.n) {}

  /// If it `goes_on`, it starts from the x and the count of the column's report.
  void solve(Index k, bool goes_on = false) {
    const Index n = task_.box.n;
    double* x = task_.x + k * n;
    LstsqReport& report = task_.reports[k];
    if (!goes_on) {
      report = {};
      for (Index j = 0; j < n; ++j)
        x[j] = task_.box.clamp(j, task_.x0 != nullptr ? task_.x0[k * n + j] : 0);
    }
    static_cast<Outcome&>(report) = take_units(k, x) ? run(x, report) : outcomes::non_finite_rhs;
    report.preconditioner = fit_.preconditioner();
  }

 private:
  [[nodiscard]] Box scaled_box() const {
    return {task_.box.n, room_.data(), room_.data() + task_.box.n};
  }
  double* scaled_x() { return room_.data() + 2 * task_.box.n; }

  /// In these units no square of b or of Ax overflows or vanishes. False unless b is finite.
  bool take_units(Index k, const double* x) {
    const Index n = task_.box.n;
    auto& residual = fit_.residual;
    const Index m = residual.b.size();
    double* b = residual.b.data();
    const double* given = task_.b + k * task_.stride;
    for (Index i = 0, step = task_.step; i < m; ++i) b[i] = given[i * step];
    if (task_.roots != nullptr) weigh(m, task_.roots, b, b);
    double peak = max_abs(m, b);
    if (peak == infinity) return false;
    for (Index j = 0; j < n; ++j) peak = std::max(peak, residual.norms[j] * std::abs(x[j]));
    unit_ = unit_for_peak<double>(peak);
    const double factor = 1 / unit_;
    residual.norm_of_b = std::sqrt(rescale(m, factor, b, b));
    for (Index j = 0; j < n; ++j) {
      room_[j] = factor * task_.box.lower[j];
      room_[n + j] = factor * task_.box.upper[j];
      scaled_x()[j] = factor * x[j];
    }
    return true;
  }

  void write_out(const double* scaled, double* x) const {
    for (Index j = 0; j < task_.box.n; ++j) x[j] = task_.box.clamp(j, unit_ * scaled[j]);
  }

  Outcome run(double* x, LstsqReport& report) {
    auto& residual = fit_.residual;
    const Box box = scaled_box();
    double* scaled = scaled_x();
    residual.move_to_zero();
    const auto norm_of_s = [&] {
      return std::sqrt(dot(box.n, residual.s.data(), residual.s.data()));
    };
    double reference = norm_of_s();
    if (max_abs(box.n, scaled) > 0) residual.move_to(scaled);
    if (!(norm_of_s() < infinity)) return outcomes::non_finite_product;
    if (reference == 0) reference = norm_of_s();
    const bool has_tolerance = settings_.rtol || settings_.atol > 0;
    const double goal =
        std::max(settings_.rtol.value_or(default_rtol<double>) * reference, settings_.atol / unit_);

    const Outcome* limit = nullptr;
    const auto has_time = [&] {
      if (deadline_.has_passed()) limit = &outcomes::max_time;
      return limit == nullptr;
    };
    const Index most = settings_.max_iterations.value_or(default_iteration_limit(box.n));
    Index notified = report.iterations;
    const auto notify = [&](const double* at, const double* w) {
      if (!task_.callback || std::exchange(notified, report.iterations) == report.iterations)
        return;
      write_out(at, x);
      if (task_.callback(x, report.iterations, unit_ * residual.open_norms(box, at, w).plain))
        limit = &outcomes::stopped;
    };
    const auto allows_iteration = [&](const double* at, const double* w) {
      notify(at, w);
      if (limit == nullptr && report.iterations >= most) limit = &outcomes::max_iterations;
      return has_time() && ++report.iterations > 0;
    };
    fit_.minimise(box, scaled, has_tolerance ? goal : 0, {allows_iteration, has_time});
    const Outcome* const cut_short = limit;
    if (cut_short == nullptr) notify(scaled, residual.s.data());

    const NormalNorms norms = residual.open_norms(box, scaled, residual.s.data());
    report.residual_norm =
        unit_ * std::sqrt(dot(residual.r.size(), residual.r.data(), residual.r.data()));
    report.normal_residual_norm = unit_ * norms.plain;
    report.tolerance = unit_ * goal;
    if (!(unit_ * max_abs(box.n, scaled) < infinity && norms.plain < infinity))
      return outcomes::non_finite_product;
    write_out(scaled, x);
    if (has_tolerance && norms.plain <= goal) return outcomes::solved;
    if (cut_short != nullptr) return *cut_short;
    const double sums = std::sqrt(static_cast<double>(box.n + residual.r.size()));
    const bool is_rounding = norms.scaled <= normal_rounding_error(sums, residual.terms(scaled));
    return is_rounding && !has_tolerance ? outcomes::normal_rounding : outcomes::residual_stalled;
  }

  Fit& fit_;
  const BoundedTask& task_;
  const LstsqSettings& settings_;
  const Deadline& deadline_;
  Buffer<double> room_;  ///< The bounds and x, in the present units.
  double unit_ = 1;
};

/// Across threads, unless there is a callback.
template <class Real>
void solve_dense_columns(const StoredDesign& a, const BoundedTask& task,
                         const LstsqSettings& settings, const Deadline& deadline, bool goes_on) {
  const DenseColumns<Real> columns(a, settings.damp, task.count);
  const Index work = 8 * task.count * (a.rows() + a.cols()) * a.cols();
  const Index parts = task.callback ? 1 : std::min(task.count, part_count(work, 100'000));
  parallel_for(parts, work, [&](Index part) {
    DenseBoundedFit<Real> fit(columns, settings.damp);
    BoundedColumns solver(fit, task, settings, deadline);
    for (Index k = task.count * part / parts; k < task.count * (part + 1) / parts; ++k) {
      if (!goes_on || task.reports[k].status == Status::stalled) solver.solve(k, goes_on);
    }
  });
}

template <class Real>
void solve_columns_within(Design& a, const LstsqSettings& settings, BoundedTask task) {
  // So many entries take well under a millisecond.
  constexpr double few_entries = 50'000;
  // Where CG has failed, an orthogonal basis may take this many flops, which is about a minute.
  constexpr double most_for_last_resort = 3e11;
  const Index n = a.cols();
  for (Index j = 0; j < n; ++j) validate_interval(j, task.box.lower[j], task.box.upper[j]);
  const Deadline deadline(settings.max_time);
  const StoredDesign* stored = a.stored();
  // After a stop, the columns that are left take no steps.
  const LstsqCallback given = task.callback;
  bool is_stopped = false;
  const auto callback = [&](const double* x, Index iterations, double norm) {
    return is_stopped = is_stopped || given(x, iterations, norm);
  };
  if (given) task.callback = callback;
  with_team_for(stored == nullptr || given ? 0 : stored->entries(), [&] {
    const double entries = static_cast<double>(a.rows()) * static_cast<double>(n);
    const auto may_be_dense = [&] {
      return stored != nullptr && DenseColumns<Real>::fits(a, settings.damp);
    };
    if (stored != nullptr && (stored->is_dense() || entries <= few_entries) && may_be_dense())
      return solve_dense_columns<Real>(*stored, task, settings, deadline, false);
    SparseBoundedFit<Real> fit(a, settings.damp);
    BoundedColumns solver(fit, task, settings, deadline);
    for (Index k = 0; k < task.count; ++k) solver.solve(k);
    const auto has_stalled = [](const LstsqReport& r) { return r.status == Status::stalled; };
    if (std::any_of(task.reports, task.reports + task.count, has_stalled) &&
        OrthogonalFactor<-1>::flops(a.rows(), n) <= most_for_last_resort && may_be_dense())
      solve_dense_columns<Real>(*stored, task, settings, deadline, true);
  });
}

}  // namespace thalweg::detail
