#pragma once

// Measures the curvature of f along one direction, with a step that f itself sizes.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "thalweg/criteria/decrement.hpp"
#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

/// f along a step s from the current point.
struct Parabola {
  enum Kind : std::uint8_t {
    convex,      ///< The curvature is positive, and was seen clearly.
    level,       ///< It is not, so only `change` tells what the direction offers.
    unresolved,  ///< f is noisier than was allowed for, or undefined, or a limit was reached.
  };

  Kind kind = unresolved;
  double slope = 0;      ///< g's
  double curvature = 0;  ///< s'Hs
  double change = 0;     ///< f(x + s) - f(x)
};

/// The decrease that measurements have found to remain, and the step that would make it.
template <class Real>
struct Decrement {
  double decrease = not_a_number;  ///< NaN if it could not be measured.
  const Real* step = nullptr;
  bool is_bounded = true;  ///< False if f was seen to fall along the step, with no end in sight.
};

/// A variable may have to move this many times its size before f shows it.
template <class Real>
inline constexpr double widest_guess = std::is_same_v<Real, float> ? 1e10 : 1e30;

/// It takes differences of the gradient, or `from_values` second differences of f.
template <class Problem>
class CurvatureProbe {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  CurvatureProbe(Iterates<Problem>& x, const RiseWindow& window, double noise, bool from_values)
      : x_(x), window_(window), noise_(noise), from_values_(from_values) {}

  [[nodiscard]] Iterates<Problem>& iterates() const { return x_; }
  [[nodiscard]] const RiseWindow& window() const { return window_; }
  [[nodiscard]] double noise() const { return noise_; }
  [[nodiscard]] bool from_values() const { return from_values_; }

  [[nodiscard]] bool has_met_kink() const { return has_met_kink_; }

  /// Rescales s, by at most `longest`, until the rise is within the window. From gradients, y gets
  /// their difference over that step.
  THALWEG_DETAIL_OUT_OF_LINE Parabola along(Real* s, Real* y, double longest) {
    constexpr int most_attempts = 16;
    constexpr double most_growth = 1e4;
    constexpr double step_back = 1e-2;
    // Multiples of the present s that are known to be too short and too long.
    double too_short = 0;
    double too_long = infinity;
    double too_short_length = 0;
    bool has_turned = false;
    if (const double most = growth_within_reach(s); most < 1) {
      rescale(x_.size(), most, s, s);
      longest /= most;
    }
    for (int attempt = 0; attempt < most_attempts; ++attempt) {
      Parabola found = from_values_ ? by_values(s) : by_gradients(s, y);
      if (x_.objective().limit_reached()) break;
      const double rise = std::abs(found.curvature) / 2;
      double factor = std::sqrt(window_.wanted / rise);
      // The bounds may have stopped s from growing.
      const double length = x_.box() ? x_.max_abs(s) : 0;
      const bool is_confined = length > 0 && length < 1.5 * too_short_length;
      if (!std::isfinite(rise + found.change)) {
        factor = !from_values_ && !std::exchange(has_turned, true) ? -1 : step_back;
        if (factor > 0) too_long = 1;
      } else if (rise > window_.most) {
        too_long = 1;
      } else if (found.change - found.slope >
                 std::max(window_.most, 2 * std::abs(found.slope) + visible_noise * noise_) * 2) {
        // The step has passed over a hill, and the gradient beyond shows nothing of it.
        too_long = 1;
        factor = std::sqrt(window_.wanted / (found.change - found.slope));
      } else if (rise >= window_.least ||
                 (is_confined && rise > (from_values_ ? visible_noise * noise_ : 0))) {
        found.kind =
            found.curvature > 0 && !ends_level(s, found) ? Parabola::convex : Parabola::level;
        return found.kind == Parabola::convex && crosses_kink(s, found) ? Parabola{}
                                                                        : checked(found);
      } else if (is_confined || longest < 2 || is_far_enough(found) || ends_level(s, found)) {
        found.kind = Parabola::level;
        return checked(found);
      } else if (growth_within_reach(s) < 2) {
        return at_end_of_reach(found, longest);
      } else {
        // f may be undefined further on, but only after a stretch over which it stays level.
        if (too_long < 4 && x_.relative_length(s) >= 1e-3)
          return found.kind = Parabola::level, checked(found);
        too_short = 1;
        too_short_length = too_long < infinity ? 0 : length;
        if (std::abs(found.slope) < visible())
          factor = std::min(factor, 2 * visible() / std::abs(found.slope));
        factor = std::max(std::min({factor, longest, most_growth, growth_within_reach(s)}), 2.0);
      }
      if (factor > 0) {
        if (too_long < 2 * too_short) break;
        // A rise that is far from quadratic would send the step back and forth.
        if (factor < 2 * too_short || 2 * factor > too_long)
          factor = too_short > 0 ? std::sqrt(too_short * too_long) : too_long / 2;
      }
      rescale(x_.size(), factor, s, s);
      for (double* multiple : {&too_short, &too_long, &longest}) *multiple /= std::abs(factor);
    }
    return {};
  }

  /// f(x + step s) - f(x), or NaN.
  THALWEG_DETAIL_OUT_OF_LINE double change_at(const Real* s, double step) {
    return x_.change_at(s, step);
  }

  /// The multiples of s that stay within the bounds.
  [[nodiscard]] Interval room_along(const Real* s) const {
    return detail::room_along(x_.box(), x_.current().x, s);
  }

 private:
  static constexpr double visible_noise = 64;

  /// A change that the values of f show, even if the window lies below their noise.
  [[nodiscard]] double visible() const { return std::max(window_.wanted, visible_noise * noise_); }

  /// The largest multiple of s that max_move allows. It leaves room for a sum of two such steps.
  [[nodiscard]] double growth_within_reach(const Real* s) const { return 0.4 * x_.longest_step(s); }

  /// For a step that max_move keeps from growing `longest` times. f is level only if its slope
  /// offers nothing over that whole length, or if the step itself is a way down.
  [[nodiscard]] Parabola at_end_of_reach(Parabola found, double longest) const {
    const double noise = from_values_ ? noise_ : 0;
    const double slope = std::abs(found.slope);
    const bool has_slope = slope > noise_multiple * noise && slope * longest > window_.negligible;
    if (has_slope && found.curvature > 2 * visible_noise * noise) {
      found.kind = Parabola::convex;
    } else if (!has_slope ||
               -found.change > std::max(window_.negligible, noise_multiple * noise_)) {
      found.kind = Parabola::level;
    }
    return checked(found);
  }

  /// For a step that has shown no curvature. Either f has failed to follow a slope that it would
  /// have shown, or it has fallen by a good share of its size.
  [[nodiscard]] bool is_far_enough(const Parabola& found) const {
    if (std::abs(found.slope) < visible()) return false;
    return found.change > -std::abs(found.slope) / 2 ||
           -found.change > std::max(1e-2 * std::abs(x_.current().f), window_.most);
  }

  /// Downhill if there is room. s becomes the step that was taken, after rounding and bounds.
  Parabola by_gradients(Real* s, Real* y) {
    const auto n = x_.size();
    const Interval room = room_along(s);
    if (room.upper < 1 && -room.lower > room.upper) rescale(n, -1.0, s, s);
    Point<Vector>* point = x_.try_step(s, 1);
    if (point == nullptr) return {};
    const double change = point->f - x_.current().f;
    const bool is_known = std::isfinite(change) && x_.objective().gradient(*point);
    if (is_known) combine(n, 1.0, point->g.data(), -1.0, x_.current().g.data(), y);
    x_.abandon_line();
    if (!is_known) return {Parabola::unresolved, 0, not_a_number};
    combine(n, 1.0, point->x.data(), -1.0, x_.current().x.data(), s);
    // A variable may rest on its bound with an infinite slope.
    for (Index i = 0; x_.box() && i < n; ++i) y[i] = std::isfinite(x_.current().g[i]) ? y[i] : 0;
    return {Parabola::unresolved, x_.dot(x_.free_gradient().data(), s), x_.dot(y, s), change};
  }

  /// s becomes the step to the lower side. Half of the room is left for sums of two steps.
  Parabola by_values(Real* s) {
    const Interval room = room_along(s);
    const Stencil stencil = Stencil::within({room.lower / 2, room.upper / 2}, 0, 1, true);
    const Vector& x = x_.current().x;
    bool moves = false;
    for (Index i = 0; i < x.size(); ++i)
      moves |= static_cast<Real>(x[i] + stencil.a * s[i]) != x[i];
    if (!moves) return {};
    for (Index i = 0; i < x.size(); ++i) s[i] = static_cast<Real>(x[i] + stencil.a * s[i]) - x[i];
    const Stencil unit{1, stencil.b / stencil.a};
    const double ahead = change_at(s, unit.a);
    const double other = change_at(s, unit.b);
    Parabola found{Parabola::unresolved, unit.slope(ahead, other), unit.curvature(ahead, other),
                   ahead};
    if (unit.is_centred() && other < ahead) {
      rescale(x_.size(), -1.0, s, s);
      found.slope = -found.slope;
      found.change = other;
    }
    return found;
  }

  /// Whether f has run out to an asymptote along s, as it does when a rate or a logarithm no longer
  /// matters. A parabola through such points would promise a decrease that is not there.
  bool ends_level(const Real* s, const Parabola& found) {
    constexpr double slope_left = 1e-2;
    if (!(found.slope < 0) || std::abs(found.change) > std::max(window_.negligible, noise_))
      return false;
    if (!from_values_) return std::abs(found.slope + found.curvature) <= -slope_left * found.slope;
    return found.curvature >= window_.least && std::abs(change_at(s, 0.5)) <= window_.negligible;
  }

  /// f rises above its tangent by half of s'y if it is a parabola, and by all of it past a kink.
  /// The gradient may merely be inexact, so a shorter step decides: a jump in the slope is as large
  /// there.
  bool crosses_kink(const Real* s, const Parabola& found) {
    constexpr double shorter = 1.0 / 4;
    const double excess = found.change - found.slope - found.curvature / 2;
    if (from_values_ || std::abs(excess) <= found.curvature / 10 + noise_multiple * noise_)
      return false;
    const std::optional<Sample> closer = x_.sample(s, shorter, true);
    x_.abandon_line();
    has_met_kink_ = closer && closer->slope - found.slope > 2 * shorter * found.curvature;
    return has_met_kink_ || !closer;
  }

  /// Where the gradient shows no way up, f must not rise either.
  [[nodiscard]] Parabola checked(Parabola found) const {
    const bool is_contradicted = !from_values_ && found.kind == Parabola::level &&
                                 found.change - (found.slope + found.curvature / 2) >
                                     (std::abs(found.slope) + std::abs(found.curvature)) / 2 +
                                         noise_multiple * noise_ + window_.negligible;
    // Nor does a clear slope uphill tell what the other side offers.
    if (is_contradicted || (found.kind == Parabola::level && found.slope >= visible()))
      found.kind = Parabola::unresolved;
    return found;
  }

  Iterates<Problem>& x_;
  RiseWindow window_;
  double noise_;
  bool from_values_;
  bool has_met_kink_ = false;
};

}  // namespace thalweg::detail
