#pragma once

// What the benchmarks of small fits share. A data set has the members u, v, y, start and best.

#include <ceres/tiny_solver.h>

#include <Eigen/Core>
#include <random>
#include <string>
#include <vector>

#include "harness.hpp"

namespace bench {

/// m noisy samples of the model at `truth`, and a start within a tenth of it. `best` is `truth`,
/// for the caller to refine.
template <class Data>
Data noisy_data(int m, int n, const double* truth, std::mt19937& random) {
  std::uniform_real_distribution<double> noise(-1, 1);
  Data data;
  for (int i = 0; i < m; ++i)
    data.u.push_back(i / (m - 1.0)), data.v.push_back((1 + noise(random)) / 2);
  data.y.assign(m, 0);
  Eigen::VectorXd r(m);
  data.residuals(truth, r.data());
  for (int i = 0; i < m; ++i) data.y[i] = r[i] + 0.01 * noise(random);
  data.start = data.best = Eigen::VectorXd::Map(truth, n);
  for (double& p : data.start) p *= 1 + 0.1 * noise(random);
  return data;
}

/// Data sets of one model, each from make(random), on which solvers are timed.
template <class Data>
class Fits {
 public:
  template <class Make>
  Fits(const char* model, bool is_fixed_size, Make make) {
    std::mt19937 random(1);
    for (int k = 0; k < 16; ++k) sets_.push_back(make(random));
    label_ = std::string(model) + " " + std::to_string(sets_[0].best.size()) + "x" +
             std::to_string(sets_[0].y.size()) + (is_fixed_size ? " fixed: " : " dynamic: ");
  }

  /// solve(data, tol) returns the parameters.
  template <class Solve>
  void row(const char* solver, Solve solve, double target = 1e-6) const {
    bench::row(
        label_ + solver, int(sets_.size()), target,
        [&](int k, double tol) { return solve(sets_[k], tol); },
        [&](int k, const auto& p) { return (p - sets_[k].best).cwiseAbs().maxCoeff(); });
  }

 private:
  std::vector<Data> sets_;
  std::string label_;
};

/// Only the gradient's tolerance ends it, as for thalweg with gtol.
template <class Function, class Vector>
Vector solve_by_tiny_solver(const Function& function, const Vector& start, double tol) {
  ceres::TinySolver<Function> solver;
  solver.options.gradient_tolerance = tol;
  solver.options.function_tolerance = 0;
  Vector p = start;
  solver.Solve(function, &p);
  return p;
}

}  // namespace bench
