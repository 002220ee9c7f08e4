// Minimisations and fits of fixed size. This is a program of its own, without exceptions or RTTI.

#include <doctest/doctest.h>

#include <csignal>
#include <cstdlib>
#include <vector>

#include "objectives.hpp"
#include "thalweg/least_squares.hpp"

// After Eigen.
#include "allocations.hpp"

using namespace thalweg;
using Eigen::Vector2d;

namespace {

using Samples = Eigen::Matrix<double, 12, 1>;

Samples times() { return Samples::LinSpaced(0, 2); }
Samples decay(const Vector2d& p) { return p[0] * (-p[1] * times()).array().exp(); }

/// Checks that a history and a callback see every iterate of a run, and leave its path as it is.
template <class Options, class Run, class Result>
void check_watched(const Run& run, const Result& plain) {
  Options recorded;
  recorded.history = true;
  const Result result = run(recorded);
  check_same_path(result, plain);
  REQUIRE(static_cast<Index>(result.history.size()) == plain.iterations + 1);

  Index calls = 0;
  Options called;
  called.callback = [&](const MinimizeState<Vector2d>& state) {
    CHECK(state.iterations == ++calls);
    CHECK(state.x == result.history.at(calls).x);
    return false;
  };
  check_same_path(run(called), plain);
  CHECK(calls == plain.iterations);
}

}  // namespace

TEST_CASE("no method allocates, or changes its path for a history or a callback") {
  const auto check = [](auto method, const Vector2d& x0) {
    const Rosenbrock<Vector2d> f;
    MinimizeResult<Vector2d> plain;
    CHECK(allocations_in([&] { plain = minimize(f, x0, method); }) == 0);
    check_ones(plain);
    const auto run = [&](const auto& options) { return minimize(f, x0, method, options); };
    check_watched<MinimizeOptions<Vector2d>>(run, plain);
  };
  for_each_method([&](auto method) { check(method, {-1, 1}); });
  check(PureNewton{}, {2, 4});
}

TEST_CASE("step rules and bounds allocate nothing") {
  const Rosenbrock<Vector2d> f;
  const Vector2d x0(-1, 1);
  MinimizeResult<Vector2d> result;
  for (const StepRule& rule : std::vector<StepRule>{Wolfe{}, HagerZhang{}, Goldstein{}, Armijo{},
                                                    Backtracking{}, ExactStep{}, ConstantStep{}}) {
    MinimizeOptions<Vector2d> options;
    options.line_search = rule;
    CHECK(allocations_in([&] { result = minimize(f, x0, SteepestDescent{}, options); }) == 0);
    check_ones(result);
  }
  MinimizeOptions<Vector2d> options;
  options.bounds = {Vector2d(-2, -2), Vector2d(0.5, 2)};
  CHECK(allocations_in([&] { result = minimize(f, x0, options); }) == 0);
  CHECK(result.x[0] == 0.5);
  CHECK(result.x[1] == doctest::Approx(0.25));
}

TEST_CASE("a Quadratic within bounds allocates nothing, in either precision") {
  const auto check = [](auto zero) {
    using Vector = Eigen::Matrix<decltype(zero), 2, 1>;
    const Eigen::Matrix<decltype(zero), 2, 2> h{{2, 1}, {1, 2}};
    const Vector b(3, -1);
    MinimizeOptions<Vector> options;
    options.bounds = {Vector(0, 0), Vector(2, 2)};
    MinimizeResult<Vector> result;
    CHECK(allocations_in([&] { result = minimize(Quadratic(h, b), Vector(1, 1), options); }) == 0);
    CHECK(result.success());
    CHECK(result.x[0] == doctest::Approx(1.5));
    CHECK(result.x[1] == 0);
  };
  check(0.0);
  check(0.0F);
}

TEST_CASE("a Hessian brings Newton's method, which allocates nothing") {
  const auto f = with_hessian(Rosenbrock<Vector2d>{}, [](const Vector2d& x) {
    return Eigen::Matrix2d{{240 * x[0] * x[0] - 80 * x[1] + 2, -80 * x[0]}, {-80 * x[0], 40}};
  });
  MinimizeResult<Vector2d> result;
  CHECK(allocations_in([&] { result = minimize(f, Vector2d(-1, 1)); }) == 0);
  check_ones(result);
  CHECK(result.evaluations.hessians >= result.iterations);
}

TEST_CASE("a fit of fixed size never allocates") {
  const Samples signal = decay({2, 1.5});
  const auto residuals = [&](const Vector2d& p) -> Samples { return decay(p) - signal; };
  const auto slopes = [](const Vector2d& p, Eigen::Matrix<double, 12, 2>& j) {
    j << decay({1, p[1]}), -times().cwiseProduct(decay(p));
  };
  LeastSquaresOptions<Vector2d> options;
  options.bounds = {Vector2d(0, 0), Vector2d(5, 5)};
  options.loss = Loss::soft_l1;
  LeastSquaresResult<12, 2> plain;
  LeastSquaresResult<12, 2> robust;
  CHECK(allocations_in([&] {
          plain = least_squares(residuals, Vector2d(1, 0.1));
          robust = least_squares(with_jacobian(residuals, slopes), Vector2d(1, 0.1), options);
        }) == 0);
  for (const auto* fit : {&plain, &robust}) {
    CHECK(fit->success());
    CHECK(fit->x.isApprox(Vector2d(2, 1.5), 1e-9));
    CHECK(fit->covariance.success());
  }

  const auto run = [&](const auto& watched) {
    return least_squares(residuals, Vector2d(1, 0.1), watched);
  };
  check_watched<LeastSquaresOptions<Vector2d>>(run, plain);
}

TEST_CASE("a wrong argument aborts" * doctest::skip()) {
  // CTest counts a signal as a failure, whatever was printed.
  static_cast<void>(std::signal(SIGABRT, [](int) { std::_Exit(EXIT_SUCCESS); }));
  const Rosenbrock<Vector2d> f;
  MinimizeOptions<Vector2d> options;
  options.gtol = -1;
  minimize(f, Vector2d(-1, 1), options);
  FAIL("the call returned");
}
