// Times Eigen's SimplicialLLT and thalweg's SparseLLT in turns, from the matrix to a solution.
// Usage: eigen_llt FILE. Prints the least seconds of each; infinity if its answer is wrong.

#include <Eigen/SparseCholesky>
#include <algorithm>
#include <chrono>
#include <iostream>
#include <limits>
#include <thalweg/eigen/sparse_llt.hpp>

#include "system_file.hpp"

namespace {

using Matrix = Eigen::SparseMatrix<double>;

struct Timing {
  double best = std::numeric_limits<double>::infinity();
  double spent = 0;

  /// Runs until this much time has been spent in all.
  template <class Solver>
  void run_until(double seconds, const Matrix& a, const Eigen::VectorXd& b) {
    using Clock = std::chrono::steady_clock;
    while (spent < seconds) {
      const auto start = Clock::now();
      const Eigen::VectorXd x = Solver(a).solve(b);
      const double taken = std::chrono::duration<double>(Clock::now() - start).count();
      spent += taken;
      if ((b - a * x).norm() <= 1e-8 * b.norm()) best = std::min(best, taken);
    }
  }
};

}  // namespace

int main(int count, char** arguments) {
  if (count != 2) return 2;
  Matrix a;
  Eigen::VectorXd b;
  read_system(arguments[1], a, b);
  Timing eigen;
  Timing ours;
  for (int turn = 1; turn <= 20; ++turn) {
    ours.run_until<thalweg::eigen::SparseLLT<Matrix>>(0.1 * turn, a, b);
    eigen.run_until<Eigen::SimplicialLLT<Matrix>>(0.1 * turn, a, b);
  }
  std::cout << eigen.best << ' ' << ours.best << '\n';
}
