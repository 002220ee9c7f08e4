#include <doctest/doctest.h>

#include <vector>

#include "thalweg/solve.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::VectorXd;

namespace {

Eigen::SparseMatrix<double> cube(int side) {
  const int n = side * side * side;
  std::vector<Eigen::Triplet<double>> entries;
  for (int i = 0; i < n; ++i) {
    entries.emplace_back(i, i, 6);
    for (const int stride : {1, side, side * side}) {
      if (i / stride % side == 0) continue;
      entries.emplace_back(i, i - stride, -1);
      entries.emplace_back(i - stride, i, -1);
    }
  }
  Eigen::SparseMatrix<double> a(n, n);
  a.setFromTriplets(entries.begin(), entries.end());
  return a;
}

template <class Matrix, class Result>
void check_residual(const Matrix& a, const VectorXd& b, const Result& result) {
  INFO(result.message());
  CHECK(result.success());
  CHECK((b - a * result.x).norm() <= 1.01e-8 * b.norm());
}

}  // namespace

TEST_SUITE_BEGIN("solve");

TEST_CASE("a tall matrix agrees with Eigen") {
  const Index n = 4099;
  const MatrixXd q = MatrixXd::Random(n, 5);
  const MatrixXd u = MatrixXd::Random(5, 3);
  detail::TallMatrix<double> tall(n, 5, 7);
  for (Index k = 0; k < 5; ++k) VectorXd::Map(tall[k], n) = q.col(k);
  const VectorXd v = VectorXd::Random(n);
  VectorXd along(5);
  tall.project(5, v.data(), along.data());
  CHECK(along.isApprox(q.transpose() * v));
  VectorXd sum = v;
  tall.add_to(5, -2, along.data(), sum.data());
  CHECK(sum.isApprox(v - 2 * q * along));
  tall.recombine(5, 3, u.data());
  for (Index k = 0; k < 3; ++k) CHECK(VectorXd::Map(tall[k], n).isApprox(q * u.col(k)));
}

// Under a sanitizer this also shows that a preconditioner borrows nothing from an earlier matrix.
TEST_CASE("a preconditioner outlives the matrix that it was made for") {
  const Eigen::SparseMatrix<double> line = cube(11);
  const Eigen::SparseMatrix<double> stiff = line * line * line;
  for (const auto& a : {stiff, cube(44)}) {
    LinearSolver solver(a);
    const VectorXd b = a * VectorXd::Random(a.rows());
    check_residual(a, b, solver.solve(b));
    Eigen::SparseMatrix<double> next = 1.1 * a;
    next.diagonal() *= 1 + 1e-6;
    solver.update(next);
    const auto result = solver.solve(b);
    check_residual(next, b, result);
    CHECK(result.iterations > 1);
  }
}

TEST_CASE("recycling shortens a sequence") {
  const Eigen::SparseMatrix<double> a = cube(10);
  const auto iterations_with = [&](Index recycle) {
    LinearSolver solver(a, Jacobi{}, Reuse{std::nullopt, recycle});
    Index total = 0;
    for (int step = 0; step < 30; ++step) {
      const VectorXd b = (VectorXd::LinSpaced(a.rows(), 0, 9).array() + 0.05 * step).sin().exp();
      const auto result = solver.solve(b);
      check_residual(a, b, result);
      total += result.iterations;
    }
    return total;
  };
  CHECK(2 * iterations_with(12) < iterations_with(0));
  CHECK_THROWS_AS(LinearSolver(a, Automatic{}, Reuse{0}), std::invalid_argument);
}

TEST_CASE("a low-rank preconditioner, from rows and from products") {
  const MatrixXd u = MatrixXd::Random(301, 10);
  const MatrixXd a = u * u.transpose() + 1e-3 * MatrixXd::Identity(301, 301);
  const VectorXd b = VectorXd::Random(301);
  const auto product = [&](const auto& x, auto& y) { y = a * x; };
  for (const auto& result : {solve(a, b, {}, Nystrom{}), solve(product, b, {}, Nystrom{20})}) {
    check_residual(a, b, result);
    CHECK(result.iterations < 20);
  }
}
