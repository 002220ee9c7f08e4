#pragma once

// Applies the rule of criteria/decrement.hpp, once the loop has little left to offer.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>

#include "thalweg/line_search/decrease.hpp"
#include "thalweg/minimize/decrement_bound.hpp"
#include "thalweg/minimize/measured_hessian.hpp"
#include "thalweg/minimize/monitor.hpp"

namespace thalweg::detail {

enum class Finding : std::uint8_t {
  minimum,    ///< The rule holds.
  moved,      ///< There was a way down, and x has taken it.
  unbounded,  ///< That way has no end.
  nothing,    ///< The rule does not hold, and no step was found.
};

/// The decrement comes from the method if that knows the Hessian, and is measured otherwise.
template <class Problem>
class Confirmation {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using X = Iterates<Problem>;
  using Hessian = MeasuredHessian<Problem>;

 public:
  /// See Direction::undamped_line.
  using UndampedLine = FunctionRef<std::optional<SearchLine<Real>>()>;

  Confirmation(X& x, Monitor<Problem>& monitor, const MethodTraits& method)
      : x_(x),
        monitor_(monitor),
        is_thorough_(Problem::is_sum_of_squares || method.has(solves_with_hessian)),
        hessian_(x.size()),
        bound_(x.size(), is_thorough_),
        allows_kinks_(method.has(needs_no_slopes)),
        learns_(Problem::is_sum_of_squares || method.has(learns_from_any_move)) {
    work_.resize(x.size());
  }

  /// At the current point, or NaN if it is not known there.
  [[nodiscard]] double decrement() const { return is_at_current() ? decrement_ : not_a_number; }

  /// Whether the next iterate is to be judged at once: the last move was Newton's step for a
  /// measured Hessian, which can judge its end too, or such steps have taken over from the method.
  [[nodiscard]] bool is_under_way() const { return has_hessian_ || is_leading_; }
  void forget_hessian() { has_hessian_ = is_leading_ = false; }

  /// Whether f was seen to curve upwards in every direction.
  [[nodiscard]] bool has_definite_hessian() const { return has_measured_ && is_definite_; }

  /// Whether it did so within half the size of x. An endless valley may be convex, as -log x is,
  /// but it shows that only over steps as long as x.
  [[nodiscard]] bool is_enclosed() const {
    return has_definite_hessian() && longest_step_ <= x_.current().x_norm / 2;
  }

  /// The decrease that noise and the rounding of x could hide from values of f.
  THALWEG_DETAIL_COLD double hidden_decrease() {
    return std::max(rounding_of_x(), noise_multiple * x_.resolution().deviation);
  }

  /// Whether the last attempt went as far as to measure curvature.
  [[nodiscard]] bool has_measured() const { return has_measured_; }

  [[nodiscard]] bool has_met_kink() const { return has_measured_ && has_met_kink_; }

  /// For a run that has stalled, after a move. False once several have lowered f by mere noise.
  bool is_closing_in() {
    constexpr int most_idle_moves = 4;
    return x_.last_move().change < -x_.resolution().negligible() ||
           ++idle_moves_ <= most_idle_moves;
  }

  /// Whether nothing has changed since the last attempt that could alter its finding.
  [[nodiscard]] bool has_failed_here() const {
    return has_failed_ && std::abs(x_.current().f - value_) <= x_.resolution().negligible() &&
           x_.resolution().deviation <= 2 * deviation_;
  }

  /// Whether a measurement would cover every direction. From gradients it takes n, which may be a
  /// quarter of a long run. From values it costs as much as n / 2 gradients by differences.
  [[nodiscard]] bool measures_whole_hessian() const {
    const Index n = x_.size();
    return is_local(x_.space()) && n <= Hessian::most_variables &&
           (n <= always_whole || from_values() || is_thorough_ ||
            4 * n <= x_.objective().counts().values);
  }

  /// A run that `is_stuck` has no step of its own left, and need not reach more than the rule asks.
  THALWEG_DETAIL_OUT_OF_LINE Finding confirm(bool is_stuck, UndampedLine undamped_line) {
    has_failed_ = has_measured_ = false;
    const Finding finding = find(is_stuck, undamped_line);
    if (finding != Finding::moved) forget_hessian();
    has_failed_ = finding == Finding::nothing && is_stuck;
    deviation_ = x_.resolution().deviation;
    if (finding != Finding::moved) value_ = x_.current().f;
    return finding;
  }

  /// Near 0 a variable has no rounding to end its approach, so where f tends to 0 too the run would
  /// go on to underflow. This tries the limit itself, for all that are within reach of the last
  /// step.
  THALWEG_DETAIL_COLD void try_zeros() {
    const double reach = std::min(100 * monitor_.note_zeros_tested(), x_.longest_move());
    const Vector& x = x_.current().x;
    for (Index i = 0; i < x.size(); ++i) work_[i] = std::abs(x[i]) <= reach ? -x[i] : 0;
    if (!try_move(0)) return;
    x_.evaluate_current();
    monitor_.forget_forecast();
    has_hessian_ = false;
  }

 private:
  /// Up to this many variables, the whole Hessian costs no more than a few iterations.
  static constexpr Index always_whole = 8;

  [[nodiscard]] bool is_at_current() const { return x_.current().f == value_; }
  [[nodiscard]] bool from_values() const { return !x_.objective().has_exact_gradient(); }
  [[nodiscard]] bool may_move() const {
    return monitor_.iterations() < x_.problem().options().max_iterations;
  }

  /// To x + work, if that changes f by less than `most`.
  bool try_move(double most) {
    if (!(x_.max_abs(work_.data()) > 0)) return false;
    const Point<Vector>* point = x_.try_step(work_.data(), 1);
    const Trial trial{1, point != nullptr ? point->f - x_.current().f : infinity};
    const bool has_moved = trial.change < most && x_.move_to(work_.data(), trial, not_a_number, 0);
    x_.abandon_line();
    return has_moved;
  }

  /// A variable that its slope presses against a bound, and that has no room left to show its
  /// curvature, is put on that bound.
  bool settle_on_bounds() {
    if constexpr (Problem::has_options) {
      if (!x_.box() || !may_move()) return false;
      const Point<Vector>& at = x_.current();
      for (Index i = 0; i < x_.size(); ++i) {
        const double room = (at.g[i] > 0 ? x_.box()->lower : x_.box()->upper)[i] - at.x[i];
        const bool is_near =
            std::abs(room) <= std::sqrt(epsilon<Real>) * x_.objective().size(at.x, i);
        work_[i] = is_near && at.g[i] != 0 ? static_cast<Real>(2 * room) : 0;
      }
      return try_move(std::numeric_limits<double>::min());
    }
    return false;
  }

  Finding find(bool is_stuck, UndampedLine undamped_line) {
    const NextStep<Real> forecast = monitor_.forecast();
    decrement_ = not_a_number;
    if constexpr (Problem::is_sum_of_squares) {
      if (const auto line = has_hessian_ ? std::nullopt : undamped_line()) {
        const Resolution resolution = x_.resolution();
        if (line->is_exact && line->forecast <= (is_stuck ? resolution.negligible() : x_.aim()))
          return minimum_of_fit(line->forecast);
        // Gauss and Newton's model may lack curvature, so only a real decrease disproves a minimum.
        const Finding finding = descend({line->forecast, line->d}, resolution.negligible());
        if (finding == Finding::moved) return finding;
        if (line->is_exact && line->forecast <= resolution.negligible())
          return minimum_of_fit(line->forecast);
      }
    }
    if (x_.objective().limit_reached()) return Finding::nothing;
    if (std::max(x_.gradient_norm(), x_.current().gradient_error) == 0 &&
        !Problem::is_sum_of_squares)
      return minimum(0);
    if (forecast.is_exact && forecast.decrease <= x_.aim()) return minimum(forecast.decrease);

    Resolution resolution = x_.resolution();
    if constexpr (!Problem::is_sum_of_squares) {
      if (!has_hessian_ || is_leading_ || has_shrunk_x()) {
        const bool may_matter = is_stuck || !monitor_.is_near_by_value(x_);
        of_x_ = may_matter ? rounding_of_x() : 0;
      }
      resolution.of_x = of_x_;
    }
    if constexpr (Problem::may_difference) {
      if (is_stuck && from_values() && !measures_whole_hessian())
        resolution.of_x = std::max(resolution.of_x, x_.objective().differences().unseen_decrease());
    }
    // Where noise stops the method's searches, Newton's steps may still follow an exact gradient,
    // for as long as they lower f.
    const bool has_fallen = resolution.value < value_when_stuck_ - resolution.noise();
    const bool may_go_on = !is_stuck || (!from_values() && has_fallen && measures_whole_hessian());
    if (is_stuck) value_when_stuck_ = std::min(value_when_stuck_, resolution.value);
    const double goal = may_go_on ? aim(resolution) : resolution.negligible();
    if (forecast.is_exact && forecast.decrease <= goal) return minimum(forecast.decrease);
    const bool is_early = forecast.is_exact || !measures_whole_hessian();
    if (!is_stuck && is_early && !has_hessian_ && forecast.decrease > goal) return Finding::nothing;

    if (settle_on_bounds()) return has_hessian_ = false, Finding::moved;
    const Decrement<Real> found = measure(resolution, goal, forecast, is_stuck);
    has_measured_ = true;
    is_definite_ = is_whole_ && hessian_.is_definite();
    longest_step_ = hessian_.longest_step();
    if (!(found.decrease >= 0)) return Finding::nothing;
    if (found.decrease > goal) {
      const Finding finding = descend(found, 0);
      // A method that overlooks so much, and cannot learn from this step, would do so again.
      const bool is_blind = !learns_ && !(found.decrease < 100 * std::max(forecast.decrease, goal));
      is_leading_ = is_whole_ && x_.size() <= always_whole && (is_leading_ || is_blind) &&
                    !(Problem::has_options && x_.last_move().is_capped);
      if (finding != Finding::nothing) return finding;
      // The method may yet find a decrease that this step has missed, if f can show it.
      const double hidden = is_stuck ? infinity : x_.noise().level;
      if (!(found.decrease <= std::min(resolution.negligible(), hidden))) return Finding::nothing;
    }
    if (x_.objective().limit_reached()) return Finding::nothing;
    if (!is_credible(resolution, goal)) return Finding::nothing;
    return check_by_shorter_steps(resolution, goal, found.decrease);
  }

  /// Along a column of zeros J'J has no curvature, so the cost may be at a maximum there.
  Finding minimum_of_fit(double decrement) {
    if constexpr (Hessian::most_variables > 0) {
      if (rarely(x_.problem().first_without_effect(x_.current().x) >= 0) &&
          x_.current().f > x_.aim() && measures_whole_hessian()) {
        const Resolution resolution = x_.resolution();
        auto whole = probe(resolution, resolution.negligible(), 0, from_values());
        return minimum_unless_refuted(whole, resolution.negligible(), resolution.negligible(),
                                      decrement);
      }
    }
    return minimum(decrement);
  }

  /// Measures the Hessian anew. Only a real decrease of more than `least` disproves the minimum.
  THALWEG_DETAIL_COLD Finding minimum_unless_refuted(CurvatureProbe<Problem>& probe, double goal,
                                                     double least, double decrement) {
    has_hessian_ = false;
    const Decrement<Real> way = hessian_.measure(probe, goal);
    const Finding finding = descend(way, least);
    const bool is_untried =
        x_.objective().limit_reached() != nullptr || (way.decrease > least && !may_move());
    return finding != Finding::nothing || is_untried ? finding : minimum(decrement);
  }

  /// A large constant in f raises the goal, and with it the steps of second differences, until they
  /// overstate the curvature of a valley that bends. This measures with the shortest steps that the
  /// noise allows.
  Finding check_by_shorter_steps(const Resolution& resolution, double goal, double decrement) {
    if constexpr (Hessian::most_variables > 0 && !Problem::is_sum_of_squares) {
      if (!is_whole_ || !from_values()) return minimum(decrement);
      const RiseWindow used = probe(resolution, goal, 0, true).window();
      const RiseWindow shortest = window(resolution, 0, 0, x_.fall(), true);
      if (used.is_local(x_.fall()) || shortest.wanted >= used.least) return minimum(decrement);
      CurvatureProbe<Problem> close(x_, shortest, resolution.noise(), true);
      return minimum_unless_refuted(close, goal, noise_multiple * resolution.noise(), decrement);
    }
    return minimum(decrement);
  }

  /// of_x is s'Hs / 2 for s of about 1,000 roundings of x, which ends a run once |f| <= of_x. At a
  /// large offset so long an s may matter, so other runs aim at s / 100, and hence 1e-4 of_x.
  [[nodiscard]] double aim(Resolution resolution) const {
    if (!Problem::is_sum_of_squares && std::abs(resolution.value) > resolution.of_x)
      resolution.of_x *= 1e-4;
    return x_.aim(resolution);
  }

  Finding minimum(double decrement) { return decrement_ = decrement, Finding::minimum; }

  static RiseWindow window(const Resolution& resolution, double goal, double expected, double size,
                           bool from_values) {
    // f, x and their noise may all be 0, but squares of slopes must not underflow.
    const double least = std::is_same_v<Real, float> ? 1e-30 : 1e-200;
    const double negligible = std::max({goal, least, (from_values ? 4 : 0) * resolution.noise(),
                                        4 * resolution.deviation, resolution.of_x / 16});
    return RiseWindow::above(negligible, expected, size, from_values);
  }

  CurvatureProbe<Problem> probe(const Resolution& resolution, double goal, double expected,
                                bool from_values) {
    const double size = std::max(std::abs(resolution.value), x_.fall());
    return {x_, window(resolution, goal, expected, size, from_values), resolution.noise(),
            from_values};
  }

  Decrement<Real> measure(const Resolution& resolution, double goal, const NextStep<Real>& forecast,
                          bool is_stuck) {
    const bool has_guess = forecast.decrease > 0 && forecast.decrease < infinity && !is_stuck;
    const double expected = is_leading_ ? last_decrement_ : has_guess ? forecast.decrease : goal;
    is_whole_ = has_hessian_ || is_leading_ || measures_whole_hessian();
    if constexpr (Hessian::most_variables > 0) {
      if (is_whole_) return measure_whole(resolution, goal, expected);
    }
    auto partial = probe(resolution, from_values() ? resolution.negligible() : goal, 0, false);
    const Decrement<Real> found = bound_.measure(partial, forecast.step, expected);
    if (found.decrease > goal) bound_.double_steps(x_.dimension());
    has_met_kink_ = partial.has_met_kink();
    return found;
  }

  Decrement<Real> measure_whole(const Resolution& resolution, double goal, double expected) {
    auto close = probe(resolution, goal, 0, from_values());
    if (has_hessian_) {
      const Decrement<Real> found =
          hessian_.covers(close) ? hessian_.measure_slopes(close) : Decrement<Real>{};
      const bool was_within_steps = last_decrement_ <= close.window().most;
      has_hessian_ = confirms_curvature(found.decrease, last_decrement_) ||
                     (found.decrease <= goal && was_within_steps);
      if (has_hessian_) return last_decrement_ = found.decrease, found;
      if (!is_leading_) return {};
    }
    // Where f tends to 0 its noise is far above the goal until the end, so the steps are longer.
    const double size = std::min(std::abs(resolution.value), x_.fall());
    auto wide = probe(resolution, goal, std::min(expected, 1e-4 * size), from_values());
    Decrement<Real> found = hessian_.measure(wide, expected);
    if (found.decrease <= goal && wide.window().least > close.window().most)
      found = hessian_.measure(close, goal);
    has_met_kink_ = wide.has_met_kink() || close.has_met_kink();
    has_hessian_ = found.is_bounded;
    last_decrement_ = found.decrease;
    return found;
  }

  /// Values alone must have shown a smooth f, and more of it than its noise.
  bool is_credible(const Resolution& resolution, double goal) {
    if (!from_values()) return true;
    bool is_legible = fall_exceeds_noise(x_.fall(), noise_multiple * resolution.noise());
    // Where no free variable has a slope, the others may show that f can be read.
    if constexpr (Problem::may_difference) {
      is_legible = is_legible || ((!is_whole_ || x_.gradient_norm() == 0) &&
                                  x_.objective().differences().sees_change());
    }
    if constexpr (Hessian::most_variables > 0) {
      if (is_whole_) {
        auto whole = probe(resolution, goal, 0, true);
        if (!is_legible && !Problem::is_sum_of_squares && !hessian_.is_local()) return false;
        has_met_kink_ = !allows_kinks_ && !hessian_.is_smooth(whole);
        return !has_met_kink_;
      }
    }
    return is_legible || Problem::is_sum_of_squares;
  }

  /// Whether the last step d has some |d_i| > |x_i|, so that of_x, which goes with x^2, is stale.
  [[nodiscard]] bool has_shrunk_x() {
    const auto excess = [&](Index i) -> double {
      return std::abs(hessian_.newton_step()[i]) - std::abs(x_.current().x[i]);
    };
    return of_x_ > 0 && largest_term(x_.size(), excess) > 0;
  }

  /// s'Hs / 2, for s_i = +-x_i times the precision of a computed result.
  double rounding_of_x() {
    constexpr double stretch = 32;
    const Vector& x = x_.current().x;
    const double share = stretch * computed_precision(x_.objective().gradient_precision());
    for (Index i = 0; i < x.size(); ++i) {
      work_[i] = static_cast<Real>((i % 3 == 1 ? -share : share) * uneven_share(i) * x[i]);
      const Interval allowed = interval_of(x_.box(), i);
      if (std::abs(work_[i]) > std::min(x[i] - allowed.lower, allowed.upper - x[i])) work_[i] = 0;
    }
    const double ahead = x_.change_at(work_.data(), 1);
    const double rise = from_values() ? (ahead + x_.change_at(work_.data(), -1)) / 2
                                      : ahead - x_.dot(x_.free_gradient().data(), work_.data());
    return rise > 0 && rise < infinity ? rise / square(stretch) : 0;
  }

  /// Searches along the step. It moves only for a decrease of more than `least`.
  Finding descend(const Decrement<Real>& way, double least) {
    constexpr Index most_trials = 30;
    if (way.step == nullptr || !may_move() || !(way.decrease > least)) return Finding::nothing;
    const Real* d = way.step;
    const double length = x_.max_abs(d);
    if (!(length > 0 && length < infinity)) return Finding::nothing;
    const double slope = -(way.is_bounded ? 2 : 1) * way.decrease;
    // Slopes can steer below the noise in f, unless they are differences of its values.
    const bool is_steered = !from_values() && way.is_bounded && least == 0;
    const auto phi = [&](double step, bool with_slope) -> std::optional<Sample> {
      const double hope = -step * slope;
      if (hope <= (is_steered ? 0 : std::max(least, x_.resolution().noise()))) return std::nullopt;
      std::optional<Sample> found = x_.sample(d, step, with_slope && is_steered);
      if (found && !is_steered) found->has_slope = false;
      return found;
    };
    const Noise noise = is_steered ? x_.noise() : Noise{};
    Line<AnyPhi> line(
        AnyPhi(phi), {x_.current().f, slope, x_.start().divergence / length, epsilon<Real>, noise});
    line.allow_trials(most_trials);
    const double longest = x_.longest_step(d);
    Step step = way.is_bounded ? search(capped(Backtracking{}, longest), line, {})
                               : search(Armijo{0.2, 16, longest}, line, {});
    if (step.kind == StepKind::unbounded) return Finding::unbounded;
    if (step.kind == StepKind::failed) step.trial = line.lowest();
    // Newton's step falls short on an exponential or a quartic, and then gains more than it should.
    if (step.trial.step == 1 &&
        step.trial.change < std::min(1.1 * slope / 2, -4 * x_.noise().level)) {
      for (Trial longer; line.is_open() &&
                         (longer = line.value_at(2 * step.trial.step)).change <
                             step.trial.change - x_.noise().level &&
                         !line.diverges_at(longer);)
        step.trial = longer;
    }
    const bool has_moved =
        step.trial.change < -least && x_.move_to(d, step.trial, slope, noise.level);
    if (!has_moved) x_.abandon_line();
    has_hessian_ = has_hessian_ && has_moved && step.trial.step == 1;
    return has_moved ? Finding::moved : Finding::nothing;
  }

  X& x_;
  Monitor<Problem>& monitor_;
  bool is_thorough_;  ///< Each iteration solves a system, so it costs as much as many gradients.
  Hessian hessian_;
  DecrementBound<Problem> bound_;
  Vector work_;
  double decrement_ = not_a_number;
  double last_decrement_ = 0;  ///< By the measured Hessian.
  double of_x_ = 0;
  double value_when_stuck_ = infinity;
  // At the last attempt:
  double value_ = not_a_number;
  double deviation_ = 0;
  double longest_step_ = 0;
  int idle_moves_ = 0;
  bool allows_kinks_;
  bool learns_;
  bool is_leading_ = false;
  bool has_failed_ = false;
  bool has_measured_ = false;
  bool has_met_kink_ = false;
  bool is_whole_ = false;
  bool is_definite_ = false;
  bool has_hessian_ = false;
};

}  // namespace thalweg::detail
