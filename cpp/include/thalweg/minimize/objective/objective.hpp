#pragma once

// Calls the user's functions, within the limits.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/core/space.hpp"
#include "thalweg/minimize/objective/difference_gradient.hpp"
#include "thalweg/minimize/objective/precision.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/options.hpp"

namespace thalweg::detail {

/// Evaluates a problem: counts the calls, enforces the limits, and supplies missing derivatives.
/// Its functions return false once a limit forbids a call, and limit_reached() then says which.
template <class Vector>
class Objective {
  using Real = typename Vector::Scalar;

 public:
  Objective(Problem<Vector>& problem, const Space& space, Index n, const MinimizeSettings& settings,
            const Bounds<Vector>* box, const Vector* x_scale)
      : problem_(problem),
        box_(box),
        x_scale_(x_scale),
        space_(space),
        max_evaluations_(settings.max_evaluations),
        differences_(uses_differences() ? n : 0, settings.differences, box, x_scale) {}

  [[nodiscard]] Problem<Vector>& problem() const { return problem_; }
  [[nodiscard]] const Bounds<Vector>* box() const { return box_; }
  [[nodiscard]] const Evaluations& counts() const { return counts_; }
  [[nodiscard]] const std::optional<Outcome>& limit_reached() const { return limit_reached_; }
  [[nodiscard]] bool uses_differences() const {
    return problem_.gradient_source == GradientSource::differences;
  }

  /// The rounding unit of f, which may be coarser than that of x.
  [[nodiscard]] double precision() const { return precision_.unit(); }
  /// That of f or its gradient, whichever is coarser. Terms in single precision are often added up
  /// in double.
  [[nodiscard]] double gradient_precision() const {
    return std::max(precision(), gradient_precision_.unit());
  }

  DifferenceGradient<Vector>& differences() { return differences_; }
  [[nodiscard]] const DifferenceGradient<Vector>& differences() const { return differences_; }

  /// Whether size() is more than a guess.
  [[nodiscard]] bool knows_scales() const {
    return x_scale_ != nullptr || differences_.has_measured();
  }

  /// How far variable i must move to matter.
  [[nodiscard]] double size(const Vector& x, Index i) const {
    if (differences_.has_measured() && differences_.length(i) > 0) return differences_.length(i);
    return x_scale_ != nullptr ? (*x_scale_)[i] : std::max(1.0, std::abs(double{x[i]}));
  }

  void set_limits(const MinimizeSettings& settings) {
    max_evaluations_ = settings.max_evaluations;
    deadline_ = Deadline(settings.max_time);
    limit_reached_.reset();
  }

  bool has_time() {
    if (deadline_.is_set() && space_.any(deadline_.has_passed()))
      limit_reached_ = outcomes::max_time;
    return !limit_reached_;
  }

  /// Sets f at point.x, and the gradient too if it comes free.
  bool value(Point<Vector>& point) {
    point.has_gradient = false;
    point.f = not_a_number;
    if (!call(point.x, point.g, point.f)) return false;
    point.has_gradient = problem_.gradient_source == GradientSource::with_value;
    if (point.has_gradient) observe_precision(point.g);
    return true;
  }

  /// Completes a point whose value is known.
  bool gradient(Point<Vector>& point) {
    if (point.has_gradient) return true;
    if (uses_differences()) return point.has_gradient = difference(point);
    if (problem_.gradient_source == GradientSource::complex_step)
      return point.has_gradient = step_complex(point);
    ++counts_.gradients;
    if (problem_.gradient_source == GradientSource::counted)
      return point.has_gradient =
                 problem_.counted_gradient(point.x, point.g, [&] { return count_call(); });
    problem_.gradient(point.x, point.g);
    observe_precision(point.g);
    return point.has_gradient = true;
  }

  /// Evaluates f only if the gradient cannot be had without.
  bool gradient_alone(Point<Vector>& point) {
    point.has_gradient = false;
    const bool needs_value =
        problem_.gradient_source == GradientSource::with_value || uses_differences();
    return (!needs_value || (value(point) && std::isfinite(point.f))) && gradient(point);
  }

  Hessian<Real>& hessian(const Vector& x) {
    ++counts_.hessians;
    return problem_.hessian(x);
  }

  void hessian_product(const Vector& x, const Vector& v, Vector& product) {
    ++counts_.hessians;
    problem_.hessian_product(x, v, product);
  }

  /// Counts a call of f, unless a limit forbids it.
  bool count_call() {
    if (counts_.values >= max_evaluations_) limit_reached_ = outcomes::max_evaluations;
    if (limit_reached_ || (counts_.values > 0 && !has_time())) return false;
    allow_interrupt(work_between_polls);  // Nothing is known of what a call costs.
    ++counts_.values;
    return true;
  }

 private:
  /// Squire and Trapp, SIAM Review 40, 1998: nothing is subtracted, so the step can be tiny.
  bool step_complex(Point<Vector>& point) {
    constexpr double step = std::is_same_v<Real, float> ? 0x1p-40 : 0x1p-200;
    for (Index i = 0; i < point.x.size(); ++i) {
      if (!count_call()) return false;
      point.g[i] = static_cast<Real>(problem_.imaginary_part(point.x, i, step) / step);
    }
    return true;
  }

  bool call(const Vector& x, Vector& g, double& f) {
    if (!count_call()) return false;
    if (problem_.gradient_source == GradientSource::with_value) ++counts_.gradients;
    f = problem_.evaluate(x, g);
    precision_.observe(f);
    return true;
  }

  /// Processes hold different entries, and would disagree.
  void observe_precision(const Vector& g) {
    if (&space_ != &local_space() || g.size() == 0) return;
    gradient_precision_.observe(g[0]);
    gradient_precision_.observe(g[g.size() - 1]);
  }

  bool difference(Point<Vector>& point) {
    const auto value_at = [&](const Vector& x) {
      double f = not_a_number;
      call(x, point.g, f);
      return f;
    };
    const double assumed = precision();
    differences_.compute(point, assumed, value_at, [&] { return !limit_reached_; });
    if (limit_reached_) return false;
    if (precision() <= assumed) return true;
    // The gradient's own samples have revealed that f is coarser than was assumed.
    differences_.start_again({});
    return difference(point);
  }

  Problem<Vector>& problem_;
  const Bounds<Vector>* box_;
  const Vector* x_scale_;
  const Space& space_;
  Index max_evaluations_;
  DifferenceGradient<Vector> differences_;
  Deadline deadline_;
  Evaluations counts_;
  ValuePrecision<Real> precision_;
  ValuePrecision<Real> gradient_precision_;
  std::optional<Outcome> limit_reached_;
};

}  // namespace thalweg::detail
