#pragma once

// The Hessian and the preconditioner at the current point, in the forms that linear CG takes.

#include <algorithm>
#include <array>
#include <cmath>
#include <type_traits>

#include "thalweg/derivatives/hessian.hpp"
#include "thalweg/krylov/lanczos.hpp"
#include "thalweg/minimize/active_set.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// The type of a problem's Hessian, or Otherwise if it has none.
template <class Problem, class Otherwise, bool = Problem::may_have_hessian>
struct HessianType {
  using Type = Otherwise;
};

template <class Problem, class Otherwise>
struct HessianType<Problem, Otherwise, true> {
  using Type = std::remove_reference_t<decltype(std::declval<Problem&>().hessian(
      std::declval<const typename Problem::Vector&>()))>;
};

/// Products with the Hessian: from the problem's own, from its matrix, or from differences of
/// gradients. They are NaN once a limit has been reached.
template <class Problem>
class HessianProduct final : public Operator<typename Problem::Real> {
  using Real = typename Problem::Real;

 public:
  /// Along an axis, a difference takes its step from that variable alone.
  explicit HessianProduct(Index n, bool takes_axes = false)
      : Operator<Real>(n), nearby_(n), takes_axes_(takes_axes) {}

  /// Moves to the current iterate.
  void move_to(Iterates<Problem>& x) {
    x_ = &x;
    if constexpr (Problem::may_have_hessian) {
      const bool uses_matrix = x.problem().has_hessian() && !x.problem().has_product();
      matrix_ = uses_matrix ? &x.objective().hessian(x.current().x) : nullptr;
    }
  }

  /// From now on, products are 0 where `active` holds a variable.
  void confine_to(const ActiveSet<Problem>* active) { active_ = active; }

  double apply(const Real* v, Real* product) override {
    const double curvature = apply_whole(v, product);
    if (active_ == nullptr || x_->objective().limit_reached()) return curvature;
    active_->clear_held(product);
    return dot(x_->size(), v, product);
  }

  double apply_or_lend(const Real* v, Real* room, const Real*& product) override {
    product = room;
    return apply(v, room);
  }

 private:
  double apply_whole(const Real* v, Real* product) {
    const auto n = x_->size();
    allow_interrupt(8 * n);
    if (!x_->objective().has_time()) return not_a_number;
    if constexpr (Problem::may_have_hessian) {
      if (matrix_ != nullptr) return matrix_->apply(v, product);
    }
    if constexpr (Problem::may_have_product) {
      if (x_->problem().has_product()) {
        copy(n, v, nearby_.x.data());
        x_->objective().hessian_product(x_->current().x, nearby_.x, nearby_.g);
        copy(n, nearby_.g.data(), product);
        return dot(n, v, product);
      }
    }
    if (!difference(v, product)) std::fill_n(product, Index{n}, static_cast<Real>(not_a_number));
    return dot(n, v, product);
  }

  bool difference(const Real* v, Real* product) {
    Objective<Problem>& objective = x_->objective();
    const double length = relative_length(v);
    if (length == 0) return copy(x_->size(), v, product), true;
    // A gradient that is itself a difference has only half the digits.
    const double root = std::sqrt(objective.gradient_precision());
    double step = (objective.uses_differences() ? std::sqrt(root) : root) / length;
    step = std::min(step, x_->longest_step(v));
    const auto gradient_at = [&](const auto& /*nearby*/) {
      return objective.gradient_alone(nearby_);
    };
    const auto difference_in = [&](const auto& space_or_box) {
      return difference_hessian_product(x_->current().x, x_->current().g, v, step, gradient_at,
                                        space_or_box, nearby_.x, product);
    };
    if constexpr (Problem::has_options) {
      if (x_->box()) return difference_in(*x_->box());
    }
    // The sizes are guesses, and may be so far too large that f is undefined on both sides.
    constexpr int most_steps = 4;
    for (int k = 0; k < most_steps && !objective.limit_reached(); ++k, step *= 1e-4) {
      if (difference_in(x_->space())) return true;
    }
    return false;
  }

  [[nodiscard]] double relative_length(const Real* v) const {
    const Objective<Problem>& objective = x_->objective();
    if (!objective.knows_scales() && !takes_axes_)
      return x_->max_abs(v) / std::max(1.0, x_->current().x_norm);
    return x_->relative_length(v);
  }

  const ActiveSet<Problem>* active_ = nullptr;
  Iterates<Problem>* x_ = nullptr;
  typename HessianType<Problem, void>::Type* matrix_ = nullptr;
  Point<typename Problem::Vector> nearby_;
  bool takes_axes_;
};

template <class Problem>
class ProblemPreconditioner final : public Preconditioner<typename Problem::Real> {
  using Real = typename Problem::Real;

 public:
  explicit ProblemPreconditioner(const Problem& problem)
      : Preconditioner<Real>({"user", problem.has_preconditioner() ? PreconditionerForm::varying
                                                                   : PreconditionerForm::diagonal}),
        problem_(problem) {
    if (!problem.has_preconditioner()) return;
    in_.resize(problem.size());
    out_.resize(problem.size());
  }

  void confine_to(const ActiveSet<Problem>* active) { active_ = active; }

  double apply(const Real* r, Real* z) override {
    const auto n = problem_.size();
    if (!problem_.has_preconditioner()) return rescale(n, 1.0, r, z);
    copy(n, r, in_.data());
    problem_.precondition(in_, out_);
    copy(n, out_.data(), z);
    if (active_ != nullptr) active_->clear_held(z);
    return dot(n, r, z);
  }

 private:
  const Problem& problem_;
  const ActiveSet<Problem>* active_ = nullptr;
  typename Problem::Vector in_;
  typename Problem::Vector out_;
};

/// The quadratic model of f at the current point, with the work space to run linear CG on it.
template <class Problem>
class QuadraticModel {
  using Real = typename Problem::Real;

 public:
  explicit QuadraticModel(const Problem& problem)
      : hessian(problem.size()), preconditioner(problem) {
    for (auto& vector : work_) vector.resize(problem.size());
  }

  /// Leaves out the variables that `active` holds, at any time.
  void confine_to(const ActiveSet<Problem>& active) {
    active_ = &active;
    hessian.confine_to(&active);
    preconditioner.confine_to(&active);
  }

  Real* residual() { return work_[0].data(); }
  const Real* direction() { return work_[1].data(); }

  /// CG adds its steps, times `unit`, to `solution`.
  auto cg_space(const Iterates<Problem>& x, Real* solution, double unit = 1) {
    return CgSpace<Real, decltype(x.space())>(
        x.space(), x.size(), solution,
        {residual(), work_[1].data(), work_[2].data(), work_[3].data()}, unit);
  }

  /// Runs CG on a random right-hand side. `scratch` is lost.
  LanczosMonitor<Real> estimate_spectrum(Iterates<Problem>& x, Index most_steps, Real* scratch) {
    hessian.move_to(x);
    Random().fill(x.size(), residual());
    if (active_ != nullptr) active_->clear_held(residual());
    set_zero(x.size(), scratch);
    auto space = cg_space(x, scratch);
    LanczosMonitor<Real> monitor(most_steps);
    CgState<> state = start_cg(preconditioner, space);
    conjugate_gradient(hessian, preconditioner, space, monitor, state);
    return monitor;
  }

  HessianProduct<Problem> hessian;
  ProblemPreconditioner<Problem> preconditioner;

 private:
  std::array<typename Problem::Vector, 4> work_;
  const ActiveSet<Problem>* active_ = nullptr;
};

/// A constant step that suits the curvature at the current point; `fallback` if that is not
/// positive.
template <class Problem>
double estimate_fixed_step(Iterates<Problem>& x, double fallback) {
  QuadraticModel<Problem> model(x.problem());
  auto scratch = x.current().x;
  const auto lanczos = model.estimate_spectrum(x, unlimited, scratch.data());
  const auto [smallest, largest] = lanczos.spectrum();
  const bool is_convex = lanczos.last_curvature() > 0;
  if (!(largest > 0)) return fallback;
  // An unfinished estimate of the largest eigenvalue is too low, and the step would diverge.
  constexpr double margin = 1.01;
  const double safe_largest = largest * (lanczos.is_complete() ? 1 : margin);
  if (is_convex && x.problem().is_quadratic) return 2 / (smallest + safe_largest);
  return is_convex ? 1 / safe_largest : std::min(1 / safe_largest, fallback);
}

/// v = H^-1 v at the current point, by CG, as far as the curvature is positive.
template <class Problem, class Real>
void solve_with_hessian(Iterates<Problem>& x, Real* v) {
  QuadraticModel<Problem> model(x.problem());
  model.hessian.move_to(x);
  copy(x.size(), v, model.residual());
  set_zero(x.size(), v);
  auto space = model.cg_space(x, v);
  CgState<> state = start_cg(model.preconditioner, space);
  struct UntilRounding {
    double goal;
    Index most_steps;

    bool should_stop(const CgState<>& s) const { return s.rho <= goal || s.steps >= most_steps; }
    static bool accepts_direction(const CgState<>& s) { return s.curvature > 0; }
    static void record_step(const CgState<>& /*s*/) {}
  } monitor{square(epsilon<Real>) * state.rho, 100 + 20 * x.dimension()};
  conjugate_gradient(model.hessian, model.preconditioner, space, monitor, state);
}

}  // namespace thalweg::detail
