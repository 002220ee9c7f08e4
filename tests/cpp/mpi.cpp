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

/// Poisson's equation on a square, for each of a node's unknowns, which are coupled. The ranks
/// split it in the proportions of a Slice, and so through a node.
struct Grid {
  static constexpr Index side = 110;
  Index node_size;
  Index unknowns;
  Index first;
  Index size;

  Grid(const Slice& slice, Index per_node)
      : node_size(per_node),
        unknowns(side * side * per_node),
        first(unknowns * slice.first / n),
        size(unknowns * (slice.first + slice.size) / n - first) {}

  [[nodiscard]] Eigen::SparseMatrix<double, Eigen::RowMajor> rows(double shift) const {
    std::vector<Eigen::Triplet<double, Index>> entries;
    for (Index i = first; i < first + size; ++i) {
      const Index node = i / node_size;
      const auto link = [&](Index other, double value) {
        for (Index c = 0; c < node_size; ++c)
          entries.emplace_back(i - first, other * node_size + c,
                               c == i % node_size ? value : value / 4);
      };
      link(node, 4 + shift);
      if (node % side > 0) link(node - 1, -1);
      if (node % side < side - 1) link(node + 1, -1);
      if (node >= side) link(node - side, -1);
      if (node < side * (side - 1)) link(node + side, -1);
    }
    Eigen::SparseMatrix<double, Eigen::RowMajor> matrix(size, unknowns);
    matrix.setFromTriplets(entries.begin(), entries.end());
    return matrix;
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

TEST_CASE("multigrid on the whole matrix, with updates") {
  const Slice slice;
  for (const Index node_size : {1, 2}) {
    CAPTURE(node_size);
    const Grid grid(slice, node_size);
    const VectorXd x = VectorXd::LinSpaced(grid.unknowns, 1, 2).array().sin();
    thalweg::mpi::LinearSolver solver(MPI_COMM_WORLD, grid.rows(0), thalweg::Amg{});
    for (const double shift : {0.0, 1e-4, 0.5}) {
      const auto rows = grid.rows(shift);
      if (shift > 0) solver.update(rows);
      const auto result = solver.solve(VectorXd(rows * x));
      CHECK(result.success());
      CHECK(result.iterations <= 16);
      CHECK((result.x - x.segment(grid.first, grid.size)).norm() < 1e-4);
    }
    const auto untuned =
        thalweg::mpi::solve(MPI_COMM_WORLD, grid.rows(0), VectorXd::Ones(grid.size));
    CHECK(std::string(untuned.preconditioner) == "amg");
  }
}

TEST_CASE("a rank that drops out of guarded work takes the others with it") {
  const Slice slice;
  const thalweg::detail::MpiCommunicator comm(MPI_COMM_WORLD);
  for (int failing_step = 0; failing_step < 4; ++failing_step) {
    const auto step = [&](int number) {
      if (slice.is_last() && number == failing_step) throw std::runtime_error("no memory");
    };
    const auto work = [&] {
      step(0);
      const thalweg::detail::Partition partition(comm, 1);
      step(1);
      const thalweg::detail::Halo halo(comm, partition, std::vector<Index>(slice.rank > 0 ? 1 : 0));
      step(2);
      // Outside the check, which would swallow the exception.
      const double last_rank = comm.largest(slice.rank);
      CHECK(last_rank == slice.ranks - 1);
      step(3);
    };
    CHECK_THROWS_AS(comm.run_guarded(work), std::runtime_error);
    CHECK(comm.total(1.0) == slice.ranks);
  }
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
  // By the default rule, no variable offers x^2 / 2 > 1e-11 f, and f is n at the minimum.
  CHECK((result.x.array().square() / 2 <= 1e-11 * n).all());
}

int main(int count, char** arguments) {
  int provided = 0;
  MPI_Init_thread(&count, &arguments, MPI_THREAD_FUNNELED, &provided);
  const int failures = doctest::Context(count, arguments).run();
  MPI_Finalize();
  return failures;
}
