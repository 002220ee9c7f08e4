#pragma once

// Gauss and Newton's direction, damped to stay in a trust region (Moré, The Levenberg-Marquardt
// algorithm: implementation and theory, 1978).

#include <algorithm>
#include <cmath>
#include <memory>

#include "thalweg/least_squares/sum_of_squares.hpp"
#include "thalweg/minimize/methods/newton_cg.hpp"
#include "thalweg/minimize/methods/one_of.hpp"
#include "thalweg/minimize/methods/trust_cg.hpp"

namespace thalweg::detail {

/// s = -(J'J + damping I)^-1 g in the problem's scaled variables, with the least damping that keeps
/// s within the radius. A step that fails is shortened, not solved for again. Where J'J cannot be
/// formed, truncated CG bounds the step instead.
template <class Problem>
class LevenbergMarquardt : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Matrix = std::remove_reference_t<decltype(std::declval<Problem&>().normal_matrix())>;
  using Truncated = OneOf<Problem, NewtonCg, TrustCg>;

 public:
  using Rule = Backtracking;
  static constexpr bool takes_other_rules = false;

  explicit LevenbergMarquardt(Problem& problem) : problem_(problem), active_(problem) {
    for (Vector* vector : {&d_, &s_, &right_, &work_}) vector->resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {"levenberg-marquardt", loose_c2, takes_bounds | takes_scales};
  }

  void set_step_rule(const StepRule& rule) {
    require(std::holds_alternative<Backtracking>(rule),
            "least squares sets its steps by a trust region, and only backtracks");
  }

  SearchLine<double> next_line(Iterates<Problem>& iterates) {
    if (!problem_.is_linearised_at(iterates.current().x)) iterates.recompute_gradient();
    if (!(iterates.gradient_norm() < infinity))
      return SearchLine<double>::ending_in(outcomes::non_finite_gradient);
    problem_.begin_iteration();
    if constexpr (Problem::may_have_product) {
      if (!problem_.jacobian().has_normal_matrix() || truncated_)
        return truncated().next_line(iterates);
    }
    update_radius(iterates);
    Matrix& h = problem_.normal_matrix();
    if (!h.is_finite()) return SearchLine<double>::ending_in(outcomes::non_finite_gradient);
    const double* g = iterates.free_gradient().data();
    unscale(-1, g, right_);
    if (!find_step(iterates, h)) return {d_.data(), 0, 1, 1};

    const double slope = iterates.dot(g, d_.data());
    const bool is_whole = !iterates.box() || is_uncut();
    length_ = iterates.box() ? scaled_norm(d_) : norm(s_);
    predicted_ = (damping_ * square(length_) - slope) / 2;
    SearchLine<double> line{d_.data(), slope, 0, 1};
    if (is_whole && !is_undamped_ && iterates.objective().count_call())
      line.slope = accelerate(iterates, h, slope);
    line.length = iterates.max_abs(d_.data());
    line.is_forecast = is_undamped_ && is_whole;
    return line;
  }

  /// A far shorter step turns towards the gradient. If that fails too, the Jacobian is to blame.
  bool restart() {
    constexpr double shrinkage = 1e-3;
    constexpr int most_shrinkages = 2;
    bool shrinks = ++failures_ <= most_shrinkages;
    if constexpr (Problem::may_have_product) {
      if (truncated_) shrinks = truncated_->restart();
    }
    if (shrinks) {
      radius_ = shrinkage * length_;
      return true;
    }
    failures_ = 0;
    radius_ = 0;
    return problem_.refine_differences();
  }

 private:
  /// Of the actual decrease with the predicted one.
  static constexpr double poor_agreement = 0.25;
  static constexpr double good_agreement = 0.75;
  static constexpr double exact_agreement = 0.99;
  /// A step may be this much longer than the radius, since each better fit costs a factorisation.
  static constexpr double radius_margin = 1.25;
  static constexpr int most_trials = 12;
  /// For a large sparse problem, whose equations are solved by iteration.
  static constexpr double rtol = 1e-5;

  [[nodiscard]] double scaled_norm(const Vector& v) const {
    double squares = 0;
    for (Index j = 0; j < v.size(); ++j)
      squares += problem_.units()[j] > 0 ? square(v[j] / problem_.units()[j]) : 0;
    return std::sqrt(squares);
  }

  [[nodiscard]] double norm(const Vector& v) const {
    return std::sqrt(dot(problem_.size(), v.data(), v.data()));
  }

  /// out = factor v units()
  void unscale(double factor, const double* v, Vector& out) const {
    for (Index j = 0; j < problem_.size(); ++j) out[j] = factor * v[j] * problem_.units()[j];
  }

  /// Whether the bounds have left d as it was solved for.
  [[nodiscard]] bool is_uncut() const {
    for (Index j = 0; j < d_.size(); ++j) {
      if (d_[j] != s_[j] * problem_.units()[j]) return false;
    }
    return true;
  }

  Truncated& truncated() {
    if (truncated_) return *truncated_;
    truncated_ = std::make_unique<Truncated>();
    problem_.box() ? truncated_->choose(NewtonCg{}, problem_)
                   : truncated_->choose(TrustCg{}, problem_);
    return *truncated_;
  }

  /// Sets s and d.
  bool find_step(const Iterates<Problem>& iterates, Matrix& h) {
    const auto solve = [&](bool keeps_damping) {
      return (keeps_damping ? solve_damped(h, right_, s_) : find_damping(h)) &&
             (unscale(1, s_.data(), d_), true);
    };
    if constexpr (Problem::has_options) {
      int rounds = 0;
      const auto solve_free = [&] { return move_held_to_right_side(h), solve(rounds++ > 0); };
      if (iterates.box()) return active_.find_step(iterates, d_, solve_free);
    }
    return solve(false);
  }

  /// At first, no parameter is likely to be wrong by much more than its own size. A start at 0
  /// gives no such hint.
  void update_radius(const Iterates<Problem>& iterates) {
    constexpr double least_share_of_residual = 1e-6;
    const Move& move = iterates.last_move();
    if (radius_ == 0) {
      radius_ = scaled_norm(iterates.current().x);
      if (radius_ <= least_share_of_residual * std::sqrt(2 * iterates.current().f))
        radius_ = infinity;
    } else if (move.step != 0) {
      const double agreement = -move.change / predicted_;
      if (move.is_measured) failures_ = 0;
      if (move.step < 1) {
        radius_ = move.step * length_;
      } else if (agreement < poor_agreement) {
        radius_ = length_ / 2;
      } else if (agreement > good_agreement) {
        radius_ = std::max(radius_, (agreement > exact_agreement ? 4 : 2) * length_);
      }
    }
  }

  void move_held_to_right_side(Matrix& h) {
    if (active_.write_steps(s_)) {
      for (Index j = 0; j < s_.size(); ++j) s_[j] = s_[j] != 0 ? s_[j] / problem_.units()[j] : 0;
      h.apply(s_.data(), work_.data());
      combine(problem_.size(), 1.0, right_.data(), -1.0, work_.data(), right_.data());
    }
    active_.clear_held(right_.data());
    active_.isolate_held(h);
  }

  /// A step that the radius limits is mostly in a curved valley. This adds the second-order term of
  /// a geodesic to it (Transtrum, Machta and Sethna, Phys. Rev. Lett. 104, 2010). Returns its
  /// slope.
  THALWEG_DETAIL_OUT_OF_LINE double accelerate(const Iterates<Problem>& iterates, Matrix& h,
                                               double slope) {
    constexpr double most_acceleration = 0.75;
    constexpr double least_slope = 0.1;
    problem_.second_derivative_along(d_, work_);
    unscale(-1, work_.data(), work_);
    if (iterates.box()) active_.clear_held(work_.data());
    if (iterates.max_abs(work_.data()) == infinity || !solve_damped(h, work_, s_)) return slope;
    unscale(0.5, s_.data(), work_);
    combine(problem_.size(), 1.0, d_.data(), 1.0, work_.data(), work_.data());
    const double new_slope = iterates.dot(iterates.free_gradient().data(), work_.data());
    if (!(norm(s_) <= most_acceleration * length_ && new_slope < least_slope * slope)) return slope;
    d_ = work_;
    return new_slope;
  }

  THALWEG_DETAIL_OUT_OF_LINE bool solve_damped(Matrix& h, const Vector& b, Vector& x) {
    return h.solve(damping_, b.data(), x.data(), rtol);
  }

  /// Newton's method on 1 / |s|, which is nearly linear in the damping (Hebden, 1973). From below
  /// it never overshoots. It starts from the last damping, unless there was none.
  bool find_damping(Matrix& h) {
    constexpr double growth = 100;
    constexpr double least_share = 1e-30;
    double least = least_share * h.magnitude();
    damping_ = is_undamped_ ? least : std::max(damping_, least);
    for (int trial = 0; trial < most_trials; ++trial) {
      if (!solve_damped(h, right_, s_)) {
        damping_ = least = std::max(growth * damping_, epsilon<double> * h.magnitude());
        continue;
      }
      const double length = norm(s_);
      is_undamped_ = damping_ == least && length <= radius_margin * radius_;
      if (is_undamped_ || (length <= radius_margin * radius_ && radius_margin * length >= radius_))
        return true;
      if (trial + 1 == most_trials || !solve_damped(h, s_, work_)) return true;
      damping_ = std::max(least, damping_ + (length / radius_ - 1) * square(length) /
                                                dot(problem_.size(), s_.data(), work_.data()));
    }
    return false;
  }

  Problem& problem_;
  ActiveSet<Problem> active_;
  std::conditional_t<Problem::may_have_product, std::unique_ptr<Truncated>, Absent> truncated_;
  Vector d_;
  Vector s_;
  Vector right_;
  Vector work_;
  double radius_ = 0;  ///< 0 to have one chosen.
  double damping_ = 0;
  bool is_undamped_ = true;
  int failures_ = 0;
  // Of the last step:
  double length_ = 0;
  double predicted_ = 0;
};

}  // namespace thalweg::detail
