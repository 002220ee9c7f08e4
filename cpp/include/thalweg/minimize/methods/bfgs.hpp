#pragma once

// The BFGS method.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/kernels/dense.hpp"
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
template <class Vector>
class DirectionOf<Bfgs, Vector> final : public Direction<Vector>, public DenseInverse<Vector> {
  using Real = typename Vector::Scalar;
  static constexpr int rows = Vector::RowsAtCompileTime;
  using Square = Eigen::Matrix<Real, rows, rows>;

 public:
  DirectionOf(Bfgs /*options*/, Index n) : n_(checked_size(n)), initial_(n), product_(n) {
    for (Square* matrix : {&v_, &r_}) matrix->resize(n, n);
    for (Vector* vector : {&d_, &s_, &y_, &work_}) vector->resize(n);
    factors_.resize(n);
    products_.resize(n, EvenParts(n).count());
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {name_of<Bfgs>, StrongWolfe{}, loose_c2,
            takes_preconditioner | takes_fixed_steps | takes_bounds | takes_scales};
  }

  void prepare(const Problem<Vector>& problem) override {
    active_.prepare(problem, n_);
    if (!problem.has_bounds) return;
    for (Square* matrix : {&held_columns_, &held_block_}) matrix->resize(n_, n_);
    held_.resize(n_);
  }

  void set_step_rule(const StepRule& rule) override { initial_.set_step_rule(rule); }

  SearchLine<Real> next_line(Iterates<Vector>& iterates) override {
    const bool has_new_pair = iterates.last_move().step != 0 && update(iterates);
    if (updates_ == 0) return initial_.steepest_line(iterates, d_.data());
    const Real* g = iterates.free_gradient().data();
    if (iterates.box()) {
      held_count_ = 0;
      apply(iterates.problem(), -1, g, y_.data());
      if (!active_.find_step(iterates, d_, [&] { return correct_for_held(iterates.problem()); }))
        return initial_.steepest_line(iterates, d_.data());
    } else {
      apply(iterates.problem(), -1, g, d_.data());
    }
    return quasi_newton_line(iterates, d_.data(), dot(n_, g, d_.data()), max_abs(n_, d_.data()),
                             has_new_pair);
  }

  bool restart() override { return initial_.restart(std::exchange(updates_, 0) > 0); }

  void apply_inverse_hessian(const Problem<Vector>& problem, Real* v) override {
    if (updates_ == 0) return;
    copy(n_, v, s_.data());
    apply(problem, 1, s_.data(), v);
  }

 private:
  /// A cubic that changes s'y by more than this factor fits f poorly.
  static constexpr double max_correction = 5;

  static Index checked_size(Index n) {
    require_memory(2 * square(static_cast<double>(n)) * sizeof(Real), "method 'bfgs'", n,
                   "use method 'lbfgs'");
    return n;
  }

  /// work = W V u, with W as in ColumnMix, and V' times that if it is asked for.
  void multiply_by_v(const Real* u, const float* weights = nullptr, double* products = nullptr) {
    std::copy_n(u, n_, factors_.data());
    mix_columns<Real>(n_, {{v_.data(), n_, n_}, factors_.data(), nullptr, 0, work_.data(), weights},
                      products);
  }

  /// out = factor H u
  void apply(const Problem<Vector>& problem, double factor, const Real* u, Real* out) {
    multiply_by_v(u, initial_.weights(), problem.preconditioner ? nullptr : products_.data());
    if (problem.preconditioner) {
      initial_.apply(problem, 1, work_.data(), work_.data());
      for (Index j = 0; j < n_; ++j) products_(j, 0) = dot(n_, &v_(0, j), work_.data());
    }
    product_(r_.data(), n_, u, out);
    for (Index j = 0; j < n_; ++j)
      out[j] = static_cast<Real>(factor * (out[j] + initial_.gamma() * products_(j, 0)));
  }

  /// Skips a pair without positive curvature, which would make H indefinite.
  bool update(Iterates<Vector>& iterates) {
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
      y_ *= static_cast<Real>(correction);
      sy *= correction;
    }

    initial_.learn(iterates, s_.data(), y_.data(), sy);
    if (updates_++ == 0) {
      v_.setIdentity();
      r_.setZero();
    }
    multiply_by_v(y_.data());
    update_columns(n_, -1 / sy, work_.data(), s_.data(), v_.data());
    product_(r_.data(), n_, y_.data(), work_.data());
    const double yry = dot(n_, y_.data(), work_.data());
    combine(n_, (1 + yry / sy) / (2 * sy), s_.data(), -1 / sy, work_.data(), work_.data());
    update_triangle(n_, s_.data(), work_.data(), r_.data());
    return true;
  }

  /// With the unbounded step in y: d = y + H_A lambda, where the multipliers lambda give the held
  /// variables A their steps.
  bool correct_for_held(const Problem<Vector>& problem) {
    const Index* known = held_.data();
    for (Index i = 0, count = held_count_; i < n_; ++i) {
      if (!active_.holds(i) || std::find(known, known + count, i) != known + count) continue;
      s_ = Vector::Unit(n_, i);
      apply(problem, 1, s_.data(), &held_columns_(0, held_count_));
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

  Index n_;
  InitialInverse<Vector> initial_;
  SymmetricProduct<Real> product_;
  Square v_;
  Square r_;
  Vector d_;
  Vector s_;
  Vector y_;
  Vector work_;
  Eigen::Matrix<double, rows, 1> factors_;
  Eigen::Matrix < double, rows, rows<0 ? Eigen::Dynamic : 1> products_;
  Index updates_ = 0;

  ActiveSet<Vector> active_;
  Eigen::Matrix<Index, rows, 1> held_;
  Index held_count_ = 0;
  Square held_columns_;  ///< Of H.
  Square held_block_;
  Buffer<Real> packing_;
};

}  // namespace detail
}  // namespace thalweg
