#pragma once

// The current, trial and lowest points of a minimisation.

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "thalweg/kernels/box.hpp"
#include "thalweg/minimize/objective/objective.hpp"

namespace thalweg::detail {

/// A first trial goes at most this many times as far as the last move, which is all that is known
/// of the scale of x.
inline constexpr double max_move_growth = 4;

/// The last move along a direction d.
struct Move {
  double step = 0;  ///< 0 before the first move, and whenever the previous point is gone.
  double change = 0;
  double slope_before = 0;
  double slope_after = 0;
  double distance = 0;       ///< max |x - x'|
  bool is_measured = false;  ///< Whether `change` stands well clear of the noise.

  /// The step as a share of the one to the line's minimiser, by the secant through both slopes.
  [[nodiscard]] double share_of_exact_step() const {
    return std::max(1 - slope_after / slope_before, 1 / max_move_growth);
  }

  /// s'y, for s = x - x' and y = g - g'.
  [[nodiscard]] double sy() const { return step * (slope_after - slope_before); }
};

/// Where a minimisation stands: the current point, the point being tried, and the lowest point
/// seen. Points change places by swapping. While the lowest lies on the current line, its step
/// stands for its x, so most runs never touch that vector's memory.
template <class Vector>
class Iterates {
  using Real = typename Vector::Scalar;

 public:
  Iterates(Problem<Vector>& problem, const Space& space, Index n, const MinimizeSettings& settings,
           const Bounds<Vector>* box = nullptr, const Vector* x_scale = nullptr)
      : objective_(problem, space, n, settings, box, x_scale),
        space_(space),
        dimension_(space.dimension(n)),
        current_(n),
        trial_(n),
        lowest_(n) {
    if (box != nullptr) free_.resize(n);
  }

  [[nodiscard]] Index size() const { return current_.x.size(); }
  [[nodiscard]] Index dimension() const { return dimension_; }  ///< Over all processes.
  [[nodiscard]] const Space& space() const { return space_; }
  Objective<Vector>& objective() { return objective_; }
  [[nodiscard]] const Objective<Vector>& objective() const { return objective_; }
  [[nodiscard]] const Problem<Vector>& problem() const { return objective_.problem(); }
  [[nodiscard]] const Point<Vector>& current() const { return current_; }
  Point<Vector> take_current() { return std::move(current_); }
  [[nodiscard]] const Move& last_move() const { return move_; }
  [[nodiscard]] double gradient_norm() const { return gradient_norm_; }

  [[nodiscard]] const Bounds<Vector>* box() const { return objective_.box(); }

  [[nodiscard]] BoxedPoint<Real> boxed() const { return boxed(current_); }

  /// The current gradient, with 0 where a bound blocks the way down.
  [[nodiscard]] const Vector& free_gradient() const { return box() ? free_ : current_.g; }

  /// Along d, on the path that bends at the bounds.
  [[nodiscard]] double slope_at(const Point<Vector>& point, const Real* d) const {
    return box() ? free_slope(size(), boxed(point), point.g.data(), d) : dot(point.g.data(), d);
  }

  /// The point before the last move. Valid until the next trial.
  [[nodiscard]] const Point<Vector>& previous() const { return trial_; }

  [[nodiscard]] double dot(const Real* a, const Real* b) const {
    return space_.total(detail::dot(size(), a, b));
  }
  [[nodiscard]] double max_abs(const Real* a) const {
    return space_.largest(detail::max_abs(size(), a));
  }

  /// M^-1 g in `z`, or g itself if there is no preconditioner. For methods without bounds.
  const Vector& preconditioned_gradient(Vector& z) {
    if (!problem().preconditioner) return current_.g;
    problem().preconditioner(current_.g, z);
    return z;
  }

  void start_at(const Real* x0) {
    copy(size(), x0, current_.x.data());
    require(max_abs(x0) < infinity, "the starting point must be finite");
    if (box()) current_.x = current_.x.cwiseMax(box()->lower).cwiseMin(box()->upper);
    current_.x_norm = max_abs(current_.x.data());
  }

  /// Evaluates whatever the current point lacks.
  bool evaluate_current() {
    if (!is_evaluated_ && !objective_.value(current_)) return false;
    is_evaluated_ = true;
    const bool is_known = std::isfinite(current_.f) && objective_.gradient(current_);
    gradient_norm_ = !current_.has_gradient ? not_a_number
                     : box() ? free_part(size(), boxed(), current_.g.data(), free_.data())
                             : max_abs(current_.g.data());
    return is_known;
  }

  /// A function such as x ln x is often undefined on its bound, or infinitely steep. This moves the
  /// variables that may be to blame a little way in.
  void leave_singular_bounds() {
    constexpr double share = 1e-4;
    if (!box() || (std::isfinite(current_.f) && gradient_norm_ != infinity)) return;
    for (Index i = 0; i < size(); ++i) {
      const Real lower = box()->lower[i];
      const Real upper = box()->upper[i];
      Real& x = current_.x[i];
      if ((x != lower && x != upper) || (std::isfinite(current_.f) && std::isfinite(free_[i])))
        continue;
      const double room = std::min<double>(upper - lower, objective_.size(current_.x, i));
      x += static_cast<Real>((x == lower ? share : -share) * room);
      is_evaluated_ = false;
    }
    current_.x_norm = max_abs(current_.x.data());
    evaluate_current();
  }

  /// Recomputes the gradient with better differences, if there are any.
  bool refine_gradient() {
    if (!objective_.uses_differences() || !objective_.differences().refine()) return false;
    recompute_gradient();
    return true;
  }

  /// The steps of the differences may have been chosen where f was of another shape.
  bool remeasure_variables() {
    if (!objective_.uses_differences() || !has_moved_since_measured_) return false;
    objective_.differences().measure_again();
    recompute_gradient();
    return true;
  }

  void recompute_gradient() {
    has_moved_since_measured_ = false;
    current_.has_gradient = false;
    move_.step = 0;
    evaluate_current();
  }

  /// d'Ad for a quadratic. It borrows the trial point's vectors.
  double curvature_along(const Real* d) {
    copy(size(), d, trial_.x.data());
    objective_.hessian_product(current_.x, trial_.x, trial_.g);
    return dot(d, trial_.g.data());
  }

  /// f at a multiple of x, within the bounds. The last move stays on record.
  double value_at_multiple(double factor) {
    Point<Vector> multiple(size());
    line_ = current_.x.data();
    locate(factor - 1, multiple.x);
    objective_.value(multiple);
    return multiple.f;
  }

  void begin_line() { leave_line(current_.f); }

  /// The point x + step d with its value, or null if that cannot be had or is x itself. `d` must
  /// stay as it is until the line ends.
  Point<Vector>* try_step(const Real* d, double step) {
    if (step == trial_step_) return &trial_;
    if (step == lowest_step_ && lowest_.f < trial_.f) {
      swap_trial_and_lowest();
      locate(step, trial_.x);
      return &trial_;
    }
    keep_trial_if_lowest();
    line_ = d;
    auto sizes = locate(step, trial_.x);
    space_.max(sizes.data(), 2);
    trial_.x_norm = sizes[0];
    trial_distance_ = sizes[1];
    trial_.f = not_a_number;
    trial_.has_gradient = false;
    trial_step_ = not_a_number;
    if (trial_distance_ == 0 && trial_.x_norm < infinity) return nullptr;
    if (trial_.x_norm < infinity && !objective_.value(trial_)) return nullptr;
    trial_step_ = step;
    return &trial_;
  }

  /// Moves to the point that try_step last returned.
  void accept(Move move) {
    move.distance = trial_distance_;
    move_ = move;
    has_moved_since_measured_ = has_moved_since_measured_ || move.is_measured;
    leave_line(trial_.f);
    if (current_.f < trial_.f && !(lowest_.f <= current_.f)) lowest_ = current_;
    current_.swap(trial_);
    gradient_norm_ = not_a_number;
  }

  /// Ends a line without a move.
  void abandon_line() {
    keep_trial_if_lowest();
    move_.step = 0;
    begin_line();
  }

  /// Goes to the lowest point seen, unless that is lower by rounding error alone.
  bool return_to_lowest(double noise) {
    abandon_line();
    if (!(lowest_.f < current_.f - noise)) return false;
    current_.swap(lowest_);
    evaluate_current();
    return true;
  }

 private:
  /// Sets x to the point at a step on the line. Returns max |x| and max |x - current|, for this
  /// process.
  std::array<double, 2> locate(double step, Vector& x) const {
    return box() ? move_within(size(), boxed(), step, line_, x.data())
                 : move_along(size(), current_.x.data(), step, line_, x.data());
  }

  [[nodiscard]] BoxedPoint<Real> boxed(const Point<Vector>& point) const {
    return {point.x.data(), box()->lower.data(), box()->upper.data()};
  }

  /// The line's lowest point is kept only if it is below the value that the run goes on from.
  void leave_line(double value) {
    trial_step_ = not_a_number;
    const double step = std::exchange(lowest_step_, not_a_number);
    if (std::isnan(step)) return;
    if (lowest_.f < value) {
      locate(step, lowest_.x);
    } else {
      lowest_.f = not_a_number;
    }
  }

  void keep_trial_if_lowest() {
    const bool is_candidate = !std::isnan(trial_step_) && std::isfinite(trial_.f);
    if (is_candidate && trial_.f < current_.f && !(lowest_.f <= trial_.f)) swap_trial_and_lowest();
  }

  void swap_trial_and_lowest() {
    trial_.swap_all_but_x(lowest_);
    std::swap(trial_step_, lowest_step_);
    std::swap(trial_distance_, lowest_distance_);
  }

  Objective<Vector> objective_;
  const Space& space_;
  Index dimension_;
  Point<Vector> current_;
  Point<Vector> trial_;
  Point<Vector> lowest_;
  Vector free_;
  const Real* line_ = nullptr;
  Move move_;
  double gradient_norm_ = not_a_number;
  double trial_step_ = not_a_number;  ///< NaN unless the point lies on the current line.
  double lowest_step_ = not_a_number;
  double trial_distance_ = 0;
  double lowest_distance_ = 0;
  bool is_evaluated_ = false;
  bool has_moved_since_measured_ = false;
};

}  // namespace thalweg::detail
