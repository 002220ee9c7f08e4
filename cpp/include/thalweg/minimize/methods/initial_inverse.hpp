#pragma once

// The matrix from which a quasi-Newton method starts, estimated anew at each iteration.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/kernels/history.hpp"
#include "thalweg/minimize/methods/quasi_newton.hpp"

namespace thalweg::detail {

/// H0 = gamma D, which stands for the inverse Hessian wherever the pairs say nothing. The diagonal
/// D holds the squared scale of each variable. With a preconditioner, M^-1 takes its place.
///
/// An estimated D is noisy. Where the variables have one scale, that noise spreads out the clusters
/// of eigenvalues on which a short memory relies: on many like, independent blocks it can triple
/// the iterations. So L-BFGS uses D only while it predicts new pairs clearly better than I does. A
/// method that `KeepsAllPairs` always uses D, and depends on it less and less.
template <class Problem, bool KeepsAllPairs>
class InitialInverse {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  explicit InitialInverse(const Problem& problem) : n_(problem.size()) {
    weights_.resize(n_);
    if (!problem.has_preconditioner()) return;
    for (Vector* vector : {&in_, &out_}) vector->resize(n_);
  }

  [[nodiscard]] double gamma() const { return gamma_; }  ///< 0 while it is unknown.

  /// The diagonal of D, or null for I.
  [[nodiscard]] const float* weights() const { return is_scaled_ ? weights_.data() : nullptr; }

  /// A lower bound on the condition number of the Hessian, from the Rayleigh quotients of the
  /// pairs. Infinite while D is in use.
  [[nodiscard]] double condition() const {
    return is_scaled_ || longest_step_ == 0 ? infinity : longest_step_ * largest_curvature_;
  }

  /// A quadratic with exact steps ends in n iterations only if D stays as it is.
  void set_step_rule(const StepRule& rule) { is_fixed_ = std::holds_alternative<ExactStep>(rule); }

  /// A method drops its pairs first, and goes on with short steps. If it had none, the scales go
  /// too. Returns whether the next line will differ.
  bool restart(bool had_pairs) {
    gamma_ /= std::exchange(boost_, 1);
    if (had_pairs) return true;
    pairs_seen_ = 0;
    return std::exchange(gamma_, 0) != 0;
  }

  /// Takes in the last move, with its pair, whose y counts `stretch` times.
  THALWEG_DETAIL_INLINE void update(const Iterates<Problem>& iterates, const Real* s, const Real* y,
                                    double sy, double stretch = 1) {
    ++pairs_seen_;
    if (iterates.problem().has_preconditioner()) {
      copy(n_, y, in_.data());
      iterates.problem().precondition(in_, out_);
      gamma_ = sy / (stretch * iterates.dot(y, out_.data()));
      boost_ = 1;
      return;
    }
    const auto [steps, changes] =
        is_update_due(iterates) ? update_scales(iterates, s, y) : measure(iterates, s, y);
    if (!(steps > 0 && changes > 0 && steps + changes < infinity)) return;
    // The two steps of Barzilai and Borwein (IMA J. Numer. Anal. 8, 1988) bracket gamma. The usual
    // short one suits the stiffest directions, which the pairs cover already, and BFGS is slow to
    // grow an H that is too small. So gamma moves up the bracket while unit steps fall short.
    const double rho = 1 / (stretch * sy);
    const double shortest = sy / (stretch * changes);
    const Move& move = iterates.last_move();
    const double exact_step = move.step * (-move.step * move.slope_before * rho);
    boost_ *= std::clamp(exact_step, 1 / fastest_boost, fastest_boost);
    boost_ = std::max(1.0, std::min(boost_, (steps / sy) * (changes / sy)));
    gamma_ = boost_ * shortest;
    if (KeepsAllPairs || is_scaled_) return;
    longest_step_ = std::max(longest_step_, steps / sy);
    largest_curvature_ = std::max(largest_curvature_, changes / sy);
  }

  /// out = factor D v, or factor M^-1 v. The two may be the same.
  THALWEG_DETAIL_INLINE void apply(const Problem& problem, double factor, const Real* v,
                                   Real* out) {
    if (!problem.has_preconditioner()) {
      mix_columns<Real>(n_, {{nullptr, 0, 0}, nullptr, v, factor, out, weights()});
      return;
    }
    copy(n_, v, in_.data());
    problem.precondition(in_, out_);
    rescale(n_, factor, out_.data(), out);
  }

  /// The line without any pair, scaled so that a step of 1 is sensible.
  THALWEG_DETAIL_OUT_OF_LINE SearchLine<Real> steepest_line(Iterates<Problem>& iterates, Real* d) {
    const Real* g = iterates.free_gradient().data();
    const double known_step = gamma_ > 0 ? gamma_ : start(iterates);
    apply(iterates.problem(), -1, g, d);
    const double length = iterates.max_abs(d);
    const double slope = iterates.dot(g, d);
    if (length == infinity || slope >= 0) return unscaled_line(iterates, d, slope);
    const double step = iterates.last_move().step != 0 || !(known_step > 0)
                            ? first_quasi_newton_step(iterates, d, slope, length)
                            : known_step;
    rescale(n_, step, d, d);
    if constexpr (Problem::has_options) {
      if (iterates.box()) return cut_line(iterates, d, step * length);
    }
    return {d, step * slope, step * length, 1};
  }

 private:
  /// One line search may be far off, so it changes the boost by this factor at most.
  static constexpr double fastest_boost = 10;

  /// While D matters little, it is updated by one pair in this many.
  static constexpr Index pairs_per_rare_update = 4;
  /// D is used if it divides s'D^-1 s y'Dy / (s'y)^2, which is 1 for a perfect D and grows with the
  /// condition number, by this factor in the geometric mean.
  static constexpr double least_gain = 1.5;
  /// Up to this many variables D is always used: the default memory of 10 pairs then spans the
  /// space.
  static constexpr Index few_variables = 10;

  [[nodiscard]] bool is_update_due(const Iterates<Problem>& iterates) const {
    const bool pairs_span_space = KeepsAllPairs && pairs_seen_ > 2 * n_;
    const bool matters = is_scaled_ && (!pairs_span_space || iterates.objective().knows_scales());
    return !is_fixed_ && (matters || pairs_seen_ <= 2 || pairs_seen_ % pairs_per_rare_update == 0);
  }

  /// s'D^-1 s and y'Dy, over the variables that moved.
  THALWEG_DETAIL_INLINE std::array<double, 2> measure(const Iterates<Problem>& iterates,
                                                      const Real* s, const Real* y) const {
    return iterates.space().total(weigh_pair(n_, s, y, weights()));
  }

  /// The same, after the pair has tested D and then changed it.
  THALWEG_DETAIL_INLINE std::array<double, 2> update_scales(const Iterates<Problem>& iterates,
                                                            const Real* s, const Real* y) {
    const bool is_known = iterates.objective().knows_scales();
    if (pairs_seen_ == 1) {
      updates_ = 0;
      gain_ = 1;
      if (!is_known) guess_from_x(iterates, y);
    }
    const bool is_tested = !KeepsAllPairs && !is_known && iterates.dimension() > few_variables;
    Index moved_here = 0;
    const auto own = weigh_pair(n_, s, y, weights_.data(), &moved_here);
    const auto own_plain = is_tested ? weigh_pair<Real>(n_, s, y, nullptr) : own;
    const auto [steps, changes, moved, plain_steps, plain_changes] = iterates.space().total(
        std::array{own[0], own[1], static_cast<double>(moved_here), own_plain[0], own_plain[1]});
    if (!(steps > 0 && changes > 0 && steps + changes < infinity)) return {steps, changes};
    if (is_tested) {
      const double gain = (plain_steps / steps) * (plain_changes / changes);
      gain_ = std::clamp(gain_ * gain / least_gain, 1e-100, 1e100);
    }
    is_scaled_ = !is_tested || !(gain_ <= 1);
    // Were D right, each variable would have an equal share of both sums. One with more than its
    // share of s'D^-1 s has less curvature than 1 / D_i, and one with more of y'Dy has more. The
    // second
    // counts for more, since s follows from D itself. Each update has the same weight. WeightUpdate
    // has the formula.
    const double share = 1 / static_cast<double>(++updates_ + 1);
    const WeightUpdate change{1 - share, share * moved / steps, share * moved / changes};
    const auto scaled = iterates.space().total(update_weights(n_, s, y, change, weights_.data()));
    return is_scaled_ ? scaled : std::array{plain_steps, plain_changes};
  }

  SearchLine<Real> cut_line(const Iterates<Problem>& iterates, Real* d, double length) {
    const Real* g = iterates.free_gradient().data();
    auto cut = cut_to_box(n_, iterates.boxed(), g, d);
    if (!(cut[0] < 0)) {
      // Only a preconditioner can turn so far that the bounds leave no descent.
      rescale(n_, -length / iterates.gradient_norm(), g, d);
      cut = cut_to_box(n_, iterates.boxed(), g, d);
    }
    return {d, cut[0], cut[1], 1};
  }

  /// The parameters of a curve tend to vary in proportion to their size, and the coordinates of a
  /// point do not. In the first case the larger variables have the smaller y. So D = |x|^2p, where
  /// p is from a regression of log|y| on log|x|, and near 1 if there are too few variables to tell.
  THALWEG_DETAIL_OUT_OF_LINE void guess_from_x(const Iterates<Problem>& iterates, const Real* y) {
    constexpr double least_size = 0.1;  // Lets a variable that starts at 0 move.
    constexpr double prior_weight = 50;
    constexpr Index enough_samples = 1000;
    const auto size = [&](Index i) {
      return std::max<double>(
          {least_size, std::abs(iterates.current().x[i]), std::abs(iterates.previous().x[i])});
    };
    std::array<double, 5> sums{};
    for (Index i = 0; i < n_; i += (n_ / enough_samples) | 1) {
      if (y[i] == 0) continue;
      const double u = std::log(size(i));
      const double v = std::log(std::abs(y[i] / iterates.last_move().sy()));
      accumulate(sums, {1, u, v, u * u, u * v});
    }
    const auto [count, u, v, uu, uv] = iterates.space().total(sums);
    const double slope =
        (prior_weight - (uv - u * v / count)) / (prior_weight + uu - u * u / count);
    // 2p is rounded to a multiple of a half, which spares a power for each variable.
    const int halves = slope > 0 ? (static_cast<int>(8 * std::min(slope, 1.0)) + 1) / 2 : 0;
    parallel_ranges(n_, 4 * n_, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        const double root = std::sqrt(size(i));
        double weight = 1;
        for (int k = 0; k < halves; ++k) weight *= root;
        weights_[i] = static_cast<float>(std::min(weight, widest_weight<Real>));
      }
    });
  }

  /// Sets D from what is known of the variables. Returns the step along -Dg that goes with that, or
  /// 0 if nothing is.
  double start(const Iterates<Problem>& iterates) {
    const Objective<Problem>& objective = iterates.objective();
    is_scaled_ = objective.knows_scales() && !iterates.problem().has_preconditioner() && !is_fixed_;
    if (!is_scaled_) {
      // A run that is resumed with another step rule starts to update these in its middle.
      std::fill_n(weights_.data(), weights_.size(), 1.0F);
      return 0;
    }
    const Point<Vector>& current = iterates.current();
    const Vector& g = iterates.free_gradient();
    const auto softness = [&](Index i) {
      const double size = objective.size(current.x, i);
      if constexpr (Problem::may_difference) {
        if (objective.uses_differences())
          return 1 / std::max(objective.differences().curvature(i), std::abs(g[i]) / size);
      }
      return square(size);
    };
    double least = infinity;
    for (Index i = 0; i < n_; ++i) least = std::min(least, softness(i));
    const double unit = -iterates.space().largest(-least) * std::sqrt(widest_weight<Real>);
    double reach = 0;
    for (Index i = 0; i < n_; ++i) {
      const double weight = softness(i) / unit;
      weights_[i] = weight < widest_weight<Real> ? static_cast<float>(weight) : 1.0F;
      reach = std::max(reach, weights_[i] * std::abs(g[i]) / objective.size(current.x, i));
    }
    const double longest = 1 / iterates.space().largest(reach);
    return objective.uses_differences() ? std::min(unit, longest) : longest;
  }

  typename Problem::Size n_;
  Eigen::Matrix<float, Vector::RowsAtCompileTime, 1> weights_;  ///< A guess needs few digits.
  Vector in_;  ///< These two are used only with a preconditioner.
  Vector out_;
  double gamma_ = 0;
  double boost_ = infinity;       ///< gamma over the shorter step.
  double longest_step_ = 0;       ///< s's / s'y
  double largest_curvature_ = 0;  ///< y'y / s'y
  double gain_ = 1;               ///< The product of the gains of D so far, each over least_gain.

  Index pairs_seen_ = 0;
  Index updates_ = 0;
  bool is_scaled_ = false;
  bool is_fixed_ = false;
};

}  // namespace thalweg::detail
