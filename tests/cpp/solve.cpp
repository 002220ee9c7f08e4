#include "thalweg/solve.hpp"

#include <doctest/doctest.h>

#include <fstream>
#include <map>
#include <sstream>
#include <string>
#include <vector>

#include "allocations.hpp"

using namespace thalweg;
using Eigen::MatrixXd;
using Eigen::VectorXd;

namespace {

template <class Scalar = double>
Eigen::SparseMatrix<Scalar> chain(int n, Scalar link = -1) {
  Eigen::SparseMatrix<Scalar> a(n, n);
  a.reserve(Eigen::VectorXi::Constant(n, 4));
  for (int i = 0; i < n; ++i) {
    a.insert(i, i) = 2.5;
    if (i == 0) continue;
    a.insert(i, i - 1) = link;
    a.insert(i - 1, i) = detail::conjugate(link);
  }
  return a;
}

template <class Result, class Vector>
void check_solution(const Result& result, const Vector& expected, double tolerance = 1e-6) {
  INFO(result.message());
  CHECK(result.success());
  CHECK((result.x - expected).norm() <= tolerance * expected.norm());
}

}  // namespace

TEST_SUITE_BEGIN("solve");

TEST_CASE("every kind of matrix and functor") {
  const int n = 30;
  const auto uncompressed = chain(n);
  const Eigen::SparseMatrix<double, Eigen::RowMajor, long> by_rows = uncompressed;
  const MatrixXd dense = uncompressed;
  MatrixXd padded = MatrixXd::Zero(n + 5, n + 5);
  padded.topLeftCorner(n, n) = dense;
  const Eigen::SparseMatrix<double> lower = uncompressed.triangularView<Eigen::Lower>();
  const VectorXd x = VectorXd::LinSpaced(n, 1, 2);
  const VectorXd b = dense * x;

  check_solution(solve(uncompressed, b), x);
  check_solution(solve(by_rows, b, 0.5 * x), x);
  check_solution(solve(Eigen::Map<const Eigen::SparseMatrix<double, Eigen::RowMajor, long>>(
                           n, n, by_rows.nonZeros(), by_rows.outerIndexPtr(),
                           by_rows.innerIndexPtr(), by_rows.valuePtr()),
                       b),
                 x);
  check_solution(solve(lower.selfadjointView<Eigen::Lower>(), b), x);
  check_solution(solve(dense, b, {}, NoPreconditioner{}), x);
  check_solution(solve(2 * dense, 2 * b), x);
  check_solution(solve(Eigen::Ref<const MatrixXd>(padded.topLeftCorner(n, n)), b), x);
  check_solution(solve([&](const auto& v, auto& y) { y = uncompressed * v; }, b), x);
  check_solution(solve([&](const VectorXd& v, VectorXd& y) { y = uncompressed * v; }, b), x);
  const auto halve = [](const VectorXd& r) { return r / 2; };
  check_solution(solve(dense, b, {}, halve), x);
}

TEST_CASE("single precision and complex numbers") {
  const Eigen::VectorXf x = Eigen::VectorXf::Ones(40);
  check_solution(solve(chain<float>(40), chain<float>(40) * x), x, 1e-4);
  const auto hermitian = chain<std::complex<double>>(40, {0.6, 0.8});
  const Eigen::VectorXcd z = Eigen::VectorXcd::Constant(40, {1, 2});
  check_solution(solve(hermitian, hermitian * z), z);
}

TEST_CASE("a fixed-size system allocates nothing") {
  const Eigen::Matrix3d a{{4, 1, 0}, {1, 3, 1}, {0, 1, 2}};
  const Eigen::Vector3d x(1, 2, 3);
  SolveResult<Eigen::Vector3d> result;
  CHECK(allocations_in([&] { result = solve(a, a * x); }) == 0);
  check_solution(result, x);
}

TEST_CASE("a solver allocates nothing between iterations, and takes new values") {
  const auto a = chain(20'000);
  const VectorXd x = VectorXd::LinSpaced(20'000, 1, 2);
  const VectorXd b = a * x;
  LinearSolver solver(a, Jacobi{});
  std::vector<long> counts;
  counts.reserve(1000);
  SolveOptions options;
  options.callback = [&](const SolveState<>& /*state*/) {
    counts.push_back(calls_of_new());
    return false;
  };
  check_solution(solver.solve(b, options), x);
  REQUIRE(counts.size() > 5);
  CHECK(counts.front() == counts.back());

  solver.update(Eigen::SparseMatrix<double>(2 * a));
  check_solution(solver.solve(b, x), VectorXd(x / 2));
}

TEST_CASE("every preconditioner, at every vector level, on one column and on many") {
  constexpr int side = 24;
  Eigen::SparseMatrix<double> a = chain(side * side, -0.5);
  for (int i = side; i < side * side; ++i)
    a.coeffRef(i, i - side) = a.coeffRef(i - side, i) = -0.75;
  const MatrixXd x = MatrixXd::Random(side * side, 11);
  const auto check = [&](const auto& preconditioner) {
    for (const auto level :
         {detail::SimdLevel::portable, detail::SimdLevel::avx2, detail::SimdLevel::avx512}) {
      const detail::ScopedValue chosen(detail::active_simd_level(),
                                       std::min(level, detail::supported_simd_level()));
      LinearSolver solver(a, preconditioner);
      const auto one = solver.solve(a * x.col(0));
      const auto many = solver.solve(a * x);
      check_solution(one, VectorXd(x.col(0)));
      CHECK_MESSAGE(many.success(), many.message());
      CHECK(many.x.isApprox(x, 1e-6));
      CHECK(std::abs(many.columns[0].iterations - one.iterations) <= 1);
    }
  };
  check(Automatic{});
  check(Jacobi{});
  check(BlockJacobi{5});
  check(Ssor{1.5});
  check(IncompleteCholesky{2});
  check(Chebyshev{});
  check(Amg{});
  check(Amg{MatrixXd::Ones(side * side, 2), 2});
  check(Cholesky{});
}

TEST_CASE("conjugate directions") {
  const MatrixXd a = chain(5);
  SolveOptions options;
  options.method = LinearMethod::conjugate_directions;
  options.directions = conjugate_basis(a, MatrixXd::Identity(5, 5));
  CHECK(MatrixXd(options.directions.transpose() * a * options.directions).isDiagonal());
  const VectorXd x = VectorXd::LinSpaced(5, 1, 2);
  check_solution(solve(a, a * x, options), x);
}

TEST_CASE("wrong arguments throw, and numerical outcomes do not") {
  const MatrixXd identity = MatrixXd::Identity(2, 2);
  const VectorXd b = VectorXd::Ones(2);
  CHECK_THROWS_AS(solve(MatrixXd{{2, 3}, {0, 2}}, b), std::invalid_argument);
  CHECK_THROWS_AS(solve(chain(3), b), std::invalid_argument);
  CHECK_THROWS_AS(solve(identity, b, VectorXd(3)), std::invalid_argument);
  SolveOptions options;
  options.rtol = -1;
  CHECK_THROWS_AS(solve(identity, b, options), std::invalid_argument);
  CHECK(solve(MatrixXd{{2, 0}, {0, -2}}, b).status == Status::not_positive_definite);
  CHECK(solve(MatrixXd(0, 0), VectorXd()).success());
}

TEST_CASE("diagonal matrices and 64-bit views stay sparse") {
  const int n = 200'000;
  const VectorXd d = VectorXd::LinSpaced(n, 1, 2);
  check_solution(solve(d.asDiagonal(), d), VectorXd::Ones(n));
  const Eigen::SparseMatrix<double, Eigen::ColMajor, long> whole = chain(n);
  const Eigen::SparseMatrix<double, Eigen::ColMajor, long> lower =
      whole.triangularView<Eigen::Lower>();
  const Eigen::DiagonalMatrix<double, Eigen::Dynamic> inverse(VectorXd::Constant(n, 0.4));
  check_solution(solve(lower.selfadjointView<Eigen::Lower>(), VectorXd(whole * d), {}, inverse), d);
}

TEST_CASE("a penalty hides nothing, in a fixed-size system either") {
  Eigen::Matrix<double, 6, 6> a = chain(6);
  a(0, 0) = 1e30;
  const Eigen::Matrix<double, 6, 1> x = VectorXd::LinSpaced(6, 1, 2);
  check_solution(solve(a, (a * x).eval()), x);
  const auto result = solve(MatrixXd(a), VectorXd(a * x), {}, NoPreconditioner{});
  check_solution(result, x);
  CHECK(result.criterion == SolveCriterion::residual);
}

TEST_CASE("a null space, found or given") {
  const int n = 50;
  for (const double link : {-1.0, 1.0}) {
    Eigen::SparseMatrix<double> a = chain(n, link);
    for (int i = 0; i < n; ++i) a.coeffRef(i, i) = i == 0 || i == n - 1 ? 1 : 2;
    const VectorXd null = VectorXd::NullaryExpr(n, [&](Index i) { return i % 2 == 0 ? 1 : -link; });
    VectorXd x = VectorXd::LinSpaced(n, 1, 2).array().square();
    x -= null * null.dot(x) / n;
    SolveOptions options;
    if (link > 0) options.null_space = null;
    check_solution(solve(a, VectorXd(a * x), options, Cholesky{}), x);
    const auto result = LinearSolver(a, Amg{}, 0, options.null_space).solve(a * x + null);
    CHECK(result.status == Status::unbounded);
    CHECK((result.x - x).norm() < 1e-5);
  }
}

TEST_CASE("the cases that Python also runs") {
  const std::map<std::string, LinearMethod> methods{
      {"cg", LinearMethod::cg},
      {"steepest-descent", LinearMethod::steepest_descent},
      {"conjugate-directions", LinearMethod::conjugate_directions},
      {"chronopoulos-gear", LinearMethod::chronopoulos_gear}};
  std::ifstream cases(THALWEG_LINEAR_CASES);
  REQUIRE(cases.is_open());
  for (std::string line; std::getline(cases, line);) {
    if (line[0] == '#') continue;
    INFO(line);
    std::istringstream fields(line);
    std::string method, rtol, error_rtol, limit, status, ending;
    std::getline(fields >> method >> rtol >> error_rtol >> limit >> status >> std::ws, ending);
    SolveOptions<double> options;
    options.method = methods.at(method);
    if (rtol != "-") options.rtol = std::stod(rtol);
    if (error_rtol != "-") options.error_rtol = std::stod(error_rtol);
    if (limit != "-") options.max_iterations = std::stol(limit);
    const auto run = [&] {
      return solve(chain(200), VectorXd::LinSpaced(200, 1, 200), options, Jacobi{});
    };
    if (status == "refused") {
      CHECK_THROWS_WITH_AS(run(), ending.c_str(), std::invalid_argument);
      continue;
    }
    const auto result = run();
    const std::string message = result.message();
    CHECK(to_string(result.status) == status);
    CHECK(message.substr(0, message.find(" (")) + message.substr(message.find(", tol")) ==
          ending + ")");
  }
}

TEST_SUITE_END();
