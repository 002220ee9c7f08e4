#include "thalweg/least_squares.hpp"

#include <doctest/doctest.h>

#include <array>
#include <stdexcept>
#include <string>

#include "thalweg/standard_errors.hpp"

using namespace thalweg;
using Eigen::Vector2d;
using Eigen::VectorXd;

namespace {

using Samples = Eigen::Matrix<double, 12, 1>;

Samples times() { return Samples::LinSpaced(0, 2); }
Samples decay(const Vector2d& p) { return p[0] * (-p[1] * times()).array().exp(); }

/// It sizes r only if that is empty.
void sinh_less_one(const VectorXd& x, VectorXd& r) {
  if (r.size() == 0) r.resize(x.size());
  r.head(x.size()) = x.array().sinh() - 1;
  r.tail(r.size() - x.size()).fill(3);
}

}  // namespace

TEST_SUITE_BEGIN("least_squares");

TEST_CASE("a batch of fits") {
  const Samples signal = decay({2, 1.5});
  const auto scaled = [&](Index k, const Vector2d& p) -> Samples {
    return decay(p) - static_cast<double>(k + 1) * signal;
  };
  const auto fits = least_squares_batch(scaled, Eigen::Matrix2Xd::Ones(2, 20));
  for (int k = 0; k < 20; ++k) CHECK(fits[k].x.isApprox(Vector2d(2 * (k + 1), 1.5), 1e-9));
}

TEST_CASE("lines with one slope, and the errors of a fit that has no covariance") {
  constexpr Index lines = 1100;
  // Each is seen at t = -1, 0 and 1, with errors of size 1. The slope is the last parameter.
  std::vector<Eigen::Triplet<double>> entries;
  for (int i = 0; i < 3 * lines; ++i) {
    entries.emplace_back(i, i / 3, 1);
    entries.emplace_back(i, lines, i % 3 - 1);
  }
  SparseJacobian design(3 * lines, lines + 1);
  design.setFromTriplets(entries.begin(), entries.end());
  const VectorXd truth = VectorXd::LinSpaced(lines + 1, 1, 2);
  const auto residuals = [&](const VectorXd& x) -> VectorXd { return design * (x - truth); };
  LeastSquaresOptions<VectorXd> options;
  options.absolute_sigma = true;
  options.jac_sparsity = design;
  const auto fit = least_squares(residuals, VectorXd::Zero(lines + 1), options);
  CHECK(fit.x.isApprox(truth, 1e-9));
  CHECK(!fit.covariance.success());
  const Vector2d variances(1.0 / 3, 1.0 / (2 * lines));
  CHECK(standard_errors(fit, {7, lines}).isApprox(variances.cwiseSqrt(), 1e-6));
  CHECK_THROWS_AS(standard_errors(fit, {lines + 1}), std::invalid_argument);
}

TEST_CASE("Jacobians that are sparse, or products, or differences in a pattern") {
  constexpr Index n = 50;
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
  for (const auto& fit : {least_squares(with_jacobian(sinh_less_one, sparse), x0),
                          least_squares(with_jacobian(sinh_less_one, products), x0),
                          least_squares(sinh_less_one, x0, options)}) {
    CHECK(fit.success());
    CHECK(fit.x.isApproxToConstant(std::asinh(1.0), 1e-9));
    CHECK(fit.evaluations.values < n);
  }
}

TEST_CASE("residual_count gives r its length") {
  const VectorXd x0 = VectorXd::Zero(2);
  LeastSquaresOptions<VectorXd> options;
  options.residual_count = 5;
  const auto fit = least_squares(sinh_less_one, x0, options);
  CHECK(fit.success());
  CHECK((fit.x.array() - std::asinh(1.0)).abs().maxCoeff() <
        1e-4 * fit.covariance.standard_errors()[0]);
  CHECK(fit.residuals.size() == 5);
  CHECK(fit.value == doctest::Approx(13.5));

  options.residual_count = -1;
  CHECK_THROWS_WITH_AS(least_squares(sinh_less_one, x0, options),
                       "residual_count must not be negative, but is -1", std::invalid_argument);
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

TEST_CASE("an orthogonal factor gives the shortest damped solution, for any shape and rank") {
  using Eigen::MatrixXd;
  for (const auto& [m, n, rank] :
       {std::array<Index, 3>{300, 7, 7}, {9, 9, 4}, {3, 12, 3}, {5, 4, 0}}) {
    const MatrixXd a = MatrixXd::Random(m, rank) * MatrixXd::Random(rank, n);
    detail::OrthogonalFactor<-1> factor;
    factor.factorise(m, n, [&, columns = n](Index top, Index count, double* block) {
      MatrixXd::Map(block, count, columns) = a.middleRows(top, count);
    });
    CHECK(factor.rank() == rank);
    const VectorXd wanted = a.transpose() * VectorXd::Random(m);
    for (const double damping : {0.0, 0.3}) {
      VectorXd x = a.transpose() * (a * wanted) + damping * wanted;
      factor.solve(damping, x.data(), x.data());
      CHECK((x - wanted).norm() <= 1e-9 * wanted.norm());
    }
  }
}

TEST_CASE("a fit of fixed size through Unix times, with known errors") {
  const Samples t = times().array() + 1.7e9;
  // The curvature is symmetric about the middle, so the best slope is still 1.
  const Samples y = times().array() + (times().array() - 1).square();
  const auto line = [&](const Vector2d& p) -> Samples {
    return p[0] * t.array() + p[1] - y.array();
  };
  LeastSquaresOptions<Vector2d> options;
  options.absolute_sigma = true;
  const auto fit = least_squares(line, Vector2d(3, 1), options);
  REQUIRE(fit.covariance.success());
  CHECK(fit.x[0] == doctest::Approx(1).epsilon(1e-3));
  CHECK(fit.remaining_decrease < 1e-5);
  const double spread = (times().array() - times().mean()).matrix().norm();
  CHECK(fit.covariance.standard_errors()[0] == doctest::Approx(1 / spread).epsilon(1e-3));
}

TEST_CASE("a failure names the residual or the parameter") {
  Samples signal = decay({2, 1.5});
  const auto unused = least_squares(
      [&](const Vector2d& p) -> Samples { return decay({p[0], 1}) - signal; }, Vector2d(1, 1));
  CHECK(unused.covariance.parameter == 1);
  CHECK(unused.covariance.message().find("parameter 1") != std::string::npos);
  signal[7] = detail::not_a_number;
  const auto undefined = least_squares(
      [&](const Vector2d& p) -> Samples { return decay(p) - signal; }, Vector2d(1, 1));
  CHECK(undefined.residual == 7);
  CHECK(undefined.message().find("residual 7") != std::string::npos);
}

TEST_SUITE_END();
