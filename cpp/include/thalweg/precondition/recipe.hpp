#pragma once

// How a preconditioner is made for an operator, and how a planner may later replace it.

#include <array>
#include <cstdint>
#include <functional>
#include <memory>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/direct/conditioning.hpp"
#include "thalweg/krylov/preconditioner.hpp"

namespace thalweg {
struct Amg;
}  // namespace thalweg

namespace thalweg::detail {

template <class Real>
using PreconditionerPointer = std::unique_ptr<Preconditioner<Real>>;

/// What CG expects to have left to do.
struct Forecast {
  double done;             ///< The iterations so far with this preconditioner.
  double iterations;       ///< Left, at the recent convergence rate; 0 before there is one.
  bool is_slowing;         ///< Whether that rate is clearly below the one before.
  double gain_left;        ///< The logarithm of the factor by which the residual must still fall.
  double most_iterations;  ///< What the limit allows.
  double solves = 1;       ///< What this call amounts to.
};

/// Work that has been done.
struct Effort {
  double iterations = 0;
  double gain = 0;
  double solves = 0;

  void operator+=(const Effort& more) {
    *this = {iterations + more.iterations, gain + more.gain, solves + more.solves};
  }
};

/// The preconditioners that a planner chooses from, weakest first.
enum class PreconditionerKind : std::uint8_t { jacobi, ic, amg, nystrom, cholesky };

inline constexpr std::array<const char*, 5> kind_names{"jacobi", "ic", "amg", "nystrom",
                                                       "cholesky"};

inline std::size_t index(PreconditionerKind kind) { return static_cast<std::size_t>(kind); }

/// What a planner last predicted while one preconditioner was in use.
struct Comparison {
  double iterations = 0;  ///< Done with it.
  /// To finish with each preconditioner; infinite for those that were not candidates.
  std::array<double, kind_names.size()> nanoseconds{};
  PreconditionerKind chosen = PreconditionerKind::jacobi;

  double& operator[](PreconditionerKind kind) { return nanoseconds[index(kind)]; }
};

using Comparisons = std::array<Comparison, kind_names.size()>;

/// Decides when another preconditioner will pay, and when the present one should catch up with the
/// matrix. One *lags* if it was made for earlier values, or is a rounded factor.
template <class Real>
class Planner : Pinned {
 public:
  virtual ~Planner() = default;

  /// True once it has nothing stronger to offer.
  [[nodiscard]] virtual bool is_settled() const = 0;

  /// Null to stay with the preconditioner in use.
  virtual PreconditionerPointer<Real> improve(const Forecast& forecast) = 0;

  /// `solves` will share this matrix and, if `is_promised`, each later one.
  virtual void expect(double solves, bool is_promised) = 0;
  virtual void note(const Effort& effort, bool lags) = 0;

  /// Follows new values in the operator, whose pattern is as before. Returns whether the
  /// preconditioner is worth trying as it is.
  virtual bool update(Operator<Real>& a) = 0;

  /// For a preconditioner that lags.
  virtual bool is_refresh_due(const Forecast& forecast) = 0;

  /// Just before a refresh. Returns a preconditioner that should be taken instead, or else tells a
  /// factorisation what to expect.
  virtual PreconditionerPointer<Real> begin_refresh(Preconditioner<Real>& current) = 0;

  [[nodiscard]] const Comparisons& comparisons() const { return comparisons_; }

 protected:
  Comparisons comparisons_;
};

/// A factorisation that is cheap enough to come before any iteration.
template <class Real>
class DirectSolver : public BatchPreconditioner<Real>, public Factorisation<Real> {
 public:
  using BatchPreconditioner<Real>::BatchPreconditioner;

  Factorisation<Real>* factorisation() final { return this; }

  /// For a matrix with the pattern that it was made for.
  virtual Conditioning factorise(Operator<Real>& a) = 0;
  virtual void solve(const Real* b, Real* x) = 0;
};

/// For a system of fixed size.
template <class Real>
struct SmallPreconditioner {
  FunctionRef<void(const Real*, Real*)>
      inverse;       ///< Solves with a Cholesky factor, if there is one.
  bool uses_jacobi;  ///< Otherwise.
};

/// Each preconditioner's header offers `recipe_for<Real>(its options)`, which checks them.
template <class Real>
struct Recipe {
  std::function<PreconditionerPointer<Real>(Operator<Real>&)> build;
  /// False if the preconditioner depends on how the caller numbered the unknowns.
  bool allows_renumbering = true;
  /// For one that needs nothing but products with A, how many it takes. It then acts on a
  /// distributed operator as a whole, and not on each process's block.
  Index products = 0;
  /// Makes the planner, if there is one.
  std::unique_ptr<Planner<Real>> (*plan)(Operator<Real>&) = nullptr;
  /// For one that can do better than `build` if it knows how many solves will share it.
  PreconditionerPointer<Real> (*build_for_solves)(Operator<Real>&, double) = nullptr;
  /// The options, if it is multigrid, which can span the processes of a distributed operator.
  std::shared_ptr<const Amg> multigrid = nullptr;
  /// Makes a direct solver to use instead, if that is the better choice for so many solves.
  std::unique_ptr<DirectSolver<Real>> (*direct)(Operator<Real>&, double) = nullptr;

  [[nodiscard]] Recipe for_solves(double solves) const {
    Recipe fitted = *this;
    if (const auto make = build_for_solves)
      fitted.build = [make, solves](Operator<Real>& a) { return make(a, solves); };
    return fitted;
  }
};

}  // namespace thalweg::detail
