// Searches in one variable. This is a program of its own, built without exceptions, RTTI or Eigen.

#include "thalweg/scalar.hpp"

#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#define DOCTEST_CONFIG_NO_POSIX_SIGNALS
#include <doctest/doctest.h>

#include <cmath>
#include <csignal>
#include <cstdlib>
#include <string>

// These must compile in such a program too.
#include "thalweg/runtime/buffer.hpp"
#include "thalweg/runtime/memory_limit.hpp"
#include "thalweg/runtime/simd.hpp"
#include "thalweg/runtime/threads.hpp"

#ifdef EIGEN_WORLD_VERSION
#error "thalweg/scalar.hpp must not need Eigen"
#endif

using namespace thalweg;
using detail::infinity;
using detail::LengthTolerance;

namespace {

constexpr double eps = detail::epsilon<double>;
constexpr ScalarMethod sections[] = {ScalarMethod::golden, ScalarMethod::parabolic,
                                     ScalarMethod::brent};

ScalarOptions within(double lower, double upper, ScalarMethod method) {
  ScalarOptions options;
  options.method = method;
  options.bounds = {lower, upper};
  return options;
}

double parabola(double x) { return (x - 1) * (x - 1); }

}  // namespace

TEST_CASE("a given tolerance is absolute + relative |x|, down to rounding") {
  const LengthTolerance given{0.25, 0.125};
  CHECK(given.wanted(-2) == 0.5);
  CHECK(given.is_met(1.75, 2.25));
  CHECK(!given.is_met(1.74, 2.26));
  CHECK(!given.is_met(0, infinity));
  CHECK(given.strictest(-1, 4) == 0.25);
  CHECK(given.strictest(2, 4) == 0.5);

  const LengthTolerance zero;
  CHECK(zero.wanted(1) == 0);
  CHECK(zero.at(1) == 8 * eps);
  CHECK(zero.at(0) > 0);
}

TEST_CASE("the default tolerance follows the smaller of |x| and the extent") {
  const double root = std::sqrt(eps);
  const auto in_roots = [&](double width, double x) {
    return detail::default_length_tolerance(eps, width).wanted(x) / root;
  };
  CHECK(in_roots(infinity, 0) == doctest::Approx(2.0 / 3));
  CHECK(in_roots(infinity, 1e6) == doctest::Approx(2e6));
  CHECK(in_roots(10, 1e6) == doctest::Approx(20 + 2.0 / 3));
  CHECK(in_roots(1e-9, 0) / 1e-9 == doctest::Approx(2.0 / 3));
  CHECK(in_roots(1, 1e12) == doctest::Approx(16 * root * 1e12));

  LengthTolerance from_start = detail::default_length_tolerance(eps, infinity);
  from_start.centre = 1e6;
  from_start.least_extent = 1;
  CHECK(from_start.wanted(1e6) / root == doctest::Approx(2 + 2.0 / 3));
  CHECK(from_start.wanted(1e6 + 5) / root == doctest::Approx(10 + 2.0 / 3));
}

TEST_CASE("the loosest and the strictest tolerance bound that at every point") {
  for (const LengthTolerance& tolerance :
       {LengthTolerance{}, LengthTolerance{1e-3, 1e-2}, detail::default_length_tolerance(eps, 9)}) {
    for (int x = -7; x <= 2; ++x) CHECK(tolerance.at(x) <= tolerance.loosest(-7, 2));
  }
  const LengthTolerance given{1e-3, 1e-2};
  for (int x = -7; x <= -2; ++x) CHECK(given.at(x) >= given.strictest(-7, -2));
}

TEST_CASE("verdicts") {
  CHECK(detail::judge_interval(1, 1).status == Status::converged);
  CHECK(detail::judge_interval(1.01, 1).status == Status::stalled);
  CHECK(std::string(detail::judge_budget(1).reason).find("spent") != std::string::npos);
  CHECK(std::string(detail::judge_budget(2).reason).find("spent") == std::string::npos);
  CHECK(detail::are_tied(1e8, 1e8 * (1 + 2 * eps)));
  CHECK(!detail::are_tied(1e8, 1e8 * (1 + 8 * eps)));
}

TEST_CASE("a history changes nothing, and every call is counted") {
  using Shape = double (*)(double);
  const Shape ties = [](double x) { return std::floor(10 * std::abs(x - 1)); };
  const Shape undefined = [](double x) { return x < 0.9 ? detail::not_a_number : parabola(x); };
  const Shape wall = [](double x) { return x > 1.1 ? infinity : parabola(x); };
  for (const ScalarMethod method : sections) {
    for (const Shape shape : {&parabola, ties, undefined, wall}) {
      Index calls = 0;
      const auto f = [&](double x) { return ++calls, shape(x); };
      ScalarOptions options = within(-1, 3.5, method);
      const ScalarResult plain = minimize_scalar(f, options);
      CHECK(plain.success());
      CHECK(shape(plain.x) < 1e-13);
      CHECK(plain.evaluations.values == calls);
      options.history = true;
      const ScalarResult recorded = minimize_scalar(f, options);
      CHECK(recorded.x == plain.x);
      CHECK(recorded.evaluations.values == plain.evaluations.values);
      CHECK(static_cast<Index>(recorded.history.size()) == plain.iterations + 1);
    }
  }
}

TEST_CASE("every limit is kept, and leaves the lowest point") {
  for (const ScalarMethod method : sections) {
    for (Index limit = 2; limit < 10; ++limit) {
      Index calls = 0;
      double lowest = infinity;
      const auto f = [&](double x) {
        ++calls;
        lowest = std::min(lowest, std::abs(x - 1));
        return std::abs(x - 1);
      };
      ScalarOptions options = within(-1, 3.5, method);
      options.xtol = 1e-9;
      options.max_evaluations = limit;
      const ScalarResult result = minimize_scalar(f, options);
      CHECK(result.status == Status::max_evaluations);
      CHECK(calls == limit);
      CHECK(result.value.value_or(infinity) == lowest);
    }
  }
}

TEST_CASE("minus infinity ends a search at once, at a finite point") {
  for (const ScalarMethod method : sections) {
    int falls = 0;
    const auto f = [&](double x) {
      return std::abs(x - 1) < 0.01 ? ++falls, -infinity : parabola(x);
    };
    const ScalarResult result = minimize_scalar(f, within(-1, 3.5, method));
    CHECK(result.status == Status::unbounded);
    CHECK(falls == 1);
    CHECK(result.value.value_or(infinity) == parabola(result.x));
  }
}

TEST_CASE("functions, functors with state, and derivatives") {
  CHECK(minimize_scalar(parabola).x == doctest::Approx(1));
  auto counting = [calls = 0](double x) mutable { return x < 100 ? ++calls, parabola(x) : calls; };
  const ScalarResult counted = minimize_scalar(counting);
  CHECK(counting(100) == static_cast<double>(counted.evaluations.values));
  const ScalarResult newton = minimize_scalar(
      parabola, [](double x) { return 2 * (x - 1); }, [](double) { return 2; },
      within(-1, 3.5, ScalarMethod::newton));
  CHECK(newton.x == 1);
  CHECK(newton.evaluations.hessians == 1);
}

// CMake runs this alone, and reads the message.
TEST_CASE("a wrong argument aborts" * doctest::skip()) {
  static_cast<void>(std::signal(SIGABRT, [](int) { std::_Exit(0); }));
  minimize_scalar(parabola, within(1, 0, ScalarMethod::brent));
}

#ifdef THALWEG_TEST_LONG_DOUBLE
const ScalarResult refused = minimize_scalar([](long double x) { return x * x; });
#endif
