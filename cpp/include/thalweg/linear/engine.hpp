#pragma once

// An operator, its preconditioner and the work space for solving with them. Both languages' solver
// objects wrap this.

#include <memory>
#include <optional>

#include "thalweg/linear/null_vectors.hpp"
#include "thalweg/linear/task.hpp"
#include "thalweg/precondition/recipe.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

template <class Real>
struct BatchVectors;
template <class Real>
class Preconditioning;
template <class Real>
class Recycler;
template <class Real>
class Structure;

/// What a solver object assumes about the number of solves to come.
inline constexpr double solves_of_a_solver = 10;

inline double solves_to_plan_for(const Reuse& reuse) {
  return reuse.solves ? static_cast<double>(*reuse.solves) : solves_of_a_solver;
}

/// What that many right-hand sides cost, in single solves, given that they share batches.
inline double solves_for_columns(Index count) {
  const auto columns = static_cast<double>(count);
  return count < solves_in_a_batch ? columns : 2 + columns / solves_in_a_batch;
}

/// Defined in engine_definitions.hpp, which a program that links thalweg::compiled never reads.
template <class Real>
class Engine {
 public:
  /// The operator must have been renumbered only if the recipe allows it.
  Engine(std::unique_ptr<Operator<Real>> a, Recipe<Real> recipe,
         NullVectors<Real> null_vectors = {});
  Engine(Engine&&) noexcept;
  Engine& operator=(Engine&&) noexcept;
  ~Engine();

  [[nodiscard]] Operator<Real>& matrix() const { return *a_; }

  /// What the planner compared, if there is one.
  Comparisons comparisons();

  /// Null unless the preconditioner is a complete factorisation.
  const Factorisation<Real>* factorisation();

  /// out = M^-1 in, in the caller's numbering and for values of any size. Returns the name of M.
  const char* precondition(const Real* in, Real* out);

  /// That of the M which precondition() applies.
  double preconditioner_shift();

  /// Chooses the layout and the preconditioner now, if there is more than one solve to come. A
  /// planner chooses during a short trial on a random right-hand side.
  void prepare_for(double solves, const Reuse& reuse = {});

  /// From now on, keeps up to this many solutions for later solves.
  void recycle(Index count);

  void update(std::unique_ptr<Operator<Real>> a);

  SolveReport solve(const SolveTask<Real>& task, const SolveSettings& settings);

  /// The tasks go in batches where they can. A stop ends those that have not begun as well.
  void solve_all(const SolveTask<Real>* tasks, Index count, const SolveSettings& settings,
                 SolveReport* reports);

 private:
  enum Role : std::uint8_t { r, p, q, z, spare, own_x, roles };

  static constexpr Index trial_iterations = 40;
  /// A batch's own vectors and those of multigrid.
  static constexpr double batch_bytes_per_unknown = 640;

  Real* vector(Role role) { return vectors_[role].data(); }

  [[nodiscard]] bool may_be_direct() const {
    return recipe_.direct != nullptr && null_vectors_.count == 0;
  }
  Conditioning factorise_at_once();
  void obey_method(const SolveSettings& settings);
  bool solve_directly(const SolveTask<Real>& task, const SolveSettings& settings,
                      SolveReport& report);
  std::unique_ptr<Structure<Real>> study(Operator<Real>& a);
  Preconditioning<Real>& preconditioning();
  void run_trial();
  void note_solves(double solves);
  Index shareable_work(const SolveTask<Real>& task);
  bool takes_batches(const SolveTask<Real>& task, const SolveSettings& settings);
  SolveReport drive(const SolveTask<Real>& task, const SolveSettings& settings);
  void solve_batch(const SolveTask<Real>* tasks, Index count, const SolveSettings& settings,
                   SolveReport* reports);
  SolveReport solve_alone(const SolveTask<Real>& task, const SolveSettings& settings);

  std::unique_ptr<Operator<Real>> a_;
  Recipe<Real> recipe_;
  NullVectors<Real> null_vectors_;
  std::unique_ptr<DirectSolver<Real>> direct_;
  std::optional<Conditioning> conditioning_;  ///< As its factor showed; empty until that is tried.
  // These two are made when the driver first needs them.
  std::unique_ptr<Structure<Real>> structure_;
  std::unique_ptr<Preconditioning<Real>> m_;
  std::array<Buffer<Real>, roles> vectors_;  ///< Those never written take no memory.
  Buffer<Real> translated_;
  std::unique_ptr<BatchVectors<Real>> batch_;
  Reuse reuse_;
  std::unique_ptr<Recycler<Real>> recycler_;
  double expected_solves_ = 1;
  double solves_on_matrix_ = 0;
};

}  // namespace thalweg::detail
