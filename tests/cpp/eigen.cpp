// One program, written against Eigen's solvers, that runs with those and with thalweg's.

#include "thalweg/eigen.hpp"

#include <doctest/doctest.h>

#include <Eigen/Dense>
#include <Eigen/Sparse>
#include <complex>

#include "laplacian.hpp"

namespace {

using Sparse = Eigen::SparseMatrix<double>;
using Eigen::Lower;
using Eigen::MatrixXd;
using Eigen::Upper;
using Eigen::VectorXd;

struct WithEigen {
  template <class Matrix, int UpLo>
  using Llt = Eigen::SimplicialLLT<Matrix, UpLo>;
  template <class Matrix, int UpLo,
            class M = Eigen::DiagonalPreconditioner<typename Matrix::Scalar>>
  using Cg = Eigen::ConjugateGradient<Matrix, UpLo, M>;
};

struct WithThalweg {
  template <class Matrix, int UpLo>
  using Llt = thalweg::eigen::SparseLLT<Matrix, UpLo>;
  template <class Matrix, int UpLo,
            class M = Eigen::DiagonalPreconditioner<typename Matrix::Scalar>>
  using Cg = thalweg::eigen::ConjugateGradient<Matrix, UpLo, M>;
};

/// One triangle of `a`, with nonsense in the other.
template <int UpLo, class Matrix>
Matrix half_of(const Matrix& a) {
  constexpr int other = UpLo == Lower ? Eigen::StrictlyUpper : Eigen::StrictlyLower;
  return a + typename Matrix::Scalar(7) * Matrix(a.template triangularView<other>());
}

template <class Solver>
void check_solves(double precision) {
  using Matrix = typename Solver::MatrixType;
  using Dense = Eigen::Matrix<typename Matrix::Scalar, Eigen::Dynamic, Eigen::Dynamic>;
  const auto a = laplacian<Matrix>(9);
  const Matrix half = half_of<Solver::UpLo>(a);
  const Dense x = Dense::Random(a.rows(), 5);
  const Solver solver(half);
  const auto is_near = [&](const Dense& found, const Dense& expected) {
    return (found - expected).norm() <= precision * expected.norm();
  };
  CHECK(is_near(solver.solve(a * x), x));
  CHECK(solver.info() == Eigen::Success);
  Dense y = a * x;
  y.col(2) = solver.solve(Dense(y).col(2));
  CHECK(is_near(y.col(2), x.col(2)));
}

/// A user's preconditioner, which does its work in compute() alone.
struct Exact : Eigen::IdentityPreconditioner {
  MatrixXd inverse;

  template <class Matrix>
  void compute(const Matrix& a) {
    inverse = MatrixXd(a).inverse();
  }
  [[nodiscard]] VectorXd solve(const VectorXd& r) const { return inverse * r; }
};

/// A matrix that offers only its product, as Eigen's manual sets one up.
struct Doubling;

}  // namespace

template <>
struct Eigen::internal::traits<Doubling> : traits<Eigen::SparseMatrix<double>> {};

namespace {

// NOLINTBEGIN(readability-identifier-naming)
struct Doubling : Eigen::EigenBase<Doubling> {
  using Scalar = double;
  using RealScalar = double;
  using StorageIndex = int;
  static constexpr int ColsAtCompileTime = Eigen::Dynamic;
  static constexpr int MaxColsAtCompileTime = Eigen::Dynamic;
  static constexpr bool IsRowMajor = false;

  [[nodiscard]] static Eigen::Index rows() { return 4; }
  [[nodiscard]] static Eigen::Index cols() { return 4; }

  template <class Vector>
  VectorXd operator*(const Eigen::MatrixBase<Vector>& x) const {
    return 2 * x;
  }
};
// NOLINTEND(readability-identifier-naming)

}  // namespace

TYPE_TO_STRING(WithEigen);
TYPE_TO_STRING(WithThalweg);

TEST_SUITE_BEGIN("eigen");

TEST_CASE_TEMPLATE("each solver reads its triangle", With, WithEigen, WithThalweg) {
  using ByRows = Eigen::SparseMatrix<double, Eigen::RowMajor, std::int64_t>;
  using Complex = Eigen::SparseMatrix<std::complex<double>>;
  check_solves<typename With::template Llt<Sparse, Lower>>(1e-13);
  check_solves<typename With::template Llt<ByRows, Upper>>(1e-13);
  check_solves<typename With::template Llt<Complex, Lower>>(1e-13);
  check_solves<typename With::template Llt<Eigen::SparseMatrix<float>, Upper>>(1e-5);
  check_solves<typename With::template Cg<Sparse, Lower>>(1e-13);
  check_solves<typename With::template Cg<ByRows, Upper>>(1e-13);
  check_solves<typename With::template Cg<Complex, Upper>>(1e-13);
}

TEST_CASE_TEMPLATE("the factor", With, WithEigen, WithThalweg) {
  const auto a = laplacian<Sparse>(7);
  const VectorXd b = VectorXd::LinSpaced(49, 1, 2);
  typename With::template Llt<Sparse, Lower> llt;
  llt.analyzePattern(0 * a);
  CHECK(llt.permutationP().size() == 49);
  llt.factorize(a);
  REQUIRE(llt.info() == Eigen::Success);
  CHECK(llt.rows() == 49);
  CHECK(llt.determinant() == doctest::Approx(MatrixXd(a).determinant()).epsilon(1e-12));

  const Sparse l = llt.matrixL();
  CHECK((MatrixXd(l * l.transpose()))
            .isApprox(llt.permutationP() * MatrixXd(a) * llt.permutationPinv()));
  const VectorXd half = llt.matrixL().solve(llt.permutationP() * b);
  const VectorXd x = llt.permutationPinv() * llt.matrixU().solve(half);
  CHECK((a * x).isApprox(b));
  VectorXd in_place = b;
  in_place = llt.solve(in_place);
  CHECK(in_place.isApprox(x));
  const Sparse identity = llt.solve(a);
  CHECK(MatrixXd(identity).isIdentity(1e-12));

  const auto view = llt.matrixL();
  llt.factorize(4 * a);
  CHECK(view.nestedExpression().isApprox(2 * l));

  llt.factorize(-a);
  CHECK(llt.info() == Eigen::NumericalIssue);
  llt.setShift(3, 2).compute(a);
  REQUIRE(llt.info() == Eigen::Success);
  CHECK(llt.solve(a * b + 7 * b).isApprox(b));
  CHECK(Sparse(llt.matrixL()).coeff(0, 0) == doctest::Approx(std::sqrt(11.0)));

  Sparse uncompressed(2, 2);
  uncompressed.insert(1, 1) = 4;
  uncompressed.insert(0, 0) = 2;
  CHECK(llt.setShift(0).compute(uncompressed).solve(Eigen::Vector2d(2, 4)).isOnes());
}

TEST_CASE_TEMPLATE("conjugate gradients", With, WithEigen, WithThalweg) {
  const auto a = laplacian<Sparse>(20);
  const VectorXd b = VectorXd::LinSpaced(400, 1, 2);
  typename With::template Cg<Sparse, Lower | Upper> cg;
  cg.compute(a);
  CHECK(cg.tolerance() == std::numeric_limits<double>::epsilon());
  CHECK(cg.maxIterations() == 800);
  const VectorXd x = cg.solve(b);
  CHECK(cg.info() == Eigen::Success);
  CHECK((a * x - b).norm() < 1e-13 * b.norm());
  const Eigen::Index all = cg.iterations();
  CHECK(all < 110);

  const VectorXd nearby = cg.solveWithGuess((1 + 1e-10) * b, x);
  CHECK((nearby - x).isApprox(1e-10 * x, 1e-3));
  static_cast<void>(VectorXd(cg.setMaxIterations(all - 5).solve(b)));
  CHECK(cg.info() == Eigen::NoConvergence);
  cg.setMaxIterations(-1);
  CHECK(cg.preconditioner().solve(b).isApprox(b / 4));

  VectorXd y = cg.setTolerance(1e-6).solve(b);
  CHECK(cg.info() == Eigen::Success);
  CHECK(cg.error() == doctest::Approx((a * y - b).norm() / b.norm()).scale(0).epsilon(1e-3));
  CHECK(cg.error() <= 1e-6);
  CHECK(cg.iterations() < all);
  y = cg.solveWithGuess(b, x);
  CHECK(cg.iterations() == 0);
  CHECK(y == x);

  y = cg.setMaxIterations(5).solve(b);
  CHECK(cg.info() == Eigen::NoConvergence);
  CHECK(cg.iterations() == 5);
  y = cg.setMaxIterations(-1).solveWithGuess(b, y);
  CHECK(cg.info() == Eigen::Success);
  CHECK(VectorXd(cg.solve(0 * b)).isZero(0));
  CHECK(cg.error() == 0);

  const Sparse twice = 2 * a;
  cg.analyzePattern(a).factorize(a).factorize(twice).setTolerance(1e-12);
  const Sparse columns = cg.solve(Sparse(a.leftCols(3)));
  CHECK(MatrixXd(columns).isApprox(MatrixXd::Identity(400, 3) / 2, 1e-9));
}

TEST_CASE_TEMPLATE("other preconditioners and matrices", With, WithEigen, WithThalweg) {
  const auto a = laplacian<Sparse>(40);
  const Sparse lower = a.triangularView<Lower>();
  const Sparse upper = a.triangularView<Upper>();
  const VectorXd b = VectorXd::LinSpaced(1600, 1, 2);
  const auto steps = [&](auto& cg, const Sparse& half) {
    const VectorXd x = cg.compute(half).setTolerance(1e-9).solve(b);
    CHECK(cg.info() == Eigen::Success);
    CHECK((a * x - b).norm() < 2e-9 * b.norm());
    return cg.iterations();
  };
  using thalweg::eigen::Preconditioner;
  typename With::template Cg<Sparse, Lower, Eigen::IdentityPreconditioner> plain;
  typename With::template Cg<Sparse, Lower, Eigen::IncompleteCholesky<double>> eigens;
  typename With::template Cg<Sparse, Lower, Preconditioner<double, thalweg::Amg>> multigrid;
  typename With::template Cg<Sparse, Upper, Preconditioner<double, thalweg::IncompleteCholesky>> ic;
  CHECK(plain.compute(a.triangularView<Lower>()).info() == Eigen::Success);
  CHECK(steps(eigens, lower) < steps(plain, a));
  CHECK(steps(multigrid, lower) < 20);
  CHECK(steps(multigrid, half_of<Lower>(a)) < 20);
  const Eigen::Index without_fill = steps(ic, upper);
  ic.preconditioner().options().fill = 3;
  CHECK(steps(ic, upper) < 2 * without_fill / 3);
  CHECK(without_fill < steps(plain, a) / 2);

  const MatrixXd dense = half_of<Lower>(laplacian<Sparse>(3));
  typename With::template Cg<MatrixXd, Lower> for_dense(dense);
  CHECK(VectorXd(for_dense.solve(laplacian<Sparse>(3) * VectorXd::Ones(9))).isOnes());
  const auto small = laplacian<Sparse>(5);
  const typename With::template Cg<Sparse, Lower, Exact> exact(small);
  CHECK((small * exact.solve(b.head(25))).isApprox(b.head(25)));
  CHECK(exact.iterations() <= 2);
  const Doubling product{};
  typename With::template Cg<Doubling, Lower | Upper, Eigen::IdentityPreconditioner> free(product);
  CHECK(VectorXd(free.solve(VectorXd::Constant(4, 2))).isOnes());
}

TEST_CASE("what Eigen would pass for a success, or not survive") {
  auto a = laplacian<Sparse>(20);
  const VectorXd b = VectorXd::LinSpaced(400, 1, 2);
  thalweg::eigen::ConjugateGradient<Sparse> cg(a);
  thalweg::eigen::SparseLLT<Sparse> llt;
  VectorXd x = cg.setTolerance(1e-15).solve(b);
  CHECK(cg.info() == Eigen::NoConvergence);
  CHECK((a * x - b).norm() > 1e-15 * b.norm());
  x = cg.setTolerance(1e-30).solve(b);
  CHECK(cg.info() == Eigen::NoConvergence);
  x = cg.solve(b / 0.0);
  CHECK(cg.info() == Eigen::NumericalIssue);
  x = cg.compute(-a).solve(b);
  CHECK(cg.info() == Eigen::NumericalIssue);

  CHECK(cg.compute(Sparse(3, 4)).info() == Eigen::InvalidInput);
  CHECK(llt.compute(Sparse(3, 4)).info() == Eigen::InvalidInput);
  a.coeffRef(5, 4) = std::numeric_limits<double>::quiet_NaN();
  CHECK(cg.compute(a).info() == Eigen::InvalidInput);
  CHECK(llt.compute(a).info() == Eigen::NumericalIssue);
  CHECK(VectorXd(cg.solve(b)).hasNaN());
  CHECK(VectorXd(llt.solve(b)).hasNaN());
  CHECK(llt.factorize(laplacian<Sparse>(3)).info() == Eigen::Success);
}

TEST_SUITE_END();
