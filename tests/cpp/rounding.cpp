// Extended precision, and the criterion that rests on it. Built with no help from long double.

#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <doctest/doctest.h>

#include <random>

#include "thalweg/core/compensated.hpp"
#include "thalweg/solve.hpp"

using namespace thalweg;
using detail::CompensatedSum;

namespace {

/// B'B, for a unit triangular B of small integers. It is exact, and its determinant is 1, so for
/// integers in b the solution consists of integers, which two substitutions give without rounding.
template <class Matrix>
void check_integer_systems(Index n, int largest, bool is_sparse) {
  using Scalar = typename Matrix::Scalar;
  using Vector = Eigen::Matrix<Scalar, Matrix::RowsAtCompileTime, 1>;
  std::mt19937 random(1);
  const auto draw = [&] {
    const auto integer = [&] {
      return static_cast<double>(random() % (2 * largest + 1)) - largest;
    };
    Scalar value = integer();
    if constexpr (detail::is_complex<Scalar>) value.imag(integer());
    return value;
  };
  int limited_by_rounding = 0;
  for (int trial = 0; trial < 60; ++trial) {
    Matrix factor = Matrix::Identity(n, n);
    Vector b(n);
    for (Index j = 0; j < n; ++j) {
      b[j] = draw();
      for (Index i = 0; i < j; ++i) factor(i, j) = draw();
    }
    const auto upper = factor.template triangularView<Eigen::UnitUpper>();
    // A third is not a double, so no x has a residual of 0.
    const Vector exact = upper.solve(Vector(upper.adjoint().solve(b))) / 3;
    const Matrix a = 3 * factor.adjoint() * factor;
    const auto check = [&](const auto& result) {
      if (!result.success() || result.criterion != SolveCriterion::rounding) return;
      ++limited_by_rounding;
      CHECK((result.x - exact).norm() <= 1e-5 * exact.norm());
    };
    if constexpr (Matrix::RowsAtCompileTime == Eigen::Dynamic) {
      check(is_sparse ? solve(a.sparseView().eval(), b, {}, Jacobi{}) : solve(a, b, {}, Jacobi{}));
    } else {
      check(solve(a, b));
    }
  }
  CHECK(limited_by_rounding >= 10);
}

}  // namespace

TEST_CASE("a sum keeps what a double would lose") {
  CompensatedSum<double> sum(1e300);
  sum += 1e-5;
  sum += -1e300;
  CHECK(sum.rounded() == 1e-5);
}

TEST_CASE("products are right to 76 bits") {
  std::mt19937_64 random(0);
  for (int trial = 0; trial < 1000; ++trial) {
    const auto draw = [&] { return std::ldexp(static_cast<double>(random() >> 11U), 440); };
    const double a = draw();
    const double b = -draw();
    const double product = a * b;
    CompensatedSum<double> sum;
    sum.add_product(a, b);
    CHECK(std::abs((product - sum) + std::fma(a, b, -product)) <= std::ldexp(-product, -76));
  }
}

TEST_CASE("a complex product cancels exactly") {
  // (1 + e + i)(1 - e + i) = -e^2 + 2i
  const double e = std::ldexp(1.0, -35);
  CompensatedSum<std::complex<double>> sum;
  sum.add_product({1 + e, 1}, {1 - e, 1});
  CHECK(sum.rounded() == std::complex<double>(-e * e, 2));
}

TEST_CASE("a success by the criterion of rounding has the right x") {
  SUBCASE("fixed size") { check_integer_systems<Eigen::Matrix4d>(4, 90, false); }
  SUBCASE("complex") { check_integer_systems<Eigen::Matrix4cd>(4, 60, false); }
  SUBCASE("dense") { check_integer_systems<Eigen::MatrixXd>(4, 90, false); }
  SUBCASE("sparse") { check_integer_systems<Eigen::MatrixXd>(4, 90, true); }
}
