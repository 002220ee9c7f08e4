#pragma once

// The gradient by differences, over the course of a run.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "thalweg/minimize/objective/differences.hpp"
#include "thalweg/minimize/objective/precision.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/options.hpp"

namespace thalweg::detail {

/// By default the first gradient is central, which measures each variable. Forward ones follow,
/// until they are too coarse.
template <class Vector>
class DifferenceGradient {
  using Real = typename Vector::Scalar;
  static constexpr int rows = Vector::RowsAtCompileTime;

 public:
  /// For no variables if the problem has a gradient of its own. The pointers are borrowed.
  DifferenceGradient(Index n, Differences scheme, const Bounds<Vector>* box, const Vector* x_scale)
      : scheme_(scheme), box_(box), x_scale_(x_scale), is_central_(scheme != Differences::forward) {
    if constexpr (rows < 0) {
      variations_.resize(n);
      shifted_.resize(n);
    }
  }

  [[nodiscard]] bool has_measured() const { return has_measured_; }
  [[nodiscard]] double length(Index i) const { return variations_[i].length; }
  [[nodiscard]] double curvature(Index i) const { return variations_[i].curvature; }
  [[nodiscard]] double error(Index i) const { return variations_[i].error; }
  /// Whether the latest gradient saw f change clearly along any variable.
  [[nodiscard]] bool sees_change() const { return sees_change_; }

  [[nodiscard]] double measured_noise(double f) const { return noise_.at(f); }
  [[nodiscard]] bool is_refined() const { return is_refined_; }

  /// Leaves the first, cheap differences behind. False if that has been done.
  bool refine() {
    if (std::exchange(is_refined_, true)) return false;
    if (scheme_ == Differences::automatic) scheme_ = Differences::central;
    measure_again();
    return true;
  }

  void measure_again() {
    is_central_ = true;
    for (Variation& variation : variations_) variation.step = 0;
  }

  /// Lengths that were measured through more noise than was known mean nothing.
  void start_again(MeasuredNoise noise) {
    noise_ = noise;
    for (Variation& variation : variations_) variation = {};
    measure_again();
  }

  /// `f` returns NaN once a limit forbids the call, and `goes_on` is then false.
  void compute(Point<Vector>& point, double precision, FunctionRef<double(const Vector&)> f,
               FunctionRef<bool()> goes_on) {
    shifted_ = point.x;
    point.gradient_error = 0;
    sees_change_ = false;
    for (Index i = 0; i < point.x.size(); ++i) {
      const auto along = [&](Real coordinate) {
        const ScopedValue<Real> shift(shifted_[i], coordinate);
        return f(shifted_);
      };
      Axis<Real> axis(along, point.x[i], point.f, precision,
                      std::max(precision * std::abs(point.f), noise_.at(point.f)),
                      box_ ? Interval{box_->lower[i], box_->upper[i]} : Interval{});
      Variation variation = variations_[i];
      const Derivative slope = is_central_ ? axis.central(variation, size(point.x, i))
                                           : axis.forward(variation, size(point.x, i));
      if (!goes_on()) return;
      if (std::isfinite(slope.value)) variations_[i] = variation;
      point.g[i] = static_cast<Real>(slope.value);
      sees_change_ = sees_change_ || slope.is_visible;
      // The error does not matter where a bound blocks the way beyond doubt.
      if (!box_ || !is_blocked(*box_, point.x, point.g, i) || std::abs(slope.value) < slope.noise)
        point.gradient_error = std::max(point.gradient_error, slope.noise);
    }
    has_measured_ = has_measured_ || is_central_;
    is_central_ = scheme_ == Differences::central;
  }

 private:
  /// A central difference can tell that a variable's own size is too small, and a forward one not.
  [[nodiscard]] double size(const Vector& x, Index i) const {
    if (x_scale_ != nullptr) return (*x_scale_)[i];
    const double own = std::abs(double{x[i]});
    return is_central_ && own > square(epsilon<double>) ? own : std::max(1.0, own);
  }

  Differences scheme_;
  const Bounds<Vector>* box_;
  const Vector* x_scale_;
  std::conditional_t<(rows < 0), std::vector<Variation>, std::array<Variation, std::max(rows, 1)>>
      variations_;
  Vector shifted_;
  MeasuredNoise noise_;
  bool is_central_;  ///< The next gradient.
  bool is_refined_ = false;
  bool has_measured_ = false;
  bool sees_change_ = false;
};

}  // namespace thalweg::detail
