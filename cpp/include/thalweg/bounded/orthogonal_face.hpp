#pragma once

// The free variables of a dense least-squares problem, with an orthogonal basis of their columns.

#include <algorithm>
#include <cmath>

#include "thalweg/bounded/exchange.hpp"
#include "thalweg/kernels/history.hpp"

namespace thalweg::detail {

/// A Face for exchange_variables() that loses only the digits of the condition number of A. The
/// free columns are QL', and the residual is Qy + p with Q'p = 0. Damping adds n rows to A.
template <class Real>
class OrthogonalFace {
 public:
  static Index height(Index m, Index n, double damp) { return damp > 0 ? m + n : m; }

  /// A is stored by columns, whose norms with the damping are `norms`. Both are borrowed.
  OrthogonalFace(Index m, Index n, const Real* a, double damp, const double* norms)
      : factor(n, std::min(n, height(m, n, damp))),
        roots(norms),
        w(n),
        work(n),
        m_(m),
        a_(a),
        damp_(damp),
        p_(height(m, n, damp)),
        part_(p_.size()),
        q_(p_.size() * std::min(n, p_.size())),
        again_(n) {}

  /// From an x whose residual is r, computed from terms of norm `terms`. The variables inside their
  /// bounds start free, if their columns are independent.
  BoxEnding minimise(const Box& box, double* x, const double* r, double terms,
                     const BoxWatch& watch) {
    least_gain_ = epsilon<double> * terms;
    copy(m_, r, p_.data());
    if (damp_ > 0) rescale(box.n, -damp_, x, &p_[m_]);
    for (Index j = 0; j < box.n; ++j) {
      if (!box.is_inside(j, x[j]) || factor.is_free(j)) continue;
      if (const double length = next_basis_vector(j); length > 0)
        factor.free(j, work.data(), length, 0);
      if (!watch.has_time()) return BoxEnding::cut_short;
    }
    std::fill_n(factor.y(), factor.size(), 0.0);
    orthogonalise(p_.data(), factor.y());
    return exchange_variables(*this, box, x, watch);
  }

  /// The rounding of p has no part along Q once that is taken out again, so that of w goes with p
  /// and not with b.
  void measure(const double* /*x*/) {
    const double length = orthogonalise(p_.data(), factor.y());
    rounding = length > least_gain_ ? epsilon<double> * length : infinity;
    column_products(m_, w.size(), a_, p_.data(), w.data());
    if (damp_ > 0) combine(w.size(), 1.0, w.data(), damp_, &p_[m_], w.data());
  }

  /// False if its column would change the fit by no more than rounding.
  bool try_to_free(Index j) {
    const double length = next_basis_vector(j);
    if (length == 0) return false;
    const double* q = basis_vector(factor.size());
    const double gain = dot(p_.size(), q, p_.data());
    if (!((w[j] > 0 ? gain : -gain) > least_gain_)) return false;
    combine(p_.size(), 1.0, p_.data(), -gain, q, p_.data());
    factor.free(j, work.data(), length, gain);
    return true;
  }

  void hold(Index place) {
    const double lost = factor.hold(place, [&](Index c, Rotation rotation) {
      double* u = basis_vector(c);
      double* v = basis_vector(c + 1);
      for (Index i = 0, end = p_.size(); i < end; ++i) rotation(u[i], v[i]);
    });
    combine(p_.size(), 1.0, p_.data(), lost, basis_vector(factor.size()), p_.data());
  }

  FreeFactor<Eigen::Dynamic> factor;
  const double* roots;
  Buffer<double> w;
  Buffer<double> work;
  double rounding = 0;
  Pivoting pivoting = Pivoting::scaled;

 private:
  double* basis_vector(Index c) { return q_.data() + c * p_.size(); }

  /// Takes the part along Q out of v, and adds its coordinates to c. Returns |v|. A pass that takes
  /// much of v is repeated (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30, 1976).
  double orthogonalise(double* v, double* c) {
    const Index length = p_.size();
    const Index k = factor.size();
    double squares = dot(length, v, v);
    for (int pass = 0; pass < 3 && k > 0; ++pass) {
      column_products(length, k, q_.data(), v, again_.data());
      multiply_columns(length, k, q_.data(), again_.data(), part_.data());
      combine(k, 1.0, c, 1.0, again_.data(), c);
      const double left = update_residual<double>(length, 1, part_.data(), nullptr, v)[0];
      if (4 * left > std::exchange(squares, left)) break;
    }
    allow_interrupt(length * k);
    return std::sqrt(squares);
  }

  /// Puts the part of column j that Q cannot make after Q, as a unit vector, and the coordinates of
  /// the rest in `work`. Returns the length of that part, or 0 if it is rounding error.
  double next_basis_vector(Index j) {
    constexpr double least_share = 100 * epsilon<double>;
    if (factor.is_full()) return 0;
    double* q = basis_vector(factor.size());
    std::fill(std::copy_n(a_ + j * m_, m_, q), q + p_.size(), 0.0);
    if (damp_ > 0) q[m_ + j] = damp_;
    std::fill_n(work.data(), factor.size(), 0.0);
    const double length = orthogonalise(q, work.data());
    if (!(length > least_share * roots[j])) return 0;
    rescale(p_.size(), 1 / length, q, q);
    return length;
  }

  Index m_;
  const Real* a_;
  double damp_;
  Buffer<double> p_;
  Buffer<double> part_;
  Buffer<double> q_;
  Buffer<double> again_;
  double least_gain_ = 0;
};

}  // namespace thalweg::detail
