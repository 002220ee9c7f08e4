#pragma once

// Calls the user's functions, within the limits.

#include <algorithm>
#include <cmath>
#include <type_traits>

#include "thalweg/derivatives/gradient.hpp"
#include "thalweg/minimize/objective/problem.hpp"

namespace thalweg::detail {

/// Evaluates a problem: counts the calls, enforces the limits, and supplies a missing gradient.
/// Its functions return false once a limit forbids a call, and limit_reached() then says which.
template <class Problem>
class Objective {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

  struct NoDifferences {
    template <class... Arguments>
    explicit NoDifferences(Arguments... /*unused*/) {}
  };

 public:
  Objective(Problem& problem, Differences scheme)
      : problem_(problem),
        differences_(uses_differences() ? Index{problem.size()} : 0, scheme, problem.box(),
                     problem.x_scale()) {}

  [[nodiscard]] Problem& problem() const { return problem_; }
  [[nodiscard]] const Evaluations& counts() const { return counts_; }
  [[nodiscard]] const Outcome* limit_reached() const { return limit_reached_; }
  [[nodiscard]] bool has_deadline() const { return deadline_.is_set(); }

  [[nodiscard]] bool uses_differences() const {
    return problem_.gradient_source == GradientSource::differences;
  }

  [[nodiscard]] bool has_exact_gradient() const {
    if constexpr (Problem::is_sum_of_squares) return problem_.has_given_jacobian();
    return !uses_differences();
  }

  /// Only for a Problem that may_difference.
  auto& differences() { return differences_; }
  [[nodiscard]] const auto& differences() const { return differences_; }

  /// Of f, which may be coarser than that of x.
  [[nodiscard]] const ValuePrecision<Real>& precision() const { return precision_; }

  /// The rounding unit of f or of its gradient, whichever is coarser. Terms in single precision are
  /// often added up in double.
  [[nodiscard]] double gradient_precision() const {
    return std::max(precision_.unit(), gradient_precision_.unit());
  }

  /// Whether size() is more than a guess.
  [[nodiscard]] bool knows_scales() const {
    if constexpr (Problem::may_difference) {
      if (differences_.has_measured()) return true;
    }
    return problem_.x_scale() != nullptr;
  }

  /// How far variable i must move to matter.
  [[nodiscard]] double size(const Vector& x, Index i) const {
    if constexpr (Problem::may_difference) {
      if (differences_.has_measured() && differences_.length(i) > 0) return differences_.length(i);
    }
    const Vector* scale = problem_.x_scale();
    return scale != nullptr ? (*scale)[i] : std::max(1.0, std::abs(double{x[i]}));
  }

  void set_limits(const MinimizeSettings& settings) {
    max_evaluations_ = settings.max_evaluations;
    deadline_ = Deadline(settings.max_time);
    unchecked_calls_ = deadline_.is_set() ? 1 : max_evaluations_;
    limit_reached_ = nullptr;
  }

  bool has_time() {
    if (deadline_.is_set() && problem_.space().any(deadline_.has_passed()))
      limit_reached_ = &outcomes::max_time;
    return limit_reached_ == nullptr;
  }

  /// Counts a call of f, unless a limit forbids it.
  THALWEG_DETAIL_INLINE bool count_call() {
    if (rarely(counts_.values >= unchecked_calls_) && !is_within_limits()) return false;
    ++counts_.values;
    return true;
  }

  /// Sets f at point.x, and the gradient too if it comes free.
  THALWEG_DETAIL_INLINE bool value(Point<Vector>& point) {
    point.has_gradient = false;
    point.f = not_a_number;
    if (!count_call()) return false;
    const bool brings_gradient = problem_.gradient_source == GradientSource::with_value;
    counts_.gradients += brings_gradient ? 1 : 0;
    point.f = problem_.evaluate(point.x, point.g);
    point.has_gradient = brings_gradient;
    precision_.observe(point.f);
    if (brings_gradient) observe_precision(point.g);
    return true;
  }

  /// Completes a point whose value is known.
  THALWEG_DETAIL_INLINE bool gradient(Point<Vector>& point) {
    if (!point.has_gradient && problem_.gradient_source != GradientSource::with_value)
      point.has_gradient = compute_gradient(point);
    return point.has_gradient;
  }

  /// The gradient at point.x, or null. It evaluates f only if the gradient cannot be had without.
  const Vector* gradient_alone(Point<Vector>& point) {
    point.has_gradient = false;
    const bool needs_value =
        problem_.gradient_source == GradientSource::with_value || uses_differences();
    if (needs_value && !(value(point) && std::isfinite(point.f))) return nullptr;
    return gradient(point) ? &point.g : nullptr;
  }

  THALWEG_DETAIL_INLINE auto& hessian(const Vector& x) {
    ++counts_.hessians;
    return problem_.hessian(x);
  }

  void hessian_product(const Vector& x, const Vector& v, Vector& product) {
    ++counts_.hessians;
    problem_.hessian_product(x, v, product);
  }

 private:
  THALWEG_DETAIL_COLD bool is_within_limits() {
    if (counts_.values >= max_evaluations_) limit_reached_ = &outcomes::max_evaluations;
    return limit_reached_ == nullptr && has_time();
  }

  bool compute_gradient(Point<Vector>& point) {
    if constexpr (Problem::may_difference) {
      if (uses_differences()) return difference(point);
    }
    if (problem_.gradient_source != GradientSource::complex_step) ++counts_.gradients;
    const bool is_known = problem_.gradient(point.x, point.g, [this] { return count_call(); });
    if (problem_.gradient_source == GradientSource::separate) observe_precision(point.g);
    return is_known;
  }

  /// Processes hold different entries, and would disagree.
  THALWEG_DETAIL_INLINE void observe_precision(const Vector& g) {
    if (gradient_precision_.is_settled() || !is_local(problem_.space()) || g.size() == 0) return;
    gradient_precision_.observe(g[0]);
    gradient_precision_.observe(g[g.size() - 1]);
  }

  bool difference(Point<Vector>& point) {
    const typename DifferenceGradient<Vector>::Place at{point.x, point.f, precision_.unit(),
                                                        problem_.reach()};
    if constexpr (Problem::may_have_workers) {
      if (problem_.evaluate_batch) return difference_in_batches(point, at);
    }
    return difference_from(point, at, [&](const Vector& x) {
      return count_call() ? problem_.evaluate(x, point.g) : not_a_number;
    });
  }

  template <class Place>
  bool difference_in_batches(Point<Vector>& point, const Place& at) {
    const auto samples = sample_axes(
        point.x,
        [&](Index i, const auto& along) { return differences_.differentiate(at, i, along); },
        [this] { return count_call(); }, problem_.evaluate_batch);
    if (!samples) return false;
    auto next = samples->begin();
    return difference_from(point, at, [&](const Vector& /*x*/) { return *next++; });
  }

  template <class Place, class Sample>
  bool difference_from(Point<Vector>& point, const Place& at, const Sample& sample) {
    const auto value_at = [&](const Vector& x) {
      const double f = sample(x);
      precision_.observe(f);
      return f;
    };
    const auto goes_on = [&] { return limit_reached_ == nullptr; };
    point.gradient_error = differences_.compute(at, point.g, value_at, goes_on);
    if (!goes_on() || precision_.unit() <= at.precision) return goes_on();
    // The gradient's own samples have revealed that f is coarser than was assumed.
    differences_.start_again({});
    return difference(point);
  }

  Problem& problem_;
  std::conditional_t<Problem::may_difference, DifferenceGradient<Vector>, NoDifferences>
      differences_;
  Evaluations counts_;
  Index max_evaluations_ = unlimited;
  Index unchecked_calls_ = unlimited;  ///< No limit can be reached before this many.
  Deadline deadline_;
  const Outcome* limit_reached_ = nullptr;
  ValuePrecision<Real> precision_;
  ValuePrecision<Real> gradient_precision_;
};

}  // namespace thalweg::detail
