#pragma once

// What a sparse factor of J'J loses of Gauss and Newton's step.

#include <algorithm>

#include "thalweg/krylov/cg.hpp"
#include "thalweg/least_squares/damped_step.hpp"
#include "thalweg/least_squares/jacobian.hpp"

namespace thalweg::detail {

/// The factor is of a shifted J'J, and all but ignores directions with less curvature than the
/// shift. CG with J itself, preconditioned by that factor, finds them. This adds what it finds to
/// the step, and returns the further decrease.
template <class Problem>
double refine_sparse_step(const Iterates<Problem>& x, DampedStep<Problem>& step) {
  using Vector = typename Problem::Vector;
  constexpr Index most_steps = 10;
  struct Solver {
    Problem& problem;
    DampedStep<Problem>& step;
    double least_rho;
    Vector r, z, p, q;
    double decrease = 0;

    double precondition() {
      z = -r;
      return step.solve_again(z) < infinity ? r.dot(z) : 0;
    }
    double start(Solver& /*m*/) {
      const double rho = precondition();
      p = z;
      return rho;
    }
    double multiply(Solver& /*a*/) { return problem.hessian_product(p, p, q); }
    ResidualProducts<> update_residual(Solver& /*m*/, const CgState<>& s) {
      r -= s.alpha * q;
      decrease += s.alpha * s.rho / 2;
      const double rho = precondition();
      return {rho, rho, rho};
    }
    void update_solution_and_direction(double alpha, double beta) {
      step.d() += alpha * p;
      p = z + beta * p;
    }
    bool should_stop(const CgState<>& s) const {
      return s.steps >= most_steps || !(s.rho > least_rho);
    }
    static bool accepts_direction(const CgState<>& s) { return s.curvature > 0; }
    static void record_step(const CgState<>& /*s*/) {}
  };
  // Below this, the direction would be rounding error in the null space of J.
  const double rounding = square(16 * epsilon<double>) * x.current().f / sparse_shift_share;
  const Vector& g = x.current().g;
  Solver solver{x.problem(), step, std::max(rounding, 1e-8 * x.aim()), g, g, g, g};
  x.problem().hessian_product(g, step.d(), solver.q);
  solver.r = -g - solver.q;
  CgState<> state = start_cg(solver, solver);
  conjugate_gradient(solver, solver, solver, solver, state);
  return solver.decrease;
}

}  // namespace thalweg::detail
