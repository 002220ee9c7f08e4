#pragma once

// Solves with a large H over its free variables.

#include <algorithm>
#include <cmath>
#include <memory>

#include "thalweg/bounded/box.hpp"
#include "thalweg/direct/forecast.hpp"
#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/krylov/cg.hpp"
#include "thalweg/linear/planning/costs.hpp"

namespace thalweg::detail {

/// A Hessian that is sparse, or known by its products. Times are in the units of costs.hpp.
class LargeHessian : Pinned {
 public:
  virtual ~LargeHessian() = default;

  /// out = Hv. Returns v'Hv.
  virtual double apply(const double* v, double* out) = 0;

  /// H with all of its diagonal, or a matrix that differs from it by a low rank.
  virtual CsrView<double> form() = 0;

  Buffer<double> diagonal;  ///< Positive. It may be an estimate.
  /// Along a v with v'Dv = 1. It is 0 where a direction without curvature has no slope either.
  double rounding_of_slopes = 0;
  double time_to_apply = 1;
  double time_to_form = infinity;
};

/// Solves with H + diag(extra) by CG, where an infinite entry holds its variable. The
/// preconditioner is the diagonal until that has cost as much as a few factors would have.
template <class Real>
class FaceSolver {
 public:
  explicit FaceSolver(LargeHessian& h) : h_(h), n_(h.diagonal.size()) {
    for (Buffer<double>* vector : {&extra, &weights_, &r_, &z_, &p_, &q_}) vector->resize(n_);
  }

  Buffer<double> extra;

  [[nodiscard]] bool has_factor() const { return factor_ != nullptr; }
  /// Whether the last solve ended on a direction without curvature.
  [[nodiscard]] bool is_flat() const { return is_flat_; }

  double apply(const double* v, double* out) {
    spent_ += h_.time_to_apply;
    return h_.apply(v, out);
  }

  /// Each step towards a factor is taken once CG has cost more than it does. Returns whether solves
  /// use one from now on.
  bool turn_to_factor() {
    if (has_factor() || spent_ < next_review_) return false;
    if (matrix_.rows == 0) {
      next_review_ = h_.time_to_form;
      if (spent_ < next_review_) return false;
      matrix_ = h_.form();
      const costs::Size size{static_cast<double>(n_), static_cast<double>(matrix_.nonzeros())};
      next_review_ =
          factors_to_wait * costs::factorisation(size, forecast_factor(matrix_), infinity);
      if (spent_ < next_review_) return false;
    }
    next_review_ = infinity;
    factor_ = SparseCholesky<Real>::analyse(matrix_);
    posed_.resize(has_factor() ? matrix_.nonzeros() : 0);
    return has_factor();
  }

  /// Follows a change in `extra`. False if the matrix is not semidefinite.
  bool pose() {
    parallel_ranges(n_, 3 * n_, [&](Index begin, Index end) {
      for (Index j = begin; j < end; ++j) weights_[j] = 1 / (h_.diagonal[j] + extra[j]);
    });
    if (!has_factor()) return true;
    RowParts(matrix_).for_each([&](Index begin, Index end) {
      for (Index j = begin; j < end; ++j) {
        for (Index k = matrix_.offsets[j]; k < matrix_.offsets[j + 1]; ++k) {
          const Index i = matrix_.columns[k];
          const bool is_held = weights_[i] == 0 || weights_[j] == 0;
          posed_[k] = is_held ? (i == j ? 1 : 0) : matrix_.values[k] + (i == j ? extra[j] : 0);
        }
      }
    });
    CsrView<double> posed = matrix_;
    posed.values = posed_.data();
    return factor_->factorise(posed, 0, least_boost) ||
           factor_->factorise(posed, 0, concave_curvature);
  }

  /// Until the residual, divided by the roots of the diagonal, has fallen by `rtol` or to `atol`.
  /// False at negative curvature.
  bool solve(const double* b, double* x, double rtol, double atol, const BoxWatch& watch) {
    x_ = x;
    watch_ = &watch;
    is_flat_ = is_concave_ = false;
    set_zero(n_, x);
    copy(n_, b, r_.data());
    squares_ = weigh<double>(n_, weights_.data(), b, nullptr);
    goal_ = std::max(square(rtol) * squares_, square(atol));
    CgState<> state = start_cg(*this, *this);
    conjugate_gradient(*this, *this, *this, *this, state);
    return !is_concave_;
  }

  // The rest is for conjugate_gradient().

  double start(FaceSolver& /*m*/) {
    if (!has_factor()) return weigh(n_, weights_.data(), r_.data(), p_.data());
    return precondition(p_.data());
  }

  double multiply(FaceSolver& /*a*/) {
    double curvature = apply(p_.data(), q_.data());
    const auto [added, size] = vector_sum(n_, 4, [&](auto /*level*/, Index begin, Index end) {
      std::array<double, 2> sums{};
      for (Index j = begin; j < end; ++j) {
        sums[1] += h_.diagonal[j] * square(p_[j]);
        if (!has_factor() || weights_[j] == 0) continue;
        q_[j] += extra[j] * p_[j];
        sums[0] += extra[j] * square(p_[j]);
      }
      return sums;
    });
    curvature += added;
    is_concave_ = !(curvature >= -concave_curvature * size);
    is_flat_ = curvature < flat_share * size;
    const bool may_be_flat = curvature < rounding_curvature * size;
    least_slope_ = may_be_flat ? flat_slope_margin * h_.rounding_of_slopes * std::sqrt(size) : 0;
    return std::max(curvature, flat_share * size);
  }

  ResidualProducts<> update_residual(FaceSolver& /*m*/, const CgState<>& s) {
    squares_ =
        detail::update_residual<double>(n_, s.alpha, q_.data(), weights_.data(), r_.data())[1];
    is_preconditioned_ = has_factor() && squares_ > goal_;
    const double rho = is_preconditioned_ ? precondition(z_.data()) : squares_;
    return {squares_, rho, rho};
  }

  void update_solution_and_direction(double alpha, double beta) {
    detail::update_solution_and_direction<double>(
        n_, alpha, beta, (is_preconditioned_ ? z_ : r_).data(),
        is_preconditioned_ ? nullptr : weights_.data(), x_, p_.data());
  }

  bool should_stop(const CgState<>& s) {
    if (!(s.rho > 0)) return true;
    if (s.steps == 0) return false;
    const bool is_overdue = has_factor() ? s.steps >= most_steps_with_factor
                                         : spent_ >= next_review_ || s.steps >= 100 + 2 * n_;
    return squares_ <= goal_ || is_flat_ || is_overdue || !watch_->has_time();
  }

  bool accepts_direction(const CgState<>& s) {
    const bool has_slope = s.rho > least_slope_;
    is_flat_ &= has_slope;
    return has_slope && !is_concave_;
  }

  void record_step(const CgState<>& /*s*/) const { allow_interrupt(8 * n_); }

 private:
  /// CG goes on until it has cost this many factorisations, since turning to a factor starts the
  /// interior-point method, which takes a few dozen.
  static constexpr double factors_to_wait = 4;
  /// This share of its diagonal makes a semidefinite matrix definite, and CG makes up for it.
  static constexpr double least_boost = 1e-13;
  static constexpr double flat_share = epsilon<double> / 16;
  /// The long rows that form() leaves out cost a step each.
  static constexpr Index most_steps_with_factor = 250;

  double precondition(double* z) {
    for (Index j = 0; j < n_; ++j) r_[j] = weights_[j] > 0 ? r_[j] : 0;
    factor_->solve(r_.data(), z);
    return dot(n_, r_.data(), z);
  }

  LargeHessian& h_;
  Index n_;
  CsrView<double> matrix_;
  Buffer<double> posed_;
  std::unique_ptr<SparseCholesky<Real>> factor_;
  double spent_ = 0;
  double next_review_ = 0;
  Buffer<double> weights_;  ///< The inverse of the diagonal, which is 0 for a held variable.
  Buffer<double> r_, z_, p_, q_;
  // Of the present solve:
  double* x_ = nullptr;
  const BoxWatch* watch_ = nullptr;
  double squares_ = 0;
  double goal_ = 0;
  double least_slope_ = 0;  ///< Along p.
  bool is_preconditioned_ = false;
  bool is_flat_ = false;
  bool is_concave_ = false;
};

}  // namespace thalweg::detail
