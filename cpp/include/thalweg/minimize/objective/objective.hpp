#pragma once

// Calls the user's functions, within the limits.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/core/space.hpp"
#include "thalweg/minimize/objective/differences.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/options.hpp"

namespace thalweg::detail {

/// Evaluates a problem: counts the calls, enforces the limits, and supplies missing derivatives.
/// Its functions return false once a limit forbids a call, and limit_reached() then says which.
template <class Vector>
class Objective {
  using Real = typename Vector::Scalar;

 public:
  Objective(Problem<Vector>& problem, const Space& space, const MinimizeSettings& settings,
            const Bounds<Vector>* box)
      : problem_(problem),
        box_(box),
        space_(space),
        max_evaluations_(settings.max_evaluations),
        differences_(settings.differences) {}

  [[nodiscard]] Problem<Vector>& problem() const { return problem_; }
  [[nodiscard]] const Bounds<Vector>* box() const { return box_; }
  [[nodiscard]] const Evaluations& counts() const { return counts_; }
  [[nodiscard]] const std::optional<Outcome>& limit_reached() const { return limit_reached_; }
  [[nodiscard]] bool uses_differences() const {
    return problem_.gradient_source == GradientSource::differences;
  }

  /// The rounding unit of f, which may be coarser than that of x.
  [[nodiscard]] double precision() const { return precision_.unit(); }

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
    return true;
  }

  /// Completes a point whose value is known.
  bool gradient(Point<Vector>& point) {
    if (point.has_gradient) return true;
    if (uses_differences()) return point.has_gradient = difference(point);
    if (problem_.gradient_source == GradientSource::complex_step)
      return point.has_gradient = step_complex(point);
    ++counts_.gradients;
    problem_.gradient(point.x, point.g);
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

  /// Moves from forward to central differences. False if there is nothing better to move to.
  bool refine_differences() {
    if (!uses_differences() || differences_ != Differences::automatic) return false;
    differences_ = Differences::central;
    return true;
  }

 private:
  bool count_call() {
    if (counts_.values >= max_evaluations_) limit_reached_ = outcomes::max_evaluations;
    if (limit_reached_ || (counts_.values > 0 && !has_time())) return false;
    allow_interrupt(work_between_polls);  // Nothing is known of what a call costs.
    ++counts_.values;
    return true;
  }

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

  bool difference(Point<Vector>& point) {
    const auto value_with = [&](Index i, Real coordinate) {
      const ScopedValue<Real> shifted(point.x[i], coordinate);
      double f = not_a_number;
      call(point.x, point.g, f);
      return f;
    };
    const double assumed = precision();
    point.gradient_error = 0;
    point.is_resolved = true;
    for (Index i = 0; i < point.x.size() && !limit_reached_; ++i) {
      const auto along = [&](Real coordinate) { return value_with(i, coordinate); };
      const Derivative slope = differentiate<Real>(
          along, point.x[i], point.f, assumed, differences_ == Differences::central,
          box_ ? Interval{box_->lower[i], box_->upper[i]} : Interval{});
      point.g[i] = static_cast<Real>(slope.value);
      // The error does not matter where a bound blocks the way beyond doubt.
      if (box_ && is_blocked(*box_, point.x, point.g, i) && std::abs(slope.value) >= slope.error)
        continue;
      point.is_resolved = point.is_resolved && slope.is_resolved;
      point.gradient_error = std::max(point.gradient_error, slope.error);
    }
    // The first gradient's own samples may reveal that f is coarser than assumed.
    if (!limit_reached_ && precision() > assumed) return difference(point);
    return !limit_reached_;
  }

  Problem<Vector>& problem_;
  const Bounds<Vector>* box_;
  const Space& space_;
  Index max_evaluations_;
  Differences differences_;
  Deadline deadline_;
  Evaluations counts_;
  ValuePrecision<Real> precision_;
  std::optional<Outcome> limit_reached_;
};

}  // namespace thalweg::detail
