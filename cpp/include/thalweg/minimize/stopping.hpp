#pragma once

// The stopping rule.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/stiffness.hpp"

namespace thalweg::detail {

struct CriterionText {
  const char* name;
  const char* reason;
};

inline CriterionText text_of(Criterion criterion) {
  switch (criterion) {
    case Criterion::scale_free:
      return {"default", "f can fall no further than a negligible amount"};
    case Criterion::gtol: return {"gtol", "the gradient is within gtol"};
    case Criterion::ftol_abs: return {"ftol_abs", "the change in f is within ftol_abs"};
    case Criterion::ftol_rel: return {"ftol_rel", "the relative change in f is within ftol_rel"};
    case Criterion::xtol_abs: return {"xtol_abs", "the change in x is within xtol_abs"};
    case Criterion::xtol_rel: return {"xtol_rel", "the relative change in x is within xtol_rel"};
    case Criterion::none: break;
  }
  return {"", ""};
}

/// Decides when a run has converged.
///
/// The default rule measures f against the smaller of |f| and its fall since the start. The last
/// twentieth of the iterations must have lowered it by a negligible share of that, and no single
/// variable may offer more than a far smaller share, or than the noise if no step helps. Where f
/// vanishes, and so offers no scale, the same is asked of the moves in x.
template <class Vector>
class Stopping {
  using Real = typename Vector::Scalar;

 public:
  explicit Stopping(Index n) : stiffness_(n) {}

  static bool is_default(const MinimizeSettings& rules) {
    return !rules.gtol && !rules.ftol_abs && !rules.ftol_rel && !rules.xtol_abs && !rules.xtol_rel;
  }

  void start(const Iterates<Vector>& iterates) {
    first_value_ = iterates.current().f;
    earlier_gradient_ = iterates.gradient_norm();
  }

  Stiffness<Vector>& stiffness() { return stiffness_; }

  [[nodiscard]] double decrease(const Iterates<Vector>& iterates) const {
    return std::abs(first_value_ - iterates.current().f);
  }

  [[nodiscard]] bool is_vanishing(const Iterates<Vector>& iterates) const {
    return std::abs(iterates.current().f) <= vanishing * decrease(iterates);
  }

  void begin_iteration(const Iterates<Vector>& iterates) {
    gradient_before_ = iterates.gradient_norm();
    change_ = distance_ = relative_distance_ = 0;
    has_solved_quadratic_ = false;
    stiffness_.age();
  }

  void note_move(const Iterates<Vector>& iterates, const MinimizeSettings& rules) {
    const Move& move = iterates.last_move();
    change_ += move.change;
    travelled_ += move.distance;
    distance_ = std::max(distance_, move.distance);
    if (rules.gtol) return;
    const Point<Vector>& now = iterates.current();
    const Point<Vector>& before = iterates.previous();
    double share = infinity;
    if (is_vanishing(iterates)) {
      share = iterates.space().largest(largest_term(iterates.size(), [&](Index i) {
        return std::abs(now.x[i] - before.x[i]) / size_of(iterates, i);
      }));
    }
    relative_distance_ = std::max(relative_distance_, share);
    has_solved_quadratic_ = solves_quadratic(iterates, share);
    const auto is_short = [&](double gain) {
      return std::abs(move.change) <= gain * scale_of_f(iterates) ||
             share <= std::min(near_end, std::sqrt(gain));
    };
    earlier_gradient_ = is_short(last_gains * offer_share(iterates))
                            ? std::max(earlier_gradient_, gradient_before_)
                            : sudden_fall * gradient_before_;
    if (!is_short(near_end)) return stiffness_.forget();
    if (now.has_gradient && before.has_gradient && !iterates.objective().uses_differences())
      stiffness_.observe(now.g, before.g, move.sy());
  }

  void end_iteration(const Iterates<Vector>& iterates) {
    ++iterations_;
    ++quiet_iterations_;
    quiet_decrease_ += std::abs(change_);
    const bool has_settled = relative_distance_ <= quiet_move(iterates);
    if (has_settled) quiet_decrease_ = 0;
    if (is_quiet(iterates, quiet_decrease_)) return;
    quiet_decrease_ = 0;
    quiet_iterations_ = 0;
  }

  [[nodiscard]] Criterion test(const Iterates<Vector>& iterates,
                               const MinimizeSettings& rules) const {
    const Point<Vector>& current = iterates.current();
    const double gradient = std::max(iterates.gradient_norm(), current.gradient_error);
    if (rules.gtol && gradient <= *rules.gtol) return Criterion::gtol;
    if (distance_ > 0) {
      const double change = std::abs(change_);
      if (rules.ftol_abs && change <= *rules.ftol_abs) return Criterion::ftol_abs;
      if (rules.ftol_rel && change <= *rules.ftol_rel * std::abs(current.f))
        return Criterion::ftol_rel;
      if (rules.xtol_abs && distance_ <= *rules.xtol_abs) return Criterion::xtol_abs;
      if (rules.xtol_rel && distance_ <= *rules.xtol_rel * current.x_norm)
        return Criterion::xtol_rel;
    }
    const bool holds = is_default(rules) && (has_solved_quadratic_ ||
                                             (quiet_beyond_need() >= 0 && is_stationary(iterates)));
    return holds || (!rules.gtol && gradient == 0) ? Criterion::scale_free : Criterion::none;
  }

  /// For how many more iterations f has stood still than the default rule asks.
  [[nodiscard]] Index quiet_beyond_need() const {
    return quiet_iterations_ - 1 - iterations_ / quiet_share;
  }

  /// Whether a search that failed had nothing to find, if it expected this decrease.
  [[nodiscard]] bool excuses_failure(const Iterates<Vector>& iterates,
                                     const MinimizeSettings& rules, double expected) const {
    return !rules.gtol && decrease(iterates) > 0 &&
           (is_vanishing(iterates) || is_quiet(iterates, expected)) && is_stationary(iterates);
  }

  /// Whether the decrease that a good model predicts spares the run its last, quiet iteration.
  [[nodiscard]] bool accepts_forecast(const Iterates<Vector>& iterates,
                                      const MinimizeSettings& rules, double predicted) const {
    return is_default(rules) && predicted <= offer_share(iterates) * scale_of_f(iterates) &&
           is_stationary(iterates);
  }

  /// When no step helps, and f is smooth, with noise of this standard deviation. Noise that hides
  /// all changes in f excuses nothing.
  [[nodiscard]] bool accepts_stall(const Iterates<Vector>& iterates, const MinimizeSettings& rules,
                                   double deviation, bool sees_curvature) const {
    const Objective<Vector>& objective = iterates.objective();
    const double noise =
        deviations * std::max(deviation, objective.precision() * std::abs(iterates.current().f));
    // A variable without effect shows no curvature, but the others may show that f can be read.
    const bool is_idle = iterates.gradient_norm() == 0 && objective.differences().sees_change();
    const bool sees_change =
        sees_curvature || is_idle || noise <= coarsest_noise * decrease(iterates);
    return !rules.gtol && sees_change && offers_at_most(iterates, noise);
  }

  /// Whether f would change by a good share of its fall if some variable moved by its own size.
  [[nodiscard]] bool is_still_falling(const Iterates<Vector>& iterates) const {
    const double change = largest_term(iterates.size(), [&](Index i) {
      return std::abs(iterates.free_gradient()[i]) *
             std::max(1.0, std::abs(double{iterates.current().x[i]}));
    });
    return iterates.space().largest(change) > near_end * decrease(iterates);
  }

 private:
  /// What one variable may offer, as a share of f. It leaves x with five or six digits.
  static constexpr double least_offer = 1e-11;
  /// What the last iterations may have gained. That is mostly far more than what remains, but it
  /// also covers valleys, along which no single variable can go.
  static constexpr double quiet_gain = 1e-8;
  /// A slow run gains little in each iteration, so the last of this many parts of it is judged.
  static constexpr Index quiet_share = 20;
  /// Below this share of its fall, f is taken to be on its way to 0.
  static constexpr double vanishing = 1e-10;
  /// Curvature is collected from the steps that gain less than this share of f, or move x by
  /// less than it.
  static constexpr double near_end = 1e-3;
  /// Over the steps that gain less than this many offers, the gradient of a smooth function falls
  /// to far below the next share, and that of a function with a kink does not. It may instead fall
  /// by a further factor in the one step before them.
  static constexpr double last_gains = 1e6;
  static constexpr double smooth_fall = 0.02;
  static constexpr double sudden_fall = 1e-4;
  /// Where f vanishes, what one variable has left to go is this much less than the last moves.
  static constexpr double move_margin = 100;
  /// With more noise than this share of the fall, a valley could hide a good part of it.
  static constexpr double coarsest_noise = 1e-4;
  /// An offer of up to this many times the noise cannot be told from none.
  static constexpr double deviations = 16;

  /// A sum of squares has no arbitrary constant.
  [[nodiscard]] double scale_of_f(const Iterates<Vector>& iterates) const {
    if (iterates.problem().hessian_diagonal != nullptr) return iterates.current().f;
    return std::min(std::abs(iterates.current().f), decrease(iterates));
  }

  /// A variable that is far from 0 may still vary over a short range.
  [[nodiscard]] double size_of(const Iterates<Vector>& iterates, Index i) const {
    return std::min(iterates.objective().size(iterates.current().x, i), travelled_);
  }

  static double offer_share(const Iterates<Vector>& iterates) {
    return std::max(least_offer, iterates.objective().gradient_precision() / deviations);
  }
  static double quiet_move(const Iterates<Vector>& iterates) {
    return std::sqrt(offer_share(iterates));
  }

  [[nodiscard]] bool is_quiet(const Iterates<Vector>& iterates, double gain) const {
    return gain <=
           std::max(quiet_gain, iterates.objective().gradient_precision()) * scale_of_f(iterates);
  }

  /// A quadratic holds no surprises, so a step that all but removes every slope needs no second.
  /// Where f vanishes, what such a step of this `share` of x leaves must be a negligible move.
  [[nodiscard]] bool solves_quadratic(const Iterates<Vector>& iterates, double share) const {
    const Point<Vector>& now = iterates.current();
    const Point<Vector>& before = iterates.previous();
    if (!iterates.problem().is_quadratic || !now.has_gradient || !before.has_gradient ||
        (is_vanishing(iterates) && least_offer * share > quiet_move(iterates) / move_margin))
      return false;
    const auto remains = [&](Index i) {
      return std::abs(now.g[i]) <= least_offer * std::abs(before.g[i]) ? 0.0 : 1.0;
    };
    return !iterates.space().any(largest_term(iterates.size(), remains) > 0);
  }

  [[nodiscard]] bool is_stationary(const Iterates<Vector>& iterates) const {
    // Curvature that was not inferred from steps is not inflated by a kink.
    return (iterates.problem().hessian_diagonal != nullptr ||
            iterates.gradient_norm() <= smooth_fall * earlier_gradient_) &&
           offers_at_most(iterates, deviations * iterates.objective().differences().measured_noise(
                                                     iterates.current().f));
  }

  /// Whether no variable can lower f by more than its share or the noise, or has any way to go.
  [[nodiscard]] bool offers_at_most(const Iterates<Vector>& iterates, double noise) const {
    const Objective<Vector>& objective = iterates.objective();
    const Point<Vector>& current = iterates.current();
    const double offer = std::max(offer_share(iterates) * scale_of_f(iterates), noise);
    const double slope_over_root = std::sqrt(2 * offer);
    const double unseen = std::max(epsilon<Real> * std::abs(current.f), noise);
    const double least_move = is_vanishing(iterates) ? quiet_move(iterates) / move_margin : 0;
    const Vector* diagonal = iterates.problem().hessian_diagonal;
    const auto offers_more = [&](Index i) {
      double slope = std::abs(iterates.free_gradient()[i]);
      double root = diagonal != nullptr ? std::sqrt((*diagonal)[i]) : stiffness_.root(i);
      if (objective.uses_differences()) {
        slope -= objective.differences().error(i);
        root = std::sqrt(objective.differences().curvature(i));
      }
      const double move =
          std::max(least_move * size_of(iterates, i),
                   roundings_in_tie * objective.precision() * std::abs(current.x[i]));
      return slope <= root * std::max(slope_over_root, root * move) ||
                     slope * objective.size(current.x, i) <= unseen
                 ? 0.0
                 : 1.0;
    };
    return !iterates.space().any(largest_term(iterates.size(), offers_more) > 0);
  }

  Stiffness<Vector> stiffness_;
  double first_value_ = 0;
  double travelled_ = 0;
  double earlier_gradient_ = 0;  ///< The largest over the last gains.
  Index iterations_ = 0;
  Index quiet_iterations_ = 0;
  double quiet_decrease_ = 0;
  // Of the present iteration:
  double gradient_before_ = 0;
  double change_ = 0;
  double distance_ = 0;
  double relative_distance_ = 0;
  bool has_solved_quadratic_ = false;
};

}  // namespace thalweg::detail
