// Prints the cost at which Ceres ends a bundle adjustment, and the time and the iterations of its
// fastest Schur solver to get there. The time leaves out residuals and Jacobians.

#include <ceres/ceres.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <memory>

#include "bundle.hpp"

namespace {

ceres::Solver::Summary solve(const Bundle& bundle, ceres::LinearSolverType solver) {
  Eigen::VectorXd x = bundle.start;
  ceres::Problem problem;
  ceres::Solver::Options options;
  options.linear_solver_ordering = std::make_shared<ceres::ParameterBlockOrdering>();
  for (const Observation& o : bundle.observations) {
    problem.AddResidualBlock(
        new ceres::AutoDiffCostFunction<Observation, 2, 9, 3>(new Observation(o)), nullptr,
        &x[o.camera], &x[o.point]);
    options.linear_solver_ordering->AddElementToGroup(&x[o.point], 0);
    options.linear_solver_ordering->AddElementToGroup(&x[o.camera], 1);
  }
  options.linear_solver_type = solver;
  options.preconditioner_type = ceres::SCHUR_JACOBI;
  options.num_threads = 2;
  options.max_num_iterations = 100;
  options.logging_type = ceres::SILENT;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  return summary;
}

}  // namespace

int main(int /*count*/, char** arguments) {
  constexpr double margin = 1 + 1e-5;
  FLAGS_minloglevel = 2;
  const Bundle bundle(arguments[1]);
  double goal = 0;
  double best = INFINITY;
  int iterations = 0;
  for (const auto solver : {ceres::SPARSE_SCHUR, ceres::DENSE_SCHUR, ceres::ITERATIVE_SCHUR}) {
    for (int repeat = 0; repeat < 2; ++repeat) {
      const ceres::Solver::Summary run = solve(bundle, solver);
      if (goal == 0) goal = margin * run.final_cost;
      const auto there = std::find_if(
          run.iterations.begin(), run.iterations.end(),
          [&](const auto& state) { return state.step_is_successful && state.cost <= goal; });
      if (there == run.iterations.end()) break;
      const double evaluating =
          run.residual_evaluation_time_in_seconds + run.jacobian_evaluation_time_in_seconds;
      const double seconds =
          there->cumulative_time_in_seconds * (1 - evaluating / run.total_time_in_seconds);
      if (seconds < best) best = seconds, iterations = there->iteration;
    }
  }
  std::printf("%.12g %g %d\n", goal, best, iterations);
}
