#pragma once

// The BFGS method.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/kernels/panels.hpp"
#include "thalweg/minimize/active_set.hpp"
#include "thalweg/minimize/methods/initial_inverse.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg {

/// d = -Hg, with a dense estimate H of the inverse Hessian.
struct Bfgs {};

namespace detail {

template <>
inline constexpr const char* name_of<Bfgs> = "bfgs";

/// The update H <- (I - sy'/s'y) H (I - ys'/s'y) + ss'/s'y is linear in H, so after any number of
/// them H = V'H0 V + R. Keeping V and R apart lets H0 be chosen afterwards, from all that the run
/// has shown, where the textbook form is stuck with its first guess.
template <class Problem>
class DirectionOf<Bfgs, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  static constexpr int rows = Vector::RowsAtCompileTime;
  using Square = Eigen::Matrix<Real, rows, rows>;

 public:
  DirectionOf(Bfgs /*options*/, const Problem& problem)
      : n_(checked_size(problem.size())), initial_(problem), active_(problem) {
    for (Square* matrix : {&v_, &r_}) matrix->resize(n_, n_);
    for (Vector* vector : {&d_, &s_, &y_, &work_}) vector->resize(n_);
    products_.resize(n_);
    if (!problem.box()) return;
    for (Square* matrix : {&held_columns_, &held_block_}) matrix->resize(n_, n_);
    held_.resize(n_);
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<Bfgs>, loose_c2,
            takes_preconditioner | takes_fixed_steps | takes_bounds | takes_scales};
  }

  void set_step_rule(const StepRule& rule) { initial_.set_step_rule(rule); }

  THALWEG_DETAIL_INLINE SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    const bool has_new_pair = iterates.last_move().step != 0 && update(iterates);
    if (updates_ == 0) return initial_.steepest_line(iterates, d_.data());
    const Real* g = iterates.free_gradient().data();
    apply(iterates.problem(), -1, g, d_.data());
    if constexpr (Problem::has_options) {
      if (iterates.box() && !keep_within_bounds(iterates))
        return initial_.steepest_line(iterates, d_.data());
    }
    return quasi_newton_line(iterates, d_.data(), dot(n_, g, d_.data()), max_abs(n_, d_.data()),
                             has_new_pair);
  }

  bool restart() { return initial_.restart(std::exchange(updates_, 0) > 0); }

  bool apply_inverse_hessian(const Problem& problem, Real* v) {
    copy(n_, v, s_.data());
    if (updates_ > 0) apply_to_s(problem, v);
    return true;
  }

 private:
  /// A cubic that changes s'y by more than this factor fits f poorly.
  static constexpr double max_correction = 5;

  static Index checked_size(Index n) {
    if constexpr (rows < 0)
      require_memory(2 * square(static_cast<double>(n)) * sizeof(Real), "method 'bfgs'", n,
                     "use method 'lbfgs'");
    return n;
  }

  /// out = factor H u
  THALWEG_DETAIL_INLINE void apply(const Problem& problem, double factor, const Real* u,
                                   Real* out) {
    multiply_columns(n_, n_, v_.data(), u, work_.data());
    initial_.apply(problem, 1, work_.data(), work_.data());
    column_products(n_, n_, v_.data(), work_.data(), products_.data());
    multiply_columns(n_, n_, r_.data(), u, out);
    combine(n_, factor, out, factor * initial_.gamma(), products_.data(), out);
  }

  THALWEG_DETAIL_OUT_OF_LINE void apply_to_s(const Problem& problem, Real* out) {
    apply(problem, 1, s_.data(), out);
  }

  /// Skips a pair without positive curvature, which would make H indefinite.
  THALWEG_DETAIL_INLINE bool update(Iterates<Problem>& iterates) {
    const Move& move = iterates.last_move();
    combine(n_, 1.0, iterates.current().x.data(), -1.0, iterates.previous().x.data(), s_.data());
    combine(n_, 1.0, iterates.current().g.data(), -1.0, iterates.previous().g.data(), y_.data());
    // A variable may rest on its bound with an infinite slope.
    for (Index i = 0; iterates.box() && i < n_; ++i)
      y_[i] = s_[i] == 0 && !std::isfinite(y_[i]) ? 0 : y_[i];
    double sy = dot(n_, s_.data(), y_.data());
    if (!has_curvature(sy, move, epsilon<Real>)) return false;
    // The cubic through both values and slopes gives the curvature at the new point, where s'y
    // gives its mean over the step (after Zhang, Deng and Chen, J. Optim. Theory Appl. 102, 1999).
    const double excess =
        3 * (2 * dot(n_, s_.data(), iterates.current().g.data()) - sy) - 6 * move.change;
    if (const double correction = std::clamp(1 + excess / sy, 1 / max_correction, max_correction);
        correction > 0 && move.is_measured) {
      rescale(n_, correction, y_.data(), y_.data());
      sy *= correction;
    }

    initial_.update(iterates, s_.data(), y_.data(), sy);
    if (updates_++ == 0) {
      v_.setZero();
      r_.setZero();
      for (Index i = 0; i < n_; ++i) v_(i, i) = 1;
    }
    // V -= (Vy) s' / s'y
    const double rho = 1 / sy;
    multiply_columns(n_, n_, v_.data(), y_.data(), work_.data());
    rescale(n_, -rho, work_.data(), work_.data());
    update_columns(n_, work_.data(), s_.data(), false, v_.data());
    // R += us' + su', where u = (1 + y'Ry / s'y) s / 2s'y - Ry / s'y
    multiply_columns(n_, n_, r_.data(), y_.data(), work_.data());
    const double yry = dot(n_, y_.data(), work_.data());
    combine(n_, (1 + yry * rho) * rho / 2, s_.data(), -rho, work_.data(), work_.data());
    update_columns(n_, work_.data(), s_.data(), true, r_.data());
    return true;
  }

  bool keep_within_bounds(const Iterates<Problem>& iterates) {
    held_count_ = 0;
    y_ = d_;
    return active_.find_step(iterates, d_, [&] { return correct_for_held(iterates.problem()); });
  }

  /// With the unbounded step in y: d = y + H_A lambda, where the multipliers lambda give the held
  /// variables A their steps.
  bool correct_for_held(const Problem& problem) {
    const Index* known = held_.data();
    for (Index i = 0, count = held_count_; i < n_; ++i) {
      if (!active_.holds(i) || std::find(known, known + count, i) != known + count) continue;
      s_ = Vector::Unit(n_, i);
      apply_to_s(problem, &held_columns_(0, held_count_));
      held_[held_count_++] = i;
    }
    const Index m = held_count_;
    Real* block = held_block_.data();
    for (Index k = 0; k < m; ++k) {
      for (Index j = 0; j < m; ++j) block[k * m + j] = held_columns_(held_[j], k);
      s_[k] = active_.step(held_[k]) - y_[held_[k]];
    }
    d_ = y_;
    if (m == 0) return true;
    if (!factorise_panel(m, m, block, m, packing_)) return false;
    solve_panel_forward(m, m, block, s_.data());
    solve_panel_backward(m, m, block, s_.data());
    for (Index k = 0; k < m; ++k) d_ += s_[k] * held_columns_.col(k);
    return true;
  }

  typename Problem::Size n_;
  InitialInverse<Problem> initial_;

  Square v_;
  Square r_;
  Vector d_;
  Vector s_;
  Vector y_;
  Vector work_;
  Vector products_;
  Index updates_ = 0;

  ActiveSet<Problem> active_;
  Eigen::Matrix<Index, rows, 1> held_;
  Index held_count_ = 0;
  Square held_columns_;  ///< Of H.
  Square held_block_;
  Buffer<Real> packing_;
};

}  // namespace detail
}  // namespace thalweg
