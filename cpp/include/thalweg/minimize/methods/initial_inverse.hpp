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
template <class Problem>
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
  [[nodiscard]] const float* weights() const { return weights_.data(); }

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

  /// Takes in the last move, with its pair.
  THALWEG_DETAIL_INLINE void update(const Iterates<Problem>& iterates, const Real* s, const Real* y,
                                    double sy) {
    ++pairs_seen_;
    if (iterates.problem().has_preconditioner()) {
      copy(n_, y, in_.data());
      iterates.problem().precondition(in_, out_);
      gamma_ = sy / iterates.dot(y, out_.data());
      boost_ = 1;
      return;
    }
    if (pairs_seen_ == 1 && !is_fixed_ && !iterates.objective().knows_scales())
      guess_from_x(iterates, y);
    auto sums = iterates.space().total(weigh_pair(n_, s, y, weights_.data()));
    const auto [steps, changes, moved] = sums;
    if (!(steps > 0 && changes > 0 && steps + changes < infinity)) return;
    if (!is_fixed_) {
      // Were D right, each variable would have an equal share of both sums. One with more than its
      // share of the step is softer than was thought, and one with more of y is stiffer. The second
      // counts for more, since s follows from D itself. All pairs get the same say.
      const double say = 1 / static_cast<double>(pairs_seen_ + 1);
      const WeightUpdate change{1 - say, say * moved / steps, say * moved / changes};
      sums = iterates.space().total(weigh_pair(n_, s, y, weights_.data(), &change));
    }
    // The two steps of Barzilai and Borwein (IMA J. Numer. Anal. 8, 1988) bracket gamma. The usual
    // short one suits the stiffest directions, which the pairs cover already, and BFGS is slow to
    // grow an H that is too small. So gamma moves up the bracket while unit steps fall short.
    const double shortest = sy / sums[1];
    const double longest = sums[0] / sy;
    const Move& move = iterates.last_move();
    const double exact_step = move.step * (-move.step * move.slope_before / sy);
    boost_ *= std::clamp(exact_step, 1 / fastest_boost, fastest_boost);
    boost_ = std::max(1.0, std::min(boost_, longest / shortest));
    gamma_ = boost_ * shortest;
  }

  /// out = factor D v, or factor M^-1 v. The two may be the same.
  void apply(const Problem& problem, double factor, const Real* v, Real* out) {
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
    const double halves = slope > 0 ? std::round(4 * std::min(slope, 1.0)) : 0;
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
    if (!objective.knows_scales() || iterates.problem().has_preconditioner() || is_fixed_) {
      parallel_ranges(n_, n_, [&](Index begin, Index end) {
        std::fill(weights_.data() + begin, weights_.data() + end, 1.0F);
      });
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
  double boost_ = infinity;  ///< gamma over the shorter step.
  Index pairs_seen_ = 0;
  bool is_fixed_ = false;
};

}  // namespace thalweg::detail
