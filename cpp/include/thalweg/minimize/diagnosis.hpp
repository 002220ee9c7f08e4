#pragma once

// Finds out why a minimisation makes no progress.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome wrong_gradient{
    Status::line_search_failed,
    "no acceptable step: the gradient disagrees with the values of f, so check the gradient"};
inline constexpr Outcome kink{
    Status::line_search_failed,
    "no acceptable step: f has a kink here, where its slope jumps, so x may or may not be a "
    "minimiser; smooth the kink, or use a method for functions that are not smooth"};
inline constexpr Outcome no_step{
    Status::line_search_failed,
    "no acceptable step was found; f may be noisy, or have a kink nearby"};
inline constexpr Outcome undefined_ahead{
    Status::non_finite,
    "f or its gradient is NaN or infinite at every step in the downhill direction"};
inline constexpr Outcome rounding_stall{Status::stalled,
                                        "rounding stops progress before the tolerance"};
}  // namespace outcomes

/// f at a multiple `to` of x, coming from the multiple `from`, where it is `value`. Under max_move
/// this takes several strides, and ends with infinity at one where f rises.
template <class Problem>
double follow_ray(Iterates<Problem>& iterates, double from, double to, double value) {
  if (!iterates.limits_moves()) return iterates.value_at_multiple(to);
  const double size = iterates.current().x_norm;
  // Both ends of a stride are rounded, each a few times.
  const double stride = iterates.problem().reach().from(4 * to * size) / size;
  // An exponential needs fewer, and a high power of 1 / x would need millions.
  constexpr double most_strides = 1e4;
  if (to - from > most_strides * stride) return infinity;
  while (from < to && !std::isnan(value)) {
    from = std::min(from + stride, to);
    const double nearer = std::exchange(value, iterates.value_at_multiple(from));
    if (value > nearer) return infinity;
  }
  return value;
}

/// Whether f falls off exponentially as x is scaled up. It may do so for a while on the way to an
/// ordinary minimum, so f is followed until nothing is left of it, or rounding makes it undefined.
template <class Problem>
THALWEG_DETAIL_COLD bool vanishes_along_ray(Iterates<Problem>& iterates) {
  constexpr double first_stretch = 0.25;
  constexpr double least_fall = 10;
  constexpr double nothing = 1e-60;
  double value = iterates.current().f;
  const double goal = nothing * std::min(1.0, value);
  for (double stretch = first_stretch; value > goal; stretch *= 2) {
    const double from = stretch > first_stretch ? 1 + stretch / 2 : 1;
    const double nearer = std::exchange(value, follow_ray(iterates, from, 1 + stretch, value));
    if (std::isnan(value))
      return stretch > first_stretch && nearer < epsilon<float> &&
             !iterates.objective().limit_reached();
    if (value < 0 || least_fall * value > nearer) return false;
  }
  return true;
}

/// Samples f along a line that moves each variable uphill, by about its own size for a step of 1.
template <class Problem>
class LineProbe {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  explicit LineProbe(Iterates<Problem>& iterates)
      : iterates_(iterates),
        reach_(std::cbrt(iterates.objective().precision().unit())),
        d_(iterates.current().x) {
    const Point<Vector>& current = iterates.current();
    const Bounds<Vector>* box = iterates.box();
    for (Index i = 0; i < d_.size(); ++i) {
      double size = uneven_share(i) * iterates.objective().size(current.x, i);
      if (box != nullptr) {
        const double room = std::min(current.x[i] - box->lower[i], box->upper[i] - current.x[i]);
        size = std::min(size, room / reach_);
      }
      // The noise is sampled at up to this many of the longest steps.
      size = std::min(size, iterates.longest_move() / (NoiseSamples().size() * reach_));
      d_[i] = static_cast<Real>(std::copysign(size, current.g[i]));
    }
    slope_ = iterates.dot(iterates.free_gradient().data(), d_.data());
  }

  /// The standard deviation of the noise in f. All samples lie on one side, clear of any kink at x.
  /// The steps are the shortest that change f: a size may be only a guess, and far too large.
  THALWEG_DETAIL_COLD double noise() {
    constexpr double growth = 1000;
    NoiseSamples values{};
    Vector d = d_;
    const Vector& x = iterates_.current().x;
    for (Index i = 0; i < d.size(); ++i) {
      const auto own = static_cast<Real>(uneven_share(i) * std::abs(x[i]));
      // A size that was measured through noise may also be far too small.
      const Real least = iterates_.box() ? 0 : own / 1000;
      d[i] = std::copysign(std::clamp(std::abs(d[i]), least, own), d[i]);
    }
    for (const Vector* line : {&d, &d_}) {
      double step = square(reach_) / 16;
      while (step < reach_) {
        if (sample_changes(*line, step, values)) return deviation_in(values);
        step *= growth;
      }
    }
    for (std::size_t k = 0; k < values.size(); ++k)
      values[k] = change_at(static_cast<double>(k + 1) * square(reach_) * growth);
    return deviation_in(values);
  }

  /// From values on both sides, at two distances.
  THALWEG_DETAIL_COLD Outcome diagnose(double noise) {
    if (!(iterates_.max_abs(d_.data()) > 0)) return outcomes::rounding_stall;
    const Section widest = section(reach_);
    if (!std::isfinite(widest.near_down))
      return iterates_.gradient_norm() > 0 ? outcomes::undefined_ahead : outcomes::rounding_stall;
    // A smooth function looks like a parabola at all scales below some, and a kink does not.
    Section closest = widest;
    for (bool is_smooth = !widest.is_pointed(noise); !is_smooth;) {
      const Section wider = std::exchange(closest, section(closest.reach / closer));
      if (!(closest.rise() > beyond_noise * noise)) return outcomes::kink;
      is_smooth = !wider.is_pointed(noise) && !closest.is_pointed(noise);
    }
    if (!iterates_.objective().uses_differences() && closest.contradicts(slope_, noise))
      return outcomes::wrong_gradient;
    if (std::min(closest.down, closest.near_down) < -beyond_noise * noise) return outcomes::no_step;
    return outcomes::rounding_stall;
  }

 private:
  /// At equal steps. False as soon as f stands still, as it does if it rounds x itself.
  bool sample_changes(const Vector& d, double step, NoiseSamples& values) {
    for (std::size_t k = 0; k < values.size(); ++k) {
      values[k] = iterates_.change_at(d.data(), static_cast<double>(k + 1) * step);
      if (values[k] == (k > 0 ? values[k - 1] : 0)) return false;
    }
    return true;
  }

  /// A change in f of this many times the noise is real.
  static constexpr double beyond_noise = 4;
  static constexpr double closer = 16;

  /// The changes in f at `reach` and at a quarter of it.
  struct Section {
    double reach, up, down, near_up, near_down;

    [[nodiscard]] double rise() const { return up + down; }

    /// At a quarter of the distance a parabola rises a sixteenth as much, and a kink a quarter.
    [[nodiscard]] bool is_pointed(double noise) const {
      constexpr double smooth_rise = 0.125;
      return rise() > 0 && near_up + near_down > smooth_rise * rise() + beyond_noise * noise;
    }

    /// Two central differences that agree with each other and not with a slope show it to be wrong.
    [[nodiscard]] bool contradicts(double slope, double noise) const {
      // The gradient is blamed only for an error that is a good share of its slope,
      constexpr double wrong_slope = 0.25;
      // that the two differences agree on,
      constexpr double agreement = 0.1;
      // and that neither noise nor curvature can explain.
      constexpr double far_beyond_noise = 100;
      constexpr double beyond_curvature = 1e-3;
      const double wide = (up - down) / (2 * reach);
      const double narrow = (near_up - near_down) / (reach / 2);
      const double discrepancy = std::abs(narrow - slope);
      return discrepancy > wrong_slope * slope &&
             std::abs(wide - narrow) < agreement * discrepancy &&
             discrepancy * reach > far_beyond_noise * noise &&
             discrepancy * reach > beyond_curvature * std::abs(rise());
    }
  };

  Section section(double reach) {
    return {reach, change_at(reach), change_at(-reach), change_at(reach / 4),
            change_at(-reach / 4)};
  }

  double change_at(double step) { return iterates_.change_at(d_.data(), step); }

  Iterates<Problem>& iterates_;
  double reach_;  ///< The longest step.
  Vector d_;
  double slope_;
};

}  // namespace thalweg::detail
