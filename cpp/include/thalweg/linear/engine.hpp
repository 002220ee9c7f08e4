#pragma once

#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "thalweg/core/random.hpp"
#include "thalweg/kernels/buffer.hpp"
#include "thalweg/linear/batch_driver.hpp"
#include "thalweg/krylov/conjugate_directions.hpp"
#include "thalweg/linear/driver.hpp"
#include "thalweg/krylov/single_reduction_cg.hpp"

namespace thalweg::detail {

template <class Real>
SolveReport run_method(Operator<Real>& a, Preconditioner<Real>& m, SolveVectors<Real> vectors,
                       const SolveSettings& settings, const SolveTask<Real>& task) {
  const auto drive = [&](Recurrence<Real>&& steps, Preconditioner<Real>& used) {
    return SolveDriver<Real>(steps, a, used, vectors, settings, task).run();
  };
  if (settings.method == LinearMethod::conjugate_directions) {
    IdentityPreconditioner<Real> none(a.size());
    return drive(
        ConjugateDirections<Real>(a, vectors.cg, task.directions ? task.direction_count : a.size(),
                                  task.directions),
        none);
  }
  require(task.directions == nullptr,
          "directions apply only to the method of conjugate directions");
  if (settings.method == LinearMethod::chronopoulos_gear)
    return drive(SingleReductionCg<Real>(a, m, vectors.cg), m);
  return drive(
      ConjugateGradient<Real>(a, m, a.space(), vectors.cg, settings.method == LinearMethod::cg), m);
}

/// How to make a preconditioner for an operator.
template <class Real>
struct Recipe {
  std::function<std::unique_ptr<Preconditioner<Real>>(Operator<Real>&)> build;
  /// False if the preconditioner depends on how the caller numbered the unknowns.
  bool allows_renumbering = true;
  /// True if it can act on a distributed operator as a whole, not only on each process's block.
  bool needs_products_only = false;
};

/// What a solver object assumes about the number of solves to come.
inline constexpr double solves_of_a_solver = 10;

/// What that many right-hand sides cost, in single solves, given that they share batches.
inline double solves_for_columns(Index count) {
  return count < 3 ? static_cast<double>(count) : 2 + static_cast<double>(count) / 3;
}

/// An operator, its preconditioner and the work space for solving with them. Both languages' solver
/// objects are thin covers over this.
template <class Real>
class Engine {
 public:
  /// The operator must have been renumbered only if the recipe allows it.
  Engine(std::unique_ptr<Operator<Real>> a, Recipe<Real> recipe)
      : a_(std::move(a)), recipe_(std::move(recipe)) {
    m_ = recipe_.build(*a_);
    for (Buffer<Real>& vector : vectors_) vector.resize(a_->size());
  }

  [[nodiscard]] Operator<Real>& matrix() const { return *a_; }

  Preconditioner<Real>& preconditioner() {
    if (!m_) m_ = recipe_.build(*a_);
    return *m_;
  }

  /// out = M^-1 in, in the caller's numbering and for values of any size.
  void precondition(const Real* in, Real* out) {
    Preconditioner<Real>& m = preconditioner();
    const Numbering* numbering = a_->numbering();
    with_team_for(m.is_diagonal() || m.runs_user_code() ? 0 : a_->work(), [&] {
      if (numbering != nullptr) numbering->to_new(in, vector(r));
      const Scaled scaled =
          normalise(a_->space(), a_->size(), numbering != nullptr ? vector(r) : in, vector(r));
      m.apply(vector(r), numbering != nullptr ? vector(q) : out);
      if (numbering != nullptr) numbering->to_old(vector(q), out);
      rescale(a_->size(), scaled.squares < infinity ? scaled.unit : not_a_number, out, out);
    });
  }

  /// Settles the layout and the preconditioner now, so that each solve takes the same path
  /// whichever came before. An automatic preconditioner chooses during a short run on a random
  /// right-hand side.
  void prepare_for(double solves) {
    a_->expect_products(infinity);
    if (!m_->may_improve()) return;
    Buffer<Real> b(a_->size());
    Random().fill(b.size(), b.data());
    SolveSettings settings;
    settings.max_iterations = 40;
    const auto has_settled = [&](const Real*, Index, double) { return m_->is_costly(); };
    with_team_for(a_->work(), [&] {
      drive({b.data(), nullptr, vector(own_x), Deadline(), has_settled, nullptr, 0, solves},
            settings);
    });
  }

  void update(std::unique_ptr<Operator<Real>> a) {
    const bool has_same_pattern = a->inherit_analysis(*a_);
    if (!has_same_pattern && recipe_.allows_renumbering) a->improve_locality();
    a->expect_products(infinity);
    // From here on an exception leaves no preconditioner, and the next solve builds one.
    auto m = std::move(m_);
    if (!has_same_pattern) m.reset();
    a_ = std::move(a);
    if (m) m->update(*a_);
    const bool is_new = !m;
    m_ = is_new ? recipe_.build(*a_) : std::move(m);
    if (is_new) prepare_for(solves_of_a_solver);
  }

  SolveReport solve(const SolveTask<Real>& task, const SolveSettings& settings) {
    SolveReport report;
    solve_all(&task, 1, settings, &report);
    return report;
  }

  /// The tasks go in batches where they can. A stop ends those that have not begun as well.
  void solve_all(const SolveTask<Real>* tasks, Index count, const SolveSettings& settings,
                 SolveReport* reports) {
    if (count == 0) return;
    const Preconditioner<Real>& m = preconditioner();
    const bool runs_user_code = a_->work() == 0 || m.runs_user_code() || tasks[0].callback;
    const bool batches = !runs_user_code && a_->takes_batches() && m.takes_batches() &&
                         settings.method == LinearMethod::cg && !settings.error_rtol &&
                         tasks[0].directions == nullptr;
    with_team_for(runs_user_code ? 0 : a_->work() * std::min<Index>(count, 4), [&] {
      SolveSettings current = settings;
      bool is_stopped = false;
      for (Index first = 0, width = 1; first < count; first += width) {
        width = batches && count - first >= solves_in_a_batch &&
                        fits_in_memory(640.0 * static_cast<double>(a_->size()))
                    ? std::min(lanes, count - first)
                    : 1;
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

 private:
  using Progress = typename BatchCg<Real>::Progress;
  enum Role : std::uint8_t { r, p, q, z, spare, own_x, roles };

  Real* vector(Role role) { return vectors_[role].data(); }

  SolveReport drive(const SolveTask<Real>& task, const SolveSettings& settings) {
    return run_method<Real>(*a_, *m_, {{vector(r), vector(p), vector(q), vector(z)}, vector(spare)},
                            settings, task);
  }

  void solve_batch(const SolveTask<Real>* tasks, Index count, const SolveSettings& settings,
                   SolveReport* reports) {
    auto progress = batch_.run(*a_, *m_, tasks, count, settings);
    const char* preconditioner = m_->name();
    for (Index k = 0; k < count; ++k) {
      Progress& done = progress[k];
      const bool has_moved = done.iterations > 0 && done.residual_norm < infinity;
      if (has_moved && done.residual_norm <= done.tolerance) {
        reports[k] = {outcomes::solved, done.iterations, done.residual_norm,
                      done.tolerance,   preconditioner,  std::move(done.history)};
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
  SolveReport take_over(SolveTask<Real> task, SolveSettings settings, const Progress& done) {
    copy(a_->size(), task.x, vector(own_x));
    task.x0 = vector(own_x);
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
  SolveReport solve_alone(const SolveTask<Real>& task, const SolveSettings& settings) {
    const Numbering* numbering = a_->numbering();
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

  std::unique_ptr<Operator<Real>> a_;
  Recipe<Real> recipe_;
  std::unique_ptr<Preconditioner<Real>> m_;
  std::array<Buffer<Real>, roles> vectors_;  ///< Those never written take no memory.
  Buffer<Real> translated_;
  BatchCg<Real> batch_;
};

}  // namespace thalweg::detail
