#pragma once

// Preconditioned conjugate gradients (Hestenes and Stiefel, 1952; Nocedal and Wright, Numerical
// Optimization, algorithm 5.3).

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// What CG knows besides its vectors. A Number is a double, or one for each system of a batch.
template <class Number = double>
struct CgState {
  Number rho{};                ///< r'z, where z = M^-1 r
  Number direction_squares{};  ///< p'Mp
  Number curvature{};          ///< p'Ap
  // Of the last step:
  Number alpha{};
  Number beta{};
  Number residual_squares{};  ///< r'r
  Index steps = 0;
};

/// The inner products that follow a step.
template <class Number = double>
struct ResidualProducts {
  Number rr;
  Number rz;
  /// z'(r - previous r), which is r'z unless M varies (Notay, SIAM J. Sci. Comput. 22, 2000).
  Number change;
};

/// Sets p = M^-1 r, for the residual that `space` holds.
template <class Preconditioner, class VectorSpace>
auto start_cg(Preconditioner& m, VectorSpace& space) {
  const auto rho = space.start(m);
  return CgState<std::remove_const_t<decltype(rho)>>{rho, rho};
}

/// Takes steps until the monitor ends them; another call goes on from there. `space` holds x, r and
/// p, makes the passes over them, and returns their inner products. See CgSpace.
template <class Operator, class Preconditioner, class VectorSpace, class Monitor, class Number>
void conjugate_gradient(Operator& a, Preconditioner& m, VectorSpace& space, Monitor& monitor,
                        CgState<Number>& s) {
  while (!monitor.should_stop(s)) {
    s.curvature = space.multiply(a);  // p'Ap
    if (!monitor.accepts_direction(s)) return;
    s.alpha = s.rho / s.curvature;
    const auto [rr, rz, change] = space.update_residual(m, s);  // r -= alpha Ap, z = M^-1 r
    s.beta = change / s.rho;
    space.update_solution_and_direction(s.alpha, s.beta);  // x += alpha p, p = z + beta p
    s.rho = rz;
    s.residual_squares = rr;
    s.direction_squares = rz + s.beta * s.beta * s.direction_squares;
    ++s.steps;
    monitor.record_step(s);
  }
}

}  // namespace thalweg::detail
