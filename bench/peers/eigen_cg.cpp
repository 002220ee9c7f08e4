// Times Eigen's ConjugateGradient to a true relative residual of 1e-8.
// Usage: eigen_cg FILE jacobi|ic|ic-amd TIME_LIMIT. Prints the seconds of each run that is the best
// so far.

#include <Eigen/IterativeLinearSolvers>
#include <algorithm>
#include <chrono>
#include <iostream>
#include <limits>
#include <string>

#include "system_file.hpp"

namespace {

using Matrix = Eigen::SparseMatrix<double, Eigen::RowMajor>;
using Clock = std::chrono::steady_clock;

template <class Preconditioner>
void time_solver(const Matrix& a, const Eigen::VectorXd& b, double limit) {
  double best = std::numeric_limits<double>::infinity();
  double tolerance = 1e-8;
  double spent = 0;
  for (int run = 0; run < 2000 && (run < 2 || spent < 0.2) && spent < limit; ++run) {
    const auto start = Clock::now();
    Eigen::ConjugateGradient<Matrix, Eigen::Lower | Eigen::Upper, Preconditioner> solver(a);
    solver.setTolerance(tolerance).setMaxIterations(20 * a.rows());
    const Eigen::VectorXd x = solver.solve(b);
    const double seconds = std::chrono::duration<double>(Clock::now() - start).count();
    spent += seconds;
    if ((b - a * x).norm() <= 1e-8 * b.norm()) {
      if (seconds < best) std::cout << seconds << '\n' << std::flush;
      best = std::min(best, seconds);
    } else {
      tolerance /= 2;
    }
  }
}

}  // namespace

int main(int count, char** arguments) {
  if (count != 4) return 2;
  Matrix a;
  Eigen::VectorXd b;
  read_system(arguments[1], a, b);

  const std::string kind = arguments[2];
  const double limit = std::stod(arguments[3]);
  if (kind == "jacobi") {
    time_solver<Eigen::DiagonalPreconditioner<double>>(a, b, limit);
  } else if (kind == "ic") {
    time_solver<Eigen::IncompleteCholesky<double, Eigen::Lower, Eigen::NaturalOrdering<int>>>(
        a, b, limit);
  } else {
    time_solver<Eigen::IncompleteCholesky<double>>(a, b, limit);
  }
}
