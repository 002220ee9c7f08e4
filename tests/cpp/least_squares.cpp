#include "thalweg/least_squares.hpp"

#include <doctest/doctest.h>

#include <stdexcept>

#include "allocations.hpp"

using namespace thalweg;
using Eigen::Vector2d;
using Eigen::VectorXd;

namespace {

using Samples = Eigen::Matrix<double, 12, 1>;

Samples times() { return Samples::LinSpaced(0, 2); }
Samples decay(const Vector2d& p) { return p[0] * (-p[1] * times()).array().exp(); }

}  // namespace

TEST_SUITE_BEGIN("least_squares");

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

  const auto scaled = [&](Index k, const Vector2d& p) -> Samples {
    return decay(p) - static_cast<double>(k + 1) * signal;
  };
  const auto fits = least_squares_batch(scaled, Eigen::Matrix2Xd::Ones(2, 20));
  for (int k = 0; k < 20; ++k) CHECK(fits[k].x.isApprox(Vector2d(2 * (k + 1), 1.5), 1e-9));
}

TEST_CASE("Jacobians that are sparse, or products, or differences in a pattern") {
  constexpr Index n = 50;
  const auto residuals = [](const VectorXd& x, VectorXd& r) { r = x.array().sinh() - 1; };
  const auto sparse = [](const VectorXd& x, SparseJacobian& j) {
    for (Index i = 0; i < n; ++i) j.coeffRef(i, i) = std::cosh(x[i]);
  };
  const auto products = [](const VectorXd& x, MatrixProducts& j) {
    j.times = j.transpose_times = [x](const VectorXd& v) -> VectorXd {
      return x.array().cosh() * v.array();
    };
  };
  LeastSquaresOptions<VectorXd> options;
  options.jac_sparsity.emplace(n, n).setIdentity();
  const VectorXd x0 = VectorXd::LinSpaced(n, -1, 2);
  for (const auto& fit : {least_squares(with_jacobian(residuals, sparse), x0),
                          least_squares(with_jacobian(residuals, products), x0),
                          least_squares(residuals, x0, options)}) {
    CHECK(fit.success());
    CHECK(fit.x.isApproxToConstant(std::asinh(1.0), 1e-9));
    CHECK(fit.evaluations.values < n);
  }
}

TEST_CASE("a weighted line through three points, from every kind of matrix") {
  const Eigen::MatrixXd a{{1, 0}, {1, 1}, {1, 2}};
  const Eigen::Vector3d b(0, 2, 1);
  LstsqOptions options;
  options.weights = Eigen::Vector3d(1, 2, 1);
  const MatrixProducts products{3, 2, [&](const VectorXd& x) -> VectorXd { return a * x; },
                                [&](const VectorXd& y) -> VectorXd { return a.transpose() * y; }};
  const Eigen::SparseMatrix<double> sparse = a.sparseView();
  for (const auto& result : {lstsq(a, b, options, Jacobi{}), lstsq(sparse, b, options, Jacobi{}),
                             lstsq(products, b, options, NoPreconditioner{})}) {
    CHECK(result.success());
    CHECK(result.x.isApprox(Vector2d(0.75, 0.5)));
  }
  CHECK(lstsq(a, a, {}, Cholesky{}).x.isIdentity(1e-9));
  CHECK_THROWS_AS(lstsq(a, Vector2d(1, 2), {}, Jacobi{}), std::invalid_argument);
}

TEST_SUITE_END();
