#pragma once

// The Hessian and the preconditioner at the current point, in the forms that linear CG takes.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/krylov/survey.hpp"
#include "thalweg/minimize/active_set.hpp"
#include "thalweg/minimize/objective/hessian.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome non_finite_hessian{Status::non_finite, "the Hessian is NaN or infinite"};
}

/// Products with the Hessian: from `hessp`, from `hess`, or from differences of gradients. They are
/// NaN once a limit has been reached.
template <class Vector>
class HessianProduct final : public Operator<typename Vector::Scalar> {
  using Real = typename Vector::Scalar;

 public:
  explicit HessianProduct(Index n) : Operator<Real>(n), nearby_(n) {}

  /// Moves to the current iterate.
  void move_to(Iterates<Vector>& iterates) {
    iterates_ = &iterates;
    const Problem<Vector>& problem = iterates.problem();
    matrix_ = problem.hessian && !problem.hessian_product
                  ? &iterates.objective().hessian(iterates.current().x)
                  : nullptr;
  }

  /// From now on, products are 0 where `active` holds a variable.
  void confine_to(const ActiveSet<Vector>* active) { active_ = active; }

  double apply(const Real* v, Real* product) override {
    const double curvature = apply_whole(v, product);
    if (active_ == nullptr || iterates_->objective().limit_reached()) return curvature;
    active_->clear_held(product);
    return dot(this->size(), v, product);
  }

 private:
  double apply_whole(const Real* v, Real* product) {
    const Index n = this->size();
    Objective<Vector>& objective = iterates_->objective();
    allow_interrupt(8 * n);
    if (!objective.has_time()) return not_a_number;
    if (matrix_ != nullptr) return matrix_->apply(v, product);
    if (objective.problem().hessian_product) {
      copy(n, v, nearby_.x.data());
      objective.hessian_product(iterates_->current().x, nearby_.x, nearby_.g);
      copy(n, nearby_.g.data(), product);
    } else if (!difference(v, product)) {
      std::fill_n(product, n, static_cast<Real>(not_a_number));
    }
    return dot(n, v, product);
  }

  bool difference(const Real* v, Real* product) {
    const Index n = this->size();
    const Point<Vector>& current = iterates_->current();
    Objective<Vector>& objective = iterates_->objective();
    const double length = relative_length(v);
    if (length == 0) return copy(n, v, product), true;
    // A gradient that is itself a difference has only half the digits.
    const double root = std::sqrt(objective.gradient_precision());
    const double reach = objective.uses_differences() ? std::sqrt(root) : root;
    if (iterates_->box()) return difference_within_bounds(v, reach / length, product);
    for (const double step : {reach / length, -reach / length}) {
      combine(n, 1.0, current.x.data(), step, v, nearby_.x.data());
      if (!objective.gradient_alone(nearby_)) continue;
      combine(n, 1.0, nearby_.g.data(), -1.0, current.g.data(), product);
      if (std::isfinite(iterates_->space().total(rescale(n, 1 / step, product, product))))
        return true;
    }
    return false;
  }

  [[nodiscard]] double relative_length(const Real* v) const {
    const Point<Vector>& current = iterates_->current();
    const Objective<Vector>& objective = iterates_->objective();
    if (!objective.knows_scales()) return iterates_->max_abs(v) / std::max(1.0, current.x_norm);
    double length = 0;
    for (Index i = 0; i < this->size(); ++i)
      length = std::max(length, std::abs(v[i]) / objective.size(current.x, i));
    return iterates_->space().largest(length);
  }

  /// Variables with no room ahead take a second difference, backwards.
  bool difference_within_bounds(const Real* v, double step, Real* product) {
    const Index n = this->size();
    const Point<Vector>& current = iterates_->current();
    const Bounds<Vector>& box = *iterates_->box();
    for (Index i = 0; i < n; ++i) {
      const double width = box.upper[i] - box.lower[i];
      if (width > 0) step = std::min(step, width / (2 * std::abs(v[i])));
    }
    std::fill_n(product, n, Real{0});
    for (const double signed_step : {step, -step}) {
      for (Index i = 0; i < n; ++i) {
        const double ahead = current.x[i] + step * v[i];
        const bool has_room = box.lower[i] <= ahead && ahead <= box.upper[i];
        const double move = has_room == (signed_step > 0) ? signed_step * v[i] : 0;
        nearby_.x[i] =
            std::clamp(static_cast<Real>(current.x[i] + move), box.lower[i], box.upper[i]);
      }
      if (nearby_.x == current.x) continue;
      if (!iterates_->objective().gradient_alone(nearby_)) return false;
      for (Index i = 0; i < n; ++i)
        product[i] += static_cast<Real>((nearby_.g[i] - current.g[i]) / signed_step);
    }
    return true;
  }

  const ActiveSet<Vector>* active_ = nullptr;
  Iterates<Vector>* iterates_ = nullptr;
  Operator<Real>* matrix_ = nullptr;
  Point<Vector> nearby_;
};

template <class Vector>
class ProblemPreconditioner final : public Preconditioner<typename Vector::Scalar> {
  using Real = typename Vector::Scalar;

 public:
  explicit ProblemPreconditioner(Index n) : Preconditioner<Real>({"user"}) {
    in_.resize(n);
    out_.resize(n);
  }

  void move_to(Iterates<Vector>& iterates) {
    problem_ = iterates.problem().preconditioner ? &iterates.problem() : nullptr;
    this->traits_.form =
        problem_ != nullptr ? PreconditionerForm::varying : PreconditionerForm::diagonal;
  }

  void confine_to(const ActiveSet<Vector>* active) { active_ = active; }

  double apply(const Real* r, Real* z) override {
    const Index n = in_.size();
    if (problem_ == nullptr) return rescale(n, 1.0, r, z);
    copy(n, r, in_.data());
    problem_->preconditioner(in_, out_);
    copy(n, out_.data(), z);
    if (active_ != nullptr) active_->clear_held(z);
    return dot(n, r, z);
  }

 private:
  const Problem<Vector>* problem_ = nullptr;
  const ActiveSet<Vector>* active_ = nullptr;
  Vector in_;
  Vector out_;
};

/// The quadratic model of f at the current point, with the work space to run linear CG on it.
template <class Vector>
class QuadraticModel {
  using Real = typename Vector::Scalar;

 public:
  explicit QuadraticModel(Index n) : hessian_(n), preconditioner_(n) {
    for (Vector& vector : work_) vector.resize(n);
  }

  /// The caller fills residual() and restarts the recurrence.
  ConjugateGradient<Real> cg_at(Iterates<Vector>& iterates) {
    hessian_.move_to(iterates);
    preconditioner_.move_to(iterates);
    return {hessian_,
            preconditioner_,
            iterates.space(),
            {residual(), work_[1].data(), work_[2].data(), work_[3].data()}};
  }

  /// Leaves out the variables that `active` holds, at any time.
  void confine_to(const ActiveSet<Vector>& active) {
    active_ = &active;
    hessian_.confine_to(&active);
    preconditioner_.confine_to(&active);
  }

  Operator<Real>& hessian() { return hessian_; }
  Preconditioner<Real>& preconditioner() { return preconditioner_; }
  Real* residual() { return work_[0].data(); }
  const Real* direction() { return work_[1].data(); }

  /// `scratch` is lost.
  Survey survey(Iterates<Vector>& iterates, Index most_steps, Real* scratch) {
    auto cg = cg_at(iterates);
    return survey_spectrum<Real>(cg, iterates.size(), residual(), scratch, most_steps,
                                 [&](Real* r) {
                                   if (active_ != nullptr) active_->clear_held(r);
                                 });
  }

 private:
  HessianProduct<Vector> hessian_;
  ProblemPreconditioner<Vector> preconditioner_;
  std::array<Vector, 4> work_;
  const ActiveSet<Vector>* active_ = nullptr;
};

/// A constant step that suits the curvature at the current point; `fallback` if that is not
/// positive.
template <class Vector>
double estimate_fixed_step(Iterates<Vector>& iterates, double fallback) {
  QuadraticModel<Vector> model(iterates.size());
  Vector scratch = iterates.current().x;
  const auto survey = model.survey(iterates, unlimited, scratch.data());
  const auto [smallest, largest] = survey.spectrum;
  const bool is_convex = survey.last_curvature > 0;
  if (!(largest > 0)) return fallback;
  // An unfinished estimate of the largest eigenvalue is too low, and the step would diverge.
  constexpr double margin = 1.01;
  const double safe_largest = largest * (survey.is_complete ? 1 : margin);
  if (is_convex && iterates.problem().is_quadratic) return 2 / (smallest + safe_largest);
  return is_convex ? 1 / safe_largest : std::min(1 / safe_largest, fallback);
}

}  // namespace thalweg::detail
