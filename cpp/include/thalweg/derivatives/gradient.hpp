#pragma once

// The gradient of a function that gives only values: by differences, or by complex steps.

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "thalweg/core/bounds.hpp"
#include "thalweg/derivatives/axis.hpp"
#include "thalweg/derivatives/noise.hpp"
#include "thalweg/derivatives/reach.hpp"

namespace thalweg::detail {

template <class Real>
inline constexpr double complex_step_length = std::is_same_v<Real, float> ? 0x1p-40 : 0x1p-200;

/// g_k = Im f(x + ih e_k) / h, where `imaginary_part(k, h)` is the numerator. Nothing is
/// subtracted, so h can be tiny (Squire and Trapp, SIAM Review 40, 1998). False once `may_call`
/// refuses.
template <class Vector, class ImaginaryPart, class MayCall>
bool complex_step_gradient(const ImaginaryPart& imaginary_part, const MayCall& may_call,
                           Vector& g) {
  using Real = typename Vector::Scalar;
  constexpr double step = complex_step_length<Real>;
  for (Index i = 0; i < g.size(); ++i) {
    if (!may_call()) return false;
    g[i] = static_cast<Real>(imaginary_part(i, step) / step);
  }
  return true;
}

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

  /// The error of the slope along d.
  [[nodiscard]] double error_along(const Real* d) const {
    double sum = 0;
    for (std::size_t i = 0; i < variations_.size(); ++i)
      sum += variations_[i].error * std::abs(d[i]);
    return sum;
  }

  /// The decrease that the errors of the slopes could hide, with a margin for valleys.
  [[nodiscard]] double unseen_decrease() const {
    constexpr double margin = 1e4;
    double sum = 0;
    for (const Variation& v : variations_) {
      const double truncation =
          v.curvature > 0 ? v.curvature * square(square(v.step) / v.length) : 0;
      sum += truncation / 2;
    }
    return margin * sum;
  }

  [[nodiscard]] bool is_refined() const { return is_refined_; }

  /// Leaves the first, cheap differences behind.
  void refine() {
    is_refined_ = true;
    if (scheme_ == Differences::automatic) scheme_ = Differences::central;
    measure_again();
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

  /// Where a gradient is taken. `precision` is the rounding unit of f, which is `value` there.
  struct Place {
    const Vector& x;
    double value;
    double precision;
    Reach<Real> reach;
  };

  /// The slope along variable i and what it showed, where `along` maps that variable to f.
  template <class Along>
  [[nodiscard]] std::pair<Derivative, Variation> differentiate(const Place& at, Index i,
                                                               const Along& along) const {
    Axis axis(along, at.x[i], at.value, at.precision,
              std::max(at.precision * std::abs(at.value), noise_.at(at.value)),
              at.reach.within(interval_of(box_, i), at.x[i]));
    Variation variation = variations_[i];
    const Derivative slope = is_central_ ? axis.central(variation, size(at.x, i))
                                         : axis.forward(variation, size(at.x, i));
    return {slope, variation};
  }

  /// Sets g, and returns what rounding may have added to its entries. `f` returns NaN once a limit
  /// forbids the call, and `goes_on` is then false.
  template <class Function, class GoesOn>
  double compute(const Place& at, Vector& g, const Function& f, const GoesOn& goes_on) {
    const Vector& x = at.x;
    shifted_ = x;
    double rounding = 0;
    sees_change_ = false;
    for (Index i = 0; i < x.size(); ++i) {
      const auto along = [&](Real coordinate) {
        const ScopedValue<Real> shift(shifted_[i], coordinate);
        return f(shifted_);
      };
      const auto [slope, variation] = differentiate(at, i, along);
      if (!goes_on()) return rounding;
      if (std::isfinite(slope.value)) variations_[i] = variation;
      g[i] = static_cast<Real>(slope.value);
      sees_change_ = sees_change_ || slope.is_visible;
      // The error does not matter where a bound blocks the way beyond doubt.
      if (!box_ || !is_blocked(*box_, x, g, i) || std::abs(slope.value) < slope.noise)
        rounding = std::max(rounding, slope.noise);
    }
    has_measured_ = has_measured_ || is_central_;
    is_central_ = scheme_ == Differences::central;
    return rounding;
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
