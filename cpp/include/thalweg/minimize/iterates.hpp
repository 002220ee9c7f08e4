#pragma once

// The current, trial and lowest points of a minimisation.

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "thalweg/criteria/decrement.hpp"
#include "thalweg/kernels/box.hpp"
#include "thalweg/line_search/line.hpp"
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
  bool is_capped = false;    ///< Whether max_move may be what kept it short.

  /// The step as a share of the one to the line's minimiser, by the secant through both slopes.
  [[nodiscard]] double share_of_exact_step() const {
    return std::max(1 - slope_after / slope_before, 1 / max_move_growth);
  }

  /// s'y, for s = x - x' and y = g - g'.
  [[nodiscard]] double sy() const { return step * (slope_after - slope_before); }
};

/// The magnitudes at x0, against which a run is measured.
struct StartingSizes {
  double value = 0;
  double x = 0;
  double reference = 1;          ///< The largest of 1, x0 and the finite bounds.
  double divergence = infinity;  ///< f counts as unbounded if it still falls beyond this max |x|.
};

/// Where a minimisation stands: the current point, the point being tried, and the lowest point
/// seen. Points change places by swapping. While the lowest lies on the current line, its step
/// stands for its x, so most runs never touch that vector's memory.
template <class Problem>
class Iterates {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  /// x0 is moved inside the bounds, and is not yet evaluated.
  Iterates(Problem& problem, const Real* x0, Differences differences)
      : objective_(problem, differences),
        dimension_(problem.space().dimension(problem.size())),
        current_(problem.size()),
        trial_(problem.size()),
        lowest_(problem.size()) {
    copy(size(), x0, current_.x.data());
    current_.x_norm = max_abs(x0);
    require(current_.x_norm < infinity, "the starting point must be finite");
    if constexpr (Problem::has_options) {
      if (box()) move_into_box();
    }
    start_.x = current_.x_norm;
    start_.reference = std::max(start_.reference, start_.x);
    if constexpr (!Problem::is_sum_of_squares)
      start_.divergence = divergence_factor(std::is_same_v<Real, float>) * start_.reference;
  }

  [[nodiscard]] auto size() const { return problem().size(); }
  /// Over all processes.
  [[nodiscard]] Index dimension() const { return is_local(space()) ? Index{size()} : dimension_; }
  [[nodiscard]] decltype(auto) space() const { return problem().space(); }
  Objective<Problem>& objective() { return objective_; }
  [[nodiscard]] const Objective<Problem>& objective() const { return objective_; }
  [[nodiscard]] Problem& problem() const { return objective_.problem(); }
  [[nodiscard]] const StartingSizes& start() const { return start_; }
  [[nodiscard]] const Point<Vector>& current() const { return current_; }
  Point<Vector>&& take_current() { return std::move(current_); }
  [[nodiscard]] const Move& last_move() const { return move_; }
  [[nodiscard]] double gradient_norm() const { return gradient_norm_; }
  [[nodiscard]] const Bounds<Vector>* box() const { return problem().box(); }
  [[nodiscard]] BoxedPoint<Real> boxed() const { return boxed(current_); }

  /// Whether max_move is set. Trials beyond it are not evaluated, and f counts as undefined there.
  [[nodiscard]] bool limits_moves() const { return problem().reach().is_limited(); }

  /// The furthest that a variable may be sent from the current point.
  [[nodiscard]] double longest_move() const {
    return limits_moves() ? problem().reach().from(current_.x_norm) : infinity;
  }

  /// The same as a multiple of d.
  [[nodiscard]] double longest_step(const Real* d) const {
    return limits_moves() ? longest_move() / max_abs(d) : infinity;
  }

  /// The point before the last move. Valid until the next trial.
  [[nodiscard]] const Point<Vector>& previous() const { return trial_; }

  /// The current gradient, with 0 where a bound blocks the way down.
  [[nodiscard]] const Vector& free_gradient() const { return box() ? free_ : current_.g; }

  /// |f(x0) - f|
  [[nodiscard]] double fall() const { return std::abs(start_.value - current_.f); }

  /// At the current point.
  [[nodiscard]] const Noise& noise() const { return noise_; }

  /// At the current point. Only a fit knows the rounding of x without a measurement.
  [[nodiscard]] THALWEG_DETAIL_INLINE Resolution resolution() const {
    Resolution known{current_.f, objective_.gradient_precision(),
                     noise_estimate_.deviation_at(current_.f)};
    if constexpr (Problem::is_sum_of_squares) problem().complete(known);
    return known;
  }

  /// The remaining decrease that the run aims at.
  [[nodiscard]] THALWEG_DETAIL_INLINE double aim(const Resolution& known) const {
    return known.aim(Problem::is_sum_of_squares ? infinity : fall(),
                     objective_.has_exact_gradient());
  }
  [[nodiscard]] THALWEG_DETAIL_INLINE double aim() const { return aim(resolution()); }

  /// Takes in what a line search has put down to noise.
  void observe_noise(double level) {
    noise_estimate_.observe(level);
    update_noise();
  }

  /// Takes in a measured standard deviation. Returns whether that is news, and more than `level`.
  bool measure_noise(double deviation, double level) {
    const bool is_news = noise_estimate_.measure({deviation, current_.f}, level);
    update_noise();
    return is_news;
  }

  [[nodiscard]] THALWEG_DETAIL_INLINE double dot(const Real* a, const Real* b) const {
    return space().total(detail::dot(size(), a, b));
  }

  [[nodiscard]] THALWEG_DETAIL_INLINE double max_abs(const Real* a) const {
    return space().largest(detail::max_abs(size(), a));
  }

  /// The largest |v_i| beside the size of its variable.
  [[nodiscard]] THALWEG_DETAIL_OUT_OF_LINE double relative_length(const Real* v) const {
    return space().largest(largest_term(
        size(), [&](Index i) { return std::abs(v[i]) / objective_.size(current_.x, i); }));
  }

  /// Along d, on the path that bends at the bounds.
  [[nodiscard]] THALWEG_DETAIL_INLINE double slope_at(const Point<Vector>& point,
                                                      const Real* d) const {
    if constexpr (Problem::has_options) {
      if (box()) return free_slope(size(), boxed(point), point.g.data(), d);
    }
    return dot(point.g.data(), d);
  }

  /// M^-1 g in `z`, or g itself if there is no preconditioner. For methods without bounds.
  const Vector& preconditioned_gradient(Vector& z) {
    if (!problem().has_preconditioner()) return current_.g;
    problem().precondition(current_.g, z);
    return z;
  }

  // Evaluating the current point.

  /// Evaluates whatever the current point lacks.
  THALWEG_DETAIL_OUT_OF_LINE bool evaluate_current() {
    if (!is_evaluated_ && !objective_.value(current_)) return false;
    is_evaluated_ = true;
    const bool is_known = complete_current();
    update_noise();
    return is_known;
  }

  /// The same, for a point whose value is known.
  THALWEG_DETAIL_INLINE bool complete_current() {
    const bool is_known = std::isfinite(current_.f) && objective_.gradient(current_);
    gradient_norm_ = current_.has_gradient ? measure_gradient() : not_a_number;
    return is_known;
  }

  void evaluate_start() {
    const bool is_regular = evaluate_current() && gradient_norm_ != infinity;
    if constexpr (Problem::has_options) {
      if (box() && !is_regular && !objective_.limit_reached()) leave_singular_bounds();
    }
    start_.value = current_.f;
    update_noise();
  }

  void recompute_gradient() {
    has_moved_since_measured_ = false;
    current_.has_gradient = false;
    move_.step = 0;
    evaluate_current();
  }

  /// Whether f has fallen clearly since the last call of recompute_gradient().
  [[nodiscard]] bool has_moved_since_measured() const { return has_moved_since_measured_; }

  /// d'Ad for a quadratic. It borrows the trial point's vectors.
  double curvature_along(const Real* d) {
    copy(size(), d, trial_.x.data());
    objective_.hessian_product(current_.x, trial_.x, trial_.g);
    return dot(d, trial_.g.data());
  }

  /// f at a multiple of x, within the bounds. The last move stays on record. The caller must keep
  /// to max_move.
  double value_at_multiple(double factor) {
    Point<Vector> multiple(size());
    line_ = current_.x.data();
    locate(factor - 1, multiple.x);
    objective_.value(multiple);
    return multiple.f;
  }

  // Trials along a line x + step d. `d` must stay as it is until the line ends.

  /// The point at a step with its value, or null if that cannot be had or is x itself.
  THALWEG_DETAIL_INLINE Point<Vector>* try_step(const Real* d, double step) {
    if (rarely(!std::isnan(trial_step_)) && recall(step)) return &trial_;
    line_ = d;
    auto sizes = locate(step, trial_.x);
    space().max(sizes.data(), 2);
    trial_.x_norm = sizes[0];
    trial_distance_ = sizes[1];
    trial_.f = not_a_number;
    trial_.has_gradient = false;
    trial_step_ = trial_slope_ = not_a_number;
    const bool may_evaluate =
        trial_.x_norm < infinity && (!limits_moves() || problem().reach().covers(trial_distance_));
    if (may_evaluate && (trial_distance_ == 0 || !objective_.value(trial_))) return nullptr;
    trial_step_ = step;
    return &trial_;
  }

  /// f(x + step d) - f(x), on a line of its own. NaN if a limit forbids the call.
  THALWEG_DETAIL_OUT_OF_LINE double change_at(const Real* d, double step) {
    const Point<Vector>* point = try_step(d, step);
    // With no limit reached, a step that gives no point is too short to move x.
    const double change = point != nullptr             ? point->f - current_.f
                          : objective_.limit_reached() ? not_a_number
                                                       : 0;
    abandon_line();
    return change;
  }

  /// The trial as a Line takes it.
  THALWEG_DETAIL_INLINE std::optional<Sample> sample(const Real* d, double step, bool with_slope) {
    Point<Vector>* point = try_step(d, step);
    if (point == nullptr) return std::nullopt;
    if (!std::isfinite(point->f) || !(with_slope || point->has_gradient)) return Sample{point->f};
    if (!objective_.gradient(*point)) return std::nullopt;
    if (std::isnan(trial_slope_)) trial_slope_ = slope_at(*point, d);
    return Sample{point->f, trial_slope_, true};
  }

  /// Makes a trial the current point. False if f there, or its slope unless the one before is NaN,
  /// cannot be had or is not finite.
  THALWEG_DETAIL_INLINE bool move_to(const Real* d, const Trial& trial, double slope_before,
                                     double noise) {
    constexpr double well_clear = 100;
    // A first trial is sized from the last step, so a step after a capped one may be short without
    // reaching max_move. Any above this share of the limit therefore counts as capped.
    constexpr double capped_share = 0.1;
    const bool with_slope = !std::isnan(slope_before);
    const bool is_ready = trial.step == trial_step_ && std::isfinite(trial_slope_);
    if (!is_ready && !complete_trial(d, trial.step, with_slope)) return false;
    move_ = {trial.step,      trial.change,
             slope_before,    with_slope ? trial_slope_ : not_a_number,
             trial_distance_, std::abs(trial.change) > well_clear * noise};
    move_.is_capped = limits_moves() && std::abs(trial.step) > capped_share * longest_step(d);
    has_moved_since_measured_ = has_moved_since_measured_ || move_.is_measured;
    leave_line(trial_.f);
    if (current_.f < trial_.f) keep_current_if_lowest();
    current_.swap(trial_);
    update_noise();
    gradient_norm_ = not_a_number;
    return true;
  }

  /// Ends a line without a move.
  THALWEG_DETAIL_OUT_OF_LINE void abandon_line() {
    keep_trial_if_lowest();
    move_.step = 0;
    leave_line(current_.f);
  }

  /// The same after an exception, when the line's direction may be gone.
  void forget_line() {
    if (!std::isnan(std::exchange(lowest_step_, not_a_number))) lowest_.f = not_a_number;
    trial_step_ = not_a_number;
    move_.step = 0;
  }

  /// Goes to the lowest point seen, unless that is lower by rounding error alone.
  THALWEG_DETAIL_COLD void return_to_lowest() {
    abandon_line();
    if (!(lowest_.f < current_.f - noise().level)) return;
    current_.swap(lowest_);
    evaluate_current();
  }

 private:
  [[nodiscard]] BoxedPoint<Real> boxed(const Point<Vector>& point) const {
    return {point.x.data(), box()->lower.data(), box()->upper.data()};
  }

  THALWEG_DETAIL_INLINE void update_noise() {
    noise_ = noise_estimate_.at(current_.f, fall(), objective_.precision());
  }

  THALWEG_DETAIL_INLINE double measure_gradient() {
    if constexpr (Problem::has_options) {
      if (box()) return free_part(size(), boxed(), current_.g.data(), free_.data());
    }
    return max_abs(current_.g.data());
  }

  /// Sets x to the point at a step on the line. Returns max |x| and max |x - current|, for this
  /// process.
  THALWEG_DETAIL_INLINE std::array<double, 2> locate(double step, Vector& x) const {
    if constexpr (Problem::has_options) {
      if (box()) return move_within(size(), boxed(), step, line_, x.data());
    }
    return move_along(size(), current_.x.data(), step, line_, x.data());
  }

  void move_into_box() {
    validate(*box(), size());
    free_.resize(size());
    current_.x = current_.x.cwiseMax(box()->lower).cwiseMin(box()->upper);
    current_.x_norm = max_abs(current_.x.data());
    start_.reference = std::max(start_.reference, largest_finite(*box()));
  }

  /// A function such as x ln x is often undefined on its bound, or infinitely steep. This moves the
  /// variables that may be to blame a little way in.
  THALWEG_DETAIL_COLD void leave_singular_bounds() {
    constexpr double share = 1e-4;
    for (Index i = 0; i < size(); ++i) {
      const Real lower = box()->lower[i];
      const Real upper = box()->upper[i];
      Real& x = current_.x[i];
      if ((x != lower && x != upper) || (std::isfinite(current_.f) && std::isfinite(free_[i])))
        continue;
      const double room = std::min<double>(upper - lower, objective_.size(current_.x, i));
      x += static_cast<Real>((x == lower ? 1 : -1) * std::min(share * room, longest_move()));
      is_evaluated_ = false;
    }
    current_.x_norm = max_abs(current_.x.data());
    evaluate_current();
  }

  /// Makes `step` the trial if it was the last or the lowest. Otherwise frees the trial's vectors.
  THALWEG_DETAIL_OUT_OF_LINE bool recall(double step) {
    if (step == trial_step_) return true;
    if (step == lowest_step_ && lowest_.f < trial_.f) {
      swap_trial_and_lowest();
      locate(step, trial_.x);
      return true;
    }
    keep_trial_if_lowest();
    return false;
  }

  THALWEG_DETAIL_OUT_OF_LINE bool complete_trial(const Real* d, double step, bool with_slope) {
    const std::optional<Sample> found = sample(d, step, with_slope);
    return found && std::isfinite(found->value) && (!with_slope || std::isfinite(found->slope));
  }

  /// The line's lowest point is kept only if it is below the value that the run goes on from.
  THALWEG_DETAIL_INLINE void leave_line(double value) {
    trial_step_ = not_a_number;
    if (std::isnan(lowest_step_)) return;
    const double step = std::exchange(lowest_step_, not_a_number);
    if (lowest_.f < value) {
      locate(step, lowest_.x);
    } else {
      lowest_.f = not_a_number;
    }
  }

  THALWEG_DETAIL_COLD void keep_current_if_lowest() {
    if (!(lowest_.f <= current_.f)) lowest_ = current_;
  }

  void keep_trial_if_lowest() {
    const bool is_candidate = !std::isnan(trial_step_) && std::isfinite(trial_.f);
    if (is_candidate && trial_.f < current_.f && !(lowest_.f <= trial_.f)) swap_trial_and_lowest();
  }

  void swap_trial_and_lowest() {
    trial_.swap_all_but_x(lowest_);
    std::swap(trial_step_, lowest_step_);
    std::swap(trial_distance_, lowest_distance_);
    trial_slope_ = not_a_number;
  }

  Objective<Problem> objective_;
  Index dimension_;
  Point<Vector> current_;
  Point<Vector> trial_;
  Point<Vector> lowest_;
  Vector free_;
  const Real* line_ = nullptr;
  Move move_;
  StartingSizes start_;
  NoiseEstimate noise_estimate_;
  Noise noise_;
  double gradient_norm_ = not_a_number;
  double trial_step_ = not_a_number;  ///< NaN unless the point lies on the current line.
  double lowest_step_ = not_a_number;
  double trial_slope_ = not_a_number;  ///< NaN until it is needed.
  double trial_distance_ = 0;
  double lowest_distance_ = 0;
  bool is_evaluated_ = false;
  bool has_moved_since_measured_ = false;
};

}  // namespace thalweg::detail
