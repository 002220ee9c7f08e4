#pragma once

// How an Engine sets up, and sends each system to a driver.

#include <utility>

#include "thalweg/core/random.hpp"
#include "thalweg/linear/batch_driver.hpp"
#include "thalweg/linear/direct_solution.hpp"
#include "thalweg/linear/driver.hpp"
#include "thalweg/linear/engine.hpp"
#include "thalweg/linear/recycling.hpp"

namespace thalweg::detail {

template <class Real>
Engine<Real>::Engine(std::unique_ptr<Operator<Real>> a, Recipe<Real> recipe,
                     NullVectors<Real> null_vectors)
    : a_(std::move(a)), recipe_(std::move(recipe)), null_vectors_(std::move(null_vectors)) {
  // Unless the choice has to wait for the method, a wrong argument is reported now.
  if (!may_be_direct()) preconditioning();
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
  const Numbering* numbering = structure_->numbering();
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
double Engine<Real>::preconditioner_shift() {
  if (preconditioning().is_stale()) m_->refresh();
  return m_->traits().shift;
}

template <class Real>
void Engine<Real>::prepare_for(double solves, const Reuse& reuse) {
  reuse_ = reuse;
  expected_solves_ = solves;
  if (m_) m_->expect(solves, reuse.solves.has_value());
  if (solves <= 1 || factorise_at_once() == Conditioning::good) return;
  if (preconditioning().may_improve()) run_trial();
  if (!m_->is_exact()) expect_products(*a_, infinity);
}

template <class Real>
void Engine<Real>::recycle(Index count) {
  if (count == 0) return;
  require_memory(4 * static_cast<double>(count * a_->size()) * sizeof(Real), "recycling",
                 a_->size(), "lower `recycle`");
  recycler_ = std::make_unique<Recycling<Real>>(a_->size(), count);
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
  const bool keeps_preconditioner = has_same_pattern && m_ && !direct_;
  auto structure = keeps_preconditioner || !may_be_direct() ? study(*a) : nullptr;
  if (recycler_)
    recycler_->follow(
        *a, !has_same_pattern && (numbering_of(*a_) != nullptr || numbering_of(*a) != nullptr));
  const double served = std::exchange(solves_on_matrix_, 0);
  // From here on an exception leaves no preconditioner, and the next solve builds one.
  auto m = std::move(m_);
  if (!keeps_preconditioner) m.reset();
  const double solves = reuse_.solves || served == 0 ? solves_to_plan_for(reuse_) : served;
  // A factor that was chosen for more solves may not have paid.
  if (direct_ && (!has_same_pattern || (solves < expected_solves_ && !recipe_.direct(*a_, solves))))
    direct_.reset();
  a_ = std::move(a);
  structure_ = std::move(structure);
  if (m) {
    m->update(*a_);
    m_ = std::move(m);
  } else {
    conditioning_.reset();
    if (!may_be_direct()) preconditioning();
    prepare_for(solves, reuse_);
  }
}

template <class Real>
SolveReport Engine<Real>::solve(const SolveTask<Real>& task, const SolveSettings& settings) {
  SolveReport report;
  if (solve_directly(task, settings, report)) return report;
  obey_method(settings);
  with_team_for(shareable_work(task), [&] { report = solve_alone(task, settings); });
  return report;
}

template <class Real>
void Engine<Real>::solve_all(const SolveTask<Real>* tasks, Index count,
                             const SolveSettings& settings, SolveReport* reports) {
  if (count == 0) return;
  obey_method(settings);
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
std::unique_ptr<Structure<Real>> Engine<Real>::study(Operator<Real>& a) {
  return std::make_unique<Structure<Real>>(a, null_vectors_);
}

/// Tries a direct solver, once for each matrix. Without one, the answer is `singular`.
template <class Real>
Conditioning Engine<Real>::factorise_at_once() {
  if (conditioning_) return *conditioning_;
  if (!direct_ && may_be_direct() && numbering_of(*a_) == nullptr)
    direct_ = recipe_.direct(*a_, expected_solves_);
  conditioning_ = direct_ ? direct_->factorise(*a_) : Conditioning::singular;
  return *conditioning_;
}

/// A factorisation would leave a method other than CG nothing to do.
template <class Real>
void Engine<Real>::obey_method(const SolveSettings& settings) {
  if (settings.method != LinearMethod::cg && !conditioning_) conditioning_ = Conditioning::singular;
}

/// One solve with the factor, and the residual. False if the driver is needed.
template <class Real>
bool Engine<Real>::solve_directly(const SolveTask<Real>& task, const SolveSettings& settings,
                                  SolveReport& report) {
  const bool is_plain = task.x0 == nullptr && !task.callback && task.directions == nullptr &&
                        task.b_stride == 1 && allows_direct_solve(settings);
  if (!is_plain || factorise_at_once() != Conditioning::good || is_stand_in(*a_)) return false;
  const Index n = a_->size();
  vectors_[r].resize(n);
  direct_->solve(task.b, task.x);
  a_->residual(task.b, task.x, vector(r));
  if (!accept_direct_solution<Real>(settings, dot(n, task.b, task.b), dot(n, vector(r), vector(r)),
                                    report))
    return false;
  ++solves_on_matrix_;
  return true;
}

/// Sets up what the driver needs, if that is still to do.
template <class Real>
Preconditioning<Real>& Engine<Real>::preconditioning() {
  if (!m_) {
    Conditioning conditioning = factorise_at_once();
    // An exact factor of a well-conditioned matrix leaves no error in weakly coupled parts.
    if (conditioning == Conditioning::good) structure_ = std::make_unique<Structure<Real>>(*a_);
    if (!structure_) structure_ = study(*a_);
    // The study has anchored any null space, which changes the matrix to factorise.
    if (direct_ && (structure_->is_singular() || structure_->parts().rounding > 0))
      conditioning = direct_->factorise(*a_);
    if (conditioning == Conditioning::singular) direct_.reset();
    for (Buffer<Real>& room : vectors_) room.resize(a_->size());
    m_ = direct_ ? std::make_unique<Preconditioning<Real>>(*direct_)
                 : std::make_unique<Preconditioning<Real>>(recipe_, *a_);
    m_->expect(expected_solves_, reuse_.solves.has_value());
  }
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
         task.directions == nullptr && !is_stand_in(*a_) && (!recycler_ || m_->is_exact()) &&
         as<BatchOperator<Real>>(*a_) != nullptr &&
         as<BatchPreconditioner<Real>>(m_->current()) != nullptr &&
         fits_in_memory(batch_bytes_per_unknown * static_cast<double>(a_->size()));
}

template <class Real>
SolveReport Engine<Real>::drive(const SolveTask<Real>& task, const SolveSettings& settings) {
  const SolveContext<Real> context{
      *a_,           *structure_, *m_,  {vector(r), vector(p), vector(q), vector(z)},
      vector(spare), settings,    task, task.is_trial ? nullptr : recycler_.get()};
  SolveReport report = run_method(context);
  if (m_->is_stale() && needs_best_point(report)) {
    // The stale preconditioner, and not the matrix, may have caused the failure.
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
  BatchDriver<Real>(*a_, *structure_, *m_, *batch_, tasks, count, settings)
      .run(reports, [&](const SolveTask<Real>& task) { return solve_alone(task, settings); });
  note_solves(solves_in_a_batch);
}

/// The driver needs its vectors contiguous, and in the operator's numbering.
template <class Real>
SolveReport Engine<Real>::solve_alone(const SolveTask<Real>& task, const SolveSettings& settings) {
  const Numbering* numbering = structure_->numbering();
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
  if (task.resumed != nullptr) numbering->to_new(task.x, inner.x);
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
