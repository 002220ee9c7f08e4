#pragma once

// Gauss and Newton's direction, damped to stay in a trust region.

#include <algorithm>
#include <cmath>
#include <memory>

#include "thalweg/least_squares/damped_step.hpp"
#include "thalweg/least_squares/secant_term.hpp"
#include "thalweg/least_squares/sparse_refinement.hpp"
#include "thalweg/least_squares/sum_of_squares.hpp"
#include "thalweg/minimize/methods/newton_cg.hpp"
#include "thalweg/minimize/methods/one_of.hpp"
#include "thalweg/minimize/methods/trust_cg.hpp"

namespace thalweg::detail {

/// A step that the model predicted poorly is corrected for the curvature that its own residuals
/// show, and if it still fails, solved for again with a smaller radius. Where J'J cannot be formed,
/// truncated CG bounds the step instead.
template <class Problem>
class LevenbergMarquardt : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using X = Iterates<Problem>;
  using Truncated = OneOf<Problem, NewtonCg, TrustCg>;

 public:
  using Rule = Backtracking;
  static constexpr bool takes_other_rules = false;

  explicit LevenbergMarquardt(Problem& problem) : problem_(problem), step_(problem) {}

  [[nodiscard]] MethodTraits traits() const {
    return {"levenberg-marquardt", loose_c2, takes_bounds | takes_scales};
  }

  void set_step_rule(const StepRule& rule) {
    require(std::holds_alternative<Backtracking>(rule),
            "least squares sets its steps by a trust region, and only backtracks");
  }

  SearchLine<double> next_line(X& x) {
    if (!problem_.is_linearised_at(x.current().x)) x.recompute_gradient();
    if (!(x.gradient_norm() < infinity) || !problem_.begin_iteration(x.current().f))
      return SearchLine<double>::ending_in(outcomes::non_finite_gradient);
    if constexpr (Problem::may_have_product) {
      if (!problem_.jacobian().has_normal_matrix() || truncated_) return truncated().next_line(x);
    }
    update_radius(x);
    secant_.update(x, step_.d());
    step_.reset_limits(x);
    return solve(x);
  }

  /// Leaves a line whose step of 1 lowers f, unless noise hides whether it does.
  THALWEG_DETAIL_INLINE void try_line(X& x, SearchLine<double>& line) {
    if (is_truncated() || !(line.slope < 0)) return;
    double change = change_at_step(x);
    problem_.adapt_curvature(-change / step_.predicted());
    if (rarely(!(-change >= good_agreement * step_.predicted())) && !is_hidden(x, change))
      change = improve(x, line, change);
    // While f falls fast, the residuals may yet become small (Fletcher and Xu, IMA J. Numer. Anal.
    // 7, 1987).
    const bool is_slow = -change < slow_share * x.current().f;
    const bool is_off = std::abs(change + step_.predicted()) > least_misfit * step_.predicted();
    if (is_slow && (is_off || secant_.is_learning()) && -change > 100 * x.noise().level &&
        problem_.jacobian().gram() != nullptr)
      secant_.note_trial(problem_, x.current().g, step_.d(), change);
  }

  /// Its forecast is |Q'r|^2 / 2, from a Jacobian that has been checked.
  THALWEG_DETAIL_OUT_OF_LINE std::optional<SearchLine<double>> undamped_line(X& x) {
    bool is_current = is_solved_at(x) && step_.is_whole() && secant_.matrix() == nullptr;
    if (!x.objective().has_exact_gradient() || !problem_.is_linearised_at(x.current().x)) {
      const auto may_call = [&] { return x.objective().count_call(); };
      if (!problem_.linearise(x.current().x, may_call)) return std::nullopt;
      // No decrease can exceed the cost, whatever the Jacobian.
      const bool is_exact_fit = x.current().f <= x.aim();
      if (!is_exact_fit && problem_.check_jacobian(may_call)) {
        x.recompute_gradient();
        is_current = false;
        radius_ = 0;
      }
      if (x.objective().limit_reached() || !(x.gradient_norm() < infinity)) return std::nullopt;
    }
    if (x.current().f <= x.aim() && !is_current)
      return SearchLine<double>{nullptr, 0, 0, 1, nullptr, true, x.current().f, true};
    if (is_truncated()) return std::nullopt;
    if (!is_current) {
      if (!problem_.begin_iteration(x.current().f)) return std::nullopt;
      secant_.suspend();
      step_.reset_limits(x);
      if (!step_.find(x, infinity, nullptr)) return std::nullopt;
    }
    SearchLine<double> line = line_of_step(x);
    if constexpr (Problem::may_have_product) {
      if (problem_.jacobian().form() == JacobianForm::sparse)
        line.forecast += refine_sparse_step(x, step_);
    }
    // If the last step gained a times its forecast, the curvature along it was 2 - a times the
    // model's.
    line.forecast = std::min(line.forecast / std::clamp(2 - agreement_, 0.01, 1.0), x.current().f);
    line.is_exact = (step_.is_whole() && problem_.trusts_jacobian()) || x.current().f <= x.aim();
    solved_at_ = not_a_number;
    return line;
  }

  /// The radius may have shrunk for a reason that no longer holds.
  bool restart() {
    if constexpr (Problem::may_have_product) {
      if (truncated_) return ++failures_ <= 2 && truncated_->restart();
    }
    radius_ = 0;
    return ++failures_ == 1;
  }

 private:
  /// Of the actual decrease with the predicted one.
  static constexpr double least_agreement = 1e-4;
  static constexpr double poor_agreement = 0.25;
  static constexpr double good_agreement = 0.75;
  static constexpr double exact_agreement = 0.99;
  /// The secant term starts with a step that lowers f by less than this share of itself, and whose
  /// decrease Gauss and Newton's model misses by more than the other. Easy fits never pay for it.
  static constexpr double slow_share = 0.2;
  static constexpr double least_misfit = 0.02;
  static constexpr double first_damping = 1e-4;

  [[nodiscard]] bool is_truncated() const {
    if constexpr (Problem::may_have_product)
      return truncated_ || !problem_.jacobian().has_normal_matrix();
    return false;
  }

  [[nodiscard]] double least_damping() const { return problem_.has_local_sets() ? damping_ : 0; }

  [[nodiscard]] bool is_solved_at(const X& x) const { return solved_at_ == x.current().f; }

  Truncated& truncated() {
    if (truncated_) return *truncated_;
    truncated_ = std::make_unique<Truncated>();
    problem_.box() ? truncated_->choose(NewtonCg{}, problem_)
                   : truncated_->choose(TrustCg{}, problem_);
    return *truncated_;
  }

  SearchLine<double> line_of_step(const X& x) {
    const double* d = step_.d().data();
    return {d, step_.slope(), x.max_abs(d), 1, nullptr, true, std::max(step_.predicted(), 0.0)};
  }

  THALWEG_DETAIL_OUT_OF_LINE SearchLine<double> solve(const X& x) {
    solved_at_ = not_a_number;
    while (!step_.find(x, radius_, secant_.matrix(), least_damping())) {
      if (secant_.matrix() == nullptr) return {step_.d().data(), 0, 1, 1};
      secant_.suspend();
    }
    if constexpr (Problem::has_options) {
      if (step_.limit_to_reach(x)) return solve(x);
    }
    solved_at_ = x.current().f;
    return line_of_step(x);
  }

  /// At first, no parameter is likely to be wrong by much more than its own size. A start at 0
  /// gives no such hint.
  ///
  /// A bound on |d| over thousands of local sets barely limits the step of any one, and each trial
  /// of a damping costs a factorisation. So such a fit follows Marquardt (SIAM J. Appl. Math. 11,
  /// 1963): it starts at `first_damping`, divides that after each good step, and has a radius only
  /// after a poor one.
  void update_radius(const X& x) {
    constexpr double least_share_of_residual = 1e-6;
    const Move& move = x.last_move();
    if (radius_ == 0 && problem_.has_local_sets()) {
      radius_ = infinity;
      damping_ = std::min(damping_, first_damping);
    } else if (radius_ == 0) {
      radius_ = step_.scaled_norm(x.current().x);
      if (radius_ <= least_share_of_residual * std::sqrt(2 * x.current().f)) radius_ = infinity;
    } else if (move.step != 0) {
      const double agreement = -move.change / step_.predicted();
      const double length = step_.length();
      agreement_ = move.is_measured && step_.is_whole() && secant_.matrix() == nullptr ? agreement
                                                                                       : agreement_;
      if (move.is_measured) failures_ = 0;
      if (move.step < 1) {
        radius_ = move.step * length;
      } else if (agreement < poor_agreement) {
        radius_ = length / 2;
      } else if (problem_.has_local_sets()) {
        radius_ = infinity;
        damping_ = step_.damping() / (agreement > exact_agreement ? 10 : 3);
      } else if (agreement > good_agreement) {
        radius_ = std::max(radius_, (agreement > exact_agreement ? 4 : 2) * length);
      }
    } else if (solved_at_ != x.current().f) {
      // The judge has found a way down that the radius did not allow.
      radius_ = std::max(radius_, step_.length());
      damping_ = 0;
    }
  }

  /// The point stays on the line, where the search finds it. Infinite where f is undefined.
  THALWEG_DETAIL_INLINE double change_at_step(X& x) {
    const Point<Vector>* point = x.try_step(step_.d().data(), 1);
    if (point == nullptr) return 0;
    return std::isfinite(point->f) ? point->f - x.current().f : infinity;
  }

  /// Then only the slopes of a line search can judge the step.
  [[nodiscard]] bool is_hidden(const X& x, double change) const {
    const double noise = std::max(x.noise().level, x.resolution().noise());
    return (step_.predicted() <= noise && change < infinity) || x.objective().limit_reached();
  }

  /// Returns the change in f at the new step.
  THALWEG_DETAIL_OUT_OF_LINE double improve(X& x, SearchLine<double>& line, double change) {
    constexpr int most_radii = 30;
    for (int radii = 1;; ++radii) {
      if (change < infinity) change = correct(x, change);
      if (-change > least_agreement * step_.predicted() || is_hidden(x, change)) break;
      x.abandon_line();
      if (change < infinity || !stop_at_walls(x, radii)) {
        // As far as the minimiser of the parabola through the two values and the slope.
        const double share = -step_.slope() / (2 * (change - step_.slope()));
        radius_ = (change < infinity ? std::clamp(share, 0.1, 0.5) : 0.25) *
                  std::min(step_.length(), radius_);
      }
      line = solve(x);
      // A step that has so little to offer is for the judge to explain.
      const bool is_spent = radii == most_radii || step_.predicted() <= x.resolution().noise();
      if (is_spent || !(line.slope < 0)) return line.slope = 0;
      change = change_at_step(x);
      if (-change >= good_agreement * step_.predicted()) break;
    }
    return change;
  }

  /// What the trial's residuals have beyond r + Jd is their curvature along d, at no cost in calls.
  /// A step that takes it back follows the valley, as geodesic acceleration does (Transtrum, Machta
  /// and Sethna, Phys. Rev. Lett. 104, 2010). Each is tried only if it promises a good gain.
  double correct(X& x, double change) {
    constexpr int most_corrections = 3;
    constexpr double longest_share = 0.5;
    constexpr double least_gain = 0.1;
    Vector& d = step_.d();
    straight_ = d;
    next_.resize(d.size());
    for (int k = 0; k < most_corrections && -change < good_agreement * step_.predicted(); ++k) {
      if (change == 0) break;
      problem_.gradient_of_remainder(d, next_);
      if (!(step_.solve_again(next_) <= longest_share * step_.length())) break;
      combine(x.size(), 1.0, straight_.data(), 1.0, next_.data(), next_.data());
      step_.cut_to_limits(next_);
      if (x.longest_step(next_.data()) < 1) break;
      const double hope = problem_.predict_from_latest(d, next_) - x.current().f;
      if (!(hope < 0 && change - hope > least_gain * step_.predicted())) break;
      x.abandon_line();
      d.swap(next_);
      const double corrected = change_at_step(x);
      if (!(corrected < change)) {
        x.abandon_line();
        d.swap(next_);
        return -change > least_agreement * step_.predicted() ? change_at_step(x) : change;
      }
      change = corrected;
    }
    return change;
  }

  /// f is undefined at the step. If that has happened before, one variable is likely to be at a
  /// wall, as an exponent is at 0, and shorter steps would stop all the others with it. This finds
  /// such a variable by bisection, and limits it. Returns whether it did.
  bool stop_at_walls(X& x, int attempt) {
    constexpr int most_walls = 4;
    if (++undefined_steps_ < 3 || attempt > most_walls) return false;
    const Vector& d = step_.d();
    const auto is_defined = [&](Index begin, Index end, double share) {
      next_.setZero(d.size());
      for (Index j = begin; j < end; ++j) next_[j] = d[j];
      return std::isfinite(x.change_at(next_.data(), share));
    };
    Index begin = 0;
    for (Index end = d.size(); end - begin > 1;) {
      const Index middle = (begin + end) / 2;
      (is_defined(begin, middle, 1) ? begin : end) = middle;
    }
    if (is_defined(begin, begin + 1, 1)) return false;
    double share = 0.5;
    while (share > 0 && !is_defined(begin, begin + 1, share)) share = share > 1e-2 ? share / 8 : 0;
    step_.limit(x, begin, share * d[begin]);
    return true;
  }

  Problem& problem_;
  DampedStep<Problem> step_;
  SecantTerm<Problem> secant_;
  std::conditional_t<Problem::may_have_product, std::unique_ptr<Truncated>, Absent> truncated_;
  Vector straight_;  ///< These two are used only after a poor step.
  Vector next_;
  double radius_ = 0;                ///< 0 to have one chosen.
  double damping_ = first_damping;   ///< The least, in a fit with local sets.
  double solved_at_ = not_a_number;  ///< The cost where the step was solved for.
  double agreement_ = 1;             ///< Of the last undamped step.
  int failures_ = 0;
  int undefined_steps_ = 0;
};

}  // namespace thalweg::detail
