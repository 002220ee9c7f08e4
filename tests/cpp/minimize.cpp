#include "thalweg/minimize.hpp"

#include <doctest/doctest.h>

#include <functional>
#include <stdexcept>
#include <vector>

#include "allocations.hpp"

using namespace thalweg;
using Eigen::VectorXd;

namespace {

/// Rosenbrock's function on consecutive pairs, with a gentler valley in single precision.
template <class Vector>
struct Rosenbrock {
  using Real = typename Vector::Scalar;
  static constexpr Real steepness = std::is_same_v<Real, float> ? 5 : 20;

  Real operator()(const Vector& x, Vector& g) const {
    Real f = 0;
    for (Index i = 0; i < x.size(); i += 2) {
      const Real valley = x[i + 1] - x[i] * x[i];
      g[i] = -4 * steepness * valley * x[i] - 2 * (1 - x[i]);
      g[i + 1] = 2 * steepness * valley;
      f += steepness * valley * valley + (1 - x[i]) * (1 - x[i]);
    }
    return f;
  }
};

template <class Visit>
void for_each_method(const Visit& visit) {
  visit(DefaultMethod{});
  visit(Bfgs{});
  visit(Lbfgs{3});
  visit(NonlinearCg{});
  visit(NonlinearCg{Beta::daniel, Restart::periodic});
  visit(Newton{});
  visit(NewtonCg{});
  visit(TrustCg{});
  visit(SteepestDescent{});
  visit(Partan{});
  visit(CoordinateDescent{});
  visit(RandomSearch{});
}

template <class Result>
void check_ones(const Result& result, double tolerance = 1e-4) {
  INFO(result.message());
  CHECK(result.success());
  CHECK((result.x.array() - 1).abs().maxCoeff() < tolerance);
}

}  // namespace

TEST_SUITE_BEGIN("minimize");

TEST_CASE_TEMPLATE("fixed-size vectors never allocate", Vector, Eigen::Vector2d, Eigen::Vector2f) {
  const double tolerance = std::is_same_v<typename Vector::Scalar, float> ? 3e-3 : 1e-4;
  const auto check = [&](auto method, const Vector& x0, const MinimizeOptions<Vector>& options) {
    MinimizeResult<Vector> result;
    CHECK(allocations_in([&] { result = minimize(Rosenbrock<Vector>{}, x0, method, options); }) ==
          0);
    check_ones(result, tolerance);
  };
  const Vector x0(-1, 1);
  for_each_method([&](auto method) { check(method, x0, {}); });
  check(PureNewton{}, Vector(2, 4), {});
  MinimizeOptions<Vector> options;
  for (const StepRule& rule : std::vector<StepRule>{Wolfe{}, HagerZhang{}, Goldstein{}, Armijo{},
                                                    Backtracking{}, ExactStep{}, ConstantStep{}}) {
    options.line_search = rule;
    check(SteepestDescent{}, x0, options);
  }
}

TEST_CASE("iterations never allocate") {
  const VectorXd x0 = VectorXd::LinSpaced(40, -1, 0);
  for_each_method([&](auto method) {
    Minimizer minimizer(Rosenbrock<VectorXd>{}, x0, method);
    CHECK(allocations_in([&] {
            for (int k = 0; k < 8; ++k) minimizer.step();
          }) == 0);
    CHECK(minimizer.report().iterations == 8);
  });
}

TEST_CASE("sparse Newton analyses once, and then allocates nothing") {
  constexpr int n = 300;
  Eigen::SparseMatrix<double> links(n, n);
  for (int i = 0; i < n; ++i) {
    links.insert(i, i) = 4;
    for (const int j : {(i + 1) % n, (i + n - 1) % n, (i + 17) % n, (i + n - 17) % n})
      links.insert(i, j) = -1;
  }
  links.makeCompressed();
  const auto f = [&](const VectorXd& x, VectorXd& g) {
    g.noalias() = links * x;
    const double value = x.dot(g) / 2 + ((x.array() - 1).exp() - x.array()).sum();
    g.array() += (x.array() - 1).exp() - 1;
    return value;
  };
  const auto hessian = [&](const VectorXd& x, Eigen::SparseMatrix<double>& h) {
    if (h.nonZeros() == 0) h = links;
    for (int i = 0; i < n; ++i) h.coeffRef(i, i) = 4 + std::exp(x[i] - 1);
  };
  Minimizer minimizer(with_hessian(f, hessian), VectorXd::LinSpaced(n, 0, 5), Newton{});
  minimizer.step();
  CHECK(allocations_in([&] {
          while (minimizer.step()) {
          }
        }) == 0);
  check_ones(minimizer.result());
}

TEST_CASE("every way to give derivatives") {
  const VectorXd x0 = VectorXd::Zero(3);
  const auto value = [](const auto& x) { return ((x.array() - 1).exp() - x.array()).sum(); };
  const auto gradient = [](const VectorXd& x, VectorXd& g) { g = (x.array() - 1).exp() - 1; };
  const auto product = [](const VectorXd& x, const VectorXd& v, VectorXd& hv) {
    hv = (x.array() - 1).exp() * v.array();
  };
  const auto hessian = [](const VectorXd& x, Eigen::MatrixXd& h) {
    h.diagonal() = (x.array() - 1).exp();
  };
  const auto f = with_gradient(value, gradient);
  check_ones(minimize(value, x0));
  check_ones(minimize(with_complex_step(value), x0));
  check_ones(minimize(with_hessian_product(f, product), x0, NewtonCg{}));
  check_ones(minimize(with_hessian(f, hessian), x0, Newton{}));
  CHECK(check_gradient(f, x0).passed);
  CHECK(approximate_gradient(value, x0)[0] == doctest::Approx(std::exp(-1) - 1));
  CHECK(approximate_hessian_product(f, x0, VectorXd::Ones(3))[0] == doctest::Approx(std::exp(-1)));
}

TEST_CASE("a quadratic brings exact steps") {
  const Quadratic quadratic(Eigen::MatrixXd{{2, 1}, {1, 2}}, VectorXd::Zero(2));
  Minimizer minimizer(quadratic, VectorXd{{0, 1}}, NonlinearCg{});
  minimizer.step();
  CHECK(minimizer.x().isApprox(VectorXd{{-5.0 / 14, 2.0 / 7}}));
  CHECK(minimize(quadratic, VectorXd{{0, 1}}, Newton{}).iterations == 1);
}

TEST_CASE("bounds, and a batch of problems") {
  using Eigen::Vector2d;
  MinimizeOptions<Vector2d> options;
  options.bounds = {Vector2d(-2, -2), Vector2d(0.5, 2)};
  MinimizeResult<Vector2d> result;
  CHECK(allocations_in(
            [&] { result = minimize(Rosenbrock<Vector2d>{}, Vector2d(-1, 1), options); }) == 0);
  CHECK(result.x[0] == 0.5);
  CHECK(result.x[1] == doctest::Approx(0.25));

  const auto bowl = [](Index k, const Vector2d& x, Vector2d& g) {
    g = x.array() - static_cast<double>(k);
    return g.squaredNorm() / 2;
  };
  const auto results = minimize_batch(bowl, Eigen::Matrix2Xd::Ones(2, 50));
  for (int k = 0; k < 50; ++k) CHECK(results[k].x[1] == doctest::Approx(k));
}

TEST_CASE("a resumed run follows the same path") {
  const VectorXd x0 = VectorXd::Zero(4);
  MinimizeOptions<VectorXd> options;
  options.max_iterations = 3;
  Minimizer minimizer(Rosenbrock<VectorXd>{}, x0, Bfgs{}, options);
  CHECK(minimizer.run().status == Status::max_iterations);
  minimizer.resume({});
  CHECK(minimizer.run().x == minimize(Rosenbrock<VectorXd>{}, x0, Bfgs{}).x);

  options.line_search = ConstantStep{};
  CHECK_THROWS_AS(minimize(Rosenbrock<VectorXd>{}, x0, NonlinearCg{}, options),
                  std::invalid_argument);
}

TEST_CASE("ask and tell follow the same path") {
  const VectorXd x0 = VectorXd::Zero(4);
  const Rosenbrock<VectorXd> f;
  VectorXd g(4);
  Minimizer with_gradients(ToldGradients{}, x0);
  CHECK_THROWS_AS(with_gradients.tell(1, g), std::invalid_argument);
  CHECK(*with_gradients.ask() == x0);
  CHECK_THROWS_AS(with_gradients.tell(1), std::invalid_argument);
  while (const VectorXd* x = with_gradients.ask()) with_gradients.tell(f(*x, g), g);
  CHECK(with_gradients.result().x == minimize(f, x0).x);

  Minimizer with_values(ToldValues{}, x0, Lbfgs{});
  while (const VectorXd* x = with_values.ask()) with_values.tell(f(*x, g));
  check_ones(with_values.result());

  Minimizer abandoned(ToldValues{}, x0, Lbfgs{});
  CHECK(abandoned.ask() != nullptr);
}

TEST_CASE("the inverse Hessian, estimated and measured") {
  const Eigen::Matrix2d inverse{{0.5, 1}, {1, 2.025}};
  Minimizer minimizer(Rosenbrock<VectorXd>{}, VectorXd::Zero(2));
  const Covariance<> found = covariance(Rosenbrock<VectorXd>{}, minimizer.run().x);
  REQUIRE(found.success());
  CHECK(found.matrix.isApprox(inverse, 1e-6));
  CHECK(minimizer.inverse_hessian_times(VectorXd::Unit(2, 0)).isApprox(inverse.col(0), 0.1));
}

TEST_CASE("a run goes on after an exception from f") {
  for_each_method([](auto method) {
    for (const int failing_call : {1, 2, 9}) {
      int calls = 0;
      const auto f = [&](const VectorXd& x, VectorXd& g) {
        if (++calls == failing_call) throw std::runtime_error("once");
        return Rosenbrock<VectorXd>{}(x, g);
      };
      Minimizer minimizer(f, VectorXd{{-1, 1}}, method);
      CHECK_THROWS_AS(minimizer.run(), std::runtime_error);
      check_ones(minimizer.run());
    }
  });
}

TEST_CASE("a callback can neither advance nor resume its own minimiser") {
  std::function<void()> reenter;
  MinimizeOptions<VectorXd> options;
  options.callback = [&](const MinimizeState<VectorXd>& /*state*/) {
    reenter();
    return false;
  };
  Minimizer minimizer(Rosenbrock<VectorXd>{}, VectorXd::Zero(2), Bfgs{}, options);
  reenter = [&] { minimizer.step(); };
  CHECK_THROWS_AS(minimizer.step(), std::invalid_argument);
  reenter = [&] { minimizer.resume({}); };
  CHECK_THROWS_AS(minimizer.step(), std::invalid_argument);
  reenter = [] {};
  check_ones(minimizer.run());
}

TEST_CASE_TEMPLATE("1-D searches and line searches", Real, float, double) {
  const auto f = [](Real x) { return std::exp(x - 1) - x; };
  for (int method = 0; method <= static_cast<int>(ScalarMethod::newton); ++method) {
    ScalarOptions options;
    options.method = static_cast<ScalarMethod>(method);
    ScalarResult result;
    CHECK(allocations_in([&] { result = minimize_scalar(f, options); }) == 0);
    INFO(method, ": ", result.message());
    CHECK(result.success());
    CHECK(std::abs(result.x - 1) < 8 * std::sqrt(detail::epsilon<Real>));
  }
  const auto phi = [&](Real step) { return std::pair{f(step), std::exp(step - 1) - 1}; };
  CHECK(line_search(phi, Real{4}, StrongWolfe{1e-4, 1e-3}).step ==
        doctest::Approx(1).epsilon(1e-3));
}

TEST_SUITE_END();
