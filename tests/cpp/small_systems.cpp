// Systems that the automatic choice factorises at once.

#include <doctest/doctest.h>

#include <Eigen/Cholesky>
#include <algorithm>
#include <random>
#include <string>
#include <vector>

#include "allocations.hpp"
#include "thalweg/solve.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using Sparse = Eigen::SparseMatrix<double>;

namespace {

/// Calls check(result) for each way in which a small system can be handed over.
template <int N, class Check>
void in_every_form(const Eigen::Matrix<double, N, N>& a, const Eigen::Matrix<double, N, 1>& b,
                   const Check& check) {
  const auto report = [&](const char* form, const auto& result) {
    INFO(std::string(form), ": ", result.message());
    check(result, VectorXd(result.x));
  };
  SolveOptions recorded;
  recorded.history = true;
  report("fixed", solve(a, b));
  report("fixed, with a history", solve(a, b, recorded));
  report("dynamic", solve(MatrixXd(a), VectorXd(b)));
  report("dynamic, with a history", solve(MatrixXd(a), VectorXd(b), recorded));
  report("sparse", solve(Sparse(a.sparseView(0, 0)), VectorXd(b)));
  report("solver", LinearSolver(MatrixXd(a)).solve(VectorXd(b)));
}

/// Diagonally dominant, with about half of the band filled.
Sparse random_band(int n, int width) {
  std::mt19937 random(n + width);
  std::vector<Eigen::Triplet<double>> entries;
  for (int i = 0; i < n; ++i) {
    entries.emplace_back(i, i, 1e-3);
    for (int j = std::max(i - width, 0); j < i; ++j) {
      if (j + 1 < i && random() % 2 == 0) continue;
      const double link = 1 + static_cast<double>(random() % 8);
      entries.insert(entries.end(), {{i, j, -link}, {j, i, -link}, {i, i, link}, {j, j, link}});
    }
  }
  Sparse a(n, n);
  a.setFromTriplets(entries.begin(), entries.end());
  return a;
}

template <class Result, class Vector>
void check_direct(const Result& result, const Vector& x, double tolerance = 1e-8) {
  INFO(result.message());
  CHECK(result.success());
  CHECK(result.iterations == 1);
  CHECK(std::string(result.preconditioner) == "cholesky");
  CHECK((result.x - x).norm() <= tolerance * x.norm());
}

}  // namespace

TEST_SUITE_BEGIN("solve");

TEST_CASE("a small residual does not hide a wrong x in a small system") {
  for (const double gap : {1e-7, 1e-9, 1e-11, 1e-13}) {
    const Eigen::Matrix2d a{{1, 1 - gap}, {1 - gap, 1}};
    const Eigen::Vector2d expected(2, 0);
    in_every_form<2>(a, a * expected, [&](const SolveReport& report, const VectorXd& x) {
      CHECK(report.success());
      CHECK((x - expected).norm() < 1e-14 / gap);
    });
  }
}

TEST_CASE("small systems in any units") {
  const Eigen::Matrix3d plain{{4, 1, 0}, {1, 3, 1}, {0, 1, 2}};
  const Eigen::Vector3d y(1, 2, 3);
  for (const Eigen::Vector3d& units :
       {Eigen::Vector3d(1e-60, 1, 1e60), Eigen::Vector3d(1e140, 1e140, 1e140),
        Eigen::Vector3d(1e-140, 1e-140, 1e-140)}) {
    const Eigen::Matrix3d a = units.asDiagonal() * plain * units.asDiagonal();
    for (const double size : {1e-100, 1.0, 1e100}) {
      const Eigen::Vector3d b = size * units.cwiseProduct(plain * y);
      in_every_form<3>(a, b, [&](const SolveReport& report, const VectorXd& x) {
        CHECK(report.success());
        CHECK((x.cwiseProduct(units) / size - y).norm() < 1e-12);
      });
    }
  }
}

TEST_CASE("a right x is kept where the rounding of a row in large units exceeds b") {
  const Eigen::Matrix3d plain{{4, -1, 0}, {-1, 4, -1}, {0, -1, 4}};
  const Eigen::Vector3d units(1.1e30, 1.1, 1.3e15);
  const Eigen::Vector3d exact = plain.llt().solve(units.cwiseInverse()).cwiseQuotient(units);
  const Eigen::Matrix3d a = units.asDiagonal() * plain * units.asDiagonal();
  in_every_form<3>(a, Eigen::Vector3d::Ones(), [&](const SolveReport& report, const VectorXd& x) {
    CHECK(report.success());
    CHECK((x - exact).cwiseQuotient(exact).norm() < 1e-10);
  });
}

TEST_CASE("small systems that are singular or indefinite") {
  const auto expect = [](Status status) {
    return [status](const SolveReport& report, const VectorXd& x) {
      CHECK(report.status == status);
      CHECK(x.allFinite());
    };
  };
  const Eigen::Matrix3d ring{{2, -1, -1}, {-1, 2, -1}, {-1, -1, 2}};
  in_every_form<3>(ring, {3, 0, -3}, [](const SolveReport& report, const VectorXd& x) {
    CHECK(report.success());
    CHECK((x - Eigen::Vector3d(1, 0, -1)).norm() < 1e-5);
  });
  in_every_form<3>(ring, {1, 0, 0}, expect(Status::unbounded));
  in_every_form<3>(0.1 * ring, {1, 0, 0}, expect(Status::unbounded));
  in_every_form<2>(Eigen::Matrix2d{{1, 0}, {0, 0}}, {1, 1}, expect(Status::unbounded));
  in_every_form<2>(Eigen::Matrix2d{{1, 0}, {0, 0}}, {1, 0}, expect(Status::converged));
  in_every_form<2>(Eigen::Matrix2d{{1, 2}, {2, 1}}, {1, 0}, expect(Status::not_positive_definite));
  in_every_form<2>(Eigen::Matrix2d{{-2, 1}, {1, -2}}, {1, 0},
                   expect(Status::not_positive_definite));
  in_every_form<2>(Eigen::Matrix2d{{1, 2}, {2, 1}}, {0, 0}, expect(Status::converged));
}

TEST_CASE("a fixed-size solve tells what rounding keeps it from") {
  using Matrix = Eigen::Matrix<double, 10, 10>;
  using Vector = Eigen::Matrix<double, 10, 1>;
  const Matrix hilbert =
      Matrix::NullaryExpr([](Index i, Index j) { return 1.0 / double(i + j + 1); });
  const Vector b = Vector::Unit(9);
  SolveResult<Vector> result;
  CHECK(allocations_in([&] { result = solve(hilbert, b); }) == 0);
  CHECK(result.success());
  CHECK(result.criterion == SolveCriterion::rounding);
  const Vector x = hilbert.cast<long double>().llt().solve(b.cast<long double>()).cast<double>();
  CHECK((result.x - x).norm() < 1e-5 * x.norm());
  SolveOptions strict;
  strict.rtol = 1e-12;
  CHECK(solve(hilbert, b, strict).status == Status::stalled);
}

TEST_CASE("a fixed-size solve refuses bad values, or reports them if it may not check") {
  const Eigen::Matrix2d a{{2, 1}, {1, 2}};
  const Eigen::Vector2d b(1, 2);
  const Eigen::Matrix2d infinite{{detail::infinity, 1}, {1, 2}};
  const Eigen::Vector2d unknown(1, detail::not_a_number);
  CHECK_THROWS_WITH(solve(Eigen::Matrix2d{{2, 1}, {0.5, 2}}, b),
                    "A must be symmetric, but A[1, 0] is 0.5 and A[0, 1] is 1");
  CHECK_THROWS_WITH(solve(infinite, b), "A must be finite, but A[0, 0] is inf");
  CHECK_THROWS_WITH(solve(a, unknown), "b must be finite, but b[1] is nan");
  CHECK_THROWS_AS(solve(a, VectorXd::Ones(3)), std::invalid_argument);
  SolveOptions unchecked;
  unchecked.check = false;
  CHECK(solve(infinite, b, unchecked).status == Status::non_finite);
  CHECK(solve(a, unknown, unchecked).status == Status::non_finite);
  CHECK(solve(Eigen::Matrix2d(1e-300 * a), Eigen::Vector2d(1e300 * b)).status ==
        Status::non_finite);
}

TEST_CASE("small systems in single precision, complex numbers and views") {
  const Eigen::Matrix3cd root = Eigen::Matrix3cd::Random();
  const Eigen::Matrix3cd a = root * root.adjoint() + Eigen::Matrix3cd::Identity();
  const Eigen::Vector3cd z = Eigen::Vector3cd::Random();
  check_direct(solve(a, a * z), z);
  check_direct(solve(Eigen::Matrix<std::complex<double>, 3, 3, Eigen::RowMajor>(a), a * z), z);
  const Eigen::Matrix3f single = a.real().cast<float>();
  const Eigen::Vector3f x(1, 2, 3);
  check_direct(solve(single, single * x), x, 1e-5);
  const MatrixXd larger = random_band(9, 9);
  const VectorXd y = VectorXd::LinSpaced(4, 1, 2);
  check_direct(solve(larger.block<4, 4>(2, 2), larger.block<4, 4>(2, 2) * y), y);
  check_direct(solve(larger.block(2, 2, 4, 4), larger.block(2, 2, 4, 4) * y), y);
}

TEST_CASE("bands of every width and remainder, at every vector level") {
  for (const auto level :
       {detail::SimdLevel::portable, detail::SimdLevel::avx2, detail::SimdLevel::avx512}) {
    const detail::ScopedValue chosen(detail::active_simd_level(),
                                     std::min(level, detail::supported_simd_level()));
    for (const int n : {2, 3, 5, 40, 61, 62, 63}) {
      for (const int width : {1, 2, 3, 6, 7, 70}) {
        INFO(n, " rows, width ", width);
        const Sparse a = random_band(n, width);
        const MatrixXd x = MatrixXd::Random(n, 9);
        check_direct(solve(a, a * x.col(0)), x.col(0));
        check_direct(solve(MatrixXd(a), a * x.col(0)), x.col(0));
        CHECK(LinearSolver(a).solve(a * x).x.isApprox(x, 1e-8));
      }
    }
  }
}

TEST_CASE("a long band, and one whose unknowns are shuffled") {
  for (const int width : {1, 3}) {
    const Sparse a = random_band(50'000, width);
    const VectorXd x = VectorXd::Random(a.rows());
    check_direct(solve(a, a * x), x);
  }
  Eigen::PermutationMatrix<Eigen::Dynamic> order(1000);
  order.setIdentity();
  std::shuffle(order.indices().begin(), order.indices().end(), std::mt19937(order.size()));
  for (const int width : {1, 5}) {
    const Sparse shuffled = order * random_band(1000, width) * order.transpose();
    const VectorXd x = VectorXd::Random(1000);
    check_direct(solve(shuffled, shuffled * x), x);
  }
}

TEST_CASE("a singular band is factorised too, and gets the shortest solution") {
  Sparse a = random_band(5000, 2);
  a.diagonal() = a.diagonal().array().round();
  VectorXd x = VectorXd::Random(a.rows());
  x.array() -= x.mean();
  check_direct(solve(a, a * x), x, 1e-6);
}

TEST_CASE("a direct solver follows updates that are indefinite, or of another pattern") {
  const Sparse a = random_band(200, 6);
  const VectorXd x = VectorXd::Random(200);
  LinearSolver solver(a);
  solver.update(Sparse(3 * a));
  check_direct(solver.solve(3 * (a * x)), x);
  Sparse indefinite = a;
  indefinite.diagonal() *= 0.5;
  solver.update(indefinite);
  CHECK(solver.solve(x).status == Status::not_positive_definite);
  solver.update(a);
  CHECK(solver.solve(a * x).success());
  const Sparse wider = random_band(200, 11);
  solver.update(wider);
  check_direct(solver.solve(wider * x), x);
}

TEST_CASE("a small system obeys a named method or preconditioner") {
  const Sparse a = random_band(8, 2) + Sparse(VectorXd::Constant(8, 50).asDiagonal());
  const Eigen::Matrix<double, 8, 8> fixed = a;
  const Eigen::Matrix<double, 8, 1> b = VectorXd::Random(8);
  SolveOptions descent;
  descent.method = LinearMethod::steepest_descent;
  descent.rtol = 1e-2;
  for (const SolveReport& report :
       std::vector<SolveReport>{solve(a, VectorXd(b), {}, Jacobi{}), solve(fixed, b, {}, Jacobi{}),
                                solve(a, VectorXd(b), descent), solve(fixed, b, descent)}) {
    CHECK(report.success());
    CHECK(report.iterations > 1);
    CHECK(std::string(report.preconditioner) == "jacobi");
  }
}

TEST_SUITE_END();
