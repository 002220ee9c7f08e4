#pragma once

// The same solvers on MPI. Each rank passes its consecutive rows of the matrix and its slice of
// each vector, and gets its slice of x. Every call is collective, and ends the same way on every
// rank.

#include <mpi.h>

#include <cstdlib>
#include <memory>
#include <optional>
#include <vector>

#include "thalweg/distributed/minimize.hpp"
#include "thalweg/distributed/rows.hpp"
#include "thalweg/distributed/solve.hpp"
#include "thalweg/minimize.hpp"
#include "thalweg/solve.hpp"

namespace thalweg {
namespace detail {

/// Works on a duplicate, so that its messages never meet the user's.
class MpiCommunicator final : public Communicator {
 public:
  explicit MpiCommunicator(MPI_Comm comm) {
    MPI_Comm_dup(comm, &comm_);
    MPI_Comm_rank(comm_, &rank_);
    MPI_Comm_size(comm_, &size_);
  }

  ~MpiCommunicator() override {
    int is_finalized = 0;
    MPI_Finalized(&is_finalized);
    if (is_finalized == 0) MPI_Comm_free(&comm_);
  }

  [[nodiscard]] int rank() const override { return rank_; }
  [[nodiscard]] int size() const override { return size_; }

 private:
  void all_to_all(const Index* sent, Index* received) const override {
    MPI_Alltoall(sent, sizeof(Index), MPI_BYTE, received, sizeof(Index), MPI_BYTE, comm_);
  }

  void post(const std::vector<Message>& sends,
            const std::vector<Message>& receives) const override {
    const auto post_one = [&](const Message& message, auto start) {
      constexpr Index most = 1 << 30;  // MPI counts in ints.
      for (Index done = 0; done < message.bytes; done += most) {
        start(static_cast<char*>(message.data) + done,
              static_cast<int>(std::min(most, message.bytes - done)), MPI_BYTE, message.peer, 0,
              comm_, &requests_.emplace_back());
      }
    };
    for (const Message& message : receives) post_one(message, MPI_Irecv);
    for (const Message& message : sends) post_one(message, MPI_Isend);
  }

  void wait() const override {
    for (MPI_Request& request : requests_) MPI_Wait(&request, MPI_STATUS_IGNORE);
    requests_.clear();
  }

  void reduce(double* values, Index count, Reduction kind) const override {
    MPI_Allreduce(MPI_IN_PLACE, values, static_cast<int>(count), MPI_DOUBLE,
                  kind == Reduction::sum ? MPI_SUM : MPI_MAX, comm_);
  }

  MPI_Comm comm_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
  mutable std::vector<MPI_Request> requests_;
};

struct PlannedSolves {
  double count;
};

/// Ranks usually fill the cores between them, so each takes one thread unless told otherwise.
inline int threads_per_rank(int asked) {
  return asked == 0 && std::getenv("OMP_NUM_THREADS") == nullptr ? 1 : asked;
}

}  // namespace detail

namespace mpi {

/// Solves many systems with one distributed matrix, of which each rank keeps a copy of its rows.
/// It has solve(b, options) and solve(b, x0, options).
template <class Scalar = double>
class LinearSolver : public detail::SolveForms<LinearSolver<Scalar>, Scalar> {
  friend detail::SolveForms<LinearSolver, Scalar>;
  using Real = detail::RealOf<Scalar>;

 public:
  /// `rows` is a sparse matrix with global column numbers, or a functor that maps this rank's slice
  /// of x to its slice of Ax. Automatic, Jacobi, Chebyshev and Amg act on the whole matrix, and
  /// other preconditioners on each rank's own block or slice.
  template <class Rows, class Choice = Automatic>
  LinearSolver(MPI_Comm comm, Index rows_here, const Rows& rows, const Choice& preconditioner = {},
               int threads = 0, bool check = true, const detail::MatrixOf<Scalar>& null_space = {})
      : LinearSolver(detail::PlannedSolves{detail::solves_of_a_solver}, comm, rows_here, rows,
                     preconditioner, threads, check, null_space) {}

  template <class Rows, class Choice = Automatic>
  LinearSolver(MPI_Comm comm, const Eigen::SparseMatrixBase<Rows>& rows,
               const Choice& preconditioner = {}, int threads = 0)
      : LinearSolver(comm, rows.rows(), rows.derived(), preconditioner, threads) {}

  /// For mpi::solve.
  template <class Rows, class Choice>
  LinearSolver(detail::PlannedSolves solves, MPI_Comm comm, Index rows_here, const Rows& rows,
               const Choice& preconditioner, int threads, bool check,
               const detail::MatrixOf<Scalar>& null_space)
      : comm_(std::make_unique<detail::MpiCommunicator>(comm)),
        size_(rows_here),
        threads_(detail::threads_per_rank(threads)),
        check_(check),
        is_stored_(detail::is_eigen<Rows>) {
    const detail::ThreadLimit limit(threads_);
    detail::Recipe<Real> recipe;
    detail::NullVectors<Real> null_vectors;
    comm_->agree_on([&] {
      detail::check_threads(threads);
      null_vectors = detail::read_null_space(size_, null_space);
      recipe = detail::make_recipe<Scalar, detail::Storage::sparse>(preconditioner, size_,
                                                                    detail::Lifetime::copy, check);
    });
    engine_.emplace(detail::engine_together(*comm_, distribute_rows(rows), std::move(recipe),
                                            std::move(null_vectors), solves.count));
  }

  /// Takes as many new rows, in the same form: stored, or a functor. With the same pattern, all
  /// that still serves is kept. If they are rejected, the old ones stay.
  template <class Rows>
  void update(const Rows& rows) {
    const detail::ThreadLimit limit(threads_);
    comm_->agree_on([&] {
      detail::require(detail::is_eigen<Rows> == is_stored_,
                      "update cannot change between stored rows and a functor");
    });
    auto a = distribute_rows(rows);
    comm_->together([&] { engine_->update(std::move(a)); });
  }

 private:
  template <class Rows>
  std::unique_ptr<detail::Operator<Real>> distribute_rows(const Rows& rows) const {
    if constexpr (detail::is_eigen<Rows>) {
      using StorageIndex = typename Rows::StorageIndex;
      comm_->agree_on([&] {
        detail::require(rows.rows() == size_, "A has ", rows.rows(), " rows here, but b has ",
                        size_);
      });
      Eigen::SparseMatrix<Scalar, Eigen::RowMajor, StorageIndex> own = rows;
      own.makeCompressed();
      return std::make_unique<detail::DistributedRows<Scalar>>(*comm_, detail::input_of(own),
                                                               check_);
    } else {
      return std::make_unique<detail::DistributedCallable<Real>>(
          *comm_,
          detail::make_operator<Scalar>({"A"}, rows, size_, detail::Lifetime::copy, check_));
    }
  }

  template <class Rhs>
  auto run(const typename detail::Columns<Rhs>::View& b,
           const typename detail::Columns<Rhs>::View* x0, const SolveOptions<Scalar>& options) {
    const detail::ThreadLimit limit(options.threads != 0 ? options.threads : threads_);
    comm_->agree_on([&] {
      detail::require(options.null_space.size() == 0,
                      "a LinearSolver takes null_space when it is made");
      detail::Columns<Rhs>::check(size_, b, x0, options);
    });
    return detail::Columns<Rhs>::solve(
        size_, b, x0, options, [&](const auto* tasks, Index count, SolveReport* reports) {
          detail::solve_together(*comm_, *engine_, tasks, count, options, reports);
        });
  }

  std::unique_ptr<detail::MpiCommunicator> comm_;
  Index size_;
  int threads_;
  bool check_;
  bool is_stored_;
  std::optional<detail::Engine<Real>> engine_;
};

/// Solves Ax = b from zero. See LinearSolver for the arguments.
template <class Rows, class Rhs, class Choice = Automatic>
auto solve(MPI_Comm comm, const Rows& rows, const Eigen::MatrixBase<Rhs>& b,
           SolveOptions<typename Rhs::Scalar> options = {}, const Choice& preconditioner = {}) {
  const auto null_space = std::exchange(options.null_space, {});
  return LinearSolver<typename Rhs::Scalar>(detail::PlannedSolves{static_cast<double>(b.cols())},
                                            comm, b.rows(), rows, preconditioner, options.threads,
                                            options.check, null_space)
      .solve(b, options);
}

/// Minimises by Lbfgs, NonlinearCg, NewtonCg or TrustCg. `f(x, g)` gets this rank's slices, and
/// returns the global value.
template <class Functor, class Start, class Method = Lbfgs>
MinimizeResult<typename Start::PlainObject> minimize(
    MPI_Comm comm, Functor&& f, const Eigen::MatrixBase<Start>& x0, const Method& method = {},
    MinimizeOptions<typename Start::PlainObject> options = {}) {
  using Vector = typename Start::PlainObject;
  const detail::MpiCommunicator space(comm);
  const Eigen::Ref<const Vector> start(x0);
  options.threads = detail::threads_per_rank(options.threads);
  detail::FunctorProblem<Functor&, Vector, true> own(f, start.size(), options);
  using Problem = detail::AnyProblem<Vector>;
  const Problem local(own);
  Problem problem = detail::distributed_problem(space, local);
  using Direction = detail::DirectionOf<detail::MethodToCompile<Method, Vector>, Problem>;
  std::optional<Direction> direction;
  space.agree_on([&] { direction.emplace(method, problem); });
  detail::distribute(space, local, direction->traits(), options);
  detail::Descent<Problem, Direction> descent(problem, *direction, start.data());
  descent.advance();
  return descent.take_result();
}

}  // namespace mpi
}  // namespace thalweg
