#pragma once

// How an Engine sets up, and sends each system to a driver.

#include <utility>
#include <vector>

#include "thalweg/core/random.hpp"
#include "thalweg/linear/batch_driver.hpp"
#include "thalweg/linear/driver.hpp"
#include "thalweg/linear/engine.hpp"

namespace thalweg::detail {

template <class Real>
Engine<Real>::Engine(std::unique_ptr<Operator<Real>> a, Recipe<Real> recipe,
                     NullVectors<Real> null_vectors)
    : a_(std::move(a)),
      recipe_(std::move(recipe)),
      null_vectors_(std::move(null_vectors)),
      structure_(study(*a_)),
      m_(std::make_unique<Preconditioning<Real>>(recipe_, *a_)) {
  for (Buffer<Real>& room : vectors_) room.resize(a_->size());
}

template <class Real>
Engine<Real>::Engine(Engine&&) noexcept = default;

template <class Real>
Engine<Real>& Engine<Real>::operator=(Engine&&) noexcept = default;

template <class Real>
Engine<Real>::~Engine() = default;

template <class Real>
Comparisons Engine<Real>::comparisons() {
  return preconditioning().comparisons();
}

template <class Real>
const Factorisation<Real>* Engine<Real>::factorisation() {
  return preconditioning().factorisation();
}

template <class Real>
const char* Engine<Real>::precondition(const Real* in, Real* out) {
  if (preconditioning().is_stale()) m_->refresh();
  Preconditioner<Real>& m = m_->current();
  const Numbering* numbering = numbering_of(*a_);
  with_team_for(m.traits().form == PreconditionerForm::fixed ? work_of(*a_) : 0, [&] {
    if (numbering != nullptr) numbering->to_new(in, vector(r));
    const Scaled scaled =
        normalise(a_->space(), a_->size(), numbering != nullptr ? vector(r) : in, vector(r));
    m.apply(vector(r), numbering != nullptr ? vector(q) : out);
    if (numbering != nullptr) numbering->to_old(vector(q), out);
    rescale(a_->size(), scaled.is_finite() ? scaled.unit : not_a_number, out, out);
  });
  return m.traits().name;
}

template <class Real>
void Engine<Real>::prepare_for(double solves, const Reuse& reuse) {
  reuse_ = reuse;
  if (reuse.recycle > 0) {
    require_memory(4 * static_cast<double>(reuse.recycle * a_->size()) * sizeof(Real), "recycling",
                   a_->size(), "lower `recycle`");
    if (!recycling_) recycling_ = std::make_unique<Recycling<Real>>(a_->size(), reuse.recycle);
  }
  m_->expect(solves, reuse.solves.has_value());
  if (solves <= 1) return;
  if (m_->may_improve()) run_trial();
  if (!m_->is_exact()) expect_products(*a_, infinity);
}

template <class Real>
void Engine<Real>::run_trial() {
  Buffer<Real> b(a_->size());
  Random().fill(b.size(), b.data());
  SolveSettings settings;
  settings.max_iterations = trial_iterations;
  const auto has_chosen = [&](const Real*, Index, double) { return m_->traits().is_costly; };
  with_team_for(work_of(*a_), [&] {
    drive({b.data(), nullptr, vector(own_x), Deadline(), has_chosen, nullptr, 0, true}, settings);
  });
}

template <class Real>
void Engine<Real>::update(std::unique_ptr<Operator<Real>> a) {
  auto* sparse = as<ReusableAnalysis<Real>>(*a);
  const bool has_same_pattern = sparse != nullptr && sparse->inherit_analysis(*a_);
  if (auto* movable = as<Renumbering>(*a);
      movable != nullptr && !has_same_pattern && recipe_.allows_renumbering)
    movable->improve_locality();
  auto structure = study(*a);
  const auto* numbering = numbering_of(*a_);
  if (!has_same_pattern && (numbering != nullptr || numbering_of(*a) != nullptr))
    recycling_.reset();
  if (recycling_) {
    recycling_->solutions.note_new_matrix();
    recycling_->deflation.follow(*a);
  }
  const double served = std::exchange(solves_on_matrix_, 0);
  // From here on an exception leaves no preconditioner, and the next solve builds one.
  auto m = std::move(m_);
  if (!has_same_pattern) m.reset();
  a_ = std::move(a);
  structure_ = std::move(structure);
  if (m) {
    m->update(*a_);
    m_ = std::move(m);
  } else {
    preconditioning();
    prepare_for(reuse_.solves || served == 0 ? solves_to_plan_for(reuse_) : served, reuse_);
  }
}

template <class Real>
SolveReport Engine<Real>::solve(const SolveTask<Real>& task, const SolveSettings& settings) {
  SolveReport report;
  with_team_for(shareable_work(task), [&] { report = solve_alone(task, settings); });
  return report;
}

template <class Real>
void Engine<Real>::solve_all(const SolveTask<Real>* tasks, Index count,
                             const SolveSettings& settings, SolveReport* reports) {
  if (count == 0) return;
  const bool batches = count >= solves_in_a_batch && takes_batches(tasks[0], settings);
  with_team_for(shareable_work(tasks[0]) * std::min<Index>(count, lanes / 2), [&] {
    SolveSettings current = settings;
    bool is_stopped = false;
    for (Index first = 0, width = 1; first < count; first += width) {
      width = batches && count - first >= solves_in_a_batch ? std::min(lanes, count - first) : 1;
      if (width == 1) {
        reports[first] = solve_alone(tasks[first], current);
      } else {
        solve_batch(tasks + first, width, current, reports + first);
      }
      if (is_stopped && !reports[first].success())
        static_cast<Outcome&>(reports[first]) = outcomes::stopped;
      is_stopped = is_stopped || reports[first].status == Status::stopped;
      if (is_stopped) current.max_iterations = 0;
    }
  });
}

template <class Real>
std::unique_ptr<Structure<Real>> Engine<Real>::study(Operator<Real>& a) const {
  return std::make_unique<Structure<Real>>(a, null_vectors_.values.data(), null_vectors_.count);
}

template <class Real>
Preconditioning<Real>& Engine<Real>::preconditioning() {
  if (!m_) m_ = std::make_unique<Preconditioning<Real>>(recipe_, *a_);
  m_->repair();
  return *m_;
}

template <class Real>
void Engine<Real>::note_solves(double solves) {
  solves_on_matrix_ += solves;
  m_->note({0, 0, solves});
}

/// The work of a product; 0 if a solve runs user code, which must stay outside a team of threads.
template <class Real>
Index Engine<Real>::shareable_work(const SolveTask<Real>& task) {
  const bool varies = preconditioning().traits().form == PreconditionerForm::varying;
  return varies || task.callback ? 0 : work_of(*a_);
}

template <class Real>
bool Engine<Real>::takes_batches(const SolveTask<Real>& task, const SolveSettings& settings) {
  return shareable_work(task) > 0 && settings.method == LinearMethod::cg && !settings.error_rtol &&
         task.directions == nullptr && !is_stand_in(*a_) && (!recycling_ || m_->is_exact()) &&
         as<BatchOperator<Real>>(*a_) != nullptr &&
         as<BatchPreconditioner<Real>>(m_->current()) != nullptr &&
         fits_in_memory(batch_bytes_per_unknown * static_cast<double>(a_->size()));
}

template <class Real>
SolveReport Engine<Real>::drive(const SolveTask<Real>& task, const SolveSettings& settings) {
  const SolveContext<Real> context{
      *a_,           *structure_, *m_,  {vector(r), vector(p), vector(q), vector(z)},
      vector(spare), settings,    task, task.is_trial ? nullptr : recycling_.get()};
  SolveReport report = run_method(context);
  if (m_->is_stale() && needs_best_point(report)) {
    // Only a preconditioner of this very matrix may be blamed on it.
    m_->refresh();
    report = run_method(context);
  }
  if (!task.is_trial) note_solves(1);
  return report;
}

template <class Real>
void Engine<Real>::solve_batch(const SolveTask<Real>* tasks, Index count,
                               const SolveSettings& settings, SolveReport* reports) {
  if (!batch_) batch_ = std::make_unique<BatchVectors<Real>>();
  m_->improve({0, 0, false, 0, infinity, solves_in_a_batch}, tasks[0].deadline);
  if (m_->is_stale()) m_->refresh();
  auto progress = BatchDriver<Real>(*batch_).run(*a_, *structure_, *m_, tasks, count, settings);
  const char* preconditioner = m_->traits().name;
  note_solves(solves_in_a_batch);
  for (Index k = 0; k < count; ++k) {
    BatchProgress& done = progress[k];
    const bool has_moved = done.iterations > 0 && done.residual_norm < infinity;
    const bool needs_driver =
        done.hides_error || structure_->is_singular() || structure_->has_lost_island();
    if (has_moved && done.residual_norm <= done.tolerance && !needs_driver) {
      reports[k] = {outcomes::solved,        done.iterations, done.residual_norm,
                    done.tolerance,          preconditioner,  std::move(done.history),
                    SolveCriterion::residual};
      continue;
    }
    if (has_moved && !done.has_broken_down) {
      reports[k] = take_over(tasks[k], settings, done);
      if (!needs_best_point(reports[k]) || reports[k].residual_norm <= done.start_norm) continue;
    }
    // An iterate that has run away tells neither the cause nor the best point.
    reports[k] = solve_alone(tasks[k], settings);
  }
}

/// Goes on alone from where a batch left the task's x.
template <class Real>
SolveReport Engine<Real>::take_over(SolveTask<Real> task, SolveSettings settings,
                                    const BatchProgress& done) {
  const Index n = a_->size();
  Real* start = vector(own_x);
  copy(n, task.x, start);
  if (structure_->is_singular()) {
    // The batch has let x drift in the null space.
    const Numbering* numbering = numbering_of(*a_);
    const auto given = [&](Index i) { return numbering != nullptr ? numbering->old_of[i] : i; };
    const Strided<Real> x0(task.x0, task.x0_stride);
    Real* step = vector(p);
    for (Index i = 0; i < n; ++i) step[i] = start[given(i)] - x0[given(i)];
    structure_->project(step, nullptr, 1);
    for (Index i = 0; i < n; ++i) start[given(i)] = x0[given(i)] + step[i];
  }
  task.x0 = start;
  task.x0_stride = 1;
  settings.max_iterations = iteration_limit(settings, a_->size()) - done.iterations;
  SolveReport report = solve_alone(task, settings);
  report.iterations += done.iterations;
  std::vector<SolveRecord>& rest = report.history;
  if (rest.empty()) return report;
  if (rest.size() > 1) rest[1].restart = std::max(rest[1].restart, done.restart);
  rest.erase(rest.begin());
  rest.insert(rest.begin(), done.history.begin(), done.history.end());
  return report;
}

/// The driver needs its vectors contiguous, and in the operator's numbering.
template <class Real>
SolveReport Engine<Real>::solve_alone(const SolveTask<Real>& task, const SolveSettings& settings) {
  const Numbering* numbering = numbering_of(*a_);
  if (numbering == nullptr && task.b_stride == 1 && task.x0_stride == 1)
    return drive(task, settings);
  const Index n = a_->size();
  translated_.grow(n * (3 + task.direction_count));
  Real* room = translated_.data();
  const auto translate = [&](const Real* given, Index stride) -> const Real* {
    if (given == nullptr) return nullptr;
    parallel_ranges(n, 4 * n, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i)
        room[i] = given[stride * (numbering != nullptr ? numbering->old_of[i] : i)];
    });
    return std::exchange(room, room + n);
  };
  SolveTask<Real> inner = task;
  inner.b = translate(task.b, task.b_stride);
  inner.x0 = translate(task.x0, task.x0_stride);
  if (numbering == nullptr) return drive(inner, settings);

  if (task.directions != nullptr) inner.directions = room;
  for (Index k = 0; k < task.direction_count; ++k) translate(task.directions + k * n, 1);
  inner.x = room;
  const auto callback = [&](const Real* x, Index iterations, double residual_norm) {
    numbering->to_old(x, task.x);
    return task.callback(task.x, iterations, residual_norm);
  };
  if (task.callback) inner.callback = callback;
  SolveReport report = drive(inner, settings);
  numbering->to_old(inner.x, task.x);
  return report;
}

}  // namespace thalweg::detail
