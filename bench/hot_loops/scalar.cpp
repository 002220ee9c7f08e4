// minimize_scalar against Boost's Brent, and a plain golden section. Target: |x - x*| <= 1e-6.
#include <boost/math/tools/minima.hpp>
#include <thalweg/scalar.hpp>

#include "harness.hpp"

namespace {

constexpr int count = 64;
constexpr double target = 1e-6, lower = 0, upper = 4;
double minimiser(int k) { return 0.5 + 2.5 * k / count; }

template <class F>
double golden(F f, double a, double b, double tol) {
  constexpr double r = 0.3819660112501051;
  double x = a + r * (b - a), y = b - r * (b - a), fx = f(x), fy = f(y);
  while (b - a > tol) {
    if (fx < fy)
      b = y, y = x, fy = fx, x = a + r * (b - a), fx = f(x);
    else
      a = x, x = y, fx = fy, y = b - r * (b - a), fy = f(y);
  }
  return (a + b) / 2;
}

template <class Shape>
void compare(const std::string& name, Shape shape) {
  const auto function = [=](int k) {
    return [=, c = minimiser(k)](double x) { return ++bench::values, shape(x - c); };
  };
  const auto error = [](int k, double x) { return std::abs(x - minimiser(k)); };
  const auto ours = [&](thalweg::ScalarMethod method) {
    return [=](int k, double tol) {
      thalweg::ScalarOptions options;
      options.method = method;
      options.bounds = {lower, upper};
      options.xtol = tol;
      return thalweg::minimize_scalar(function(k), options).x;
    };
  };
  bench::row(name + ": thalweg brent", count, target, ours(thalweg::ScalarMethod::brent), error);
  bench::row(
      name + ": boost brent", count, target,
      [&](int k, double tol) {
        const int bits = 1 - std::ilogb(tol);
        return boost::math::tools::brent_find_minima(function(k), lower, upper, bits).first;
      },
      error);
  bench::row(name + ": thalweg golden", count, target, ours(thalweg::ScalarMethod::golden), error);
  bench::row(
      name + ": hand golden", count, target,
      [&](int k, double tol) { return golden(function(k), lower, upper, tol); }, error);
}

}  // namespace

int main(int argc, char** argv) {
  bench::start(argc, argv);
#ifdef HELD_OUT
  compare("rational", [](double y) { return y * y / (4 + y); });
  compare("hyperbola", [](double y) { return std::sqrt(1 + y * y); });
#else
  compare("quartic", [](double y) { return y * y * (1 + y * (0.5 + y)); });
  compare("exp", [](double y) { return std::exp(y) - y; });
#endif
}
