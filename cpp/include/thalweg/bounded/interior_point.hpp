#pragma once

// Finds the bounds that hold at the minimiser of a large, ill-conditioned quadratic.

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "thalweg/bounded/face_solver.hpp"

namespace thalweg::detail {

/// Sets w at x.
using Pulls = FunctionRef<void(const double* x, double* w)>;

/// An active set moves its edge by a few unknowns for each factorisation, so on a fine mesh it
/// takes hundreds. Mehrotra's predictor and corrector take a few dozen on any (Nocedal and Wright,
/// Numerical Optimization, 16.6).
template <class Real>
class InteriorPoint {
 public:
  InteriorPoint(FaceSolver<Real>& solver, const double* diagonal, const Box& box, Pulls pulls)
      : solver_(solver), diagonal_(diagonal), box_(box), pulls_(pulls) {
    for (Buffer<double>* vector : {&x_, &w_, &right_, &d_}) vector->resize(box.n);
  }

  /// Replaces x, unless it is cut short or H is not convex.
  BoxEnding improve(double* x, const BoxWatch& watch) {
    constexpr int most_iterations = 60;
    if (!start_near(x)) return BoxEnding::optimal;
    for (int iteration = 0; iteration < most_iterations && !is_gap_closed(); ++iteration) {
      if (!watch.allows_iteration(x_.data(), w_.data())) return BoxEnding::cut_short;
      if (!iterate(watch)) return BoxEnding::not_convex;
    }
    if (!(max_abs(box_.n, x_.data()) < infinity)) return BoxEnding::not_convex;
    for (Index j = 0; j < box_.n; ++j) x[j] = box_.clamp(j, x_[j]);
    for (const Side& side : sides_) {
      if (side.is_active()) x[side.j] = box_.ahead(side.j, -side.sign);
    }
    return BoxEnding::optimal;
  }

 private:
  /// A finite bound, with slack = sign (x_j - bound) and its multiplier z.
  struct Side {
    Index j;
    double sign;
    double slack;
    double z = 0;
    double slack_step = 0;
    double z_step = 0;
    double target = 0;  ///< For slack z.

    /// The slack of an active bound falls faster than its multiplier (El-Bakry, Tapia and Zhang,
    /// SIAM Review 36, 1994). Taking a share of the step adds the same to both products.
    [[nodiscard]] bool is_active() const { return slack_step * z < z_step * slack; }
  };

  /// Moves x inside by its root mean square in the units of D. False if there are no bounds to
  /// find.
  bool start_near(const double* x) {
    const Index n = box_.n;
    const auto count = static_cast<double>(n);
    pulls_(x, w_.data());
    double squares = weigh<double>(n, diagonal_, x, nullptr);
    for (Index j = 0; j < n; ++j) squares += square(w_[j]) / diagonal_[j];
    for (Index j = 0; j < n; ++j) {
      const double lower = box_.lower[j];
      const double upper = box_.upper[j];
      const double margin =
          std::min(std::sqrt(squares / count / diagonal_[j]), (upper - lower) / 4);
      x_[j] = std::min(std::max(x[j], lower + margin), upper - margin);
      if (!box_.is_inside(j, x_[j])) continue;
      if (lower > -infinity) sides_.push_back({j, 1, x_[j] - lower});
      if (upper < infinity) sides_.push_back({j, -1, upper - x_[j]});
    }
    is_fixed_.resize(n);
    for (Index j = 0; j < n; ++j) is_fixed_[j] = !box_.is_inside(j, x_[j]);
    pulls_(x_.data(), w_.data());
    double mean = 0;
    for (Index j = 0; j < n; ++j) mean += square(w_[j]) / diagonal_[j] / count;
    for (Side& side : sides_)
      side.z = std::max(-side.sign * w_[side.j], 0.0) + std::sqrt(mean * diagonal_[side.j]);
    return !sides_.empty() && mean > 0;
  }

  /// The sum of slack z after this share of the step. It bounds what f can still fall.
  [[nodiscard]] double gap(double share) const {
    double sum = 0;
    for (const Side& side : sides_)
      sum += (side.slack + share * side.slack_step) * (side.z + share * side.z_step);
    return sum;
  }

  /// Whether the gap is far below eps x'Dx, the rounding of f. is_active() is reliable only as the
  /// gap goes to 0, and each bound that it has wrong costs the active-set method a factorisation.
  [[nodiscard]] bool is_gap_closed() const {
    const double size = weigh<double>(box_.n, diagonal_, x_.data(), nullptr);
    return !(gap(0) > 1e-8 * epsilon<double> * size);
  }

  bool iterate(const BoxWatch& watch) {
    constexpr double share_to_boundary = 0.995;
    for (Index j = 0; j < box_.n; ++j) solver_.extra[j] = is_fixed_[j] ? infinity : 0;
    for (Side& side : sides_) {
      solver_.extra[side.j] += side.z / side.slack;
      side.target = 0;
    }
    if (!solver_.pose() || !find_step(watch)) return false;
    const double before = gap(0);
    const double reduction = gap(std::min(1.0, longest_share())) / before;
    const double centre =
        reduction * square(reduction) * before / static_cast<double>(sides_.size());
    for (Side& side : sides_) side.target = centre - side.slack_step * side.z_step;
    if (!find_step(watch)) return false;
    const double share = std::min(1.0, share_to_boundary * longest_share());
    for (Side& side : sides_) {
      side.slack += share * side.slack_step;
      side.z += share * side.z_step;
    }
    combine(box_.n, 1.0, x_.data(), share, d_.data(), x_.data());
    pulls_(x_.data(), w_.data());
    return true;
  }

  /// Newton's step for w + sum(sign z) = 0 and slack z = target.
  bool find_step(const BoxWatch& watch) {
    constexpr double rtol = 1e-4;
    copy(box_.n, w_.data(), right_.data());
    for (const Side& side : sides_) right_[side.j] += side.sign * side.target / side.slack;
    if (!solver_.solve(right_.data(), d_.data(), rtol, 0, watch)) return false;
    for (Side& side : sides_) {
      side.slack_step = side.sign * d_[side.j];
      side.z_step = (side.target - side.z * side.slack_step) / side.slack - side.z;
    }
    return true;
  }

  [[nodiscard]] double longest_share() const {
    double fastest = 0;
    for (const Side& side : sides_)
      fastest = std::max({fastest, -side.slack_step / side.slack, -side.z_step / side.z});
    return 1 / fastest;
  }

  FaceSolver<Real>& solver_;
  const double* diagonal_;
  const Box& box_;
  Pulls pulls_;
  Buffer<double> x_, w_, right_, d_;
  Buffer<bool> is_fixed_;
  std::vector<Side> sides_;
};

}  // namespace thalweg::detail
