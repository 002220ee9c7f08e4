#pragma once

// The preconditioners that a kind of matrix can have, and their prices.

#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/precondition/entries.hpp"

namespace thalweg::detail {

/// The work to come, for which a preconditioner is chosen.
struct WorkEstimate {
  double solves;
  double updates;          ///< Of the matrix, among those solves.
  double gain;             ///< That each of them needs.
  double iterations;       ///< For them all, with the present one; 0 if unknown.
  double most_iterations;  ///< For each.
  double spent;            ///< The iterations so far with the present one.
};

/// Prices are in the units of costs.hpp.
template <class Real>
class Candidates : Pinned {
  using Kind = PreconditionerKind;

 public:
  virtual ~Candidates() = default;

  /// For new values in the same pattern.
  virtual void follow(Operator<Real>& a) = 0;

  // These two are for a preconditioner that has been built.
  [[nodiscard]] virtual double iteration(Kind kind) const = 0;
  [[nodiscard]] virtual double refresh(Kind kind, double solves) const = 0;

  /// `seen` has the cost of keeping `seen.chosen`, and gets those of the candidates.
  virtual void price(WorkEstimate work, Comparison& seen) = 0;

  /// Null if it turns out not to apply. `solves` will share it.
  virtual PreconditionerPointer<Real> build(Kind kind, double solves) = 0;
};

}  // namespace thalweg::detail
