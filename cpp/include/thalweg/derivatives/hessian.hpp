#pragma once

// Second derivatives by differences: products with the Hessian, and the whole of it.
//
// `value_at(x)` returns f. `gradient_at(x)` returns a pointer to g, or null where it has none.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "thalweg/core/limits.hpp"
#include "thalweg/derivatives/axis.hpp"
#include "thalweg/kernels/fixed_size.hpp"

namespace thalweg::detail {

/// Hv = (g(x + step v) - g(x)) / step, or backwards if that is not finite. `shifted` is work space.
template <class Vector, class GradientAt, class Reductions, class Real = typename Vector::Scalar>
bool difference_hessian_product(const Vector& x, const Vector& g, const Real* v, double step,
                                const GradientAt& gradient_at, const Reductions& space,
                                Vector& shifted, Real* product) {
  const auto n = size_of(x);
  for (const double signed_step : {step, -step}) {
    combine(n, 1.0, x.data(), signed_step, v, shifted.data());
    const Vector* other = gradient_at(shifted);
    if (other == nullptr) continue;
    combine(n, 1.0, other->data(), -1.0, g.data(), product);
    if (std::isfinite(space.total(rescale(n, 1 / signed_step, product, product)))) return true;
  }
  return false;
}

/// The same within bounds. Variables with no room ahead take a second difference, backwards.
template <class Vector, class GradientAt, class Real = typename Vector::Scalar>
bool difference_hessian_product(const Vector& x, const Vector& g, const Real* v, double step,
                                const GradientAt& gradient_at, const Bounds<Vector>& box,
                                Vector& shifted, Real* product) {
  const Index n = x.size();
  for (Index i = 0; i < n; ++i) {
    const double width = box.upper[i] - box.lower[i];
    if (width > 0) step = std::min(step, width / (2 * std::abs(v[i])));
  }
  std::fill_n(product, n, Real{0});
  for (const double signed_step : {step, -step}) {
    for (Index i = 0; i < n; ++i) {
      const double ahead = x[i] + step * v[i];
      const bool has_room = box.lower[i] <= ahead && ahead <= box.upper[i];
      const double move = has_room == (signed_step > 0) ? signed_step * v[i] : 0;
      shifted[i] = std::clamp(static_cast<Real>(x[i] + move), box.lower[i], box.upper[i]);
    }
    if (shifted == x) continue;
    const Vector* other = gradient_at(shifted);
    if (other == nullptr) return false;
    for (Index i = 0; i < n; ++i)
      product[i] += static_cast<Real>(((*other)[i] - g[i]) / signed_step);
  }
  return true;
}

/// The Hessian over some variables, accurate enough to invert. `Square` is a parameter so that only
/// a program that uses this compiles its expressions.
template <class Vector, class Square = Eigen::MatrixXd>
class HessianDifferences {
  using Real = typename Vector::Scalar;
  using Steps = Eigen::Matrix<typename Square::Scalar, Eigen::Dynamic, 1>;

 public:
  using ValueAt = FunctionRef<double(const Vector&)>;
  using GradientAt = FunctionRef<const Vector*(const Vector&)>;  ///< Empty to use values alone.

  /// f(x) is `value`. The functions and `variables` are borrowed.
  HessianDifferences(const Vector& x, double value, const std::vector<Index>& variables,
                     ValueAt value_at, GradientAt gradient_at)
      : x_(x),
        value_(value),
        variables_(variables),
        value_at_(value_at),
        gradient_at_(gradient_at) {}

  /// Richardson's extrapolation of central differences, from steps h and 2h and from 2h and 4h.
  std::array<Square, 2> extrapolations(double precision, const Bounds<Vector>* box) {
    Steps steps(size());
    for (Index j = 0; j < size(); ++j)
      steps[j] = step_for(variables_[j], precision, interval_of(box, variables_[j]));
    const auto differences = [&](double factor) {
      return gradient_at_ ? from_gradients(factor * steps) : from_values(factor * steps);
    };
    const Square middle = differences(2);
    return {(4 * differences(1) - middle) / 3, (4 * middle - differences(4)) / 3};
  }

 private:
  [[nodiscard]] Index size() const { return static_cast<Index>(variables_.size()); }

  /// It balances noise against an error of fourth order. A power of two rounds nothing.
  double step_for(Index i, double precision, Interval allowed) {
    constexpr double longest_share = 0.02;
    constexpr double longest_multiple = 4;
    const double x = x_[i];
    const double room = std::min(x - allowed.lower, allowed.upper - x);
    const double noise = precision * std::abs(value_);
    const auto along = [&](Real coordinate) { return change_with(i, coordinate - x) + value_; };
    Variation variation;
    Axis(along, x_[i], value_, precision, noise, {x - room, x + room})
        .central(variation, x != 0 ? std::abs(x) : 1);
    // A length beyond |x| is only a guess, and no parabola holds once f has changed many times
    // over.
    const double widest = 10 * std::sqrt(std::abs(value_) / variation.curvature);
    if (x != 0) variation.length = std::min(variation.length, std::max(std::abs(x), widest));
    const double rise = variation.curvature * square(variation.length);
    const double share = std::pow(std::max(precision, noise / rise), 1.0 / 6) / longest_multiple;
    const double step =
        std::min(std::min(longest_share, share) * variation.length, room / longest_multiple);
    return std::ldexp(1.0, std::ilogb(step));
  }

  double change_with(Index i, double step) {
    const ScopedValue<Real> moved(x_[i], static_cast<Real>(x_[i] + step));
    return value_at_(x_) - value_;
  }

  /// Along the diagonal of a pair of axes, the second difference is H_ii + 2 H_ij + H_jj.
  Square from_values(const Steps& steps) {
    Square rises(size(), size());
    for (Index j = 0; j < size(); ++j) {
      rises(j, j) = change_with(variables_[j], steps[j]) + change_with(variables_[j], -steps[j]);
      for (Index i = 0; i < j; ++i) {
        double both = 0;
        for (const double sign : {1, -1}) {
          Real& x = x_[variables_[i]];
          const ScopedValue<Real> moved(x, static_cast<Real>(x + sign * steps[i]));
          both += change_with(variables_[j], sign * steps[j]);
        }
        rises(i, j) = rises(j, i) = (both - rises(i, i) - rises(j, j)) / 2;
      }
    }
    return steps.cwiseInverse().asDiagonal() * rises * steps.cwiseInverse().asDiagonal();
  }

  Square from_gradients(const Steps& steps) {
    Square h = Square::Zero(size(), size());
    for (Index j = 0; j < size(); ++j) {
      const Stencil stencil{steps[j], -steps[j]};
      for (const int side : {0, 1}) {
        Real& x = x_[variables_[j]];
        const ScopedValue<Real> moved(x,
                                      static_cast<Real>(x + (side == 0 ? stencil.a : stencil.b)));
        const Vector* g = gradient_at_(x_);
        const double weight = stencil.slope_weights()[side];
        for (Index i = 0; i < size(); ++i)
          h(i, j) += g != nullptr ? weight * (*g)[variables_[i]] : not_a_number;
      }
    }
    return (h + h.transpose()) / 2;
  }

  Vector x_;
  double value_;
  const std::vector<Index>& variables_;
  ValueAt value_at_;
  GradientAt gradient_at_;
};

}  // namespace thalweg::detail
