#pragma once

// The active-set method for a large H (Moré and Toraldo, SIAM J. Optim. 1, 1991).

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/bounded/interior_point.hpp"
#include "thalweg/kernels/box.hpp"

namespace thalweg::detail {

/// Each iteration solves for the free variables, roughly while they still change, and searches
/// along that step as it bends at the bounds. Where that is slow enough for a factor to pay, an
/// interior-point method finds the free variables once, and the iterations go on from there.
template <class Real>
class ProjectedNewton {
 public:
  /// The largest norm of w / sqrt(D), over what the bounds allow, that ends a run at x.
  using Goal = FunctionRef<double(const double* x, const double* w)>;

  explicit ProjectedNewton(LargeHessian& h) : h_(h), solver_(h), n_(h.diagonal.size()) {
    for (Buffer<double>* vector : {&w_, &d_, &step_, &product_}) vector->resize(n_);
  }

  [[nodiscard]] bool has_factor() const { return solver_.has_factor(); }

  /// From an x in the box.
  BoxEnding minimise(const Box& box, double* x, Pulls pulls, Goal goal_at, const BoxWatch& watch) {
    constexpr double rough_rtol = 0.1;
    constexpr int most_idle = 3;
    double rtol = 1;
    double least = infinity;
    Index stopped = 0;
    Index factors = 0;
    for (int idle = 0; idle < most_idle;) {
      pulls(x, w_.data());
      const auto [inside, outside] = squared_pulls(box, x);
      const double norm = std::sqrt(inside + outside);
      const double goal = goal_at(x, w_.data());
      if (norm <= goal) return BoxEnding::optimal;
      if (!(norm < infinity)) break;
      if (!watch.allows_iteration(x, w_.data())) return BoxEnding::cut_short;
      if (solver_.turn_to_factor() || (has_factor() && ++factors == factors_before_interior)) {
        factors = factors_before_interior;
        const BoxEnding ending =
            InteriorPoint<Real>(solver_, h_.diagonal.data(), box, pulls).improve(x, watch);
        if (ending != BoxEnding::optimal) return ending;
        continue;
      }
      // Freeing variables before the others have come to rest would zigzag (Dostál, SIAM J. Optim.
      // 7, 1997).
      const bool frees = outside > 0 && (stopped == 0 || outside > square(proportion) * inside);
      const bool is_same_face = stopped == 0 && !frees;
      idle = is_same_face && !(norm < least / 2) ? idle + 1 : 0;
      least = is_same_face ? std::min(least, norm) : infinity;
      rtol = is_same_face || has_factor() ? std::max(1e-2 * rtol, 1e-8) : rough_rtol;
      for (Index j = 0; j < n_; ++j) {
        const bool is_free =
            box.is_inside(j, x[j]) || (frees && box.open_part(j, x[j], w_[j]) != 0);
        solver_.extra[j] = is_free ? 0 : infinity;
      }
      if (!solver_.pose() || !solver_.solve(w_.data(), d_.data(), rtol, goal / 2, watch))
        return BoxEnding::not_convex;
      stopped = search(box, x);
      if (stopped < 0) break;
      if (stopped == 0 && solver_.is_flat()) return BoxEnding::not_convex;
    }
    return BoxEnding::stalled;
  }

 private:
  static constexpr double proportion = 0.3;
  /// A later run has the factor at once, and may start near its end.
  static constexpr Index factors_before_interior = 5;

  /// The squares of w / sqrt(D) inside the box, and on bounds that w pulls away from.
  [[nodiscard]] std::array<double, 2> squared_pulls(const Box& box, const double* x) const {
    return vector_sum(n_, 5, [&](auto /*level*/, Index begin, Index end) {
      std::array<double, 2> sums{};
      for (Index j = begin; j < end; ++j)
        sums[box.is_inside(j, x[j]) ? 0 : 1] +=
            square(box.open_part(j, x[j], w_[j])) / h_.diagonal[j];
      return sums;
    });
  }

  /// Backtracks along x + share d, cut to the box. Returns how many variables a bound stopped, or
  /// -1 if there is no way down.
  Index search(const Box& box, double* x) {
    constexpr int most_trials = 60;
    constexpr double least_gain = 0.01;  // As a share of what the slope promises.
    double first_break = 1;
    for (Index j = 0; j < n_; ++j) {
      const double room = std::abs(box.ahead(j, d_[j]) - x[j]);
      if (room > 0 && first_break * std::abs(d_[j]) > room) first_break = room / std::abs(d_[j]);
    }
    first_break = std::min(1.0, first_break * past_bound<double>);
    double share = 1;
    for (int trial = 0; trial < most_trials; ++trial) {
      const auto [slope, stopped] = vector_sum(n_, 6, [&](auto /*level*/, Index begin, Index end) {
        std::array<double, 2> sums{};
        for (Index j = begin; j < end; ++j) {
          const double wanted = x[j] + share * d_[j];
          const double allowed = box.clamp(j, wanted);
          step_[j] = allowed - x[j];
          sums[0] += w_[j] * step_[j];
          sums[1] += d_[j] != 0 && allowed == box.ahead(j, d_[j]) ? 1 : 0;
        }
        return sums;
      });
      // CG's own step gains half of its slope.
      const double curvature =
          share == 1 && stopped == 0 ? slope : solver_.apply(step_.data(), product_.data());
      if (slope > 0 && slope - curvature / 2 > least_gain * slope) {
        for (Index j = 0; j < n_; ++j) x[j] = box.clamp(j, x[j] + share * d_[j]);
        return static_cast<Index>(stopped);
      }
      const double shorter = share * std::clamp(slope > 0 ? slope / curvature : 0, 0.1, 0.5);
      share = share > first_break ? std::max(shorter, first_break) : shorter;
    }
    return -1;
  }

  LargeHessian& h_;
  FaceSolver<Real> solver_;
  Index n_;
  Buffer<double> w_, d_, step_, product_;
};

}  // namespace thalweg::detail
