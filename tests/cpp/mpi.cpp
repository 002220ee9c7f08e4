#define DOCTEST_CONFIG_IMPLEMENT
#include "thalweg/mpi.hpp"

#include <doctest/doctest.h>

using Eigen::VectorXd;
using thalweg::Index;

namespace {

constexpr Index n = 200;

/// Uneven slices, of which the first is empty if there are three.
struct Slice {
  int rank = 0;
  int ranks = 1;
  Index first = 0;
  Index size = 0;

  Slice() {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const auto start = [&](int k) { return k == ranks ? n : k == ranks - 1 && k > 0 ? 37 : 0; };
    first = start(rank);
    size = start(rank + 1) - first;
  }

  [[nodiscard]] bool is_last() const { return rank == ranks - 1; }

  [[nodiscard]] Eigen::SparseMatrix<double, Eigen::RowMajor, long> ring() const {
    Eigen::SparseMatrix<double, Eigen::RowMajor, long> rows(size, n);
    for (Index i = 0; i < size; ++i) {
      rows.insert(i, first + i) = 2.1;
      for (const Index step : {Index{1}, n - 1}) rows.insert(i, (first + i + step) % n) = -1;
    }
    return rows;
  }
};

}  // namespace

TEST_CASE("both forms of CG, with a global and a local preconditioner") {
  const Slice slice;
  const VectorXd x = VectorXd::LinSpaced(n, 1, 2);
  const VectorXd b = slice.ring() * x;
  thalweg::SolveOptions options;
  for (const auto method : {thalweg::LinearMethod::cg, thalweg::LinearMethod::chronopoulos_gear}) {
    options.method = method;
    for (const auto& result :
         {thalweg::mpi::solve(MPI_COMM_WORLD, slice.ring(), b, options),
          thalweg::mpi::solve(MPI_COMM_WORLD, slice.ring(), b, options, thalweg::Chebyshev{}),
          thalweg::mpi::solve(MPI_COMM_WORLD, slice.ring(), b, options,
                              thalweg::IncompleteCholesky{})}) {
      CHECK(result.success());
      CHECK((result.x - x.segment(slice.first, slice.size)).norm() < 1e-5);
    }
  }
}

TEST_CASE("a failure on one rank ends the call on all") {
  const Slice slice;
  thalweg::mpi::LinearSolver solver(MPI_COMM_WORLD, slice.ring());
  VectorXd b = VectorXd::LinSpaced(slice.size, 1, 2);
  thalweg::SolveOptions options;
  options.callback = [&](const thalweg::SolveState<>& /*state*/) {
    if (slice.is_last()) throw std::runtime_error("mine");
    return false;
  };
  CHECK_THROWS_AS(solver.solve(b, options), std::runtime_error);
  CHECK(solver.solve(b).success());
  if (slice.is_last()) b[0] = thalweg::detail::not_a_number;
  CHECK_THROWS_AS(solver.solve(b), std::invalid_argument);
}

TEST_CASE("ranks that disagree on Chebyshev's degree are refused") {
  const Slice slice;
  if (slice.ranks == 1) return;
  CHECK_THROWS_AS(thalweg::mpi::LinearSolver(MPI_COMM_WORLD, slice.ring(),
                                             thalweg::Chebyshev{slice.is_last() ? 2 : 3}),
                  std::invalid_argument);
}

TEST_CASE("a null vector that spans the ranks") {
  const Slice slice;
  auto rows = slice.ring();
  for (Index i = 0; i < slice.size; ++i) rows.coeffRef(i, slice.first + i) = 2;
  const VectorXd x = VectorXd::LinSpaced(n, -1, 1);
  const auto result = thalweg::mpi::solve(MPI_COMM_WORLD, rows, VectorXd((rows * x).array() + 1),
                                          {}, thalweg::Cholesky{});
  CHECK(result.status == thalweg::Status::unbounded);
  CHECK((result.x - x.segment(slice.first, slice.size)).norm() < 1e-5);
}

TEST_CASE("L-BFGS on slices") {
  const Slice slice;
  const auto f = [](const VectorXd& x, VectorXd& g) {
    g = x.array().exp() - 1;
    double value = (x.array().exp() - x.array()).sum();
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return value;
  };
  const auto result =
      thalweg::mpi::minimize(MPI_COMM_WORLD, f, VectorXd::LinSpaced(slice.size, -1, 2));
  CHECK(result.success());
  CHECK(result.x.norm() < 1e-5);
}

int main(int count, char** arguments) {
  int provided = 0;
  MPI_Init_thread(&count, &arguments, MPI_THREAD_FUNNELED, &provided);
  const int failures = doctest::Context(count, arguments).run();
  MPI_Finalize();
  return failures;
}
