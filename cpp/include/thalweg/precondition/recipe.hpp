#pragma once

// How a preconditioner is made for an operator, and how a planner may later replace it.

#include <algorithm>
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

template <class Real>
class Candidates;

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

  /// `chosen`, unless another costs less.
  [[nodiscard]] PreconditionerKind cheapest() const {
    std::size_t best = index(chosen);
    for (std::size_t k = 0; k < nanoseconds.size(); ++k)
      best = nanoseconds[k] < nanoseconds[best] ? k : best;
    return static_cast<PreconditionerKind>(best);
  }

  /// The least cost of all but `chosen`.
  [[nodiscard]] double runner_up() const {
    double least = infinity;
    for (std::size_t k = 0; k < nanoseconds.size(); ++k)
      least = k != index(chosen) ? std::min(least, nanoseconds[k]) : least;
    return least;
  }
};

using Comparisons = std::array<Comparison, kind_names.size()>;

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
  /// Lists what a planner may replace it with, if anything.
  std::unique_ptr<Candidates<Real>> (*candidates)(Operator<Real>&) = nullptr;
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
