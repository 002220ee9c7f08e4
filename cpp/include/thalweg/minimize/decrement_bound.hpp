#pragma once

// Looks for a way down that the method has missed, where the whole Hessian would cost too much.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/minimize/curvature_probe.hpp"

namespace thalweg::detail {

/// A few steps of flexible CG on Hd = -g, with differences of gradients for the products. Their
/// decrease is a lower bound on the decrement.
///
/// The preconditioner owes nothing to the method, or to the units. For any step s with y = Hs,
/// Cauchy and Schwarz give H_ii >= y_i^2 / s'y, and the largest such bound stands for H_ii. A
/// variable that the method has neglected has a slope that stands still while the others change,
/// so its bound is tiny and the next step goes its way.
template <class Problem>
class DecrementBound {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using Probe = CurvatureProbe<Problem>;

 public:
  explicit DecrementBound(Index n) {
    for (Vector* vector : vectors()) vector->resize(n);
  }

  /// `first` is the method's own step, which `expected` this decrease, or null.
  THALWEG_DETAIL_OUT_OF_LINE Decrement<Real> measure(Probe& probe, const Real* first,
                                                     double expected) {
    Iterates<Problem>& x = probe.iterates();
    const auto n = x.size();
    for (Vector* vector : vectors()) vector->setZero();
    rescale(n, -1.0, x.free_gradient().data(), r_.data());
    double decrease = 0;
    double last_curvature = 0;
    for (int step = 0; step < steps; ++step) {
      step == 0 ? copy(n, first != nullptr ? first : r_.data(), s_.data())
                : precondition(x, step == 1);
      if (last_curvature > 0) conjugate(x, s_, nullptr, last_curvature);
      const double slope = x.dot(r_.data(), s_.data());
      if (!(std::abs(slope) > 0 && std::abs(slope) < infinity)) break;
      // Were `expected` on offer along s, this multiple would rise by what is wanted.
      const double furthest = 1 / x.relative_length(s_.data());
      const double factor = std::min(
          2 * std::sqrt(probe.window().wanted * expected) / std::abs(slope), 1e-3 * furthest);
      rescale(n, x.dot(x.free_gradient().data(), s_.data()) > 0 ? -factor : factor, s_.data(),
              s_.data());
      const Parabola found =
          probe.along(s_.data(), y_.data(), widest_guess<Real> * furthest / factor);
      if (found.kind == Parabola::unresolved) return {};
      if (found.kind == Parabola::level) {
        if (-found.change > std::max(probe.window().negligible, noise_multiple * probe.noise()))
          return {-found.change, s_.data(), false};
        break;
      }
      observe(x, found.curvature);
      // Bounds may have bent the step.
      if (last_curvature > 0) conjugate(x, s_, &y_, last_curvature);
      last_curvature = x.dot(s_.data(), y_.data());
      if (!(last_curvature > least_pivot * found.curvature)) break;
      const double alpha = x.dot(r_.data(), s_.data()) / last_curvature;
      decrease += square(alpha) * last_curvature / 2;
      combine(n, 1.0, d_.data(), alpha, s_.data(), d_.data());
      combine(n, 1.0, r_.data(), -alpha, y_.data(), r_.data());
      s_.swap(last_s_);
      y_.swap(last_y_);
    }
    return {decrease, d_.data()};
  }

 private:
  static constexpr int steps = 3;
  static constexpr double least_pivot = 1e-3;

  std::array<Vector*, 7> vectors() { return {&d_, &r_, &s_, &y_, &last_s_, &last_y_, &roots_}; }

  /// s = M^-1 r. The caller's own preconditioner has one turn.
  void precondition(Iterates<Problem>& x, bool may_use_given) {
    if constexpr (Problem::has_options && !Problem::is_sum_of_squares) {
      if (may_use_given && x.problem().has_preconditioner() && !x.box())
        return x.problem().precondition(r_, s_);
    }
    for (Index i = 0; i < x.size(); ++i) s_[i] = roots_[i] > 0 ? r_[i] / roots_[i] / roots_[i] : 0;
  }

  /// Makes s conjugate to the last step, and keeps y = Hs unless that is null.
  void conjugate(const Iterates<Problem>& x, Vector& s, Vector* y, double last_curvature) {
    const double beta = x.dot(s.data(), last_y_.data()) / last_curvature;
    combine(x.size(), 1.0, s.data(), -beta, last_s_.data(), s.data());
    if (y != nullptr) combine(x.size(), 1.0, y->data(), -beta, last_y_.data(), y->data());
  }

  /// Takes in s'y, and clears y where a bound blocks the way.
  void observe(const Iterates<Problem>& x, double curvature) {
    const double factor = 1 / std::sqrt(curvature);
    const Point<Vector>& at = x.current();
    for (Index i = 0; i < x.size(); ++i) {
      if (x.box() && is_blocked(*x.box(), at.x, at.g, i)) y_[i] = 0;
      // A change below the rounding of g_i would have gone unseen.
      double root = factor * std::max<double>(std::abs(y_[i]), epsilon<Real> * std::abs(r_[i]));
      if constexpr (Problem::is_sum_of_squares) root = x.problem().column_norm(i);
      if constexpr (Problem::may_difference) {
        if (x.objective().uses_differences())
          root = std::max(root, std::sqrt(x.objective().differences().curvature(i)));
      }
      roots_[i] = std::max(roots_[i], static_cast<Real>(root));
    }
  }

  Vector d_, r_, s_, y_, last_s_, last_y_;
  Vector roots_;  ///< Of the bounds on H_ii.
};

}  // namespace thalweg::detail
