// Times Eigen's ConjugateGradient to a true relative residual of 1e-8.
// Usage: eigen_cg FILE jacobi|ic|ic-amd TIME_LIMIT. Prints the seconds of each run that is the best
// so far.

#include <Eigen/IterativeLinearSolvers>
#include <algorithm>
#include <array>
#include <chrono>
#include <fstream>
#include <iostream>
#include <limits>
#include <string>

namespace {

using Matrix = Eigen::SparseMatrix<double, Eigen::RowMajor>;
using Clock = std::chrono::steady_clock;

template <class T>
void read(std::ifstream& file, T* values, Eigen::Index count) {
  file.read(reinterpret_cast<char*>(values), count * static_cast<Eigen::Index>(sizeof(T)));
}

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
  std::ifstream file(arguments[1], std::ios::binary);
  std::array<Eigen::Index, 2> sizes{};
  read(file, sizes.data(), 2);
  const auto [n, nonzeros] = sizes;
  Matrix a(n, n);
  a.resizeNonZeros(nonzeros);
  Eigen::VectorXd b(n);
  read(file, a.outerIndexPtr(), n + 1);
  read(file, a.innerIndexPtr(), nonzeros);
  read(file, a.valuePtr(), nonzeros);
  read(file, b.data(), n);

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
