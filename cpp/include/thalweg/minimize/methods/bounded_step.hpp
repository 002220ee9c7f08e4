#pragma once

// The active-set step of L-BFGS with bounds.

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "thalweg/kernels/panels.hpp"
#include "thalweg/minimize/methods/pair_memory.hpp"

namespace thalweg::detail {

/// The L-BFGS step within bounds.
///
/// Variables that a bound blocks form the active set, and the model is minimised over the rest. Any
/// that this sends out of the box join the set, and so on for a few rounds. In the compact form
/// (Byrd, Nocedal and Schnabel, Math. Program. 63, 1994), with A the active variables and F the
/// free,
///
///     d_F = -gamma g_F - S_F u - gamma Y_F v, where
///     [ S_A'S_A / gamma   C ] [u]   [ S_F'g_F - S_A'd_A / gamma ]    C = S_A'Y_A - triu(S'Y)
///     [ C'               -Q ] [v] = [ gamma Y_F'g_F - Y_A'd_A   ],   Q = diag(S'Y)
///                                                                    + gamma Y_F'Y_F.
template <class Vector>
class BoundedStep {
  using Real = typename Vector::Scalar;
  using Memory = PairMemory<Vector>;
  /// Rows are added to the Gram matrix this many at a time, which keeps the kernel busy.
  static constexpr Index chunk = 32;
  /// Each round passes over all the pairs, and later ones change the active set little.
  static constexpr int most_rounds = 4;
  /// The share of the projected gradient's slope that a step must have to be preferred to it.
  static constexpr double least_descent = 1e-4;
  /// The free variables' parts of y'y and s'y are differences; below these shares they are unsound.
  static constexpr double least_free_yy = 1e-10;
  static constexpr double least_free_sy = 1e-3;

 public:
  void prepare(Index n, Index memory) {
    active_.resize(n);
    Memory::reserve(gram_, square_size(memory));
    Memory::reserve(system_, square_size(memory));
    Memory::reserve(rows_, (2 * memory + 2) * chunk);
    for (auto* numbers : {&u_, &v_}) Memory::reserve(*numbers, memory);
  }

  /// Sets d, so that x + d lies in the box.
  void find(const Iterates<Vector>& iterates, Memory& pairs, Vector& d) {
    const Point<Vector>& current = iterates.current();
    const Bounds<Vector>& box = *iterates.box();
    m_ = pairs.size();
    stride_ = 2 * m_ + 2;
    std::fill_n(gram_.data(), stride_ * stride_, 0.0);
    active_.setConstant(static_cast<Real>(not_a_number));
    for (Index i = 0; i < iterates.size(); ++i) {
      if (is_blocked(box, current.x, current.g, i)) activate(pairs, i, 0, current.g[i]);
    }
    flush();
    const double gamma = scale(pairs);
    for (int round = 0; round < most_rounds; ++round) {
      if (!solve(pairs, gamma)) return project_gradient(iterates, gamma, d);
      pairs.linear_combination(current.g.data(), -gamma, u_.data(), v_.data(), d.data());
      Index newly_active = 0;
      for (Index i = 0; i < iterates.size(); ++i) {
        if (const Real allowed = within(box, current.x, i, d[i]);
            allowed != d[i] && std::isnan(active_[i])) {
          activate(pairs, i, allowed, current.g[i]);
          ++newly_active;
        }
        if (!std::isnan(active_[i])) d[i] = active_[i];
      }
      flush();
      if (newly_active == 0) break;
    }
    // A wrong active set can leave far less descent than the plain gradient offers.
    double plain_slope = 0;
    for (Index i = 0; i < iterates.size(); ++i)
      plain_slope += double{current.g[i]} * within(box, current.x, i, -gamma * current.g[i]);
    if (!(iterates.dot(current.g.data(), d.data()) < least_descent * plain_slope))
      project_gradient(iterates, gamma, d);
  }

  static void project_gradient(const Iterates<Vector>& iterates, double step, Vector& d) {
    for (Index i = 0; i < iterates.size(); ++i)
      d[i] = within(*iterates.box(), iterates.current().x, i, -step * iterates.current().g[i]);
  }

 private:
  static Index square_size(Index memory) { return (2 * memory + 2) * (2 * memory + 2); }

  /// A step to a bound goes a rounding error beyond, so that projecting lands exactly on it.
  static Real within(const Bounds<Vector>& box, const Vector& x, Index i, double step) {
    constexpr auto beyond = static_cast<Real>(1 + roundings_in_tie * epsilon<Real>);
    return std::min(std::max(static_cast<Real>(step), (box.lower[i] - x[i]) * beyond),
                    (box.upper[i] - x[i]) * beyond);
  }

  /// Adds row i of [S Y g d] to the Gram matrix of the active variables.
  void activate(Memory& pairs, Index i, Real step, Real gradient) {
    active_[i] = step;
    double* row = rows_.data() + stride_ * waiting_;
    for (Index k = 0; k < m_; ++k) {
      row[k] = pairs.s(k)[i];
      row[m_ + k] = pairs.y(k)[i];
    }
    row[2 * m_] = gradient;
    row[2 * m_ + 1] = step;
    if (++waiting_ == chunk) flush();
  }

  void flush() { subtract_gram(stride_, std::exchange(waiting_, 0), rows_.data(), gram_.data()); }

  [[nodiscard]] double active_gram(Index p, Index q) const {
    return -gram_[std::min(p, q) * stride_ + std::max(p, q)];
  }

  /// Changes in the gradient of variables that stood still say nothing about the scale of the
  /// others.
  double scale(Memory& pairs) const {
    const Index last = m_ - 1;
    const double whole = pairs.yy(last, last);
    const double free = whole - active_gram(m_ + last, m_ + last);
    const double free_sy = pairs.sy(last, last) - active_gram(last, m_ + last);
    const bool is_sound =
        free > least_free_yy * whole && free_sy > least_free_sy * pairs.sy(last, last);
    return is_sound ? free_sy / free : pairs.sy(last, last) / whole;
  }

  /// Leaves the coefficients of S and Y in u_ and v_. Eliminating v leaves a positive definite
  /// system.
  bool solve(Memory& pairs, double gamma) {
    const Index m = m_;
    double* q = system_.data();
    double* schur = q + m * m;
    double* c = schur + m * m;  // Row i of C, times the inverse of Q's factor.
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j < m; ++j) {
        q[i * m + j] =
            gamma * (pairs.yy(i, j) - active_gram(m + i, m + j)) + (i == j ? pairs.sy(i, i) : 0);
        c[i * m + j] = active_gram(i, m + j) - (i <= j ? pairs.sy(i, j) : 0);
      }
      u_[i] = pairs.sg(i) - active_gram(i, 2 * m) - active_gram(i, 2 * m + 1) / gamma;
      v_[i] = gamma * (pairs.yg(i) - active_gram(m + i, 2 * m)) - active_gram(m + i, 2 * m + 1);
    }
    if (!factorise_panel(m, m, q, m)) return false;
    solve_panel_forward(m, m, q, v_.data());
    for (Index i = 0; i < m; ++i) {
      solve_panel_forward(m, m, q, c + i * m);
      u_[i] += std::inner_product(c + i * m, c + (i + 1) * m, v_.data(), 0.0);
      for (Index j = 0; j <= i; ++j) {
        schur[j * m + i] = schur[i * m + j] =
            active_gram(i, j) / gamma +
            std::inner_product(c + i * m, c + (i + 1) * m, c + j * m, 0.0);
      }
    }
    if (!factorise_panel(m, m, schur, m)) return false;
    solve_panel_forward(m, m, schur, u_.data());
    solve_panel_backward(m, m, schur, u_.data());
    for (Index j = 0; j < m; ++j) {
      v_[j] = -v_[j];
      for (Index i = 0; i < m; ++i) v_[j] += c[i * m + j] * u_[i];
    }
    solve_panel_backward(m, m, q, v_.data());
    for (Index i = 0; i < m; ++i) {
      u_[i] = -u_[i];
      v_[i] *= -gamma;
    }
    return true;
  }

  Vector active_;  ///< The step of each active variable, and NaN for a free one.
  typename Memory::template Table<5> gram_;
  typename Memory::template Table<5> system_;
  typename Memory::template Table<4> rows_;
  typename Memory::Numbers u_;
  typename Memory::Numbers v_;
  Index m_ = 0;
  Index stride_ = 0;
  Index waiting_ = 0;
};

}  // namespace thalweg::detail
