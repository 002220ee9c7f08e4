#pragma once

// Looks for a way down that the method has missed, where the whole Hessian would cost too much.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/minimize/curvature_probe.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// Some steps of CG on Hd = -g, with differences of gradients for the products. Their decrease is a
/// lower bound on the decrement.
///
/// The first steps meet the largest curvatures, such as those of penalties, which would hide all
/// the others. They are kept, and each later step is made conjugate to them, as in augmented CG
/// (Gaul, Gutknecht, Liesen and Nabben, SIAM J. Matrix Anal. Appl. 34, 2013).
///
/// The kept steps also give a preconditioner that owes nothing to the method, or to the units. For
/// any s with y = Hs, Cauchy and Schwarz give H_ii >= y_i^2 / s'y, and the largest such bound
/// stands for H_ii. A variable that the method has neglected has a slope that stands still while
/// the others change, so its bound is tiny and the next step goes its way.
template <class Problem>
class DecrementBound {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using Probe = CurvatureProbe<Problem>;
  static constexpr int rows = Vector::RowsAtCompileTime;

 public:
  DecrementBound(typename Problem::Size n, bool is_thorough)
      : n_(n), steps_((is_thorough ? 4 : 1) * fewest_steps) {
    r_.resize(n);
    s_.resize(n);
    if constexpr (rows < 0) vectors_.resize(n * vector_count);
  }

  /// `first` is the method's own step, which `expected` this decrease, or null.
  THALWEG_DETAIL_OUT_OF_LINE Decrement<Real> measure(Probe& probe, const Real* first,
                                                     double expected) {
    Iterates<Problem>& x = probe.iterates();
    std::fill_n(d(), Index{n_}, Real{0});
    std::fill_n(roots(), Index{n_}, Real{0});
    rescale(n_, -1.0, x.free_gradient().data(), r_.data());
    Real* s = s_.data();
    double decrease = 0;
    pairs_ = 0;
    for (Index step = 0; is_worth_a_step(x, step); ++step) {
      step == 0 ? copy(n_, first != nullptr ? first : r_.data(), s) : precondition(x, step == 1);
      conjugate(x, nullptr);
      const double slope = x.dot(r_.data(), s);
      if (!(std::abs(slope) > 0 && std::abs(slope) < infinity)) break;
      // Were `expected` on offer along s, this multiple would rise by what is wanted.
      const double furthest = 1 / x.relative_length(s);
      const double factor = std::min(
          2 * std::sqrt(probe.window().wanted * expected) / std::abs(slope), 1e-3 * furthest);
      rescale(n_, x.dot(x.free_gradient().data(), s) > 0 ? -factor : factor, s, s);
      const Parabola found = probe.along(s, y(), widest_guess<Real> * furthest / factor);
      if (found.kind == Parabola::unresolved) return {};
      if (found.kind == Parabola::level) {
        if (-found.change > std::max(probe.window().negligible, noise_multiple * probe.noise()))
          return {-found.change, s, false};
        break;
      }
      clear_blocked(x);
      if (step < kept) raise_roots(x, found.curvature);
      conjugate(x, y());  // Bounds may have bent the step.
      const double curvature = x.dot(s, y());
      if (!(curvature > least_pivot * found.curvature)) break;
      const double alpha = x.dot(r_.data(), s) / curvature;
      decrease += square(alpha) * curvature / 2;
      combine(n_, 1.0, d(), alpha, s, d());
      combine(n_, 1.0, r_.data(), -alpha, y(), r_.data());
      store_pair(std::min(step, kept), curvature);
    }
    return {decrease, d()};
  }

  /// For when a measurement has disproved the method's forecast. Without this, a run that is
  /// measured often enough would pass by chance.
  void double_steps(Index dimension) { steps_ = std::min(2 * steps_, 2 * dimension + kept); }

 private:
  static constexpr Index fewest_steps = 3;
  /// The number of first steps that are kept. A fixed size has them on the stack.
  static constexpr Index kept = rows <= 100 ? 8 : 2;
  static constexpr Index vector_count = 3 + 2 * (kept + 1);
  static constexpr double least_pivot = 1e-3;

  Real* d() { return vectors_.data(); }
  Real* roots() { return d() + n_; }  ///< Of the bounds on H_ii.
  Real* y() { return roots() + n_; }
  // The kept pairs, and then the last one.
  Real* s_of(Index k) { return y() + n_ * (2 * k + 1); }
  Real* y_of(Index k) { return s_of(k) + n_; }

  /// By the share r'M^-1 r / g'M^-1 g. CG removes the components of large curvature first, so a
  /// share near 1 may lie along small eigenvalues of H, where r'H^-1 r / 2 can still be large.
  bool is_worth_a_step(const Iterates<Problem>& x, Index step) {
    constexpr double solved = 1e-12;
    constexpr double unexplained = 0.5;
    if (step < fewest_steps) return true;
    const double share = residual(x, r_.data()) / residual(x, x.free_gradient().data());
    return step < steps_ ? share > solved : step <= kept && share > unexplained;
  }

  /// v'M^-1 v
  double residual(const Iterates<Problem>& x, const Real* v) {
    double sum = 0;
    for (Index i = 0; i < n_; ++i) sum += roots()[i] > 0 ? square(double{v[i]} / roots()[i]) : 0;
    return x.space().total(sum);
  }

  /// s = M^-1 r. The caller's own preconditioner has one turn.
  void precondition(Iterates<Problem>& x, bool may_use_given) {
    if constexpr (Problem::has_options && !Problem::is_sum_of_squares) {
      if (may_use_given && x.problem().has_preconditioner() && !x.box())
        return x.problem().precondition(r_, s_);
    }
    const Real* root = roots();
    for (Index i = 0; i < n_; ++i) s_[i] = root[i] > 0 ? r_[i] / root[i] / root[i] : 0;
  }

  /// Makes s conjugate to the stored steps, and keeps y = Hs unless that is null.
  void conjugate(const Iterates<Problem>& x, Real* y) {
    for (Index k = 0; k < pairs_; ++k) {
      const double beta = x.dot(s_.data(), y_of(k)) / curvatures_[k];
      combine(n_, 1.0, s_.data(), -beta, s_of(k), s_.data());
      if (y != nullptr) combine(n_, 1.0, y, -beta, y_of(k), y);
    }
  }

  void store_pair(Index k, double curvature) {
    copy(n_, s_.data(), s_of(k));
    copy(n_, y(), y_of(k));
    curvatures_[k] = curvature;
    pairs_ = k + 1;
  }

  void clear_blocked(const Iterates<Problem>& x) {
    for (Index i = 0; x.box() && i < n_; ++i) {
      if (is_blocked(*x.box(), x.current().x, x.current().g, i)) y()[i] = 0;
    }
  }

  void raise_roots(const Iterates<Problem>& x, double curvature) {
    const double factor = 1 / std::sqrt(curvature);
    for (Index i = 0; i < n_; ++i) {
      // A change below the rounding of g_i would have gone unseen.
      double root = factor * std::max<double>(std::abs(y()[i]), epsilon<Real> * std::abs(r_[i]));
      if constexpr (Problem::is_sum_of_squares) root = x.problem().column_norm(i);
      if constexpr (Problem::may_difference) {
        if (x.objective().uses_differences())
          root = std::max(root, std::sqrt(x.objective().differences().curvature(i)));
      }
      roots()[i] = std::max(roots()[i], static_cast<Real>(root));
    }
  }

  typename Problem::Size n_;
  Index steps_;
  Index pairs_ = 0;
  Vector r_, s_;
  std::conditional_t<(rows < 0), Buffer<Real>,
                     std::array<Real, std::max<Index>(rows* vector_count, 1)>>
      vectors_;
  std::array<double, kept + 1> curvatures_;  ///< s'y
};

}  // namespace thalweg::detail
