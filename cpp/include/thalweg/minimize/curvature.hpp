#pragma once

// The Hessian and the preconditioner at the current point, in the forms that linear CG takes.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/krylov/survey.hpp"
#include "thalweg/minimize/hessian.hpp"
#include "thalweg/minimize/walk.hpp"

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

  /// Moves to the walk's current point.
  void follow(Walk<Vector>& walk) {
    walk_ = &walk;
    const Offer& offer = walk.objective().offer();
    matrix_ = offer.hessian && !offer.hessian_product ? &walk.objective().hessian(walk.here().x)
                                                      : nullptr;
  }

  double apply(const Real* v, Real* product) override {
    const Index n = this->size();
    Objective<Vector>& objective = walk_->objective();
    allow_interrupt(8 * n);
    if (!objective.has_time()) return not_a_number;
    if (matrix_ != nullptr) return matrix_->apply(v, product);
    if (objective.offer().hessian_product) {
      copy(n, v, nearby_.x.data());
      objective.hessian_product(walk_->here().x, nearby_.x, nearby_.g);
      copy(n, nearby_.g.data(), product);
    } else if (!difference(v, product)) {
      std::fill_n(product, n, static_cast<Real>(not_a_number));
    }
    return dot(n, v, product);
  }

 private:
  bool difference(const Real* v, Real* product) {
    const Index n = this->size();
    const Point<Vector>& here = walk_->here();
    Objective<Vector>& objective = walk_->objective();
    const double length = walk_->max_abs(v);
    if (length == 0) return copy(n, v, product), true;
    // A gradient that is itself a difference has only half the digits.
    const double root = std::sqrt(objective.precision());
    const double reach =
        (objective.uses_differences() ? std::sqrt(root) : root) * std::max(1.0, here.x_norm);
    for (const double step : {reach / length, -reach / length}) {
      combine(n, 1.0, here.x.data(), step, v, nearby_.x.data());
      if (!objective.gradient_alone(nearby_)) continue;
      combine(n, 1.0, nearby_.g.data(), -1.0, here.g.data(), product);
      if (std::isfinite(walk_->space().total(rescale(n, 1 / step, product, product)))) return true;
    }
    return false;
  }

  Walk<Vector>* walk_ = nullptr;
  Hessian<Real>* matrix_ = nullptr;
  Point<Vector> nearby_;
};

template <class Vector>
class ProblemPreconditioner final : public Preconditioner<typename Vector::Scalar> {
  using Real = typename Vector::Scalar;

 public:
  explicit ProblemPreconditioner(Index n) {
    in_.resize(n);
    out_.resize(n);
  }

  void follow(Walk<Vector>& walk) {
    problem_ = walk.objective().offer().preconditioner ? &walk.objective().problem() : nullptr;
  }

  [[nodiscard]] const char* name() const override { return "user"; }
  [[nodiscard]] bool is_diagonal() const override { return problem_ == nullptr; }
  [[nodiscard]] bool runs_user_code() const override { return problem_ != nullptr; }

  LaneSums apply_batch(const Real* r, Real* z, Index /*width*/) override { return {apply(r, z)}; }

  double apply(const Real* r, Real* z) override {
    const Index n = in_.size();
    if (problem_ == nullptr) return rescale(n, 1.0, r, z);
    copy(n, r, in_.data());
    problem_->precondition(in_, out_);
    copy(n, out_.data(), z);
    return dot(n, r, z);
  }

 private:
  Problem<Vector>* problem_ = nullptr;
  Vector in_;
  Vector out_;
};

/// The quadratic model of f at the current point, with the work space to run linear CG on it.
template <class Vector>
class LocalModel {
  using Real = typename Vector::Scalar;

 public:
  explicit LocalModel(Index n) : hessian_(n), preconditioner_(n) {
    for (Vector& vector : work_) vector.resize(n);
  }

  /// The caller fills residual() and restarts the recurrence.
  ConjugateGradient<Real> cg_at(Walk<Vector>& walk) {
    hessian_.follow(walk);
    preconditioner_.follow(walk);
    return {hessian_,
            preconditioner_,
            walk.space(),
            {residual(), work_[1].data(), work_[2].data(), work_[3].data()}};
  }

  Real* residual() { return work_[0].data(); }
  const Real* direction() { return work_[1].data(); }

  /// `scratch` is lost.
  Survey survey(Walk<Vector>& walk, Index most_steps, Real* scratch) {
    auto cg = cg_at(walk);
    return survey_spectrum(cg, walk.size(), residual(), scratch, most_steps);
  }

 private:
  HessianProduct<Vector> hessian_;
  ProblemPreconditioner<Vector> preconditioner_;
  std::array<Vector, 4> work_;
};

/// A constant step that suits the curvature at the current point; `fallback` if that is not
/// positive.
template <class Vector>
double estimate_fixed_step(Walk<Vector>& walk, double fallback) {
  LocalModel<Vector> model(walk.size());
  Vector scratch = walk.here().x;
  const auto survey = model.survey(walk, unlimited, scratch.data());
  const auto [smallest, largest] = survey.spectrum;
  const bool is_convex = survey.last_curvature > 0;
  if (!(largest > 0)) return fallback;
  // An unfinished estimate of the largest eigenvalue is too low, and the step would diverge.
  const double safe_largest = largest * (survey.is_complete ? 1 : 1.01);
  if (is_convex && walk.objective().offer().is_quadratic) return 2 / (smallest + safe_largest);
  return is_convex ? 1 / safe_largest : std::min(1 / safe_largest, fallback);
}

}  // namespace thalweg::detail
