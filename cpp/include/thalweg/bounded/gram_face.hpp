#pragma once

// The free variables of a quadratic whose Hessian is a dense matrix.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/bounded/exchange.hpp"
#include "thalweg/kernels/history.hpp"

namespace thalweg::detail {

/// A Face for exchange_variables(). It loses the digits of the condition number of H over the free
/// variables.
template <int N>
class GramFace {
  using Vector = Eigen::Matrix<double, N, 1>;

 public:
  /// With less, the solves keep fewer than six digits.
  static constexpr double least_pivot_share = 1e-10;

  /// H is borrowed.
  GramFace(Index n, const double* h) : factor(n, n), h_(h) {
    for (Vector* vector : {&roots, &w, &work, &known_x_, &known_w_, &moves_}) vector->resize(n);
    double largest = 0;
    for (Index j = 0; j < n; ++j) largest = std::max(largest, column(j)[j]);
    for (Index j = 0; j < n; ++j)
      roots[j] = std::sqrt(column(j)[j] > 0 ? column(j)[j] : largest > 0 ? largest : 1);
  }

  /// From an x where w is known. If it has free variables, they are the guess at the final ones.
  BoxEnding minimise(const Box& box, double* x, const double* w_at_x, const BoxWatch& watch) {
    std::copy_n(x, box.n, known_x_.data());
    std::copy_n(w_at_x, box.n, known_w_.data());
    is_concave_ = false;
    if (factor.size() == 0 && pivoting == Pivoting::scaled) {
      const BoxEnding ending = exchange_blocks(box, x, watch);
      if (ending != BoxEnding::stalled) return ending;
    }
    measure(x);
    const BoxEnding ending = exchange_variables(*this, box, x, watch);
    return is_concave_ ? BoxEnding::not_convex : ending;
  }

  /// Sets w, its rounding and y.
  void measure(const double* x) {
    measure_pulls(x);
    factor.forward(w.data(), factor.y());
  }

  /// False if the variable would not move as w_j says, once the others follow it.
  bool try_to_free(Index j) {
    double* row = work.data();
    factor.forward(column(j), row);
    const double pull = w[j] - inner_product(factor.size(), row, factor.y());
    const double pivot = column(j)[j] - inner_product(factor.size(), row, row);
    // The pull is w'v, for the v of length_with_followers(), so its rounding goes with sqrt(v'Dv).
    // That takes a solve, and is computed only where the pivot v'Hv is small.
    const bool is_flat = pivot < concave_curvature * square(roots[j]);
    const double length = is_flat ? length_with_followers(j, row) : roots[j];
    const double least_pull = (is_flat ? flat_slope_margin : 1) * rounding * length;
    if (!((w[j] > 0 ? pull : -pull) > least_pull)) return false;
    if (pivot < -concave_curvature * square(length)) return is_concave_ = true, false;
    const double diagonal = std::sqrt(std::max(pivot, rounding_curvature * square(length)));
    factor.free(j, row, diagonal, pull / diagonal);
    return true;
  }

  void hold(Index place) {
    factor.hold(place, [](Index /*c*/, Rotation /*rotation*/) {});
  }

  /// Whether H is semidefinite over the variables that no bound blocks, at the end of a run. It may
  /// hold all variables.
  bool is_convex_at(const Box& box, const double* x) {
    const auto is_open = [&](Index j) {
      const bool is_blocked = std::abs(w[j]) > rounding * roots[j] && x[j] == box.ahead(j, w[j]);
      return !is_blocked && box.lower[j] < box.upper[j];
    };
    bool is_known = factor.least_pivot_share(roots.data()) >= least_pivot_share;
    for (Index j = 0; j < box.n; ++j) is_known &= factor.is_free(j) || !is_open(j);
    if (is_known) return true;
    const double boost = static_cast<double>(box.n) * rounding_curvature;
    const bool is_convex = factor.factorise(h_, roots.data(), boost, is_open);
    factor.clear();
    return is_convex;
  }

  FreeFactor<N> factor;
  Vector roots;  ///< Of D, and never 0.
  Vector w;
  Vector work;
  double rounding = 0;  ///< Of w_j / roots_j.
  Pivoting pivoting = Pivoting::scaled;

 private:
  [[nodiscard]] const double* column(Index j) const { return h_ + j * w.size(); }

  /// sqrt(v'Dv), where v moves variable j by 1 and keeps the free variables at their minimiser.
  double length_with_followers(Index j, const double* row) {
    factor.backward(row, moves_.data());
    double squares = square(roots[j]);
    for (Index place = 0; place < factor.size(); ++place)
      squares += square(roots[factor.variable(place)] * moves_[place]);
    return std::sqrt(squares);
  }

  void measure_pulls(const double* x) {
    const Index n = w.size();
    double squares = 0;
    for (Index j = 0; j < n; ++j) {
      squares += square(roots[j] * std::max(std::abs(x[j]), std::abs(known_x_[j])));
      moves_[j] = known_x_[j] - x[j];
    }
    if (n <= longest_plain_loop) {  // Here a branch costs more than the column that it saves.
      multiply_columns(n, n, h_, moves_.data(), w.data());
      w += known_w_;
    } else {
      w = known_w_;
      for (Index j = 0; j < n; ++j) {
        if (moves_[j] != 0) add_multiple(n, moves_[j], column(j), w.data());
      }
    }
    rounding = 2 * epsilon<double> * std::sqrt(squares);
  }

  /// Frees all that w pulls inside and holds all that leave the box, for as long as they get fewer
  /// (Júdice and Pires, Comput. Oper. Res. 21, 1994). On a well-conditioned H a few such rounds
  /// find nearly all of the free variables. It is `stalled` unless they find all.
  BoxEnding exchange_blocks(const Box& box, double* x, const BoxWatch& watch) {
    const auto is_pulled = [&](Index j) {
      return std::abs(w[j]) > rounding * roots[j] && box.open_part(j, x[j], w[j]) != 0;
    };
    const auto factorise = [&](const auto& is_chosen) {
      if (factor.factorise(h_, roots.data(), 0, is_chosen) &&
          factor.least_pivot_share(roots.data()) < least_pivot_share)
        factor.clear();
      return factor.size() > 0;
    };
    measure_pulls(x);
    for (Index fewest = unlimited;;) {
      if (!factorise([&](Index j) { return box.is_inside(j, x[j]) || is_pulled(j); }))
        return BoxEnding::stalled;
      if (!watch.allows_iteration(x, w.data())) return BoxEnding::cut_short;
      measure(x);
      factor.backward(factor.y(), work.data());
      for (Index place = 0; place < factor.size(); ++place)
        x[factor.variable(place)] += work[place];
      measure_pulls(x);
      Index wrong = 0;
      for (Index j = 0; j < box.n; ++j) {
        if (factor.is_free(j)) w[j] = 0;
        wrong += x[j] != box.clamp(j, x[j]) || is_pulled(j) ? 1 : 0;
        x[j] = box.clamp(j, x[j]);
      }
      if (wrong == 0) return BoxEnding::optimal;
      if (wrong >= std::exchange(fewest, wrong)) break;
    }
    factorise([&](Index j) { return box.is_inside(j, x[j]); });
    return BoxEnding::stalled;
  }

  const double* h_;
  Vector known_x_;
  Vector known_w_;
  Vector moves_;
  bool is_concave_ = false;
};

}  // namespace thalweg::detail
