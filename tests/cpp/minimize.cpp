#include "thalweg/minimize.hpp"

#include <doctest/doctest.h>

#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "allocations.hpp"
#include "objectives.hpp"

using namespace thalweg;
using Eigen::VectorXd;

namespace {

/// The loop is compiled for each type of functor and each method, so tests share this type.
using Function = std::function<double(const VectorXd&, VectorXd&)>;

Function rosenbrock() { return Rosenbrock<VectorXd>{}; }

template <class F>
std::string default_for(const F& f, const MinimizeOptions<VectorXd>& options = {}, Index n = 2) {
  using Problem = detail::FunctorProblem<const F&, VectorXd, true>;
  const Problem problem(f, n, options);
  return detail::DirectionOf<DefaultMethod, Problem>({}, problem).traits().name;
}

}  // namespace

TEST_SUITE_BEGIN("minimize");

TEST_CASE("fixed-size vectors of float never allocate") {
  using Eigen::Vector2f;
  const auto check = [](auto method, const Vector2f& x0, const MinimizeOptions<Vector2f>& options) {
    MinimizeResult<Vector2f> result;
    const auto run = [&] { result = Minimizer(Rosenbrock<Vector2f>{}, x0, method, options).run(); };
    CHECK(allocations_in(run) == 0);
    check_ones(result, 3e-3);
  };
  const Vector2f x0(-1, 1);
  for_each_method([&](auto method) { check(method, x0, {}); });
  check(PureNewton{}, Vector2f(2, 4), {});
  MinimizeOptions<Vector2f> options;
  for (const StepRule& rule : std::vector<StepRule>{Wolfe{}, HagerZhang{}, Goldstein{}, Armijo{},
                                                    Backtracking{}, ExactStep{}, ConstantStep{}}) {
    options.line_search = rule;
    check(SteepestDescent{}, x0, options);
  }
}

TEST_CASE("iterations never allocate") {
  const VectorXd x0 = VectorXd::LinSpaced(40, -1, 0);
  for_each_method([&](auto method) {
    Minimizer minimizer(rosenbrock(), x0, method);
    CHECK(allocations_in([&] {
            for (int k = 0; k < 8; ++k) minimizer.step();
          }) == 0);
    CHECK(minimizer.report().iterations == 8);
  });
}

TEST_CASE("the default method follows from the derivatives and the options") {
  const auto hessian = with_hessian(rosenbrock(), [](const VectorXd&, Eigen::MatrixXd&) {});
  const auto products =
      with_hessian_product(rosenbrock(), [](const VectorXd&, const VectorXd& v) { return v; });
  const Quadratic quadratic(Eigen::MatrixXd::Identity(2, 2), VectorXd::Zero(2));
  CHECK(default_for(rosenbrock()) == "bfgs");
  CHECK(default_for(rosenbrock(), {}, 1000) == "lbfgs");
  CHECK(default_for(hessian) == "newton");
  CHECK(default_for(products) == "newton-cg");
  CHECK(default_for(quadratic) == "cg");

  MinimizeOptions<VectorXd> preconditioned;
  preconditioned.preconditioner = [](const VectorXd& g, VectorXd& z) { z = g; };
  CHECK(default_for(rosenbrock(), preconditioned) == "lbfgs");
  CHECK(default_for(hessian, preconditioned) == "newton-cg");
  CHECK(default_for(quadratic, preconditioned) == "cg");

  MinimizeOptions<VectorXd> scaled;
  scaled.x_scale = VectorXd::Ones(2);
  CHECK(default_for(hessian, scaled) == "bfgs");
  CHECK(default_for(products, scaled) == "bfgs");
  CHECK(default_for(quadratic, scaled) == "bfgs");

  MinimizeOptions<VectorXd> bounded;
  bounded.bounds = {VectorXd::Zero(2), VectorXd::Ones(2)};
  CHECK(default_for(hessian, bounded) == "newton");
  CHECK(default_for(products, bounded) == "newton-cg");
  CHECK(default_for(quadratic, bounded) == "active-set");

  MinimizeOptions<VectorXd> fixed_steps;
  fixed_steps.line_search = ConstantStep{};
  CHECK(default_for(hessian, fixed_steps) == "newton");
  CHECK(default_for(quadratic, fixed_steps) == "bfgs");
}

TEST_CASE("the default method applies an inverse Hessian, whichever it is") {
  const auto check = [](const auto& f, const MinimizeOptions<VectorXd>& options, double error) {
    Minimizer minimizer(f, VectorXd{{0, 3}}, DefaultMethod{}, options);
    check_ones(minimizer.run());
    CHECK(minimizer.inverse_hessian_times(VectorXd{{3, 0}}).isApprox(VectorXd{{2, -1}}, error));
  };
  const Quadratic quadratic(Eigen::MatrixXd{{2, 1}, {1, 2}}, VectorXd{{3, 3}});
  const auto f = with_hessian(quadratic, [&](const VectorXd&) { return quadratic.a; });
  MinimizeOptions<VectorXd> options;
  check(quadratic, options, 1e-7);
  check(f, options, 1e-7);
  options.preconditioner = [](const VectorXd& g, VectorXd& z) { z = g / 2; };
  check(f, options, 1e-7);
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

TEST_CASE("a batch of problems") {
  using Eigen::Vector2d;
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
  Minimizer minimizer(rosenbrock(), x0, Bfgs{}, options);
  CHECK(minimizer.run().status == Status::max_iterations);
  minimizer.resume({});
  CHECK(minimizer.run().x == minimize(rosenbrock(), x0, Bfgs{}).x);

  options.line_search = ConstantStep{};
  CHECK_THROWS_AS(Minimizer(rosenbrock(), x0, NonlinearCg{}, options).run(), std::invalid_argument);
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
  Minimizer minimizer(rosenbrock(), VectorXd::Zero(2));
  const Covariance<> found = covariance(Rosenbrock<VectorXd>{}, minimizer.run().x);
  REQUIRE(found.success());
  CHECK(found.matrix.isApprox(inverse, 1e-6));
  CHECK(minimizer.inverse_hessian_times(VectorXd::Unit(2, 0)).isApprox(inverse.col(0), 0.1));
}

TEST_CASE("a run goes on after an exception from f") {
  for_each_method([](auto method) {
    for (const int failing_call : {1, 2, 9}) {
      int calls = 0;
      const Function f = [&](const VectorXd& x, VectorXd& g) {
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
  Minimizer minimizer(rosenbrock(), VectorXd::Zero(2), Bfgs{}, options);
  reenter = [&] { minimizer.step(); };
  CHECK_THROWS_AS(minimizer.step(), std::invalid_argument);
  reenter = [&] { minimizer.resume({}); };
  CHECK_THROWS_AS(minimizer.step(), std::invalid_argument);
  reenter = [] {};
  check_ones(minimizer.run());
}

TEST_CASE("max_move keeps each point near an earlier one, rounding included") {
  using Eigen::Vector2f;
  MinimizeOptions<Vector2f> options;
  options.max_move = 0.1;
  std::vector<Eigen::Vector2d> seen;
  double longest = 0;
  const auto f = [&](const Vector2f& x, Vector2f& g) {
    double nearest = seen.empty() ? 0 : detail::infinity;
    for (const Eigen::Vector2d& earlier : seen)
      nearest = std::min(nearest, (x.cast<double>() - earlier).cwiseAbs().maxCoeff());
    longest = std::max(longest, nearest);
    seen.emplace_back(x.cast<double>());
    return Rosenbrock<Vector2f>{}(x, g);
  };
  check_ones(minimize(f, Vector2f(-3, 4), Bfgs{}, options), 3e-3);
  CHECK(longest <= 0.1);
  CHECK(longest > 0.099);
  for (const double bad : {0.0, -1.0, detail::not_a_number, 1e-9}) {
    options.max_move = bad;
    CHECK_THROWS_AS(minimize(f, Vector2f(-3, 4), Bfgs{}, options), std::invalid_argument);
  }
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
