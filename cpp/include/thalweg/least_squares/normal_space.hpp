#pragma once

// The vectors of CG on the normal equations, in the form that never makes A'A (Hestenes and
// Stiefel, 1952; Björck, Elfving and Strakoš, SIAM J. Matrix Anal. Appl. 19, 1998).

#include <algorithm>
#include <cmath>

#include "thalweg/core/random.hpp"
#include "thalweg/criteria/linear.hpp"
#include "thalweg/krylov/cg.hpp"
#include "thalweg/krylov/preconditioner.hpp"
#include "thalweg/least_squares/design.hpp"

namespace thalweg::detail {

/// As CgSpace, for A'A + damp^2 I. A product stops at q = Ap, which updates r = b - Ax, and CG's
/// residual s = A'r - damp^2 x is made from that: rounding errors are never multiplied by A'A.
struct NormalSpace {
  /// `weights` are the inverse squared norms of the columns.
  NormalSpace(Design& design, double damp, const double* weights)
      : a(design), n(a.cols()), damping(square(damp)), column_weights(weights) {
    for (Buffer<double>* vector : {&b, &r, &q}) vector->resize(a.rows());
    for (Buffer<double>* vector : {&x, &s, &p, &z}) vector->resize(n);
  }

  double start(Preconditioner<double>& m) { return m.apply(s.data(), p.data()); }

  double multiply(Design& design) {
    design.multiply(p.data(), q.data());
    const double pp = damping > 0 ? dot(n, p.data(), p.data()) : 0;
    return dot(q.size(), q.data(), q.data()) + damping * pp;
  }

  /// M must not vary.
  ResidualProducts<> update_residual(Preconditioner<double>& m, const CgState<>& state) {
    residual_norm = std::sqrt(
        detail::update_residual<double>(r.size(), state.alpha, q.data(), nullptr, r.data())[0]);
    set_normal_residual(state.alpha);
    is_last_step = is_enough();
    const double sz = is_last_step ? state.rho : m.apply(s.data(), z.data());
    return {square(norms.plain), sz, sz};
  }

  void update_solution_and_direction(double alpha, double beta) {
    if (is_last_step) return combine(n, 1.0, x.data(), alpha, p.data(), x.data());
    detail::update_solution_and_direction<double>(n, alpha, beta, z.data(), nullptr, x.data(),
                                                  p.data());
  }

  void recompute_residual() {
    a.multiply(x.data(), r.data());
    combine(r.size(), 1.0, b.data(), -1.0, r.data(), r.data());
    residual_norm = std::sqrt(dot(r.size(), r.data(), r.data()));
    set_normal_residual(0);
  }

  /// From r, at x + step p.
  void set_normal_residual(double step) {
    a.multiply_transposed(r.data(), s.data());
    if (damping > 0) combine(n, 1.0, s.data(), -damping, x.data(), s.data());
    if (damping * step != 0) combine(n, 1.0, s.data(), -damping * step, p.data(), s.data());
    norms.plain = std::sqrt(dot(n, s.data(), s.data()));
    norms.scaled = std::sqrt(weigh<double>(n, column_weights, s.data(), nullptr));
  }

  /// What the rounding of a vector of this norm, and of the sums in A', makes of the scaled s.
  [[nodiscard]] double rounding_of(double norm) const {
    const Index terms = n + r.size() / 4;
    return normal_rounding_error(std::sqrt(static_cast<double>(terms)), norm) * coarseness;
  }

  /// Estimates T / (||r|| sqrt(n / m)), where T^2 = sum_ij (a_ij r_i)^2 / ||a_j||^2 is the size of
  /// the terms of the scaled A'r, and so of its rounding. That is 1 for rows of equal weight, and
  /// far less where heavy rows have next to no residual. For random u_i of mean 0 and variance 1,
  /// the scaled A'(u r) has a mean square of T^2. It overwrites q and z.
  double share_of_products() {
    Random().fill(q.size(), q.data());
    const double squares = dot(q.size(), q.data(), q.data());
    weigh(q.size(), r.data(), q.data(), q.data());
    a.multiply_transposed(q.data(), z.data());
    const double scaled = weigh<double>(n, column_weights, z.data(), nullptr);
    return std::sqrt(scaled * square(static_cast<double>(q.size())) /
                     (squares * static_cast<double>(n))) /
           residual_norm;
  }

  /// p's must equal (Ap)'r - damp^2 p'x. Returns the relative error in that, which shows how far an
  /// operator's products are from being each other's transposes.
  [[nodiscard]] double transpose_error(double ps) const {
    const double damped = damping * dot(n, p.data(), x.data());
    const double scale = std::sqrt(dot(q.size(), q.data(), q.data())) * residual_norm;
    return std::abs(dot(q.size(), q.data(), r.data()) - damped - ps) / (scale + std::abs(damped));
  }

  Design& a;
  Index n;
  double damping;
  const double* column_weights;
  Buffer<double> b, r, q;
  Buffer<double> x, s, p, z;
  double residual_norm = 0;       ///< ||r||
  NormalNorms norms;              ///< Of s.
  double coarseness = 1;          ///< The error of the products, over that of rounding.
  FunctionRef<bool()> is_enough;  ///< Judges those norms, so that M is not applied in vain.
  bool is_last_step = false;
};

}  // namespace thalweg::detail
