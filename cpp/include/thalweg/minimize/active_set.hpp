#pragma once

// Minimises a quadratic model within bounds.

#include <algorithm>
#include <cmath>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

/// The variables that a step holds at their bounds.
///
/// It starts with those whose bound blocks the way down, and the method minimises its model over
/// the rest. Any that this sends out of the box are held too, and so on for a few rounds.
template <class Problem>
class ActiveSet {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  explicit ActiveSet(const Problem& problem) {
    if (!problem.box()) return;
    for (Vector* vector : {&steps_, &fallback_}) vector->resize(problem.size());
  }

  [[nodiscard]] bool holds(Index i) const { return !std::isnan(steps_[i]); }
  /// Whether the last step met a bound that had not blocked it from the start.
  [[nodiscard]] bool has_cut() const { return has_cut_; }
  [[nodiscard]] Real step(Index i) const { return holds(i) ? steps_[i] : 0; }

  /// With 0 for the free variables. Returns whether any held one moves.
  bool write_steps(Vector& d) const {
    bool moves = false;
    for (Index i = 0; i < d.size(); ++i) moves |= (d[i] = step(i)) != 0;
    return moves;
  }

  /// Sets the held entries of v to 0.
  void clear_held(Real* v) const {
    for (Index i = 0; i < steps_.size(); ++i) v[i] = holds(i) ? 0 : v[i];
  }

  /// Takes them out of Newton's equations.
  template <class Matrix>
  void isolate_held(Matrix& h) const {
    h.isolate([this](Index i) { return holds(i); });
  }

  void hold_blocked(const Iterates<Problem>& iterates) {
    const Point<Vector>& current = iterates.current();
    for (Index i = 0; i < steps_.size(); ++i) {
      const bool is_held = is_blocked(*iterates.box(), current.x, current.g, i);
      steps_[i] = is_held ? 0 : static_cast<Real>(not_a_number);
    }
  }

  /// Sets d to a way down, with x + d in the box. `solve` sets the free entries of d to the model's
  /// minimiser, given the steps of the held ones. False if its first call is.
  bool find_step(const Iterates<Problem>& iterates, Vector& d, FunctionRef<bool()> solve) {
    hold_blocked(iterates);
    if (!solve()) return false;
    clear_held(d.data());
    fallback_ = d;
    Index round = 1;
    while (hold_leaving(iterates, d) && round++ < most_rounds) {
      if (!solve()) d.setZero();
    }
    has_cut_ = round > 1;
    if (!has_cut_) return true;
    // Holding the wrong variables can cost all of the descent. The first step keeps some of it.
    stop_at_first_bound(iterates, fallback_);
    const Real* g = iterates.free_gradient().data();
    if (!(iterates.dot(g, d.data()) < least_descent * iterates.dot(g, fallback_.data())))
      d = fallback_;
    return true;
  }

 private:
  /// Each round costs a solve, and later ones change the set little.
  static constexpr Index most_rounds = 4;
  /// The share of the fallback's slope that a step must have to be preferred to it.
  static constexpr double least_descent = 0.1;

  static Real cut(const Iterates<Problem>& iterates, Index i, Real step) {
    const Real x = iterates.current().x[i];
    return std::min(std::max(step, (iterates.box()->lower[i] - x) * past_bound<Real>),
                    (iterates.box()->upper[i] - x) * past_bound<Real>);
  }

  /// Returns whether there were any.
  bool hold_leaving(const Iterates<Problem>& iterates, Vector& d) {
    bool has_grown = false;
    for (Index i = 0; i < d.size(); ++i) {
      if (!holds(i) && std::abs(cut(iterates, i, d[i])) < std::abs(d[i])) {
        steps_[i] = cut(iterates, i, d[i]);
        has_grown = true;
      }
      if (holds(i)) d[i] = steps_[i];
    }
    return has_grown;
  }

  /// A free variable that would leave from its bound is going uphill, so dropping it is no loss.
  static void stop_at_first_bound(const Iterates<Problem>& iterates, Vector& d) {
    Real share = 1;
    for (Index i = 0; i < d.size(); ++i) {
      const Real allowed = cut(iterates, i, d[i]);
      if (allowed == 0) d[i] = 0;
      if (allowed != 0) share = std::min(share, allowed / d[i]);
    }
    d *= share;
  }

  Vector steps_;  ///< Of each held variable, and NaN for a free one.
  Vector fallback_;
  bool has_cut_ = false;
};

}  // namespace thalweg::detail
