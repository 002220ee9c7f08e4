#pragma once

// How a preconditioner is made for an operator, and how a planner may later replace it.

#include <functional>
#include <memory>

#include "thalweg/krylov/preconditioner.hpp"

namespace thalweg::detail {

template <class Real>
using PreconditionerPointer = std::unique_ptr<Preconditioner<Real>>;

/// What CG expects to have left to do.
struct Forecast {
  double iterations;       ///< At its recent convergence rate; 0 before it has one.
  double gain_left;        ///< The logarithm of the factor by which the residual must still fall.
  double most_iterations;  ///< What the limit allows.
  double solves;           ///< How many solves like this one will share a set-up.
};

/// Decides when a stronger preconditioner will pay.
template <class Real>
class Planner : Pinned {
 public:
  virtual ~Planner() = default;

  /// True once it has nothing stronger to offer.
  [[nodiscard]] virtual bool is_settled() const = 0;

  /// Null to stay with the preconditioner in use.
  virtual PreconditionerPointer<Real> improve(const Forecast& forecast) = 0;

  /// Follows new values in the operator, whose pattern is as before.
  virtual void update(Operator<Real>& a) = 0;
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

  [[nodiscard]] Recipe for_solves(double solves) const {
    Recipe fitted = *this;
    if (const auto make = build_for_solves)
      fitted.build = [make, solves](Operator<Real>& a) { return make(a, solves); };
    return fitted;
  }
};

}  // namespace thalweg::detail
