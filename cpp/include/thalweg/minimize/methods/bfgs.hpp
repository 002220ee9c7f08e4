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
  using Size = typename Problem::Size;
  using Square = Eigen::Matrix<Real, rows, rows>;

 public:
  DirectionOf(Bfgs /*options*/, const Problem& problem)
      : n_(problem.size()),
        height_(rows > 0 || 2 * n_ < lanes ? Index{n_} : round_up(n_, lanes)),
        initial_(problem),
        active_(problem) {
    if constexpr (rows < 0) {
      require_memory(2 * square(static_cast<double>(n_)) * sizeof(Real), "method 'bfgs'", n_,
                     "use method 'lbfgs'");
      columns_.resize(height_ * (2 * n_ + vectors));
    }
    std::fill(s(), s() + vectors * height_, Real{0});
    d_.resize(n_);
    if (!problem.box()) return;
    for (Square* matrix : {&held_columns_, &held_block_}) matrix->resize(n_, n_);
    held_.resize(n_);
    unbounded_.resize(n_);
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<Bfgs>, loose_c2,
            takes_preconditioner | takes_fixed_steps | takes_bounds | takes_scales |
                learns_from_any_move};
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
    if (updates_ > 0) apply_in_place(problem, v);
    return true;
  }

 private:
  /// A cubic that changes s'y by more than this factor fits f poorly.
  static constexpr double max_correction = 5;

  static constexpr Index vectors = 4;

  // V, R and four vectors, as columns that are padded with zeros to whole packs.
  Real* v() { return columns_.data(); }
  Real* r() { return v() + height_ * n_; }
  Real* s() { return r() + height_ * n_; }
  Real* y() { return s() + height_; }
  Real* from_v() { return y() + height_; }
  Real* from_r() { return from_v() + height_; }

  /// out = factor H u. The two may be the same.
  THALWEG_DETAIL_INLINE void apply(const Problem& problem, double factor, const Real* u,
                                   Real* out) {
    multiply_columns(height_, n_, v(), u, from_v());
    multiply_columns(height_, n_, r(), u, from_r());
    initial_.apply(problem, 1, from_v(), from_v());
    column_products(height_, n_, v(), from_v(), out);
    combine(n_, factor, from_r(), factor * initial_.gamma(), out, out);
  }

  THALWEG_DETAIL_OUT_OF_LINE void apply_in_place(const Problem& problem, Real* u) {
    apply(problem, 1, u, u);
  }

  /// Skips a pair without positive curvature, which would make H indefinite.
  THALWEG_DETAIL_INLINE bool update(Iterates<Problem>& iterates) {
    const Move& move = iterates.last_move();
    const Real* g = iterates.current().g.data();
    combine(n_, 1.0, iterates.current().x.data(), -1.0, iterates.previous().x.data(), s());
    combine(n_, 1.0, g, -1.0, iterates.previous().g.data(), y());
    // A variable may rest on its bound with an infinite slope.
    for (Index i = 0; iterates.box() && i < n_; ++i)
      y()[i] = s()[i] == 0 && !std::isfinite(y()[i]) ? 0 : y()[i];
    const double mean_sy = dot(n_, s(), y());
    if (!has_curvature(mean_sy, move, epsilon<Real>)) return false;
    // The cubic through both values and slopes gives the curvature at the new point, where s'y
    // gives its mean over the step (after Zhang, Deng and Chen, J. Optim. Theory Appl. 102, 1999).
    // y is stretched to match, which changes only gamma and the term ss' / s'y.
    const double cubic_sy = 6 * (dot(n_, s(), g) - move.change) - 2 * mean_sy;
    const double sy =
        move.is_measured && !std::isnan(cubic_sy)
            ? std::min(std::max(cubic_sy, mean_sy / max_correction), mean_sy * max_correction)
            : mean_sy;
    const double rho = 1 / mean_sy;
    initial_.update(iterates, s(), y(), mean_sy, sy * rho);

    if (updates_++ == 0) {
      std::fill(v(), s(), Real{0});
      for (Index i = 0; i < n_; ++i) v()[i * height_ + i] = 1;
    }
    // V -= rho Vy s', and R += us' + su' with u = (1 / s'y + rho^2 y'Ry) s / 2 - rho Ry.
    multiply_columns(height_, n_, v(), y(), from_v());
    multiply_columns(height_, n_, r(), y(), from_r());
    const double yry = dot(height_, y(), from_r());
    rescale(height_, -rho, from_v(), from_v());
    combine(height_, (1 / sy + yry * rho * rho) / 2, s(), -rho, from_r(), from_r());
    update_columns<Real>(height_, n_, {from_v(), s()}, v());
    update_columns<Real>(height_, n_, {from_r(), s(), s(), from_r()}, r());
    return true;
  }

  bool keep_within_bounds(const Iterates<Problem>& iterates) {
    held_count_ = 0;
    unbounded_ = d_;
    return active_.find_step(iterates, d_, [&] { return correct_for_held(iterates.problem()); });
  }

  /// d = unbounded step + H_A lambda, where the multipliers lambda give the held
  /// variables A their steps.
  bool correct_for_held(const Problem& problem) {
    const Index* known = held_.data();
    for (Index i = 0, count = held_count_; i < n_; ++i) {
      if (!active_.holds(i) || std::find(known, known + count, i) != known + count) continue;
      Real* column = &held_columns_(0, held_count_);
      for (Index k = 0; k < n_; ++k) column[k] = k == i ? 1 : 0;
      apply_in_place(problem, column);
      held_[held_count_++] = i;
    }
    const Index m = held_count_;
    Real* block = held_block_.data();
    Real* lambda = s();
    for (Index k = 0; k < m; ++k) {
      for (Index j = 0; j < m; ++j) block[k * m + j] = held_columns_(held_[j], k);
      lambda[k] = active_.step(held_[k]) - unbounded_[held_[k]];
    }
    d_ = unbounded_;
    if (m == 0) return true;
    if (!factorise_panel(m, m, block, m, packing_)) return false;
    solve_panel_forward(m, m, block, lambda);
    solve_panel_backward(m, m, block, lambda);
    for (Index k = 0; k < m; ++k)
      combine(n_, 1.0, d_.data(), lambda[k], &held_columns_(0, k), d_.data());
    return true;
  }

  Size n_;
  Size height_;
  InitialInverse<Problem, true> initial_;

  std::conditional_t<(rows < 0), Buffer<Real>,
                     std::array<Real, std::max<Index>(rows * (2 * rows + vectors), 1)>>
      columns_;
  Vector d_;
  Index updates_ = 0;

  ActiveSet<Problem> active_;
  Eigen::Matrix<Index, rows, 1> held_;
  Index held_count_ = 0;
  Vector unbounded_;
  Square held_columns_;  ///< Of H.
  Square held_block_;
  Buffer<Real> packing_;
};

}  // namespace detail
}  // namespace thalweg
