// The derivatives of each function of dual numbers, and of Eigen's expressions of them.

#include <doctest/doctest.h>

#include <Eigen/Cholesky>
#include <Eigen/Geometry>
#include <Eigen/LU>
#include <complex>

#include "thalweg/derivatives/forward_mode.hpp"

using Eigen::Matrix2d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::VectorXd;

namespace {

using Complex = std::complex<double>;

template <class F, class Vector>
Vector gradient_of(const F& f, const Vector& x) {
  Vector g;
  const double value = thalweg::detail::forward_gradient(f, x, g);
  CHECK(value == doctest::Approx(f(x)).epsilon(1e-14));
  return g;
}

template <class F>
Matrix2d hessian_of(const F& f, const Vector2d& x) {
  Matrix2d h;
  thalweg::detail::forward_hessian_times(f, x, Matrix2d::Identity().eval(), h);
  return h;
}

template <class F>
Vector2d by_complex_steps(const F& f, const Vector2d& x) {
  constexpr double step = 1e-40;
  return Vector2d(std::imag(f(Complex(x[0], step), Complex(x[1]))),
                  std::imag(f(Complex(x[0]), Complex(x[1], step)))) /
         step;
}

using Analytic = Complex (*)(Complex, Complex);

void compare(const Vector2d& x, const Vector2d& g, const Matrix2d& h, Analytic truth) {
  CHECK((g - by_complex_steps(truth, x)).norm() <= 1e-13 * (1 + g.norm()));
  for (const int j : {0, 1}) {
    const Vector2d step = 1e-6 * Vector2d::Unit(j);
    const Vector2d rise = by_complex_steps(truth, x + step) - by_complex_steps(truth, x - step);
    CHECK((h.col(j) - rise / 2e-6).norm() <= 1e-8 * (1 + h.norm()));
  }
}

/// The same function about x as `truth`, which is analytic.
template <class F>
void check_like(const F& f, Analytic truth, const Vector2d& x = {0.7, 0.4}) {
  const auto of_vector = [&](const auto& p) { return f(p[0], p[1]); };
  compare(x, gradient_of(of_vector, x), hessian_of(of_vector, x), truth);
}

/// One Newton step for sin w = z. MinGW's complex asin, acos and atan lose a tiny imaginary part.
Complex arcsine(Complex z) {
  const double w = std::asin(z.real());
  return w + (z - std::sin(w)) / std::cos(w);
}

Complex arctangent(Complex z) { return arcsine(z / std::sqrt(1.0 + z * z)); }

/// The Taylor series, for want of a complex erf.
Complex series_of_erf(Complex z) {
  Complex sum = 0;
  Complex term = z;
  for (int k = 0; k < 30; ++k) {
    sum += term / (2.0 * k + 1);
    term *= -z * z / (k + 1.0);
  }
  return sum / std::sqrt(std::atan(1.0));
}

}  // namespace

#define OF_A_AND_B(formula) \
  []([[maybe_unused]] auto a, [[maybe_unused]] auto b) -> decltype(a) { return formula; }
#define CHECK_LIKE(formula, truth)                      \
  do {                                                  \
    INFO(#formula);                                     \
    check_like(OF_A_AND_B(formula), OF_A_AND_B(truth)); \
  } while (false)
#define CHECK_ANALYTIC(formula) CHECK_LIKE(formula, formula)

// Formulas take their numbers by value, as users write them.
// NOLINTBEGIN(performance-unnecessary-value-param)
TEST_SUITE_BEGIN("autodiff");

TEST_CASE("arithmetic mixes duals, doubles and integers") {
  CHECK_ANALYTIC((a + b) * (a - b) / (+a * -b));
  CHECK_LIKE((2 + a) * (b + 3) * (4 - a) * (b - 5), (2. + a) * (b + 3.) * (4. - a) * (b - 5.));
  CHECK_ANALYTIC(2.0 / (a * 3.0) + (4.0 * b) / 5.0 * a);
  CHECK_ANALYTIC((a *= a, a += b, a /= b, a -= b * b, a *= 2.0, a += 1.0, a /= 3.0, a -= 4.0));
}

TEST_CASE("smooth functions have their first and second derivatives") {
  CHECK_ANALYTIC(exp(a * b) + log(a / b) + log10(a + b));
  CHECK_ANALYTIC(sin(a * b) + cos(a / b) + tan(a - b));
  CHECK_LIKE(asin(a * b) + acos(a - b), arcsine(a * b) - arcsine(a - b));
  CHECK_LIKE(atan(a / b), arctangent(a / b));
  CHECK_ANALYTIC(sinh(a * b) + cosh(a / b) + tanh(a - b));
  CHECK_ANALYTIC(asinh(a * b) + acosh(a / b) + atanh(a - b));
  CHECK_ANALYTIC(sqrt(a * b) + pow(a, b) + pow(a / b, 2.5) + pow(3.0, a * b));
  CHECK_LIKE(exp2(a * b) + expm1(a / b), pow(2.0, a * b) + exp(a / b));
  CHECK_LIKE(log2(a * b) + log1p(a / b), log(a * b) / log(2.0) + log(1.0 + a / b));
  CHECK_LIKE(cbrt(-a * b), -pow(a * b, 1.0 / 3));
  CHECK_LIKE(erf(a * b) + erfc(a - b), series_of_erf(a * b) - series_of_erf(a - b));
  CHECK_LIKE(atan2(a, -b) + atan2(a, 2) + atan2(3, b),
             arctangent(-a / b) + arctangent(a / 2.) + arctangent(3. / b));
  CHECK_LIKE(hypot(a, -b) + hypot(2, b), sqrt(a * a + b * b) + sqrt(4.0 + b * b));
  CHECK_LIKE(thalweg::dual_math::hypot(a, b, a * b), sqrt(a * a + b * b + a * a * b * b));
  CHECK_LIKE(pow(-a, 2) + pow(-b, 3) + pow(a, 0), a * a - b * b * b);
  CHECK_LIKE(pow(-a * b, decltype(a)(3)), -pow(a * b, 3.0));
}

TEST_CASE("piecewise functions follow the piece that they are on") {
  using std::max, std::min;
  CHECK_LIKE(abs(-a * b) + fabs(a / b), a * b + a / b);
  CHECK_LIKE(min(a, b) / max(a, b) + min(a, 1.0) * max(2.0, b), b / a + a * 2.0);
  CHECK_LIKE(fmin(a, b) / fmax(a, b) + fmin(a * NAN, b) * fmax(a * NAN, a), b / a + b * a);
  CHECK_LIKE(floor(4 * a) * a + ceil(b) * b + round(a) * b + trunc(-4 * a) * b, 2.0 * a);
  CHECK_LIKE(copysign(a * b, -b) + fmod(4 * a, b * b), 4.0 * a - a * b - 17.0 * b * b);
  CHECK_LIKE(a > b && b < 1 && 0 <= a && a != b && thalweg::dual_math::isfinite(a) ? a * b : a,
             a * b);
}

TEST_CASE("data at which a function is singular leave its derivatives finite") {
  CHECK_LIKE(a * b + sqrt(a * 0) + cbrt(b * 0) + hypot(a * 0, 0), a * b);
  CHECK_LIKE(a * b + pow(0, b) + pow(a * 0, b) + pow(a * 0, 0.5) + acos(1 + a * 0), a * b);
  check_like(OF_A_AND_B(pow(a, 3) + pow(a, 1) * b + pow(a, 2)),
             OF_A_AND_B(a * a * a + a * b + a * a), {0, 1});
  const auto root = [](const auto& p) { return sqrt(p[0]) + p[1]; };
  CHECK(gradient_of(root, Vector2d(0, 1)) == Vector2d(INFINITY, 1));
  const auto power = [](const auto& p) { return pow(p[0], p[1]); };
  CHECK(gradient_of(power, Vector2d(0, 1)) == Vector2d(1, 0));
}

TEST_CASE("a local that is auto outlives its operands") {
  const auto square = [](auto y) { return y * y; };
  const auto f = [&](auto a, auto b) {
    const auto y = square(2 * a + 1) + square(b - 1);
    return y * 3;
  };
  check_like(f, OF_A_AND_B(3.0 * (pow(2.0 * a + 1.0, 2) + (b - 1.0) * (b - 1.0))));
}

TEST_CASE("Eigen's expressions mix duals and doubles, over several blocks") {
  constexpr int n = 19;
  const MatrixXd a = MatrixXd::Random(23, n);
  const VectorXd b = VectorXd::Random(23);
  const VectorXd x = VectorXd::LinSpaced(n, 0.1, 1);
  const auto check = [&](const auto& f, const VectorXd& truth) {
    CHECK((gradient_of(f, x) - truth).norm() <= 1e-13 * truth.norm());
  };
  check([&](const auto& p) { return (a * p - b).squaredNorm(); }, 2 * a.transpose() * (a * x - b));
  check([&](const auto& p) { return p.dot(a.transpose() * (a * p)); }, 2 * a.transpose() * a * x);
  check([&](const auto& p) { return (p[0] * b).sum() + x.dot(p); },
        x + b.sum() * VectorXd::Unit(n, 0));
  check([](const auto& p) { return (2 * p).norm(); }, 2 * x.normalized());
  check([](const auto& p) { return (-p / 2).array().exp().sum(); }, -(-x / 2).array().exp() / 2);
  check([](const auto& p) { return (p.array().log() + p.array().pow(2.5) + 1).sum(); },
        1 / x.array() + 2.5 * x.array().pow(1.5));
  check([](const auto& p) { return (p.array().sin() * (-p).array().abs().sqrt()).mean(); },
        (x.array().cos() * x.array().sqrt() + x.array().sin() / (2 * x.array().sqrt())) / n);
  check([](const auto& p) { return p.maxCoeff(); }, VectorXd::Unit(n, n - 1));
}

TEST_CASE("rotations and solves carry derivatives") {
  const auto turned = [](auto a, auto b) {
    using Point = Eigen::Matrix<decltype(a), 3, 1>;
    return (Eigen::AngleAxis<decltype(a)>(a, Point::UnitZ()) * Point(b, 0, 0))[1];
  };
  check_like(turned, OF_A_AND_B(b * sin(a)));

  // At x = 0 every entry of the right-hand side is 0, but its slopes are not.
  const MatrixXd root = MatrixXd::Random(11, 11);
  const MatrixXd a = root * root.transpose() + MatrixXd::Identity(11, 11);
  const VectorXd truth = a.inverse().colwise().sum();
  const auto f = [&](const auto& p) {
    using T = typename std::decay_t<decltype(p)>::Scalar;
    return a.cast<T>().eval().llt().solve(p).eval().sum();
  };
  CHECK((gradient_of(f, VectorXd::Zero(11).eval()) - truth).norm() <= 1e-12 * truth.norm());
}

TEST_SUITE_END();
// NOLINTEND(performance-unnecessary-value-param)
