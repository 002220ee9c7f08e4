#pragma once

// The preconditioners that a kind of matrix can have, and their prices.

#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/precondition/entries.hpp"

namespace thalweg::detail {

/// The work to come, for which a preconditioner is chosen.
struct Outlook {
  double solves;
  double updates;          ///< Of the matrix, among those solves.
  double gain;             ///< That each of them needs.
  double iterations;       ///< For them all, on the present rung; 0 if nothing is known yet.
  double most_iterations;  ///< For each.
  double spent;            ///< The iterations so far on that rung.
};

/// Prices are in the units of costs.hpp.
template <class Real>
class Ladder : Pinned {
 public:
  virtual ~Ladder() = default;

  /// For new values in the same pattern.
  virtual void follow(Operator<Real>& a) = 0;

  // These two are for a rung that has been built.
  [[nodiscard]] virtual double iteration(Rung rung) const = 0;
  [[nodiscard]] virtual double refresh(Rung rung, double solves) const = 0;

  /// `seen` has the price of staying on the rung `seen.chosen`, and gets those of the candidates.
  virtual void price(Outlook outlook, Comparison& seen) = 0;

  /// Null if it turns out not to apply. `solves` will share it.
  virtual PreconditionerPointer<Real> build(Rung rung, double solves) = 0;
};

}  // namespace thalweg::detail
