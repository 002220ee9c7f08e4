// with_autodiff in minimisations and fits.

#include "thalweg/autodiff.hpp"

#include <doctest/doctest.h>

#include <functional>
#include <stdexcept>

// After Eigen.
#include "allocations.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::VectorXd;

namespace {

const auto rosenbrock = [](const auto& x) {
  const auto head = x.head(x.size() - 1).array();
  return (100 * (x.tail(x.size() - 1).array() - head.square()).square() + (1 - head).square())
      .sum();
};

MatrixXd hessian_of_rosenbrock(const VectorXd& x) {
  MatrixXd h = MatrixXd::Zero(x.size(), x.size());
  for (Index i = 0; i + 1 < x.size(); ++i) {
    h(i, i) += 1200 * x[i] * x[i] - 400 * x[i + 1] + 2;
    h(i + 1, i + 1) += 200;
    h(i, i + 1) = h(i + 1, i) = -400 * x[i];
  }
  return h;
}

using Samples = Eigen::Matrix<double, 12, 1>;

Samples times() { return Samples::LinSpaced(0, 2); }
Samples signal(double rate = 1.5) { return 2 * (-rate * times()).array().exp(); }

template <class Fit>
void check_decay(const Fit& fit) {
  REQUIRE(fit.success());
  CHECK((fit.x - Vector2d(2, 1.5)).norm() < 1e-8);
  const Samples fall = (-fit.x[1] * times()).array().exp();
  CHECK((fit.jacobian.col(0) - fall).norm() < 1e-14);
  CHECK((fit.jacobian.col(1) + fit.x[0] * times().cwiseProduct(fall)).norm() < 1e-14);
}

namespace ceres = thalweg::dual_math;

struct TinyDecay {
  double fastest = INFINITY;  ///< The rate beyond which it is undefined.
  int written = 12;
  mutable int calls = 0;
  mutable int refusals = 0;

  [[nodiscard]] int NumResiduals() const { return 12; }  // NOLINT(readability-identifier-naming)

  template <class T>
  bool operator()(const T* p, T* r) const {
    ++calls;
    if (p[1] > T(fastest)) return ++refusals, false;
    for (int i = 0; i < written; ++i) r[i] = p[0] * ceres::exp(-p[1] * times()[i]) - T(signal()[i]);
    return true;
  }
};

}  // namespace

TEST_SUITE_BEGIN("autodiff");

TEST_CASE("a small objective is minimised with its exact Hessian, and no allocation") {
  const auto f = with_autodiff(rosenbrock);
  const Vector2d x0(-1.2, 1);
  MinimizeResult<Vector2d> result;
  CHECK(allocations_in([&] { result = minimize(f, x0); }) == 0);
  REQUIRE(result.success());
  CHECK((result.x - Vector2d::Ones()).norm() < 1e-6);
  CHECK(result.evaluations.hessians > 0);
  CHECK(check_gradient(f, x0).passed);
  const auto errors = covariance(f, result.x);
  REQUIRE(errors.success());
  CHECK((errors.matrix * hessian_of_rosenbrock(result.x)).isIdentity(1e-11));

  Eigen::Vector2f g;
  f(Eigen::Vector2f(2, 1), g);
  CHECK(g == Eigen::Vector2f(2402, -600));
}

TEST_CASE("a larger objective is differentiated in blocks") {
  const auto f = with_autodiff(rosenbrock).second_order();
  using Fixed = Eigen::Matrix<double, 21, 1>;
  const Fixed x = Fixed::LinSpaced(0.5, 1.5);
  const Fixed v = Fixed::LinSpaced(-1, 2);
  Fixed g;
  Fixed product;
  CHECK(allocations_in([&] { f(x, g), f.hessian_product(x, v, product); }) == 0);
  CHECK(product.isApprox(hessian_of_rosenbrock(x) * v, 1e-14));

  const VectorXd x0 = x;
  CHECK(check_gradient(f, x0).given.isApprox(g, 1e-14));
  CHECK(check_gradient(f, x0).passed);
  const auto first_order = minimize(with_autodiff(rosenbrock), x0);
  CHECK(first_order.evaluations.hessians == 0);
  for (const auto& result : {first_order, minimize(f, x0), minimize(f, x0, Newton{})}) {
    REQUIRE(result.success());
    CHECK((result.x - Fixed::Ones()).norm() < 1e-5);
    CHECK((covariance(f, result.x).matrix * hessian_of_rosenbrock(result.x)).isIdentity(1e-10));
  }
}

TEST_CASE("residuals may be returned or set, and at a fixed size do not allocate") {
  const auto returned = with_autodiff([t = times(), y = signal()](const auto& p) {
    return (p[0] * (-p[1] * t).array().exp() - y.array()).eval();
  });
  LeastSquaresResult<12, 2> fit;
  CHECK(allocations_in([&] { fit = least_squares(returned, Vector2d(1, 1)); }) == 0);
  check_decay(fit);

  constexpr Index n = 11;
  const MatrixXd a = MatrixXd::Random(30, n);
  const VectorXd truth = VectorXd::LinSpaced(n, -0.3, 0.3);
  const VectorXd y = (a * truth).array().exp();
  const auto set =
      with_autodiff([&](const auto& p, auto& r) { r = (a * p).array().exp() - y.array(); });
  const auto wide = least_squares(set, VectorXd::Zero(n));
  REQUIRE(wide.success());
  CHECK((wide.x - truth).norm() < 1e-8);
  CHECK(wide.jacobian.isApprox((a * wide.x).array().exp().matrix().asDiagonal() * a, 1e-14));
}

TEST_CASE("residuals in TinySolver's form") {
  const Vector2d x0(1, 1);
  TinyDecay decay;
  const auto fixed = with_autodiff<12, 2>(std::ref(decay));
  LeastSquaresResult<12, 2> fit;
  CHECK(allocations_in([&] { fit = least_squares(fixed, x0); }) == 0);
  check_decay(fit);
  // One call serves the residuals and the Jacobian.
  CHECK(decay.calls < fit.evaluations.values + fit.iterations);

  const auto dynamic = with_autodiff<Eigen::Dynamic, 2>(decay);
  check_decay(least_squares(dynamic, VectorXd(x0)));
  CHECK_THROWS_WITH_AS(least_squares(dynamic, VectorXd::Ones(3)),
                       doctest::Contains("x has length 3, but there are 2 parameters"),
                       std::invalid_argument);

  SUBCASE("a fit steps back from where they are undefined") {
    decay.fastest = 1.6;
    check_decay(least_squares(fixed, Vector2d(0.2, 0.1)));
    CHECK(decay.refusals > 0);
    CHECK(least_squares(fixed, Vector2d(1, 2)).status == Status::non_finite);
  }
  SUBCASE("one that is not set is named") {
    decay.written = 11;
    fit = least_squares(fixed, x0);
    CHECK(fit.status == Status::non_finite);
    CHECK(fit.residual == 11);
  }
}

TEST_CASE("batches") {
  const auto residuals = [](Index k, const auto& p) {
    const Samples y = signal(1 + static_cast<double>(k));
    return (p[0] * (-p[1] * times()).array().exp() - y.array()).eval();
  };
  const auto cost = [&](Index k, const auto& p) { return residuals(k, p).square().sum(); };
  const Eigen::Matrix2Xd starts = Eigen::Matrix2Xd::Constant(2, 3, 1.2);
  const auto fits = least_squares_batch(with_autodiff(residuals), starts);
  const auto minima = minimize_batch(with_autodiff(cost), starts);
  for (int k = 0; k < 3; ++k) {
    CHECK((fits[k].x - Vector2d(2, 1 + k)).norm() < 1e-8);
    CHECK((fits[k].jacobian.col(0) - signal(fits[k].x[1]) / 2).norm() < 1e-14);
    CHECK((minima[k].x - Vector2d(2, 1 + k)).norm() < 1e-5);
  }
}

TEST_SUITE_END();
