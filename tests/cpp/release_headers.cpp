// What each released header offers when it is the only one included. This file is compiled once for
// each of them.

// NOLINTBEGIN(misc-unused-using-decls)

#if defined(THALWEG_TEST_SOLVE)

#include "thalweg/solve.hpp"

using thalweg::Automatic, thalweg::NoPreconditioner, thalweg::Jacobi, thalweg::BlockJacobi,
    thalweg::Ssor, thalweg::IncompleteCholesky, thalweg::Chebyshev, thalweg::Amg, thalweg::Cholesky,
    thalweg::Nystrom;
using thalweg::default_threads, thalweg::simd_level;
using thalweg::solve, thalweg::LinearSolver, thalweg::conjugate_basis, thalweg::SolveOptions,
    thalweg::Reuse, thalweg::Spectrum;

#elif defined(THALWEG_TEST_MINIMIZE)

#include "thalweg/minimize.hpp"

using thalweg::Bfgs, thalweg::Lbfgs, thalweg::NonlinearCg, thalweg::Newton, thalweg::NewtonCg,
    thalweg::TrustCg, thalweg::PureNewton, thalweg::SteepestDescent, thalweg::Partan,
    thalweg::CoordinateDescent, thalweg::RandomSearch;
using thalweg::check_gradient, thalweg::approximate_gradient, thalweg::approximate_hessian_product,
    thalweg::with_gradient, thalweg::with_complex_step, thalweg::with_hessian,
    thalweg::with_hessian_product;
using thalweg::minimize, thalweg::Minimizer, thalweg::minimize_batch, thalweg::ToldValues,
    thalweg::ToldGradients, thalweg::covariance, thalweg::Quadratic, thalweg::line_search,
    thalweg::minimize_scalar;
using thalweg::StrongWolfe, thalweg::Wolfe, thalweg::HagerZhang, thalweg::Goldstein,
    thalweg::Armijo, thalweg::Backtracking, thalweg::ExactStep, thalweg::ConstantStep,
    thalweg::DiminishingStep;

#elif defined(THALWEG_TEST_LEAST_SQUARES)

#include "thalweg/least_squares.hpp"

using thalweg::Automatic, thalweg::NoPreconditioner, thalweg::Jacobi, thalweg::IncompleteCholesky,
    thalweg::Amg, thalweg::Cholesky;
using thalweg::lstsq, thalweg::least_squares, thalweg::least_squares_batch, thalweg::with_jacobian,
    thalweg::MatrixProducts, thalweg::SparseJacobian, thalweg::Loss, thalweg::Bounds;

#endif

// NOLINTEND(misc-unused-using-decls)
