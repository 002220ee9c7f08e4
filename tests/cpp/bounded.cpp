#include <doctest/doctest.h>

#include <stdexcept>

#include "laplacian.hpp"
#include "thalweg/lstsq.hpp"
#include "thalweg/minimize.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::VectorXd;

namespace {

/// How far a step down the gradient moves x, once it is cut to the box. It is 0 at a minimiser.
double projected_step(const VectorXd& x, const VectorXd& gradient, const Bounds<VectorXd>& box) {
  return ((x - gradient).cwiseMax(box.lower).cwiseMin(box.upper) - x).norm();
}

Bounds<VectorXd> interval(Index n, double lower, double upper) {
  return {VectorXd::Constant(n, lower), VectorXd::Constant(n, upper)};
}

}  // namespace

TEST_SUITE_BEGIN("bounded");

TEST_CASE("dense least squares within bounds, tall and wide, for several right-hand sides") {
  for (const Index m : {5, 40}) {
    const MatrixXd a = MatrixXd::Random(m, 20);
    const MatrixXd b = 3 * MatrixXd::Random(m, 3);
    const auto box = interval(20, -0.1, 0.3);
    LstsqOptions options;
    options.bounds = box;
    const auto found = lstsq(a, b, options);
    CHECK(found.success());
    const MatrixXd gradient = a.transpose() * (a * found.x - b);
    for (Index k = 0; k < 3; ++k)
      CHECK(projected_step(found.x.col(k), gradient.col(k), box) < 1e-12);
    options.bounds = interval(20, 1, 0);
    CHECK_THROWS_AS(lstsq(a, b, options), std::invalid_argument);
  }
}

TEST_CASE("a sparse matrix, as a design and as a quadratic") {
  const Eigen::SparseMatrix<double> a = laplacian<Eigen::SparseMatrix<double>>(20);
  const VectorXd b = VectorXd::LinSpaced(a.rows(), -1, 1);
  const auto box = interval(a.cols(), 0, 5);
  LstsqOptions options;
  options.bounds = box;
  const auto fit = lstsq(a, b, options);
  CHECK(fit.success());
  CHECK(projected_step(fit.x, a.transpose() * (a * fit.x - b), box) < 1e-9);

  MinimizeOptions<VectorXd> within;
  within.bounds = box;
  const auto least = minimize(Quadratic(a, b), VectorXd::Zero(a.cols()), within);
  CHECK(least.success());
  CHECK(projected_step(least.x, a * least.x - b, box) < 1e-9);
}

TEST_SUITE_END();
