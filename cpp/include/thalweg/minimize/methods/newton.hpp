#pragma once

// Newton's method, with the Hessian shifted where it is indefinite.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/minimize/first_step.hpp"
#include "thalweg/minimize/methods/newton_matrix.hpp"

namespace thalweg {

/// d = -(H + shift I)^-1 g, with a shift only where H is not positive definite. At a saddle it
/// leaves along negative curvature. Without a Hessian, one is built from n products or differences.
struct Newton {};

namespace detail {

template <>
inline constexpr const char* name_of<Newton> = "newton";

template <class Problem>
class DirectionOf<Newton, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using Matrix = typename NewtonMatrix<Problem>::Matrix;

 public:
  DirectionOf(Newton /*options*/, const Problem& problem) : matrix_(problem), active_(problem) {
    d_.resize(problem.size());
    hd_.resize(problem.size());
    if (problem.box()) coupling_.resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<Newton>, loose_c2, takes_fixed_steps | takes_bounds | solves_with_hessian};
  }

  THALWEG_DETAIL_INLINE SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    is_newton_step_ = !std::exchange(falls_back_, false);
    if (!is_newton_step_) return gradient_line(iterates);
    Matrix& h = free_hessian(iterates);
    if (!h.is_finite()) return SearchLine<Real>::ending_in(outcomes::non_finite_hessian);
    rescale(iterates.size(), -1.0, iterates.free_gradient().data(), hd_.data());
    // A residual that falls with the gradient keeps the convergence quadratic.
    largest_gradient_ = std::max(largest_gradient_, iterates.gradient_norm());
    const double rtol = loosest_rtol * iterates.gradient_norm() / largest_gradient_;
    rtol_ = std::max(rtol, epsilon<Real>);
    if (!find_step(iterates, h)) return gradient_line(iterates);
    const SearchLine<Real> line = newton_line(iterates, h);
    return line.length < infinity ? line : gradient_line(iterates);
  }

  bool restart() { return falls_back_ = is_newton_step_; }

  /// Inverse iteration, with a shift that is only just enough, finds the lowest eigenvector.
  std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Problem>& iterates) {
    Matrix& h = free_hessian(iterates);
    if (!h.is_finite()) return SearchLine<Real>::ending_in(outcomes::non_finite_hessian);
    const double noise = least_shift(h);
    Random().fill(iterates.size(), hd_.data());
    if (iterates.box()) active_.clear_held(hd_.data());
    rtol_ = rtol_for_curvature;
    if (noise == 0 || solve(h, noise) || !shift_until_definite(h, noise)) return std::nullopt;
    for (int round = 0; round < most_inverse_iterations; ++round) {
      if (round > 0) copy(iterates.size(), d_.data(), hd_.data());
      if (round > 0 && !solve(h, shift_) && !shift_until_definite(h, shift_)) break;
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

  /// Without the variables that their bounds block.
  THALWEG_DETAIL_INLINE Matrix& free_hessian(Iterates<Problem>& iterates) {
    Matrix& h = matrix_.at(iterates);
    if (iterates.box()) {
      active_.hold_blocked(iterates);
      active_.isolate_held(h);
    }
    return h;
  }

  /// Solves for d, with -g in hd.
  THALWEG_DETAIL_INLINE bool find_step(const Iterates<Problem>& iterates, Matrix& h) {
    if constexpr (Problem::has_options) {
      const auto solve_free = [&] { return move_held_to_right_side(h), solve_shifted(h); };
      if (iterates.box()) return active_.find_step(iterates, d_, solve_free);
    }
    return solve_shifted(h);
  }

  THALWEG_DETAIL_INLINE bool solve_shifted(Matrix& h) {
    is_definite_ = h.solve(0, hd_.data(), d_.data(), rtol_);
    return is_definite_ || (h.magnitude() > 0 && shift_until_definite(h, least_shift(h)));
  }

  THALWEG_DETAIL_COLD SearchLine<Real> gradient_line(Iterates<Problem>& iterates) {
    is_newton_step_ = false;
    const Real* g = iterates.free_gradient().data();
    rescale(iterates.size(), -1.0, g, d_.data());
    return unscaled_line(iterates, d_.data(), iterates.dot(g, d_.data()));
  }

  /// Those that were held before are isolated already, and add nothing.
  void move_held_to_right_side(Matrix& h) {
    if (active_.write_steps(d_)) {
      h.apply(d_.data(), coupling_.data());
      hd_ -= coupling_;
    }
    active_.clear_held(hd_.data());
    active_.isolate_held(h);
  }

  /// From hd to d.
  THALWEG_DETAIL_OUT_OF_LINE bool solve(Matrix& h, double shift) {
    return h.solve(shift, hd_.data(), d_.data(), rtol_);
  }

  /// Along d, which was solved for with h, or with its shift if h is not definite.
  THALWEG_DETAIL_INLINE SearchLine<Real> newton_line(const Iterates<Problem>& iterates, Matrix& h) {
    const Point<Vector>& current = iterates.current();
    Real* d = d_.data();
    auto line = SearchLine<Real>::to_minimiser(d, iterates.dot(iterates.free_gradient().data(), d),
                                               iterates.max_abs(d));
    line.is_exact = is_definite_ && !active_.has_cut() &&
                    (iterates.problem().has_hessian() || iterates.problem().has_product());
    if (!is_definite_) {
      // The shift gives the direction; its length is better judged without.
      const double curvature = h.apply(d, hd_.data());
      line.first_step = curvature > 0 ? -line.slope / curvature : infinity;
    }
    const double scale =
        std::max({1.0, current.x_norm, max_move_growth * iterates.last_move().distance});
    const double reach = (is_definite_ ? max_newton_reach : 1) * scale;
    if (line.first_step * line.length > reach) line.first_step = reach / line.length;
    return line;
  }

  static double least_shift(const Matrix& h) { return std::sqrt(epsilon<Real>) * h.magnitude(); }

  /// Starts from a fraction of the last shift that worked (Nocedal and Wright, section 3.4).
  THALWEG_DETAIL_OUT_OF_LINE bool shift_until_definite(Matrix& h, double least) {
    const double enough = 2 * static_cast<double>(d_.size()) * h.magnitude();
    for (shift_ = std::max(least, std::min(shift_ / shift_decay, h.magnitude())); !solve(h, shift_);
         shift_ *= shift_growth) {
      if (shift_ > enough) return false;
    }
    return true;
  }

  NewtonMatrix<Problem> matrix_;
  Vector d_;
  Vector hd_;
  ActiveSet<Problem> active_;
  Vector coupling_;
  double shift_ = 0;
  double largest_gradient_ = 0;
  double rtol_ = 0;
  bool is_definite_ = false;
  bool is_newton_step_ = false;
  bool falls_back_ = false;
};

}  // namespace detail
}  // namespace thalweg
