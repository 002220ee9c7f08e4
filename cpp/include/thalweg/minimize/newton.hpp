#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <memory>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg {

/// d = -(H + shift I)^-1 g, with a shift only where H is not positive definite. At a saddle it
/// leaves along negative curvature. Without a Hessian, one is built from n products or differences.
struct Newton {};

namespace detail {

template <class Vector>
using SquareOf =
    Eigen::Matrix<typename Vector::Scalar, Vector::RowsAtCompileTime, Vector::RowsAtCompileTime>;

/// The Hessian as a matrix, and Cholesky factors of its shifts.
template <class Vector>
class NewtonSystem {
  using Real = typename Vector::Scalar;

 public:
  explicit NewtonSystem(Index n) : n_(n), product_(n), assembled_(n) {
    assembled_.trust_triangles();
  }

  /// Fails, quickly, if a dense matrix is sure to be needed and cannot fit.
  void prepare(const Offer& offer) {
    if (offer.hessian && !offer.dense_hessian) return;
    reserve_dense();
    if (offer.hessian) return;
    columns_.resize(n_, n_);
    axis_.setZero(n_);
  }

  Hessian<Real>& follow(Walk<Vector>& walk) {
    if (walk.objective().offer().hessian)
      return *(hessian_ = &walk.objective().hessian(walk.here().x));
    product_.follow(walk);
    for (Index j = 0; j < n_; ++j) {
      const ScopedValue<Real> unit(axis_[j], 1);
      if (std::isnan(product_.apply(axis_.data(), &columns_(0, j))))
        columns_(0, j) = static_cast<Real>(not_a_number);
    }
    assembled_.assign(columns_.data());
    return *(hessian_ = &assembled_);
  }

  bool factorise(double shift) {
    if (!hessian_->is_sparse()) {
      reserve_dense();
      copy(n_ * n_, hessian_->dense(), factor_.data());
      factor_.diagonal().array() += static_cast<Real>(shift);
      bool is_definite = false;
      with_team_for(n_ * n_, [&] { is_definite = factorise_panel(n_, n_, factor_.data(), n_); });
      return is_definite;
    }
    if (analysed_pattern_ != hessian_->pattern()) {
      sparse_factor_ = SparseCholesky<Real>::analyse(hessian_->sparse());
      if (!sparse_factor_) {
        throw TooLarge(concat("the factor of the Hessian will not fit in memory for n = ", n_,
                              "; use method 'newton-cg'"));
      }
      analysed_pattern_ = hessian_->pattern();
    }
    return sparse_factor_->factorise(hessian_->sparse(), shift);
  }

  void solve(Real* x) {
    if (hessian_->is_sparse()) return sparse_factor_->solve(x, x);
    solve_panel_forward(n_, n_, factor_.data(), x);
    solve_panel_backward(n_, n_, factor_.data(), x);
  }

 private:
  void reserve_dense() {
    if (factor_.rows() == n_) return;
    require_memory(3 * square(static_cast<double>(n_)) * sizeof(Real),
                   "Newton's method with a dense Hessian", n_,
                   "give a sparse Hessian, or use method 'newton-cg'");
    factor_.resize(n_, n_);
  }

  Index n_;
  HessianProduct<Vector> product_;
  Vector axis_;
  SquareOf<Vector> columns_;
  Hessian<Real> assembled_;
  Hessian<Real>* hessian_ = nullptr;
  SquareOf<Vector> factor_;
  std::unique_ptr<SparseCholesky<Real>> sparse_factor_;
  Index analysed_pattern_ = 0;
};

template <class Vector>
class DirectionOf<Newton, Vector> final : public Direction<Vector> {
  using Real = typename Vector::Scalar;

 public:
  DirectionOf(Newton /*options*/, Index n) : system_(n) {
    d_.resize(n);
    hd_.resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {"newton", StrongWolfe{}, 0.9, takes_fixed_steps};
  }

  void prepare(const Offer& offer) override { system_.prepare(offer); }

  Proposal<Real> propose(Walk<Vector>& walk) override {
    const Index n = walk.size();
    const Real* g = walk.here().g.data();
    is_newton_step_ = !std::exchange(falls_back_, false);
    if (is_newton_step_) {
      Hessian<Real>& h = system_.follow(walk);
      if (!h.is_finite()) return Proposal<Real>::ending(outcomes::non_finite_hessian);
      const bool is_definite = system_.factorise(0);
      if (is_definite || (h.magnitude() > 0 && shift_until_definite(h, least_shift(h)))) {
        rescale(n, -1.0, g, d_.data());
        system_.solve(d_.data());
        Proposal<Real> proposal{d_.data(), walk.dot(g, d_.data()), walk.max_abs(d_.data()), 1};
        if (!is_definite) {
          // The shift gives the direction; its length is better judged without.
          const double curvature = h.apply(d_.data(), hd_.data());
          proposal.first_step = curvature > 0 ? -proposal.slope / curvature : infinity;
        }
        const double reach = (is_definite ? 1000 : 1) *
                             std::max({1.0, walk.here().x_norm, 4 * walk.last_move().distance});
        proposal.first_step = std::min(proposal.first_step, reach / proposal.length);
        if (proposal.length < infinity) return proposal;
      }
    }
    is_newton_step_ = false;
    rescale(n, -1.0, g, d_.data());
    return unscaled_proposal(walk, d_.data(), walk.dot(g, d_.data()));
  }

  bool recover() override { return falls_back_ = is_newton_step_; }

  /// Inverse iteration, with a shift that is only just enough, finds the lowest eigenvector.
  std::optional<Proposal<Real>> find_escape(Walk<Vector>& walk) override {
    Hessian<Real>& h = system_.follow(walk);
    if (!h.is_finite()) return Proposal<Real>::ending(outcomes::non_finite_hessian);
    const double noise = least_shift(h);
    if (noise == 0 || system_.factorise(noise) || !shift_until_definite(h, noise))
      return std::nullopt;
    Random().fill(walk.size(), d_.data());
    for (int round = 0; round < 100; ++round) {
      system_.solve(d_.data());
      rescale(walk.size(), 1 / walk.max_abs(d_.data()), d_.data(), d_.data());
      if (round >= 4 && h.apply(d_.data(), hd_.data()) < 0) return escape_along(walk, d_.data());
    }
    return std::nullopt;
  }

 private:
  static double least_shift(const Hessian<Real>& h) {
    return std::sqrt(epsilon<Real>) * h.magnitude();
  }

  /// Starts from a fraction of the last shift that worked (Nocedal and Wright, section 3.4).
  bool shift_until_definite(const Hessian<Real>& h, double least) {
    const double enough = 2 * static_cast<double>(h.size()) * h.magnitude();
    for (shift_ = std::max(least, std::min(shift_ / 16, h.magnitude())); !system_.factorise(shift_);
         shift_ *= 4) {
      if (shift_ > enough) return false;
    }
    return true;
  }

  NewtonSystem<Vector> system_;
  Vector d_;
  Vector hd_;
  double shift_ = 0;
  bool is_newton_step_ = false;
  bool falls_back_ = false;
};

}  // namespace detail
}  // namespace thalweg
