// The public factor, against Eigen's dense algebra.

#include "thalweg/cholesky.hpp"

#include <doctest/doctest.h>

#include <Eigen/Cholesky>
#include <complex>

#include "laplacian.hpp"

namespace {

using Sparse = Eigen::SparseMatrix<double>;
using thalweg::cholesky;
using thalweg::Status;
using thalweg::Triangle;

template <class Scalar>
using Dense = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

template <class Scalar>
void check_factor(const thalweg::CholeskyFactor<Scalar>& factor, const Dense<Scalar>& a) {
  const auto precision = 1000 * Eigen::NumTraits<Scalar>::epsilon();
  REQUIRE(factor.success());
  const auto p = factor.permutation();
  const Dense<Scalar> l = (p * a * p.transpose()).llt().matrixL();
  const Dense<Scalar> inverse = a.llt().solve(Dense<Scalar>::Identity(a.rows(), a.rows()));
  const Dense<Scalar> b = Dense<Scalar>::Random(a.rows(), 9);
  CHECK(Dense<Scalar>(factor.lower()).isApprox(l, precision));
  CHECK(factor.logdet() == doctest::Approx(2 * l.diagonal().real().array().log().sum()));
  CHECK(factor.solve(b).isApprox(inverse * b, precision));
  CHECK((l * factor.solve_lower(b.col(0))).isApprox(p * b.col(0), precision));
  CHECK((l.adjoint() * (p * factor.solve_upper(b))).isApprox(b, precision));
  CHECK(factor.inverse_diagonal().isApprox(inverse.diagonal().real(), precision));
  CHECK(Dense<Scalar>(factor.selected_inverse().cwiseProduct(a))
            .isApprox(inverse.cwiseProduct(a), precision));
}

}  // namespace

TEST_SUITE_BEGIN("cholesky");

TEST_CASE_TEMPLATE("sparse and dense factors", Scalar, double, float, std::complex<double>) {
  const auto a = laplacian<Eigen::SparseMatrix<Scalar>>(std::is_same_v<Scalar, double> ? 16 : 8);
  const Dense<Scalar> dense = a;
  check_factor(cholesky(a), dense);
  check_factor(cholesky(dense), dense);
  check_factor(cholesky(a.template triangularView<Eigen::Upper>(), {Triangle::upper}), dense);
}

TEST_CASE("views, blocks and expressions") {
  const auto a = laplacian<Sparse>(5);
  const Dense<double> dense = a;
  check_factor(cholesky(a.selfadjointView<Eigen::Lower>()), dense);
  check_factor(cholesky(a * a), Dense<double>(dense * dense));
  check_factor(cholesky(dense.topLeftCorner(7, 7)), Dense<double>(dense.topLeftCorner(7, 7)));
  check_factor(cholesky(Eigen::Matrix2d::Zero(), {Triangle::lower, 2}),
               Dense<double>(2 * Eigen::Matrix2d::Identity()));
}

TEST_CASE("the fronts of a large inverse stay within their memory") {
  const auto a = laplacian<Sparse>(130);
  const auto factor = cholesky(a);
  CHECK(factor.selected_inverse().cwiseProduct(a).sum() ==
        doctest::Approx(130 * 130).epsilon(1e-12));
  const auto failed = cholesky(a, {Triangle::both, -0.002});
  REQUIRE(failed.status() == Status::not_positive_definite);
  const Eigen::VectorXd v = failed.direction();
  CHECK(v.dot(a * v) < 0.002 * v.squaredNorm());
}

TEST_CASE("a pattern may be analysed from one triangle") {
  const auto a = laplacian<Sparse>(12);
  thalweg::CholeskyFactor<> factor;
  factor.analyze(Sparse(a.triangularView<Eigen::Lower>()));
  const auto order = factor.permutation();
  factor.update(a);
  CHECK(factor.permutation().indices() == order.indices());
  check_factor(factor, Dense<double>(a));
}

TEST_CASE("a failure is a status, and the next update works") {
  const auto a = laplacian<Sparse>(6);
  thalweg::CholeskyFactor<> factor;
  CHECK_FALSE(factor.success());
  factor.analyze(a);
  CHECK(factor.status() == Status::stopped);
  CHECK_FALSE(factor.update(-a));
  CHECK(factor.status() == Status::not_positive_definite);
  CHECK(factor.direction().dot(a * factor.direction()) > 0);
  CHECK(std::isnan(factor.logdet()));
  CHECK(factor.solve(Eigen::VectorXd::Ones(36)).array().isNaN().all());
  CHECK(factor.inverse_diagonal().array().isNaN().all());
  CHECK(factor.lower().nonZeros() == 0);
  CHECK(factor.update(a));
  CHECK(factor.direction().size() == 0);
  CHECK_FALSE(factor.update(a / 0.0));
  CHECK(factor.status() == Status::non_finite);
  CHECK(factor.message() == "A must be finite, but A[0, 0] is inf");
  CHECK(factor.update(a));

  CHECK_THROWS_AS(factor.update(Sparse(a.triangularView<Eigen::Lower>())), std::invalid_argument);
  CHECK_THROWS_AS(factor.update(Sparse(2, 3)), std::invalid_argument);
  CHECK_THROWS_AS(static_cast<void>(factor.solve(Eigen::Vector2d(1, 1))), std::invalid_argument);
  check_factor(factor, Dense<double>(a));
}

TEST_SUITE_END();
