#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/minimize/objective.hpp"

namespace thalweg::detail {

/// The last move along a direction d.
struct Move {
  double step = 0;  ///< 0 before the first move, and whenever the previous point is gone.
  double change = 0;
  double slope_before = 0;
  double slope_after = 0;
  double distance = 0;  ///< max |x - x'|

  /// 1 at the minimiser of the line, and 0 if the slope did not change.
  [[nodiscard]] double flattening() const { return 1 - slope_after / slope_before; }

  /// s'y, for s = x - x' and y = g - g'.
  [[nodiscard]] double bend() const { return step * (slope_after - slope_before); }
};

/// Where a minimisation stands: the current point, the point being tried, and the lowest point
/// seen. Points change places by swapping. While the lowest lies on the current line, its step
/// stands for its x, so most runs never touch that vector's memory.
template <class Vector>
class Walk {
  using Real = typename Vector::Scalar;

 public:
  Walk(Problem<Vector>& problem, const Space& space, Index n, const MinimizeSettings& settings,
       const Bounds<Vector>* box = nullptr)
      : objective_(problem, space, settings, box),
        space_(space),
        dimension_(space.dimension(n)),
        here_(n),
        trial_(n),
        lowest_(n) {}

  [[nodiscard]] Index size() const { return here_.x.size(); }
  [[nodiscard]] Index dimension() const { return dimension_; }  ///< Over all processes.
  [[nodiscard]] const Space& space() const { return space_; }
  Objective<Vector>& objective() { return objective_; }
  [[nodiscard]] const Objective<Vector>& objective() const { return objective_; }
  [[nodiscard]] const Point<Vector>& here() const { return here_; }
  Point<Vector> take_here() { return std::move(here_); }
  [[nodiscard]] const Move& last_move() const { return move_; }
  [[nodiscard]] double gradient_norm() const { return gradient_norm_; }

  [[nodiscard]] const Bounds<Vector>* box() const { return objective_.box(); }

  /// An entry of the gradient, or 0 if a bound blocks it.
  [[nodiscard]] double free_gradient(const Point<Vector>& point, Index i) const {
    return box() && is_blocked(*box(), point.x, point.g, i) && std::isfinite(point.g[i])
               ? 0
               : point.g[i];
  }

  /// Along d, on the path that bends at the bounds.
  [[nodiscard]] double slope_at(const Point<Vector>& point, const Real* d) const {
    if (!box()) return dot(point.g.data(), d);
    double slope = 0;
    for (Index i = 0; i < size(); ++i) slope += free_gradient(point, i) * d[i];
    return space_.total(slope);
  }

  /// The point before the last move. Valid until the next trial.
  [[nodiscard]] const Point<Vector>& previous() const { return trial_; }

  [[nodiscard]] double dot(const Real* a, const Real* b) const {
    return space_.total(detail::dot(size(), a, b));
  }
  [[nodiscard]] double max_abs(const Real* a) const {
    return space_.largest(detail::max_abs(size(), a));
  }

  /// M^-1 g in `z`, or g itself if there is no preconditioner.
  const Vector& preconditioned_gradient(Vector& z) {
    if (!objective_.offer().preconditioner) return here_.g;
    objective_.problem().precondition(here_.g, z);
    return z;
  }

  void place(const Real* x0) {
    copy(size(), x0, here_.x.data());
    require(max_abs(x0) < infinity, "the starting point must be finite");
    if (box()) here_.x = here_.x.cwiseMax(box()->lower).cwiseMin(box()->upper);
    here_.x_norm = max_abs(here_.x.data());
  }

  /// Evaluates whatever the current point lacks.
  bool complete() {
    if (!is_evaluated_ && !objective_.value(here_)) return false;
    is_evaluated_ = true;
    const bool is_known = std::isfinite(here_.f) && objective_.gradient(here_);
    gradient_norm_ = here_.has_gradient ? max_abs(here_.g.data()) : not_a_number;
    if (box() && gradient_norm_ < infinity) {
      gradient_norm_ = 0;
      for (Index i = 0; i < size(); ++i)
        gradient_norm_ = std::max(gradient_norm_, std::abs(free_gradient(here_, i)));
    }
    return is_known;
  }

  /// Recomputes the gradient with better differences, if there are any.
  bool refine_gradient() {
    if (!objective_.refine_differences()) return false;
    here_.has_gradient = false;
    move_.step = 0;
    complete();
    return true;
  }

  /// d'Ad for a quadratic. It borrows the trial point's vectors.
  double curvature_along(const Real* d) {
    copy(size(), d, trial_.x.data());
    objective_.hessian_product(here_.x, trial_.x, trial_.g);
    return dot(d, trial_.g.data());
  }

  void begin_line() { leave_line(here_.f); }

  /// The point x + step d with its value, or null if that cannot be had or is x itself. `d` must
  /// stay as it is until the line ends.
  Point<Vector>* try_step(const Real* d, double step) {
    if (step == trial_step_) return &trial_;
    if (step == lowest_step_ && lowest_.f < trial_.f) {
      trade_with_lowest();
      locate(step, trial_.x);
      return &trial_;
    }
    set_aside_if_lowest();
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
    leave_line(trial_.f);
    if (here_.f < trial_.f && !(lowest_.f <= here_.f)) lowest_ = here_;
    here_.swap(trial_);
    gradient_norm_ = not_a_number;
  }

  /// Ends a line without a move.
  void stay() {
    set_aside_if_lowest();
    move_.step = 0;
    begin_line();
  }

  /// Goes to the lowest point seen, unless that is lower by rounding error alone.
  bool return_to_lowest(double noise) {
    stay();
    if (!(lowest_.f < here_.f - noise)) return false;
    here_.swap(lowest_);
    complete();
    return true;
  }

 private:
  /// Sets x to the point at a step on the line. Returns max |x| and max |x - here|, for this
  /// process.
  std::array<double, 2> locate(double step, Vector& x) const {
    const auto sizes = move_along(size(), here_.x.data(), step, line_, x.data());
    if (!box() || sizes[0] == infinity) return sizes;
    x = x.cwiseMax(box()->lower).cwiseMin(box()->upper);
    return {x.cwiseAbs().maxCoeff(), (x - here_.x).cwiseAbs().maxCoeff()};
  }

  /// The line's lowest point is kept only if it is below the value that the walk goes on from.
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

  void set_aside_if_lowest() {
    const bool is_candidate = !std::isnan(trial_step_) && std::isfinite(trial_.f);
    if (is_candidate && trial_.f < here_.f && !(lowest_.f <= trial_.f)) trade_with_lowest();
  }

  void trade_with_lowest() {
    trial_.swap_all_but_x(lowest_);
    std::swap(trial_step_, lowest_step_);
    std::swap(trial_distance_, lowest_distance_);
  }

  Objective<Vector> objective_;
  const Space& space_;
  Index dimension_;
  Point<Vector> here_;
  Point<Vector> trial_;
  Point<Vector> lowest_;
  const Real* line_ = nullptr;
  Move move_;
  double gradient_norm_ = not_a_number;
  double trial_step_ = not_a_number;  ///< NaN unless the point lies on the current line.
  double lowest_step_ = not_a_number;
  double trial_distance_ = 0;
  double lowest_distance_ = 0;
  bool is_evaluated_ = false;
};

/// The line from the current point along d.
template <class Vector>
class Ray final : public Line {
  using Real = typename Vector::Scalar;

 public:
  Ray(Walk<Vector>& walk, const Real* d, const Start& start) : Line(start), walk_(walk), d_(d) {
    walk.begin_line();
  }

  std::optional<double> exact_curvature() override {
    if (!walk_.objective().offer().is_quadratic || walk_.box()) return std::nullopt;
    return walk_.curvature_along(d_);
  }

  /// Moves the walk to a trial. False if the gradient there cannot be had or is not finite.
  bool move_to(const Trial& trial) {
    const bool with_slope = !std::isnan(origin().slope);
    const std::optional<Sample> found = sample(trial.step, with_slope);
    if (!found || !std::isfinite(found->value) || (with_slope && !std::isfinite(found->slope))) {
      return false;
    }
    walk_.accept(
        {trial.step, trial.change, origin().slope, with_slope ? found->slope : not_a_number});
    return true;
  }

 private:
  std::optional<Sample> sample(double step, bool with_slope) override {
    Point<Vector>* point = walk_.try_step(d_, step);
    if (point == nullptr) return std::nullopt;
    if (!std::isfinite(point->f) || !(with_slope || point->has_gradient)) return Sample{point->f};
    if (!walk_.objective().gradient(*point)) return std::nullopt;
    if (step != sloped_step_) slope_ = walk_.slope_at(*point, d_);
    sloped_step_ = step;
    return Sample{point->f, slope_, true};
  }

  Walk<Vector>& walk_;
  const Real* d_;
  double sloped_step_ = not_a_number;
  double slope_ = 0;
};

}  // namespace thalweg::detail
