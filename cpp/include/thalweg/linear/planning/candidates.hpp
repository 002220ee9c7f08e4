#pragma once

// The preconditioners that a kind of matrix can have, and their costs.

#include <vector>

#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

/// The work to come, for which a preconditioner is chosen.
struct WorkEstimate {
  double solves = 1;
  double updates = 0;     ///< Of the matrix, among those solves.
  double gain = 0;        ///< That each of them needs.
  double iterations = 0;  ///< For each, with the present preconditioner.
  double done = 0;        ///< The iterations so far with that.

  [[nodiscard]] double solves_per_matrix() const { return solves / (1 + updates); }
};

/// The iterations for a gain of 1, as far as the matrix alone tells; else 0.
struct PredictedRate {
  double least = 0;
  double likely = 0;
};

/// What is still to pay for a preconditioner, in the units of costs.hpp.
struct Candidate {
  PreconditionerKind kind;
  double once = 0;        ///< For the pattern.
  double set_up = 0;      ///< For each matrix.
  double step = 0;        ///< An iteration, with its product.
  double iterations = 0;  ///< For each solve.

  [[nodiscard]] double price(const WorkEstimate& work) const {
    return once + (1 + work.updates) * set_up + work.solves * iterations * step;
  }
};

using CandidateList = std::vector<Candidate>;

/// A cost that has not been measured is listed at a low estimate, and is measured only once it is
/// the lowest. So no measurement is made unless it can change the choice.
template <class Real>
class Candidates : Pinned {
  using Kind = PreconditionerKind;

 public:
  virtual ~Candidates() = default;

  /// For new values in the same pattern.
  virtual void follow(Operator<Real>& /*a*/) {}

  // These two are for a preconditioner that has been built.
  [[nodiscard]] virtual double step(Kind kind) const = 0;
  [[nodiscard]] virtual double set_up(Kind kind, double solves) const = 0;

  virtual PredictedRate predict(Kind /*current*/, const WorkEstimate& /*work*/) { return {}; }

  /// The alternatives to `current`, with which the work would cost `staying`.
  virtual CandidateList list(Kind current, const WorkEstimate& work, double staying) = 0;

  /// Takes a candidate one stage further, but gives up on a cost far above `to_beat`. Null unless
  /// that stage builds it; list() must then give it other costs, or leave it out.
  virtual PreconditionerPointer<Real> advance(Kind kind, const WorkEstimate& work,
                                              double to_beat) = 0;
};

}  // namespace thalweg::detail
