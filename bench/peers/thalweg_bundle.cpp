// Prints the time and the iterations that thalweg takes to bring a bundle adjustment to a given
// cost, and then the cost, the iterations and the status of a run that is left to end by itself.
// The time leaves out residuals and Jacobians.

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <thalweg/least_squares.hpp>

#include "bundle.hpp"

int main(int /*count*/, char** arguments) {
  Bundle bundle(arguments[1]);
  const double goal = std::strtod(arguments[2], nullptr);
  thalweg::LeastSquaresOptions<Eigen::VectorXd> options;
  options.max_iterations = 300;
  const auto whole = thalweg::least_squares(bundle, bundle.start, options);
  options.callback = [&](const auto& state) { return state.value <= goal; };
  double best = INFINITY;
  long iterations = 0;
  for (int repeat = 0; repeat < 2 && whole.value <= goal; ++repeat) {
    bundle.seconds = seconds_now();
    const auto fit = thalweg::least_squares(bundle, bundle.start, options);
    best = std::min(best, seconds_now() - bundle.seconds);
    iterations = fit.iterations;
  }
  std::printf("%g %ld %.12g %ld %s\n", best, iterations, whole.value,
              static_cast<long>(whole.iterations), thalweg::to_string(whole.status));
}
