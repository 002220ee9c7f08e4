// The runs of test_both_languages.py. Prints for each its name, method, status, counts and x.

#include <cstdio>
#include <string>
#include <variant>

#include "thalweg/least_squares.hpp"
#include "thalweg/minimize.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::VectorXd;

namespace {

double rosenbrock(const VectorXd& x, VectorXd& g) {
  const double valley = x[1] - x[0] * x[0];
  g << -80 * valley * x[0] - 2 * (1 - x[0]), 40 * valley;
  return 20 * valley * valley + (1 - x[0]) * (1 - x[0]);
}

MatrixXd hessian(const VectorXd& x) {
  return MatrixXd{{240 * x[0] * x[0] - 80 * x[1] + 2, -80 * x[0]}, {-80 * x[0], 40}};
}

VectorXd residuals(const VectorXd& x) {
  return VectorXd{{4 * (x[1] - x[0] * x[0]), 1 - x[0], x[0] * x[1] - 2}};
}

VectorXd start() { return VectorXd{{-1.2, 1}}; }

void print(const std::string& name, const char* method, const MinimizeResult<VectorXd>& result) {
  std::printf("%s %s %s %td %td %td %td %.17g %.17g\n", name.c_str(), method,
              to_string(result.status), result.iterations, result.evaluations.values,
              result.evaluations.gradients, result.evaluations.hessians, result.x[0], result.x[1]);
}

/// A result does not name its method, so this asks the choice that minimize() makes.
template <class F>
void run(const std::string& name, F f, const MinimizeOptions<VectorXd>& options = {}) {
  using Problem = detail::FunctorProblem<F&, VectorXd, true>;
  const Problem problem(f, 2, options);
  const detail::DirectionOf<DefaultMethod, Problem> chosen({}, problem);
  print(name, chosen.traits().name, minimize(f, start(), options));
}

template <class... Rules>
void run_each_rule(const std::variant<Rules...>& /*table*/) {
  MinimizeOptions<VectorXd> options;
  options.max_iterations = 8;
  ((options.line_search = Rules{}, run(detail::name_of<Rules>, rosenbrock, options)), ...);
}

}  // namespace

int main() {
  const auto newton = with_hessian(rosenbrock, hessian);
  run("gradient", rosenbrock);
  run("hessian", newton);
  run_each_rule(StepRule{});

  MinimizeOptions<VectorXd> preconditioned;
  preconditioned.preconditioner = [](const VectorXd& g, VectorXd& z) { z = g / 64; };
  run("preconditioner", rosenbrock, preconditioned);
  run("hessian+preconditioner", newton, preconditioned);

  MinimizeOptions<VectorXd> scaled;
  scaled.x_scale = VectorXd{{1, 2}};
  run("hessian+x_scale", newton, scaled);

  MinimizeOptions<VectorXd> bounded;
  bounded.bounds = {VectorXd{{-2, -2}}, VectorXd{{0.5, 2}}};
  bounded.gtol = 1e-9;
  run("bounds+gtol", rosenbrock, bounded);

  print("fit", "-", least_squares(residuals, start()));
}
