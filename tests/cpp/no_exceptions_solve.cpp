// Fixed-size solves under -fno-exceptions -fno-rtti. With an argument, it passes a wrong one.

#include <csignal>
#include <cstdlib>

#include "thalweg/solve.hpp"

int main(int argc, char** /*argv*/) {
  using thalweg::solve;
  const Eigen::Matrix2d a{{2, 1}, {1, 2}};
  const Eigen::Vector2d b(3, 3);
#ifdef THALWEG_TEST_LONG_DOUBLE
  solve(a.cast<long double>(), b.cast<long double>());
#endif
  if (argc > 1) {
    // CTest counts a signal as a failure, whatever was printed.
    static_cast<void>(std::signal(SIGABRT, [](int) { std::_Exit(EXIT_SUCCESS); }));
    solve(Eigen::Matrix2d{{2, 1}, {0.5, 2}}, b);
    return EXIT_FAILURE;
  }
  const auto is_right = [](const auto& result) {
    return result.success() && result.x.isOnes(1e-9);
  };
  const bool is_honest = solve(Eigen::Matrix2d{{1, 2}, {2, 1}}, Eigen::Vector2d(1, 0)).status ==
                         thalweg::Status::not_positive_definite;
  return is_honest && is_right(solve(a, b)) && is_right(solve(a, b, Eigen::Vector2d(5, 0))) &&
                 is_right(solve(a, b, {}, thalweg::Jacobi{}))
             ? EXIT_SUCCESS
             : EXIT_FAILURE;
}
