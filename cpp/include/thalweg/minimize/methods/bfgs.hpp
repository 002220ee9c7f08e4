#pragma once

// The BFGS method.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/core/memory.hpp"
#include "thalweg/kernels/dense.hpp"
#include "thalweg/kernels/history.hpp"
#include "thalweg/minimize/methods/quasi_newton.hpp"

namespace thalweg {

/// d = -Hg, with a dense estimate H of the inverse Hessian.
struct Bfgs {};

namespace detail {

template <>
inline constexpr const char* name_of<Bfgs> = "bfgs";

template <class Vector>
class DirectionOf<Bfgs, Vector> final : public Direction<Vector>,
                                        public InverseHessian<typename Vector::Scalar> {
  using Real = typename Vector::Scalar;

 public:
  DirectionOf(Bfgs /*options*/, Index n) : n_(checked_size(n)), product_(n) {
    h_.resize(n, n);
    for (Vector* vector : {&d_, &s_, &y_, &hy_}) vector->resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {name_of<Bfgs>, StrongWolfe{}, c2, takes_preconditioner | takes_fixed_steps};
  }

  void set_step_rule(const StepRule& rule) override {
    has_exact_steps_ = std::holds_alternative<ExactStep>(rule);
  }

  SearchLine<Real> next_line(Iterates<Vector>& iterates) override {
    const bool has_new_pair = iterates.last_move().step != 0 && update(iterates);
    if (updates_ == 0) return first_quasi_newton_line(iterates, d_);
    const Real* g = iterates.current().g.data();
    product_(h_.data(), n_, g, d_.data());
    rescale(n_, -1.0, d_.data(), d_.data());
    return quasi_newton_line(iterates, d_.data(), dot(n_, g, d_.data()), max_abs(n_, d_.data()),
                             has_new_pair);
  }

  bool restart() override { return std::exchange(updates_, 0) > 0; }

  void apply_inverse_hessian(const Real* v, Real* out) override {
    if (updates_ == 0) return copy(n_, v, out);
    product_(h_.data(), n_, v, out);
  }

 private:
  /// A little tighter than loose_c2, since H keeps what each step teaches it.
  static constexpr double c2 = 0.8;
  /// A cubic that changes s'y by more than this factor fits f poorly.
  static constexpr double max_correction = 5;
  /// H is scaled up only if it is too small along y by more than this factor.
  static constexpr double far_too_small = 2;
  /// Lets a variable that starts at 0 move.
  static constexpr Real least_diagonal = Real{1} / 10;

  static Index checked_size(Index n) {
    require_memory(square(static_cast<double>(n)) * sizeof(Real), "method 'bfgs'", n,
                   "use method 'lbfgs'");
    return n;
  }

  /// Skips a pair without positive curvature, which would make H indefinite.
  bool update(Iterates<Vector>& iterates) {
    const Move& move = iterates.last_move();
    combine(n_, 1.0, iterates.current().x.data(), -1.0, iterates.previous().x.data(), s_.data());
    combine(n_, 1.0, iterates.current().g.data(), -1.0, iterates.previous().g.data(), y_.data());
    double sy = dot(n_, s_.data(), y_.data());
    if (!has_curvature(sy, move, epsilon<Real>)) return false;
    // The cubic through both values and slopes gives the curvature at the new point, where s'y
    // gives its mean over the step (after Zhang, Deng and Chen, J. Optim. Theory Appl. 102, 1999).
    const double excess = 3 * move.step * (move.slope_before + move.slope_after) - 6 * move.change;
    const double correction = std::clamp(1 + excess / sy, 1 / max_correction, max_correction);
    y_ *= static_cast<Real>(correction);
    sy *= correction;

    const bool is_first = updates_++ == 0;
    if (is_first) start(iterates);
    product_(h_.data(), n_, y_.data(), hy_.data());
    const double yhy = dot(n_, y_.data(), hy_.data());
    // BFGS is quick to shrink an H that is too large, but slow to grow one that is too small. So
    // after the first update H is only scaled up (Al-Baali, Comput. Optim. Appl. 9, 1998), and only
    // if it is far too small: following every fluctuation wastes evaluations in curved valleys.
    const double scale = is_first || sy > far_too_small * yhy ? sy / yhy : 1;
    combine(n_, (1 + scale * yhy / sy) / (2 * sy), s_.data(), -scale / sy, hy_.data(), hy_.data());
    update_triangle(n_, scale, s_.data(), hy_.data(), h_.data());
    return true;
  }

  /// H up to a factor. Large variables tend to need large steps, but exact steps keep the identity,
  /// with which BFGS ends in n steps on a quadratic.
  void start(Iterates<Vector>& iterates) {
    h_.setIdentity();
    for (Index i = 0; i < n_; ++i) {
      if (iterates.problem().preconditioner) {
        d_ = h_.col(i);
        iterates.problem().preconditioner(d_, hy_);
        h_.col(i) = hy_;
      } else if (!has_exact_steps_) {
        h_(i, i) = std::max({least_diagonal, std::abs(iterates.current().x[i]),
                             std::abs(iterates.previous().x[i])});
      }
    }
  }

  Index n_;
  SymmetricProduct<Real> product_;
  Eigen::Matrix<Real, Vector::RowsAtCompileTime, Vector::RowsAtCompileTime> h_;
  Vector d_;
  Vector s_;
  Vector y_;
  Vector hy_;
  Index updates_ = 0;
  bool has_exact_steps_ = false;
};

}  // namespace detail
}  // namespace thalweg
