// A program for Eigen's sparse solvers, in which only the names of the types have changed.

#include <Eigen/Sparse>
#include <cstdlib>
#include <iostream>
#include <thalweg/eigen.hpp>
#include <vector>

using Matrix = Eigen::SparseMatrix<double>;

int main() {
  constexpr int side = 200;
  constexpr int n = side * side;
  std::vector<Eigen::Triplet<double>> lower;
  for (int i = 0; i < n; ++i) {
    lower.emplace_back(i, i, 4);
    if (i % side > 0) lower.emplace_back(i, i - 1, -1);
    if (i >= side) lower.emplace_back(i, i - side, -1);
  }
  Matrix a(n, n);
  a.setFromTriplets(lower.begin(), lower.end());
  const Eigen::VectorXd b = Eigen::VectorXd::Ones(n);

  const thalweg::eigen::SparseLLT<Matrix> llt(a);  // For Eigen::SimplicialLLT<Matrix>.
  const Eigen::VectorXd x = llt.solve(b);
  std::cout << "log det A = " << llt.factor().logdet() << '\n';

  using Multigrid = thalweg::eigen::Preconditioner<double, thalweg::Amg>;
  Eigen::ConjugateGradient<Matrix, Eigen::Lower, Multigrid> cg(a);
  const Eigen::VectorXd y = cg.setTolerance(1e-10).solve(b);
  std::cout << "Eigen's CG took " << cg.iterations() << " iterations under multigrid\n";

  const bool is_right =
      llt.info() == Eigen::Success && cg.info() == Eigen::Success && x.isApprox(y, 1e-8);
  return is_right ? EXIT_SUCCESS : EXIT_FAILURE;
}
