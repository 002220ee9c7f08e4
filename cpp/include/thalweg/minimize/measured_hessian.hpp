#pragma once

// Measures the whole Hessian of a small problem, well enough to invert it whatever its condition.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/minimize/curvature_probe.hpp"
#include "thalweg/runtime/buffer.hpp"

namespace thalweg::detail {

/// Cholesky's factorisation of G = S'HS, one step s at a time. Each step starts along an axis. If
/// its pivot cancels, it lies in a valley with the earlier ones: it is made conjugate to them and
/// measured again, so that the curvature along the valley is no difference of large numbers.
template <class Problem>
class MeasuredHessian {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using Probe = CurvatureProbe<Problem>;
  static constexpr int rows = Vector::RowsAtCompileTime;

 public:
  /// A fixed size keeps its two matrices on the stack.
  static constexpr Index most_variables = rows < 0 ? 100 : rows <= 32 ? rows : 0;

  explicit MeasuredHessian(typename Problem::Size n) : n_(n) {
    if constexpr (rows < 0) {
      if (n > most_variables) return;
      vectors_.resize(n * (n + 3));
      numbers_.resize(n * (n + 5));
    }
  }

  /// `expected` is a guess at the decrement.
  THALWEG_DETAIL_OUT_OF_LINE Decrement<Real> measure(Probe& probe, double expected) {
    count_ = 0;
    rounding_ = largest_curvature_ = longest_step_ = 0;
    has_all_directions_ = is_clear_of_rounding_ = true;
    std::fill_n(reach(), Index{n_}, 0.0);
    double level_decrease = 0;
    for (Index i = 0; i < n_; ++i) {
      if (is_held(probe, i)) continue;
      const Parabola found = add_axis(probe, i, expected);
      if (found.kind == Parabola::unresolved) return {};
      if (found.kind == Parabola::convex) continue;
      if (-found.change > std::max(probe.window().negligible, noise_multiple * probe.noise()))
        return {-found.change, step(count_), false};
      level_decrease = std::max(level_decrease, -found.change - noise_multiple * probe.noise());
      has_all_directions_ = false;
    }
    Decrement<Real> decrement = solve();
    const RiseWindow& window = probe.window();
    if (probe.from_values() && decrement.decrease > window.negligible &&
        decrement.decrease < window.most)
      decrement = measure_slopes(probe);
    decrement.decrease = std::max(decrement.decrease, level_decrease);
    return decrement;
  }

  /// The decrement for the same Hessian, at a point nearby or from better slopes. A central
  /// difference has an error of third order, so these take steps as short as the noise allows.
  THALWEG_DETAIL_OUT_OF_LINE Decrement<Real> measure_slopes(Probe& probe) {
    constexpr double least_share = 1.0 / 32;
    constexpr double margin = 100;
    Iterates<Problem>& x = probe.iterates();
    for (Index k = 0; k < count_; ++k) {
      if (!probe.from_values()) {
        slopes()[k] = dot(n_, x.free_gradient().data(), step(k));
        continue;
      }
      // Noise adds about noise^2 / (4 share^2 pivot) to the decrement.
      const double share = std::clamp(
          probe.noise() / row(k)[k] *
              std::sqrt(margin * static_cast<double>(count_) / probe.window().negligible),
          least_share, 1.0);
      const Interval room = probe.room_along(step(k));
      const Stencil stencil = Stencil::within(room, 0, share, true);
      slopes()[k] =
          stencil.slope(probe.change_at(step(k), stencil.a), probe.change_at(step(k), stencil.b));
    }
    return solve();
  }

  /// Whether the Hessian covers just the variables that are now free.
  [[nodiscard]] bool covers(const Probe& probe) {
    for (Index i = 0; has_all_directions_ && i < n_; ++i) {
      if (is_held(probe, i) != (reach()[i] == 0)) return false;
    }
    return has_all_directions_;
  }

  /// Central differences see no slope across a kink. At a sixteenth of their steps, a kink rises 16
  /// times as much as their parabola.
  THALWEG_DETAIL_OUT_OF_LINE bool is_smooth(Probe& probe) {
    constexpr double share = 1.0 / 16;
    double predicted = 0;
    std::fill_n(change(), Index{n_}, Real{0});
    for (Index k = 0; k < count_; ++k) {
      const Interval room = probe.room_along(step(k));
      const bool fits = std::min(room.upper, -room.lower) >= share * static_cast<double>(count_);
      work()[k] = fits ? share * uneven_share(k) * (k % 2 == 0 ? 1 : -1) : 0;
      combine(n_, 1.0, change(), work()[k], step(k), change());
    }
    for (Index j = 0; j < count_; ++j) {
      double sum = 0;
      for (Index k = j; k < count_; ++k) sum += row(k)[j] * work()[k];
      predicted += square(sum);
    }
    const double seen = probe.change_at(change(), 1) + probe.change_at(change(), -1);
    return seen <= 2 * predicted + probe.window().negligible + noise_multiple * probe.noise();
  }

  /// That of the last measurement.
  Real* newton_step() { return step(n_ + 2); }

  /// Whether every direction has a positive pivot that the rounding of x cannot have made.
  [[nodiscard]] bool is_definite() const { return has_all_directions_ && is_clear_of_rounding_; }

  /// The largest entry of any step in the factor.
  [[nodiscard]] double longest_step() const { return longest_step_; }

  /// Whether some variable showed its curvature over a short step.
  [[nodiscard]] bool is_local() const { return shortest_share_ <= 1e-2; }

 private:
  /// A pivot may be this much smaller than the terms that it is the difference of.
  static constexpr double most_cancellation = 1e3;
  /// Each pass takes about that factor off the condition number, at the least.
  static constexpr int most_passes = 6;

  Real* step(Index k) { return vectors_.data() + n_ * k; }
  Real* change() { return step(n_ + 1); }                    ///< In the gradient; also work space.
  double* row(Index k) { return numbers_.data() + n_ * k; }  ///< Of the factor.
  double* slopes() { return row(n_); }                       ///< g's
  double* curvatures() { return row(n_ + 1); }               ///< s'Hs
  double* changes() { return row(n_ + 2); }                  ///< f(x + s) - f(x)
  double* reach() { return row(n_ + 3); }  ///< The furthest that each variable is moved.
  double* work() { return row(n_ + 4); }

  static bool is_held(const Probe& probe, Index i) {
    const Iterates<Problem>& x = probe.iterates();
    return x.box() && is_blocked(*x.box(), x.current().x, x.current().g, i);
  }

  /// For the wanted rise. H_ii is at least g_i^2 / (2 decrement).
  static double first_step(const Probe& probe, Index i, double expected) {
    constexpr double longest_share = 1e-3;
    constexpr double least_roundings = 1024;
    const Iterates<Problem>& x = probe.iterates();
    const Point<Vector>& at = x.current();
    double root = std::abs(at.g[i]) / std::sqrt(2 * expected);
    if constexpr (Problem::is_sum_of_squares) root = x.problem().column_norm(i);
    if constexpr (Problem::may_difference) {
      if (x.objective().uses_differences())
        root = std::max(root, std::sqrt(x.objective().differences().curvature(i)));
    }
    const double step = std::min(longest_share * x.objective().size(at.x, i),
                                 std::sqrt(2 * probe.window().wanted) / root);
    return std::max(step, least_roundings * epsilon<Real> * std::abs(at.x[i]));
  }

  /// Extends the factor, if the result is convex. The step is left in step(count_) otherwise.
  Parabola add_axis(Probe& probe, Index i, double expected) {
    const Point<Vector>& at = probe.iterates().current();
    Real* s = step(count_);
    std::fill_n(s, Index{n_}, Real{0});
    const double first = first_step(probe, i, expected);
    s[i] = static_cast<Real>(at.g[i] > 0 ? -first : first);
    // A variable's size is only a guess, so it limits the search only if its slope is known to be
    // 0.
    const double furthest =
        std::max({1.0, std::abs(double{at.x[i]}), probe.iterates().objective().size(at.x, i)});
    const bool may_matter = probe.from_values() || at.g[i] != 0;
    Parabola found =
        probe.along(s, change(), (may_matter ? widest_guess<Real> : 1) * furthest / first);
    if (found.kind != Parabola::convex) return found;
    largest_curvature_ = std::max(largest_curvature_, found.curvature);
    rounding_ += found.curvature * square(epsilon<Real> * at.x[i] / s[i]);
    if (count_ == 0) shortest_share_ = infinity;
    shortest_share_ = std::min(shortest_share_, std::abs(s[i]) / furthest);
    // Alone, the variable would change f by 100 times its size over this distance.
    reach()[i] = std::abs(s[i]) * std::max(1.0, 10 * std::sqrt(std::abs(at.f) / found.curvature));
    reach()[i] = std::max(reach()[i], std::abs(double{at.x[i]}));
    for (int pass = 1;; ++pass) {
      const double pivot = eliminate(probe, found);
      if (std::isnan(pivot)) return {};
      double terms = found.curvature;
      for (Index k = 0; k < count_; ++k) terms += square(work()[k]) * curvatures()[k];
      const double noise = probe.from_values() ? 32 * probe.noise() / probe.window().wanted : 0;
      if (pivot > std::min(0.1, std::max({1 / most_cancellation, noise, bending(probe)})) * terms)
        return append(found, pivot, terms), found;
      // A valley that bends stays hidden behind its walls. One that rounding hides may be long.
      if (pass == most_passes && rounding_ * most_cancellation * most_cancellation > terms)
        return {};
      if (pass == most_passes)
        return pivot > noise * terms ? (append(found, pivot, terms), found)
                                     : Parabola{Parabola::level};

      double slope = found.slope;
      for (Index k = 0; k < count_; ++k) {
        combine(n_, 1.0, s, -work()[k], step(k), s);
        slope -= work()[k] * slopes()[k];
      }
      double longest = infinity;
      for (Index j = 0; j < n_; ++j) {
        if (s[j] != 0) longest = std::min(longest, reach()[j] / std::abs(s[j]));
      }
      const double left = std::max(std::abs(pivot), terms / square(most_cancellation));
      const double factor = std::min(longest, std::sqrt(2 * probe.window().wanted / left));
      rescale(n_, slope > 0 ? -factor : factor, s, s);
      found = probe.along(s, change(), longest / factor);
      if (found.kind != Parabola::convex) return found;
    }
  }

  /// A bound on the relative error of third order in G, if H changes over a rise of the size of f.
  [[nodiscard]] double bending(const Probe& probe) const {
    const Iterates<Problem>& x = probe.iterates();
    return 10 * static_cast<double>(count_) *
           std::sqrt(largest_curvature_ / std::max(std::abs(x.current().f), x.fall()));
  }

  /// For the new step s, with c = S'Hs: row(count_) = L^-1 c and work() = G^-1 c. Returns the
  /// pivot.
  double eliminate(Probe& probe, const Parabola& found) {
    double* w = row(count_);
    for (Index k = 0; k < count_; ++k) {
      if (probe.from_values()) {
        combine(n_, 1.0, step(count_), 1.0, step(k), change());
        w[k] = probe.change_at(change(), 1) - found.change - changes()[k];
      } else {
        w[k] = dot(n_, step(k), change());
      }
    }
    const double pivot = found.curvature - substitute_forward(w);
    std::copy_n(w, count_, work());
    substitute_backward(work());
    return pivot;
  }

  /// f may round x by some r, which adds 2 s'Hr <= 2 sqrt(s'Hs r'Hr) to the terms of the pivot.
  void append(const Parabola& found, double pivot, double terms) {
    constexpr double margin = 8;
    if (pivot <= margin * std::sqrt(terms) * std::sqrt(rounding_)) is_clear_of_rounding_ = false;
    longest_step_ = std::max(longest_step_, double{max_abs(n_, step(count_))});
    row(count_)[count_] = std::sqrt(pivot);
    slopes()[count_] = found.slope;
    curvatures()[count_] = found.curvature;
    changes()[count_] = found.change;
    ++count_;
  }

  /// v = L^-1 v. Returns v'v.
  double substitute_forward(double* v) {
    double squares = 0;
    for (Index k = 0; k < count_; ++k) {
      for (Index j = 0; j < k; ++j) v[k] -= row(k)[j] * v[j];
      squares += square(v[k] /= row(k)[k]);
    }
    return squares;
  }

  void substitute_backward(double* v) {
    for (Index k = count_ - 1; k >= 0; --k) {
      v[k] /= row(k)[k];
      for (Index j = 0; j < k; ++j) v[j] -= row(k)[j] * v[k];
    }
  }

  /// d = -S G^-1 S'g
  Decrement<Real> solve() {
    std::copy_n(slopes(), count_, work());
    const double decrease = substitute_forward(work()) / 2;
    substitute_backward(work());
    std::fill_n(newton_step(), Index{n_}, Real{0});
    for (Index k = 0; k < count_; ++k)
      combine(n_, 1.0, newton_step(), -work()[k], step(k), newton_step());
    return {decrease, newton_step()};
  }

  template <class T, Index Extra>
  using Room = std::conditional_t<(rows < 0), Buffer<T>,
                                  std::array<T, most_variables*(most_variables + Extra) + 1>>;

  typename Problem::Size n_;
  Index count_ = 0;  ///< Of the steps in the factor.
  Room<Real, 3> vectors_;
  Room<double, 5> numbers_;
  double rounding_ = 0;           ///< s'Hs, for s the rounding of x.
  double largest_curvature_ = 0;  ///< s'Hs along an axis.
  double longest_step_ = 0;
  double shortest_share_ = infinity;
  bool has_all_directions_ = false;
  bool is_clear_of_rounding_ = false;
};

}  // namespace thalweg::detail
