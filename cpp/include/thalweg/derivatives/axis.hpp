#pragma once

// Finite differences in one variable, with steps from the curvature and the noise that they see
// (after Gill, Murray, Saunders and Wright, SIAM J. Sci. Stat. Comput. 4, 1983).

#include <algorithm>
#include <cmath>

#include "thalweg/derivatives/stencil.hpp"
#include "thalweg/scalar/options.hpp"

namespace thalweg::detail {

/// What central differences have shown of f along one variable.
struct Variation {
  double length = 0;     ///< Over which f is close to a parabola; 0 until that is measured.
  double widest = 0;     ///< The longest guess at that, from which it is measured again.
  double step = 0;       ///< For the next central difference; 0 to choose one anew.
  double curvature = 0;  ///< Its magnitude, or 0 if noise hid it.
  double error = 0;      ///< Of the latest slope, from noise and truncation.
};

struct Derivative {
  double value;
  double noise;     ///< Its error from the noise in f alone.
  bool is_visible;  ///< Whether f changed by far more than its noise.
};

/// f along one variable, around x. Near a bound, or where f is undefined, the samples move to the
/// other side.
template <class Real, class Function>
class Axis {
 public:
  /// f(x) is `value`, with the rounding unit `precision` and an error of about `noise`.
  Axis(const Function& f, Real x, double value, double precision, double noise, Interval allowed)
      : f_(f), x_(x), value_(value), precision_(precision), noise_(noise), allowed_(allowed) {}

  /// `size` is a guess at the length, for a variable that has not been measured.
  Derivative forward(Variation& known, double size) {
    double step = std::sqrt(precision_) * size;
    if (known.length > 0) {
      // This balances the two errors. The curvature may be out of date, so the step has limits.
      const double best = 2 * std::sqrt(noise_ / known.curvature);
      step = std::max(std::pow(precision_, shortest_power) * known.length,
                      best < known.step ? best : known.step);
    }
    Estimate found = sample(step, false);
    while (found.change == 0 && value_ != 0 && can_grow(found))
      found = sample(std::min(growth * found.step, longest_step()), false);
    known.error = found.noise + known.curvature * found.step / 2;
    return derivative(found);
  }

  Derivative central(Variation& known, double size) {
    const bool is_new = known.step == 0;
    const double share = std::cbrt(precision_);
    if (is_new) known.length = std::max(known.widest, size);
    Estimate found = sample(is_new ? share * known.length : known.step, true);
    if (hides_curvature(found)) {
      found = lengthen(found);
      known.length = std::max(known.length, std::min(found.step / share, usual_size()));
    } else if (is_new &&
               found.second_difference() > steep_curvature * square(share) * std::abs(value_)) {
      known.widest = known.length;
      found = shorten(found, known.length);
    }
    known.widest = std::max(known.widest, known.length);
    known.step = found.step;
    known.curvature = hides_curvature(found) ? 0 : std::abs(found.curvature);
    known.error = found.noise + known.curvature * square(found.step) / known.length;
    return derivative(found);
  }

 private:
  /// A change of this many times the noise has two good digits.
  static constexpr double visible = 64;
  /// A hidden change is looked for with steps that grow quickly, while they stay local.
  static constexpr double growth = 16;
  static constexpr double longest_share = 0.05;
  /// A forward step keeps this power of the precision at least, in case f is noisier than it looks.
  static constexpr double shortest_power = 0.7;
  /// Nor is a step shorter than this many roundings of x.
  static constexpr double least_roundings = 8;
  /// If the curvature exceeds |f| / length^2 by this factor, either the length is far too great,
  /// or f merely happens to be near 0.
  static constexpr double steep_curvature = 1000;

  struct Estimate {
    double step = 0;  ///< 0 if there was no room, or f was undefined on both sides.
    double slope = 0;
    double curvature = 0;
    double change = 0;  ///< The largest in f.
    double noise = 0;   ///< In the slope.

    [[nodiscard]] double second_difference() const { return std::abs(curvature) * square(step); }
  };

  [[nodiscard]] double usual_size() const { return std::max(1.0, std::abs(double{x_})); }
  [[nodiscard]] double room() const { return room_around(x_, allowed_); }
  [[nodiscard]] double longest_step() const {
    return std::min(longest_share * usual_size(), room() / 2);
  }
  [[nodiscard]] bool can_grow(const Estimate& found) const {
    return found.step > 0 && 2 * found.step <= longest_step();
  }
  [[nodiscard]] bool hides_curvature(const Estimate& found) const {
    return found.second_difference() < visible * noise_;
  }
  [[nodiscard]] Derivative derivative(const Estimate& found) const {
    return {found.slope, found.noise, found.change > visible * noise_};
  }

  /// Up to the textbook's step, and beyond while the slope lacks half of its digits.
  Estimate lengthen(Estimate found) {
    const double textbook = std::cbrt(precision_) * usual_size();
    while (hides_curvature(found) && can_grow(found) &&
           (2 * found.step < textbook || found.change * std::sqrt(precision_) < noise_)) {
      const double step = std::max(growth * found.step, std::sqrt(found.step * textbook));
      found = sample(std::min(step, longest_step()), true);
    }
    return found;
  }

  /// Two steps see different parabolas, in proportion to their share of the length (the test of
  /// Shi, Xie, Xuan and Nocedal, SIAM J. Sci. Comput. 44, 2022). Noise does so too, but that gets
  /// worse at a shorter step, so the best of a few lengths is kept.
  Estimate shorten(Estimate found, double& length) {
    constexpr int most_lengths = 3;
    constexpr double ratio = 4;
    const double share = std::cbrt(precision_);
    const double tolerable = 8 * share;
    const double credible = std::min(30 * tolerable, 0.1);
    Estimate best = found;
    double least = infinity;
    double trial_length = length;
    for (int attempt = 0; attempt < most_lengths && found.step > 0; ++attempt) {
      const Estimate finer = sample(found.step / ratio, true);
      const double gap = std::abs(found.slope - finer.slope) / found.step +
                         std::abs(found.curvature - finer.curvature);
      const double mismatch = gap / std::max(std::abs(found.curvature), std::abs(finer.curvature));
      if (attempt == 0 || mismatch < std::min(credible, least / ratio)) {
        least = std::isnan(mismatch) ? infinity : mismatch;
        best = found;
        length = trial_length;
      }
      if (!(mismatch > tolerable) || attempt + 1 == most_lengths) break;
      trial_length = found.step / std::min(mismatch, 1.0);
      found = sample(share * trial_length, true);
    }
    return best;
  }

  THALWEG_DETAIL_OUT_OF_LINE Estimate sample(double step, bool central) {
    // Where f is undefined, the room on that side and the step are cut well short of the place.
    constexpr double room_cut = 64;
    constexpr double step_cut = 8;
    constexpr int most_attempts = 12;  // Enough to cover the range of useful steps.
    struct Change {
      double step = 0;
      double change = 0;
    };
    const auto at = [&](double offset) {
      const auto moved = static_cast<Real>(std::clamp(x_ + offset, allowed_.lower, allowed_.upper));
      return Change{double{moved} - x_, f_(moved) - value_};
    };
    int attempt = 0;
    for (; attempt < most_attempts; ++attempt) {
      if (room() <= roundings_in_least_interval * epsilon<Real> * std::abs(x_)) break;
      step = std::max(step, least_roundings * precision_ * std::abs(x_));
      const Stencil wanted = Stencil::within(allowed_, x_, step, central);
      step = std::abs(wanted.a);
      const Change a = at(wanted.a);
      const Change b = central && std::isfinite(a.change) ? at(wanted.b) : Change{};
      if (std::isfinite(a.change) && std::isfinite(b.change)) {
        const Stencil taken{a.step, b.step};
        return {step, taken.slope(a.change, b.change), taken.curvature(a.change, b.change),
                std::max(std::abs(a.change), std::abs(b.change)),
                noise_ / (wanted.is_centred() ? 2 * step : step)};
      }
      const double side = std::isfinite(a.change) ? b.step : a.step;
      (side > 0 ? allowed_.upper : allowed_.lower) = x_ + side / room_cut;
      if (attempt > 0 || central) step /= step_cut;
    }
    return {0, attempt == 0 ? 0 : not_a_number};
  }

  const Function& f_;
  Real x_;
  double value_;
  double precision_;
  double noise_;
  Interval allowed_;
};

}  // namespace thalweg::detail
