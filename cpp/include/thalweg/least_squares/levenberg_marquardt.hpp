#pragma once

// Gauss and Newton's direction, damped to stay in a trust region (Moré, The Levenberg-Marquardt
// algorithm: implementation and theory, 1978).

#include <algorithm>
#include <cmath>
#include <memory>

#include "thalweg/least_squares/sum_of_squares.hpp"
#include "thalweg/minimize/descent.hpp"
#include "thalweg/minimize/methods/newton_cg.hpp"
#include "thalweg/minimize/methods/newton_system.hpp"
#include "thalweg/minimize/methods/trust_cg.hpp"

namespace thalweg::detail {

/// s = -(J'J + damping I)^-1 g in the problem's scaled variables, with the least damping that keeps
/// s within the radius. A step that fails is shortened, not solved for again. Where J'J cannot be
/// formed, truncated CG bounds the step instead.
template <int M, int N>
class LevenbergMarquardt final : public Direction<Eigen::Matrix<double, N, 1>> {
  using Vector = Eigen::Matrix<double, N, 1>;

 public:
  LevenbergMarquardt(SumOfSquares<M, N>& problem, Index n) : problem_(problem), system_(n) {
    for (Vector* vector : {&d_, &s_, &right_, &work_}) vector->resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {"levenberg-marquardt", Backtracking{}, loose_c2,
            sets_own_steps | takes_bounds | takes_scales};
  }

  void prepare(const Problem<Vector>& problem) override { active_.prepare(problem, d_.size()); }

  void set_step_rule(const StepRule& rule) override {
    require(std::holds_alternative<Backtracking>(rule),
            "least squares sets its steps by a trust region, and only backtracks");
  }

  SearchLine<double> next_line(Iterates<Vector>& iterates) override {
    if (!problem_.is_linearised_at(iterates.current().x)) iterates.recompute_gradient();
    if (!(iterates.gradient_norm() < infinity))
      return SearchLine<double>::ending(outcomes::non_finite_gradient);
    problem_.begin_iteration();
    if constexpr (Jacobian<M, N>::may_be_sparse) {
      if (!problem_.jacobian().has_normal_matrix() || truncated_)
        return truncated(iterates).next_line(iterates);
    }
    update_radius(iterates);
    Hessian<double>& h = system_.move_to(iterates);
    if (!h.is_finite()) return SearchLine<double>::ending(outcomes::non_finite_gradient);
    const Vector& g = iterates.free_gradient();
    right_ = -g.cwiseProduct(problem_.units());
    bool is_first_round = true;
    const auto solve = [&] {
      if (iterates.box()) move_held_to_right_side(h);
      if (!(std::exchange(is_first_round, false) ? find_damping(h) : solve_damped())) return false;
      d_ = s_.cwiseProduct(problem_.units());
      return true;
    };
    if (!(iterates.box() ? active_.find_step(iterates, d_, solve) : solve()))
      return {d_.data(), 0, 1, 1};
    const double slope = iterates.dot(g.data(), d_.data());
    length_ = scaled_norm(d_);
    predicted_ = (damping_ * square(length_) - slope) / 2;
    const bool is_whole = s_.cwiseProduct(problem_.units()) == d_;
    if (is_whole && !is_undamped_ && iterates.objective().count_call())
      follow_valley(iterates, slope);
    SearchLine<double> line{d_.data(), iterates.dot(g.data(), d_.data()),
                            iterates.max_abs(d_.data()), 1};
    line.is_forecast = is_undamped_ && is_whole;
    return line;
  }

  /// A far shorter step turns towards the gradient. If that fails too, the Jacobian is to blame.
  bool restart() override {
    constexpr double shrinkage = 1e-3;
    constexpr int most_shrinkages = 2;
    if (truncated_ ? truncated_->restart() : ++failures_ <= most_shrinkages) {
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

  Direction<Vector>& truncated(const Iterates<Vector>& iterates) {
    if (truncated_) return *truncated_;
    problem_.offer_products();
    if (iterates.box()) {
      truncated_ = std::make_unique<DirectionOf<NewtonCg, Vector>>(NewtonCg{}, d_.size());
    } else {
      truncated_ = std::make_unique<DirectionOf<TrustCg, Vector>>(TrustCg{}, d_.size());
    }
    truncated_->prepare(problem_);
    return *truncated_;
  }

  /// At first, no parameter is likely to be wrong by much more than its own size. A start at 0
  /// gives no such hint.
  void update_radius(const Iterates<Vector>& iterates) {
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

  void move_held_to_right_side(Hessian<double>& h) {
    if (active_.write_steps(s_)) {
      for (Index j = 0; j < s_.size(); ++j) s_[j] = s_[j] != 0 ? s_[j] / problem_.units()[j] : 0;
      h.apply(s_.data(), work_.data());
      right_ -= work_;
    }
    active_.clear_held(right_.data());
    system_.isolate(active_);
  }

  /// A radius that holds the step back mostly means a curved valley. This bends the step along with
  /// it, by the geodesic acceleration of Transtrum, Machta and Sethna (Phys. Rev. Lett. 104, 2010).
  void follow_valley(const Iterates<Vector>& iterates, double slope) {
    constexpr double most_acceleration = 0.75;
    constexpr double least_slope = 0.1;
    problem_.bend_along(d_, work_);
    work_ = -work_.cwiseProduct(problem_.units());
    if (iterates.box()) active_.clear_held(work_.data());
    if (!work_.allFinite() || !system_.solve(damping_, work_.data(), s_.data(), rtol)) return;
    work_ = d_ + s_.cwiseProduct(problem_.units()) / 2;
    if (s_.norm() <= most_acceleration * length_ &&
        iterates.dot(iterates.free_gradient().data(), work_.data()) < least_slope * slope)
      d_ = work_;
  }

  bool solve_damped() { return system_.solve(damping_, right_.data(), s_.data(), rtol); }

  /// Newton's method on 1 / |s|, which is nearly linear in the damping (Hebden, 1973). From below
  /// it never overshoots. It starts from the last damping, unless there was none.
  bool find_damping(const Hessian<double>& h) {
    constexpr double growth = 100;
    constexpr double least_share = 1e-30;
    double least = least_share * h.magnitude();
    damping_ = is_undamped_ ? least : std::max(damping_, least);
    for (int trial = 0; trial < most_trials; ++trial) {
      if (!solve_damped()) {
        damping_ = least = std::max(growth * damping_, epsilon<double> * h.magnitude());
        continue;
      }
      const double length = s_.norm();
      is_undamped_ = damping_ == least && length <= radius_margin * radius_;
      if (is_undamped_ || (length <= radius_margin * radius_ && radius_margin * length >= radius_))
        return true;
      if (trial + 1 == most_trials || !system_.solve(damping_, s_.data(), work_.data(), rtol))
        return true;
      damping_ =
          std::max(least, damping_ + (length / radius_ - 1) * square(length) / s_.dot(work_));
    }
    return false;
  }

  SumOfSquares<M, N>& problem_;
  NewtonSystem<Vector> system_;
  ActiveSet<Vector> active_;
  std::unique_ptr<Direction<Vector>> truncated_;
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
