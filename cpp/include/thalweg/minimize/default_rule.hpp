#pragma once

// Collects the numbers that the default rule of criteria/minimum.hpp tests.

#include <algorithm>
#include <cmath>

#include "thalweg/criteria/minimum.hpp"
#include "thalweg/minimize/curvature_bounds.hpp"
#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

/// It follows every move of a run that has no gtol.
template <class Problem>
class DefaultRule {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using X = Iterates<Problem>;

 public:
  explicit DefaultRule(Index n) : curvatures_(n) {}

  CurvatureBounds<Vector>& curvatures() { return curvatures_; }

  THALWEG_DETAIL_INLINE static ValueScale scale_at(const X& x) {
    return {x.current().f, x.fall(), x.objective().gradient_precision(),
            Problem::is_sum_of_squares};
  }

  void start(const X& x) { earlier_gradient_ = x.gradient_norm(); }

  void begin_iteration(const X& x) {
    gradient_before_ = x.gradient_norm();
    relative_distance_ = 0;
    has_solved_quadratic_ = false;
    curvatures_.age();
  }

  THALWEG_DETAIL_INLINE void note_move(const X& x, double travelled) {
    const Move& move = x.last_move();
    const ValueScale f = scale_at(x);
    travelled_ = travelled;
    const double share = f.tends_to_zero() ? relative_move(x) : infinity;
    relative_distance_ = std::max(relative_distance_, share);
    if constexpr (Problem::may_be_quadratic) has_solved_quadratic_ = solves_quadratic(x, share);
    const auto is_short = [&](double gain) {
      return std::abs(move.change) <= gain * f.size() ||
             (share <= near_end && square(share) <= gain);
    };
    earlier_gradient_ = is_short(last_decreases * f.negligible_share())
                            ? std::max(earlier_gradient_, gradient_before_)
                            : sudden_fall * gradient_before_;
    if constexpr (!Problem::is_sum_of_squares) {
      if (!is_short(near_end)) return curvatures_.forget();
      if (x.current().has_gradient && x.previous().has_gradient &&
          !x.objective().uses_differences())
        curvatures_.observe(x.current().g, x.previous().g, move.sy());
    }
  }

  THALWEG_DETAIL_INLINE void end_iteration(const X& x, double change) {
    const ValueScale f = scale_at(x);
    ++idle_iterations_;
    idle_decrease_ += std::abs(change);
    if (square(relative_distance_) <= f.negligible_share()) idle_decrease_ = 0;
    if (!f.is_negligible(idle_decrease_)) forget_idle_iterations();
  }

  void forget_idle_iterations() {
    idle_decrease_ = 0;
    idle_iterations_ = 0;
  }

  /// The rule can hold only if this is not negative, or a quadratic was solved.
  [[nodiscard]] Index idle_surplus(Index iterations) const {
    return surplus_of_idle_iterations(idle_iterations_, iterations);
  }

  [[nodiscard]] bool has_solved_quadratic() const { return has_solved_quadratic_; }

  /// Whether the gradient has fallen as a smooth function's does, and every variable has settled.
  [[nodiscard]] bool is_stationary(const X& x) const {
    double noise = 0;
    if constexpr (Problem::may_difference)
      noise = noise_multiple * x.objective().differences().measured_noise(x.current().f);
    // The curvature of a sum of squares is not inferred from steps, so no kink can inflate it.
    return (Problem::is_sum_of_squares ||
            gradient_has_fallen(x.gradient_norm(), earlier_gradient_)) &&
           have_all_settled(x, noise);
  }

  /// Whether no variable can lower f by more than its share or the noise, or has any way to go.
  [[nodiscard]] THALWEG_DETAIL_OUT_OF_LINE bool have_all_settled(const X& x, double noise) const {
    const Objective<Problem>& objective = x.objective();
    const Point<Vector>& current = x.current();
    const ValueScale f = scale_at(x);
    const double decrease = std::max(f.negligible_share() * f.size(), noise);
    const double unseen = std::max(epsilon<Real> * std::abs(current.f), noise);
    const double least_share = f.tends_to_zero() ? f.negligible_move() / move_margin : 0;
    const double rounding = roundings_in_tie * objective.precision().unit();
    bool are_settled = true;
    for (Index i = 0; are_settled && i < x.size(); ++i) {
      VariableModel v{std::abs(x.free_gradient()[i]), curvatures_.root(i),
                      objective.size(current.x, i),
                      std::max(least_share * range_of(x, i), rounding * std::abs(current.x[i]))};
      if constexpr (Problem::is_sum_of_squares) v.root_curvature = x.problem().column_norm(i);
      if constexpr (Problem::may_difference) {
        if (objective.uses_differences()) {
          v.slope -= objective.differences().error(i);
          v.root_curvature = std::sqrt(objective.differences().curvature(i));
        }
      }
      are_settled = has_settled(v, decrease, unseen);
    }
    return !x.space().any(!are_settled);
  }

 private:
  /// Curvature is collected from the steps that lower f by less than this share, or move x by less.
  static constexpr double near_end = 1e-3;
  /// The gradient must fall over the steps whose decreases are below this many negligible ones. It
  /// may instead fall by the further factor in the one step before them.
  static constexpr double last_decreases = 1e6;
  static constexpr double sudden_fall = 1e-4;

  /// A variable that is far from 0 may still vary over a short range.
  [[nodiscard]] double range_of(const X& x, Index i) const {
    return std::min(x.objective().size(x.current().x, i), travelled_);
  }

  [[nodiscard]] THALWEG_DETAIL_OUT_OF_LINE double relative_move(const X& x) const {
    return x.space().largest(largest_term(x.size(), [&](Index i) {
      return std::abs(x.current().x[i] - x.previous().x[i]) / range_of(x, i);
    }));
  }

  /// On a quadratic, a step that all but removes every slope needs no second. Where f tends to 0,
  /// what such a step of this `share` of x leaves must be a negligible move.
  [[nodiscard]] bool solves_quadratic(const X& x, double share) const {
    const Point<Vector>& now = x.current();
    const Point<Vector>& before = x.previous();
    const ValueScale f = scale_at(x);
    if (!x.problem().is_quadratic || !now.has_gradient || !before.has_gradient ||
        (f.tends_to_zero() && negligible_decrease * share > f.negligible_move() / move_margin))
      return false;
    const auto remains = [&](Index i) {
      return std::abs(now.g[i]) <= negligible_decrease * std::abs(before.g[i]) ? 0.0 : 1.0;
    };
    return !x.space().any(largest_term(x.size(), remains) > 0);
  }

  CurvatureBounds<Vector> curvatures_;
  double travelled_ = 0;
  double earlier_gradient_ = 0;  ///< The largest over the steps with the last decreases.
  Index idle_iterations_ = 0;    ///< The last ones, whose decreases add up to a negligible one.
  double idle_decrease_ = 0;

  // Of the present iteration:
  double gradient_before_ = 0;
  double relative_distance_ = 0;
  bool has_solved_quadratic_ = false;
};

}  // namespace thalweg::detail
