#pragma once

// Newton's method, with the Hessian shifted where it is indefinite.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/minimize/first_step.hpp"
#include "thalweg/minimize/methods/newton_system.hpp"

namespace thalweg {

/// d = -(H + shift I)^-1 g, with a shift only where H is not positive definite. At a saddle it
/// leaves along negative curvature. Without a Hessian, one is built from n products or differences.
struct Newton {};

namespace detail {

template <>
inline constexpr const char* name_of<Newton> = "newton";

template <class Vector>
class DirectionOf<Newton, Vector> final : public Direction<Vector> {
  using Real = typename Vector::Scalar;

 public:
  DirectionOf(Newton /*options*/, Index n) : system_(n) {
    d_.resize(n);
    hd_.resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {name_of<Newton>, StrongWolfe{}, loose_c2, takes_fixed_steps | takes_bounds};
  }

  void prepare(const Problem<Vector>& problem) override {
    system_.prepare(problem);
    active_.prepare(problem, d_.size());
    if (problem.has_bounds) coupling_.resize(d_.size());
  }

  SearchLine<Real> next_line(Iterates<Vector>& iterates) override {
    is_newton_step_ = !std::exchange(falls_back_, false);
    if (is_newton_step_) {
      Hessian<Real>& h = system_.move_to(iterates);
      leave_out_blocked(iterates);
      if (!h.is_finite()) return SearchLine<Real>::ending(outcomes::non_finite_hessian);
      rescale(iterates.size(), -1.0, iterates.free_gradient().data(), hd_.data());
      // A residual that falls with the gradient keeps the convergence quadratic.
      largest_gradient_ = std::max(largest_gradient_, iterates.gradient_norm());
      rtol_ = loosest_rtol * iterates.gradient_norm() / largest_gradient_;
      bool is_definite = false;
      const auto solve_shifted = [&] {
        is_definite = solve(0);
        return is_definite || (h.magnitude() > 0 && shift_until_definite(h, least_shift(h)));
      };
      const auto solve_free = [&] { return move_held_to_right_side(h), solve_shifted(); };
      if (iterates.box() ? active_.find_step(iterates, d_, solve_free) : solve_shifted()) {
        const SearchLine<Real> line = newton_line(iterates, h, is_definite);
        if (line.length < infinity) return line;
      }
    }
    is_newton_step_ = false;
    const Real* g = iterates.free_gradient().data();
    rescale(iterates.size(), -1.0, g, d_.data());
    return unscaled_line(iterates, d_.data(), iterates.dot(g, d_.data()));
  }

  bool restart() override { return falls_back_ = is_newton_step_; }

  /// Inverse iteration, with a shift that is only just enough, finds the lowest eigenvector.
  std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Vector>& iterates) override {
    Hessian<Real>& h = system_.move_to(iterates);
    leave_out_blocked(iterates);
    if (!h.is_finite()) return SearchLine<Real>::ending(outcomes::non_finite_hessian);
    const double noise = least_shift(h);
    Random().fill(iterates.size(), hd_.data());
    if (iterates.box()) active_.clear_held(hd_.data());
    rtol_ = rtol_for_curvature;
    if (noise == 0 || solve(noise) || !shift_until_definite(h, noise)) return std::nullopt;
    for (int round = 0; round < most_inverse_iterations; ++round) {
      if (round > 0) copy(iterates.size(), d_.data(), hd_.data());
      if (round > 0 && !solve(shift_) && !shift_until_definite(h, shift_)) break;
      rescale(iterates.size(), 1 / iterates.max_abs(d_.data()), d_.data(), d_.data());
      if (round >= least_inverse_iterations && h.apply(d_.data(), hd_.data()) < 0)
        return downhill_line(iterates, d_.data());
    }
    return std::nullopt;
  }

 private:
  /// A few inverse iterations wash out the random start; if many fail, the curvature is slight.
  static constexpr int least_inverse_iterations = 4;
  static constexpr int most_inverse_iterations = 100;
  /// Each trial shift costs a factorisation, so they are far apart. The next search starts two
  /// trials lower, so that the shift can fall.
  static constexpr double shift_growth = 4;
  static constexpr double shift_decay = shift_growth * shift_growth;

  /// For a large sparse Hessian, whose equations are solved by iteration.
  static constexpr double loosest_rtol = 1e-3;
  /// CG cannot cut a random residual by this much without meeting any negative curvature.
  static constexpr double rtol_for_curvature = 1e-6;

  void leave_out_blocked(const Iterates<Vector>& iterates) {
    if (!iterates.box()) return;
    active_.hold_blocked(iterates);
    system_.isolate(active_);
  }

  /// Those that were held before are isolated already, and add nothing.
  void move_held_to_right_side(Hessian<Real>& h) {
    if (active_.write_steps(d_)) {
      h.apply(d_.data(), coupling_.data());
      hd_ -= coupling_;
    }
    active_.clear_held(hd_.data());
    system_.isolate(active_);
  }

  /// From hd to d.
  bool solve(double shift) { return system_.solve(shift, hd_.data(), d_.data(), rtol_); }

  /// Along d, which was solved for with h, or with its shift if h is not definite.
  SearchLine<Real> newton_line(const Iterates<Vector>& iterates, Hessian<Real>& h,
                               bool is_definite) {
    const Point<Vector>& current = iterates.current();
    Real* d = d_.data();
    SearchLine<Real> line{d, iterates.dot(iterates.free_gradient().data(), d), iterates.max_abs(d),
                          1};
    if (!is_definite) {
      // The shift gives the direction; its length is better judged without.
      const double curvature = h.apply(d, hd_.data());
      line.first_step = curvature > 0 ? -line.slope / curvature : infinity;
    }
    const double scale =
        std::max({1.0, current.x_norm, max_move_growth * iterates.last_move().distance});
    const double reach = (is_definite ? max_newton_reach : 1) * scale;
    line.first_step = std::min(line.first_step, reach / line.length);
    return line;
  }

  static double least_shift(const Hessian<Real>& h) {
    return std::sqrt(epsilon<Real>) * h.magnitude();
  }

  /// Starts from a fraction of the last shift that worked (Nocedal and Wright, section 3.4).
  bool shift_until_definite(const Hessian<Real>& h, double least) {
    const double enough = 2 * static_cast<double>(h.size()) * h.magnitude();
    for (shift_ = std::max(least, std::min(shift_ / shift_decay, h.magnitude())); !solve(shift_);
         shift_ *= shift_growth) {
      if (shift_ > enough) return false;
    }
    return true;
  }

  NewtonSystem<Vector> system_;
  Vector d_;
  Vector hd_;
  ActiveSet<Vector> active_;
  Vector coupling_;
  double shift_ = 0;
  double largest_gradient_ = 0;
  double rtol_ = 0;
  bool is_newton_step_ = false;
  bool falls_back_ = false;
};

}  // namespace detail
}  // namespace thalweg
