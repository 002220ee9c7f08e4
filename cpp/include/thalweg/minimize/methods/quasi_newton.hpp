#pragma once

// What the methods that use curvature pairs share.

#include <algorithm>
#include <vector>

#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/first_step.hpp"

namespace thalweg::detail {

/// An estimate of the inverse Hessian: the BFGS updates of gamma diag(weights) by some pairs.
template <class Real>
struct PairedInverse {
  Index n = 0;
  std::vector<const Real*> s;  ///< From the oldest.
  std::vector<const Real*> y;
  const float* weights = nullptr;
  double gamma = 1;

  /// v = Hv, by Nocedal's two loops (Math. Comp. 35, 1980).
  void apply(Real* v) const {
    const auto count = static_cast<Index>(s.size());
    std::vector<double> sy(count);
    std::vector<double> alpha(count);
    for (Index k = count - 1; k >= 0; --k) {
      sy[k] = dot(n, s[k], y[k]);
      alpha[k] = dot(n, s[k], v) / sy[k];
      combine(n, 1.0, v, -alpha[k], y[k], v);
    }
    for (Index i = 0; i < n; ++i)
      v[i] *= static_cast<Real>(gamma * (weights != nullptr ? weights[i] : 1));
    for (Index k = 0; k < count; ++k)
      combine(n, 1.0, v, alpha[k] - dot(n, y[k], v) / sy[k], s[k], v);
  }
};

/// Whether s'y is positive beyond rounding.
inline bool has_curvature(double sy, const Move& move, double precision) {
  constexpr double roundings = 16;  // Of s'g, one of the two terms whose difference is s'y.
  return sy > -roundings * precision * move.step * move.slope_before && sy > 0 && sy < infinity;
}

/// The step along d when there is no pair. A move that showed no curvature is followed by a longer
/// one. The first comes from the Hessian, if one was given.
template <class Problem, class Real>
double first_quasi_newton_step(Iterates<Problem>& iterates, [[maybe_unused]] const Real* d,
                               [[maybe_unused]] double slope, double length) {
  const Move& move = iterates.last_move();
  if (move.step != 0) return max_move_growth * move.distance / length;
  const double guess = initial_step(iterates, length);
  if constexpr (Problem::may_have_hessian || Problem::may_have_product) {
    const Problem& problem = iterates.problem();
    if (problem.is_quadratic || !(problem.has_hessian() || problem.has_product())) return guess;
    HessianProduct<Problem> hessian(iterates.size());
    hessian.move_to(iterates);
    auto product = iterates.current().x;
    const double curvature = iterates.space().total(hessian.apply(d, product.data()));
    if (curvature > 0) return std::min(-slope / curvature, max_newton_reach * guess);
  }
  return guess;
}

/// After a step that showed no curvature the model's steps are too short, so the trial step grows.
template <class Problem, class Real>
THALWEG_DETAIL_INLINE SearchLine<Real> quasi_newton_line(const Iterates<Problem>& iterates,
                                                         const Real* d, double slope, double length,
                                                         bool has_new_pair) {
  const Move& move = iterates.last_move();
  if (length == infinity) return {d, 0, 1, 1};
  if (!has_new_pair && move.step != 0)
    return {d, slope, length, std::max(1.0, max_move_growth * move.distance / length)};
  return SearchLine<Real>::to_minimiser(d, slope, length);
}

}  // namespace thalweg::detail
