// What release 0.2.0 added to the public C++ interface. Compiling this file is the test.

#include "has_type.hpp"
#include "thalweg/eigen.hpp"
#include "thalweg/thalweg.hpp"

#if THALWEG_VERSION_MAJOR * 10000 + THALWEG_VERSION_MINOR * 100 + THALWEG_VERSION_PATCH < 200
#error "the version macros must be usable in #if"
#endif

namespace release {

using namespace thalweg;

using Vector = Eigen::VectorXd;
using Dense = Eigen::MatrixXd;
using Sparse = Eigen::SparseMatrix<double>;

HAS_TYPE(THALWEG_VERSION, const char*);

// Linear systems

HAS_TYPE(solve(a<Sparse>().selfadjointView<Eigen::Lower>(), a<Vector>()), SolveResult<Vector>);
HAS_TYPE(a<LinearSolver<>>().preconditioner_shift(), double);

using Factor = CholeskyFactor<>;
HAS_TYPE((CholeskyOptions{Triangle::lower, 0.5, 2}), CholeskyOptions);
HAS_TYPE((std::array{Triangle::both, Triangle::lower, Triangle::upper}), std::array<Triangle, 3>);
HAS_TYPE(cholesky(a<Sparse>()), CholeskyFactor<double>);
HAS_TYPE(cholesky(a<Eigen::MatrixXcf>(), {}), CholeskyFactor<std::complex<float>>);
HAS_TYPE(Factor(a<CholeskyOptions>()), Factor);
HAS_TYPE(Factor(a<Sparse>()), Factor);
HAS_TYPE(a<Factor>().analyze(a<Sparse>()), void);
HAS_TYPE(a<Factor>().update(a<Sparse>()), bool);
HAS_TYPE(a<Factor>().update(a<Dense>(), 0.5), bool);
HAS_TYPE(a<const Factor>().size(), Index);
HAS_TYPE(a<const Factor>().success(), bool);
HAS_TYPE(a<const Factor>().status(), Status);
HAS_TYPE(a<const Factor>().message(), std::string);
HAS_TYPE(a<const Factor>().direction(), Vector);
HAS_TYPE(a<const Factor>().solve(a<Vector>()), Vector);
HAS_TYPE(a<const Factor>().solve_lower(a<Dense>()), Dense);
HAS_TYPE(a<const Factor>().solve_upper(a<Dense>()), Dense);
HAS_TYPE(a<const Factor>().logdet(), double);
HAS_TYPE(a<const Factor>().inverse_diagonal(), Vector);
HAS_TYPE(a<const Factor>().selected_inverse(), Sparse);
HAS_TYPE(a<const Factor>().lower(), Sparse);
HAS_TYPE(a<const Factor>().permutation(), Eigen::PermutationMatrix<Eigen::Dynamic>);

// In the place of Eigen's solvers

template <class Solver>
struct IsEigenSolver : std::true_type {
  HAS_TYPE(Solver(a<Sparse>()), Solver);
  HAS_TYPE(a<Solver>().analyzePattern(a<Sparse>()).factorize(a<Sparse>()), Solver);
  HAS_TYPE(a<Solver>().compute(a<Sparse>()).info(), Eigen::ComputationInfo);
  HAS_TYPE(a<Solver>().rows() + a<Solver>().cols(), Index);
  HAS_TYPE(Vector(a<Solver>().solve(a<Vector>())), Vector);
};

using Llt = eigen::SparseLLT<Sparse, Eigen::Upper>;
using Multigrid = eigen::Preconditioner<double, Amg>;
using Cg = eigen::ConjugateGradient<Sparse, Eigen::Lower | Eigen::Upper, Multigrid>;
static_assert(std::conjunction_v<IsEigenSolver<Llt>, IsEigenSolver<Multigrid>, IsEigenSolver<Cg>>);
HAS_TYPE(a<Llt>().setShift(1.0, 2.0).determinant(), double);
HAS_TYPE(a<Llt>().factor(), Factor);
HAS_TYPE(Sparse(a<Llt>().matrixL()), Sparse);
HAS_TYPE(Sparse(a<Llt>().matrixU()), Sparse);
HAS_TYPE(Vector(a<Llt>().permutationPinv() * (a<Llt>().permutationP() * a<Vector>())), Vector);
HAS_TYPE(a<Cg>().setTolerance(1e-8).setMaxIterations(9).preconditioner().options(), Amg);
HAS_TYPE(a<Cg>().tolerance() + a<Cg>().error(), double);
HAS_TYPE(a<Cg>().maxIterations() + a<Cg>().iterations(), Index);
HAS_TYPE(Vector(a<Cg>().solveWithGuess(a<Vector>(), a<Vector>())), Vector);

// Minimisers and fits

using Fit = LeastSquaresResult<3, 2>;
HAS_TYPE(a<MinimizeOptions<Vector>>().max_move, double);
HAS_TYPE(a<MinimizeResult<Vector>>().remaining_decrease, double);
HAS_TYPE(a<LeastSquaresOptions<Vector>>().residual_count, Index);
HAS_TYPE(a<LeastSquaresOptions<Vector>>().absolute_sigma, bool);
HAS_TYPE(a<LstsqOptions>().bounds, std::optional<Bounds<Vector>>);
HAS_TYPE(a<Fit>().residual + a<Fit>().parameter + a<Fit>().covariance.parameter, Index);
HAS_TYPE(std::string(a<Fit>().covariance.message()), std::string);
HAS_TYPE(standard_errors(a<Fit>()), Vector);
HAS_TYPE(standard_errors(a<Fit>(), {0, 1}), Vector);

struct Generic {
  template <class X>
  auto operator()(const X& x) const {
    return dual_math::max(dual_math::exp(x[0]), x[1] * x[1]);
  }
};

struct OnPointers {
  template <class T>
  bool operator()(const T* x, T* r) const {
    for (int i = 0; i < 3; ++i) r[i] = x[0] + x[1];
    return dual_math::value_of(x[0]) > 0;
  }
};

HAS_TYPE(minimize(with_autodiff(Generic{}), a<Vector>()), MinimizeResult<Vector>);
HAS_TYPE(minimize(with_autodiff(Generic{}).second_order(), a<Vector>()), MinimizeResult<Vector>);
HAS_TYPE(least_squares(with_autodiff<3>(OnPointers{}), a<Eigen::Vector2d>()), Fit);
HAS_TYPE(least_squares(with_autodiff<3, 2>(OnPointers{}), a<Eigen::Vector2d>()), Fit);

}  // namespace release
