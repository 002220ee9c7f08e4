#pragma once

// The step of Levenberg and Marquardt's method, within a radius and limits on each variable.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

/// d minimises g'd + d'Hd / 2 + damping |d / units|^2 / 2, where H = J'WJ + S, with the least
/// damping that keeps |d / units| within the radius (Moré, The Levenberg-Marquardt algorithm:
/// implementation and theory, 1978).
template <class Problem>
class DampedStep {
  using Vector = typename Problem::Vector;
  using Square = typename Problem::Jacobian::Square;

 public:
  explicit DampedStep(Problem& problem) : problem_(problem) {
    for (Vector* vector : {&d_, &s_, &right_, &work_}) vector->resize(problem.size());
  }

  Vector& d() { return d_; }
  [[nodiscard]] double damping() const { return damping_; }
  [[nodiscard]] double slope() const { return slope_; }          ///< g'd
  [[nodiscard]] double length() const { return length_; }        ///< |d / units|
  [[nodiscard]] double predicted() const { return predicted_; }  ///< The undamped model's decrease.
  /// Whether d is the minimiser of the undamped model, within the bounds.
  [[nodiscard]] bool is_whole() const { return damping_ == 0 && is_optimal_ && !has_walls_; }

  /// Sets the limits on d to those of the bounds.
  THALWEG_DETAIL_INLINE void reset_limits(const Iterates<Problem>& x) {
    has_walls_ = is_within_reach_ = false;
    has_limits_ = x.box() != nullptr;
    if (has_limits_) take_limits(x);
  }

  /// Variable j may go no further in the direction of `step`, whose sign counts even if it is 0.
  void limit(const Iterates<Problem>& x, Index j, double step) {
    if (!std::exchange(has_limits_, true)) take_limits(x);
    has_walls_ = true;
    (std::signbit(step) ? lower_ : upper_)[j] = step;
  }

  /// If d goes beyond max_move, limits every variable to that and returns true.
  bool limit_to_reach(const Iterates<Problem>& x) {
    const double move = x.longest_move();
    if (!x.limits_moves() || !(x.max_abs(d_.data()) > move) || is_within_reach_) return false;
    if (!std::exchange(has_limits_, true)) take_limits(x);
    lower_ = lower_.cwiseMax(-move);
    upper_ = upper_.cwiseMin(move);
    return has_walls_ = is_within_reach_ = true;
  }

  /// False if the model is not convex, or cannot be solved. `secant` is S, or null.
  THALWEG_DETAIL_INLINE bool find(const Iterates<Problem>& x, double radius, const Square* secant,
                                  double least_damping = 0) {
    const double* g = x.current().g.data();
    secant_ = secant;
    if (rarely(has_limits_)) return find_within_limits(x, radius, least_damping);
    units_ = problem_.units();
    problem_.jacobian().pose(units_, secant);
    scale(-1, g, right_);
    if (!find_damping(radius, least_damping)) return false;
    scale(1, s_.data(), d_);
    is_optimal_ = true;
    slope_ = dot(size(), g, d_.data());
    predicted_ = (damping_ * square(length_) - slope_) / 2;
    return true;
  }

  /// v = -(H + damping)^-1 v, over the variables that d leaves free. Returns |v / units|.
  THALWEG_DETAIL_OUT_OF_LINE double solve_again(Vector& v) {
    scale(-1, v.data(), right_);
    if (!solve(right_, s_)) return infinity;
    scale(1, s_.data(), v);
    return norm(s_);
  }

  void cut_to_limits(Vector& v) const {
    for (Index j = 0; has_limits_ && j < size(); ++j) v[j] = std::clamp(v[j], lower_[j], upper_[j]);
  }

  [[nodiscard]] double scaled_norm(const Vector& v) const {
    double squares = 0;
    for (Index j = 0; j < size(); ++j)
      squares += problem_.units()[j] > 0 ? square(v[j] / problem_.units()[j]) : 0;
    return std::sqrt(squares);
  }

 private:
  /// A step may be this much longer than the radius, since each better fit costs a factorisation.
  static constexpr double radius_margin = 1.25;
  static constexpr int most_trials = 12;

  [[nodiscard]] auto size() const { return problem_.size(); }
  [[nodiscard]] double norm(const Vector& v) const {
    return std::sqrt(dot(size(), v.data(), v.data()));
  }

  /// out = factor v units, which is 0 for a held variable.
  THALWEG_DETAIL_INLINE void scale(double factor, const double* v, Vector& out) const {
    for (Index j = 0; j < size(); ++j) out[j] = factor * v[j] * units_[j];
  }

  THALWEG_DETAIL_OUT_OF_LINE bool solve(const Vector& b, Vector& x) {
    return problem_.jacobian().solve(damping_, b.data(), x.data());
  }

  /// Newton's method on 1 / |s|, which is nearly linear in the damping (Hebden, 1973). From below
  /// it never overshoots. It starts from the last damping.
  bool find_damping(double radius, double least) {
    if (radius == infinity) damping_ = least;
    for (int trial = 1; trial <= most_trials; ++trial) {
      length_ = solve(right_, s_) ? norm(s_) : infinity;
      if (!(length_ < infinity)) {
        if (secant_ != nullptr) return false;
        damping_ = least = std::max(100 * damping_, epsilon<double>);
        continue;
      }
      if (length_ <= radius_margin * radius &&
          (damping_ == least || radius_margin * length_ >= radius))
        return true;
      if (trial == most_trials || !solve(s_, work_)) return true;
      const double change =
          (length_ / radius - 1) * square(length_) / dot(size(), s_.data(), work_.data());
      // No damping beyond this one can leave s as long as the radius.
      damping_ = std::max(least, std::min(norm(right_) / radius, damping_ + change));
    }
    return false;
  }

  THALWEG_DETAIL_OUT_OF_LINE void take_limits(const Iterates<Problem>& x) {
    for (Vector* vector : {&lower_, &upper_, &free_units_, &gradient_, &next_})
      vector->resize(size());
    for (Index j = 0; j < size(); ++j) {
      const Interval allowed = interval_of(x.box(), j);
      lower_[j] = (allowed.lower - x.current().x[j]) * past_bound<double>;
      upper_[j] = (allowed.upper - x.current().x[j]) * past_bound<double>;
    }
  }

  /// The damped model at v, whose gradient goes to `out`.
  double model_at(const Vector& g, const Vector& v, Vector& out) {
    problem_.hessian_product(v, v, out);
    for (Index j = 0; j < size(); ++j) {
      const double unit = problem_.units()[j];
      if (secant_ != nullptr) out[j] += dot(size(), &(*secant_)(0, j), v.data());
      out[j] += g[j] + (unit > 0 ? damping_ * (v[j] / unit) / unit : 0);
    }
    return (dot(size(), g.data(), v.data()) + dot(size(), out.data(), v.data())) / 2;
  }

  [[nodiscard]] bool is_stopped(Index j, double move) const {
    return move > 0 ? d_[j] >= upper_[j] : d_[j] <= lower_[j];
  }

  /// Frees the held variables that the model's gradient pulls inside. Returns whether any were.
  bool release() {
    bool has_released = false;
    for (Index j = 0; j < size(); ++j) {
      if (free_units_[j] > 0 || problem_.units()[j] == 0) continue;
      const bool is_inside = lower_[j] < d_[j] && d_[j] < upper_[j];
      if (!is_inside && (gradient_[j] == 0 || is_stopped(j, -gradient_[j]))) continue;
      free_units_[j] = problem_.units()[j];
      has_released = true;
    }
    return has_released;
  }

  /// A primal active-set method (Nocedal and Wright, 16.5). The model's own multipliers decide what
  /// is held: the sign of g misleads where columns are alike, as they are beside a heavy row.
  THALWEG_DETAIL_OUT_OF_LINE bool find_within_limits(const Iterates<Problem>& x, double radius,
                                                     double least_damping) {
    // Each round takes a factorisation, so a large problem leaves the rest to its next iteration.
    const Index most_rounds = (radius == infinity && least_damping == 0) || size() <= 50
                                  ? std::min<Index>(4 * size() + 4, 200)
                                  : 5;
    const Vector& g = x.current().g;
    for (Index j = 0; j < size(); ++j) d_[j] = free_units_[j] = 0, gradient_[j] = g[j];
    units_ = free_units_.data();
    release();
    double value = 0;
    double value_at_release = infinity;
    is_optimal_ = false;
    for (Index round = 0; round < most_rounds && !is_optimal_; ++round) {
      problem_.jacobian().pose(units_, secant_);
      scale(-1, gradient_.data(), right_);
      // Holding one variable may send another far, so the damping can only grow.
      if (!find_damping(radius, round == 0 ? least_damping : damping_)) {
        if (round == 0 || secant_ != nullptr) return false;
        break;
      }
      scale(1, s_.data(), s_);
      if (advance(g, value)) continue;
      // Multipliers that are mere rounding error gain nothing.
      is_optimal_ = !(value < value_at_release - 1e-3 * x.aim()) || !release();
      value_at_release = value;
    }
    length_ = scaled_norm(d_);
    slope_ = dot(size(), g.data(), d_.data());
    predicted_ = damping_ * square(length_) / 2 - value;
    return true;
  }

  /// Moves d by s, as far as the first limit or with each variable cut at its own, whichever lowers
  /// the model more. Returns whether that stopped any, which are then held.
  bool advance(const Vector& g, double& value) {
    double share = 1;
    Index first = -1;
    for (Index j = 0; j < size(); ++j) {
      const double room = s_[j] != 0 ? ((s_[j] > 0 ? upper_ : lower_)[j] - d_[j]) / s_[j] : 1;
      if (room < share) share = room, first = j;
    }
    combine(size(), 1.0, d_.data(), 1.0, s_.data(), next_.data());
    cut_to_limits(next_);
    const double when_cut = model_at(g, next_, gradient_);
    if (first >= 0) {
      combine(size(), 1.0, d_.data(), share, s_.data(), d_.data());
      d_[first] = (s_[first] > 0 ? upper_ : lower_)[first];
      cut_to_limits(d_);
      value = model_at(g, d_, work_);
    }
    if (first < 0 || when_cut < value) {
      d_ = next_;
      value = when_cut;
    } else {
      gradient_ = work_;
    }
    for (Index j = 0; first >= 0 && j < size(); ++j) {
      if (s_[j] != 0 && is_stopped(j, s_[j])) free_units_[j] = 0;
    }
    return first >= 0;
  }

  Problem& problem_;
  const Square* secant_ = nullptr;
  const double* units_ = nullptr;  ///< With 0 for the held variables.
  Vector d_, s_, right_, work_;
  Vector lower_, upper_, free_units_, gradient_, next_;  ///< Used only with limits.
  double damping_ = 0;
  double slope_ = 0;
  double length_ = 0;
  double predicted_ = 0;
  bool has_limits_ = false;
  bool has_walls_ = false;        ///< Limits that are not those of the bounds.
  bool is_within_reach_ = false;  ///< Whether they include max_move.
  bool is_optimal_ = false;
};

}  // namespace thalweg::detail
