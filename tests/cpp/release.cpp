// The public C++ interface of releases 6d6925e and 227a4c5 (0.1.0), which every later release
// keeps. Compiling this file is the test; nothing in it runs. THALWEG_TEST_MPI adds
// thalweg/mpi.hpp.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <limits>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "has_type.hpp"
#include "thalweg/thalweg.hpp"
#ifdef THALWEG_TEST_MPI
#include "thalweg/mpi.hpp"
#endif

// Aggregate initialisers leave out the fields that later releases add at the end.
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

namespace release {

using namespace thalweg;

using Vector = Eigen::VectorXd;
using Dense = Eigen::MatrixXd;
using Sparse = Eigen::SparseMatrix<double>;

struct Product {
  void operator()(const Eigen::Ref<const Vector>& x, Eigen::Ref<Vector> y) const { y = x; }
};

struct ValueAndGradient {
  double operator()(const Vector& x, Vector& g) const {
    g = 2 * x;
    return x.squaredNorm();
  }
};

constexpr double infinity = std::numeric_limits<double>::infinity();

template <class Enum>
constexpr bool counts_from_zero(std::initializer_list<Enum> members) {
  int expected = 0;
  for (const Enum member : members) {
    if (static_cast<int>(member) != expected++) return false;
  }
  return true;
}

template <class... Types>
constexpr bool are_default_constructible = (std::is_default_constructible_v<Types> && ...);

// Statuses, counts and convergence rates

static_assert(std::is_same_v<Index, std::ptrdiff_t>);
static_assert(counts_from_zero({Status::converged, Status::max_iterations, Status::max_evaluations,
                                Status::max_time, Status::stalled, Status::line_search_failed,
                                Status::not_positive_definite, Status::unbounded,
                                Status::non_finite, Status::stopped}));
static_assert(counts_from_zero({ConvergenceKind::none, ConvergenceKind::sublinear,
                                ConvergenceKind::linear, ConvergenceKind::superlinear}));
HAS_TYPE(to_string(Status::converged), const char*);
HAS_TYPE(simd_level(), const char*);
HAS_TYPE(default_threads(), int);
HAS_TYPE(analyze_convergence({1.0, 0.1, 0.01}), Convergence);
HAS_TYPE(analyze_convergence(a<std::vector<double>>()), Convergence);
HAS_TYPE(cg_bound(10.0), ErrorBound);
HAS_TYPE(steepest_descent_bound(10.0).iterations_for(1e-6), Index);

HAS_TYPE(a<const Outcome>().success(), bool);
HAS_TYPE(a<Outcome>().status, Status);
HAS_TYPE(a<Outcome>().reason, const char*);
HAS_TYPE((Outcome{a<Status>(), a<const char*>()}), Outcome);

HAS_TYPE(a<Evaluations>().values, Index);
HAS_TYPE(a<Evaluations>().gradients, Index);
HAS_TYPE(a<Evaluations>().hessians, Index);
constexpr Evaluations evaluations_fields{1, 2, 3};
static_assert(evaluations_fields.values == 1 && evaluations_fields.gradients == 2 &&
              evaluations_fields.hessians == 3);
static_assert(Evaluations{}.values == 0 && Evaluations{}.gradients == 0 &&
              Evaluations{}.hessians == 0);

HAS_TYPE(a<Convergence>().kind, ConvergenceKind);
HAS_TYPE(a<Convergence>().rate, double);
HAS_TYPE(a<Convergence>().order, double);
constexpr Convergence convergence_fields{ConvergenceKind::linear, 1, 2};
static_assert(convergence_fields.kind == ConvergenceKind::linear && convergence_fields.rate == 1 &&
              convergence_fields.order == 2);

HAS_TYPE(a<ErrorBound>().factor, double);
HAS_TYPE(a<ErrorBound>().rate, double);
constexpr ErrorBound error_bound_fields{1, 2};
static_assert(error_bound_fields.factor == 1 && error_bound_fields.rate == 2);

// Preconditioners

static_assert(are_default_constructible<Automatic, NoPreconditioner, Jacobi, Cholesky, Amg>);

HAS_TYPE(a<BlockJacobi>().block_size, Index);
constexpr BlockJacobi block_jacobi_fields{3};
static_assert(block_jacobi_fields.block_size == 3);
static_assert(BlockJacobi{}.block_size == 6);

HAS_TYPE(a<Chebyshev>().degree, Index);
constexpr Chebyshev chebyshev_fields{3};
static_assert(chebyshev_fields.degree == 3);
static_assert(Chebyshev{}.degree == 4);

HAS_TYPE(a<Ssor>().omega, double);
constexpr Ssor ssor_fields{1.5};
static_assert(ssor_fields.omega == 1.5);
static_assert(Ssor{}.omega == 1);

HAS_TYPE(a<IncompleteCholesky>().fill, Index);
constexpr IncompleteCholesky incomplete_cholesky_fields{1};
static_assert(incomplete_cholesky_fields.fill == 1);
static_assert(IncompleteCholesky{}.fill == 0);

HAS_TYPE(a<Amg>().near_null_space, Dense);
HAS_TYPE(a<Amg>().block_size, std::optional<Index>);
HAS_TYPE(a<Amg>().coordinates, Dense);
HAS_TYPE((Amg{a<Dense>(), a<std::optional<Index>>()}), Amg);
HAS_TYPE((Amg{a<Dense>(), a<std::optional<Index>>(), a<Dense>()}), Amg);

HAS_TYPE(a<Nystrom>().rank, std::optional<Index>);
static_assert(Nystrom{3}.rank == 3 && !Nystrom{}.rank);

template <class... Kinds>
constexpr bool have_names = (std::is_same_v<decltype(Kinds::name), const char* const> && ...);
static_assert(have_names<Automatic, NoPreconditioner, Jacobi, BlockJacobi, Ssor, IncompleteCholesky,
                         Chebyshev, Amg, Cholesky, Nystrom>);

// Options and results of linear solves

static_assert(counts_from_zero({LinearMethod::cg, LinearMethod::steepest_descent,
                                LinearMethod::conjugate_directions,
                                LinearMethod::chronopoulos_gear}));
static_assert(counts_from_zero({SolveRecord::Restart::none,
                                SolveRecord::Restart::from_true_residual,
                                SolveRecord::Restart::with_new_preconditioner}));
static_assert(counts_from_zero({SolveCriterion::none, SolveCriterion::residual,
                                SolveCriterion::rounding, SolveCriterion::error_estimate}));
HAS_TYPE(to_string(SolveCriterion::residual), const char*);

HAS_TYPE(a<Reuse>().solves, std::optional<Index>);
HAS_TYPE(a<Reuse>().recycle, Index);
static_assert(Reuse{1, 2}.solves == 1 && Reuse{1, 2}.recycle == 2);
static_assert(!Reuse{}.solves && Reuse{}.recycle == 0);

HAS_TYPE(a<SolveSettings>().method, LinearMethod);
HAS_TYPE(a<SolveSettings>().rtol, std::optional<double>);
HAS_TYPE(a<SolveSettings>().atol, double);
HAS_TYPE(a<SolveSettings>().error_rtol, std::optional<double>);
HAS_TYPE(a<SolveSettings>().max_iterations, std::optional<Index>);
HAS_TYPE(a<SolveSettings>().max_time, double);
HAS_TYPE(a<SolveSettings>().threads, int);
HAS_TYPE(a<SolveSettings>().check, bool);
HAS_TYPE(a<SolveSettings>().history, bool);
constexpr SolveSettings solve_settings_fields{
    LinearMethod::steepest_descent, 1.0, 2, 3.0, 4, 5, 6, false, true};
static_assert(solve_settings_fields.method == LinearMethod::steepest_descent &&
              solve_settings_fields.rtol == 1.0 && solve_settings_fields.atol == 2 &&
              solve_settings_fields.error_rtol == 3.0 &&
              solve_settings_fields.max_iterations == 4 && solve_settings_fields.max_time == 5 &&
              solve_settings_fields.threads == 6 && !solve_settings_fields.check &&
              solve_settings_fields.history);
static_assert(SolveSettings{}.method == LinearMethod::cg && !SolveSettings{}.rtol &&
              SolveSettings{}.atol == 0 && !SolveSettings{}.error_rtol &&
              !SolveSettings{}.max_iterations && SolveSettings{}.max_time == infinity &&
              SolveSettings{}.threads == 0 && SolveSettings{}.check && !SolveSettings{}.history);

static_assert(std::is_same_v<SolveOptions<>, SolveOptions<double>>);
static_assert(std::is_base_of_v<SolveSettings, SolveOptions<float>>);
HAS_TYPE(a<SolveOptions<>>().callback, std::function<bool(const SolveState<>&)>);
HAS_TYPE(a<SolveOptions<>>().directions, Dense);
HAS_TYPE((SolveOptions<>{a<SolveSettings>(), a<std::function<bool(const SolveState<>&)>>(),
                         a<Dense>()}),
         SolveOptions<>);
HAS_TYPE(a<SolveOptions<>>().null_space, Dense);
HAS_TYPE((SolveOptions<>{a<SolveSettings>(), nullptr, a<Dense>(), a<Dense>()}), SolveOptions<>);

HAS_TYPE(a<SolveState<>>().x, Eigen::Map<const Vector>);
HAS_TYPE(a<SolveState<>>().iterations, Index);
HAS_TYPE(a<SolveState<>>().residual_norm, double);
HAS_TYPE((SolveState<>{a<Eigen::Map<const Vector>>(), a<Index>(), a<double>()}), SolveState<>);

HAS_TYPE(a<SolveRecord>().residual_norm, double);
HAS_TYPE(a<SolveRecord>().alpha, double);
HAS_TYPE(a<SolveRecord>().beta, double);
HAS_TYPE(a<SolveRecord>().weighted_norm, double);
HAS_TYPE(a<SolveRecord>().restart, SolveRecord::Restart);
HAS_TYPE(a<SolveRecord>().rounding_error, double);
constexpr SolveRecord solve_record_fields{1, 2, 3, 4, SolveRecord::Restart::from_true_residual, 5};
static_assert(solve_record_fields.residual_norm == 1 && solve_record_fields.alpha == 2 &&
              solve_record_fields.beta == 3 && solve_record_fields.weighted_norm == 4 &&
              solve_record_fields.restart == SolveRecord::Restart::from_true_residual &&
              solve_record_fields.rounding_error == 5);

HAS_TYPE(a<const Spectrum>().condition(), double);
HAS_TYPE(a<Spectrum>().smallest, double);
HAS_TYPE(a<Spectrum>().largest, double);
constexpr Spectrum spectrum_fields{1, 2};
static_assert(spectrum_fields.smallest == 1 && spectrum_fields.largest == 2);

HAS_TYPE(a<const SolveReport>().spectrum(), Spectrum);
HAS_TYPE(a<const SolveReport>().error_estimate(), double);
HAS_TYPE(a<const SolveReport>().message(), std::string);
HAS_TYPE(a<SolveReport>().iterations, Index);
HAS_TYPE(a<SolveReport>().residual_norm, double);
HAS_TYPE(a<SolveReport>().tolerance, double);
HAS_TYPE(a<SolveReport>().preconditioner, const char*);
HAS_TYPE(a<SolveReport>().history, std::vector<SolveRecord>);
HAS_TYPE((SolveReport{a<Outcome>(), a<Index>(), a<double>(), a<double>(), a<const char*>(),
                      a<std::vector<SolveRecord>>()}),
         SolveReport);
HAS_TYPE(a<SolveReport>().criterion, SolveCriterion);
HAS_TYPE((SolveReport{a<Outcome>(), 1, 2, 3, "", {}, SolveCriterion::rounding}), SolveReport);

using Solution = SolveResult<Vector>;
HAS_TYPE(a<Solution>().x, Vector);
HAS_TYPE((Solution{a<SolveReport>(), a<Vector>()}), Solution);

using Solutions = MultipleSolveResult<Dense>;
HAS_TYPE(a<const Solutions>().message(), std::string);
HAS_TYPE(a<Solutions>().x, Dense);
HAS_TYPE(a<Solutions>().columns, std::vector<SolveReport>);
HAS_TYPE((Solutions{a<Outcome>(), a<Dense>(), a<std::vector<SolveReport>>()}), Solutions);

// Linear solves. Return types are deduced, so these instantiate the solver: they keep to doubles.

HAS_TYPE(solve(a<Sparse>(), a<Vector>()), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Vector>(), a<SolveOptions<>>()), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Vector>(), {}, Automatic{}), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Vector>(), a<Vector>()), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Vector>(), a<Vector>(), a<SolveOptions<>>()), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Vector>(), a<Vector>(), {}, Automatic{}), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Dense>()), Solutions);
HAS_TYPE(solve(a<Dense>(), a<Vector>()), Solution);
HAS_TYPE(solve(Product{}, a<Vector>(), {}, Product{}), Solution);
HAS_TYPE(solve(a<Dense>(), a<Vector>(), {}, Nystrom{}), Solution);
HAS_TYPE(solve(a<Sparse>(), a<Vector>(), {}, a<Sparse>()), Solution);
HAS_TYPE(solve(a<Eigen::Matrix3d>(), a<Eigen::Vector3d>()), SolveResult<Eigen::Vector3d>);
HAS_TYPE(solve(a<Eigen::Map<const Dense>>(), a<Eigen::Ref<const Vector>>()), Solution);
HAS_TYPE(solve(a<Eigen::SparseMatrix<double, Eigen::RowMajor>>(), a<Vector>()), Solution);
HAS_TYPE(conjugate_basis(a<Dense>(), a<Dense>()), Dense);

using Solver = LinearSolver<>;
static_assert(std::is_same_v<Solver::Vector, Vector> && std::is_move_constructible_v<Solver>);
HAS_TYPE(LinearSolver(a<Sparse>()), LinearSolver<double>);
HAS_TYPE(LinearSolver(a<Sparse>(), Amg{}), Solver);
HAS_TYPE(LinearSolver(a<Dense>(), Jacobi{}, 2), Solver);
HAS_TYPE(LinearSolver(Index{3}, Product{}), Solver);
HAS_TYPE(LinearSolver(Index{3}, Product{}, Chebyshev{}, 2), Solver);
HAS_TYPE(LinearSolver(a<Sparse>(), Amg{}, 2, a<Dense>()), Solver);
HAS_TYPE(LinearSolver(a<Sparse>(), Automatic{}, Reuse{}), Solver);
HAS_TYPE(LinearSolver(a<Sparse>(), Automatic{}, Reuse{}, 2, a<Dense>()), Solver);
HAS_TYPE(LinearSolver(Index{3}, Product{}, Chebyshev{}, 2, a<Dense>()), Solver);
HAS_TYPE(LinearSolver(Index{3}, Product{}, Chebyshev{}, Reuse{}), Solver);
HAS_TYPE(LinearSolver(Index{3}, Product{}, Chebyshev{}, Reuse{}, 2, a<Dense>()), Solver);
HAS_TYPE(a<Solver>().solve(a<Vector>()), Solution);
HAS_TYPE(a<Solver>().solve(a<Vector>(), a<SolveOptions<>>()), Solution);
HAS_TYPE(a<Solver>().solve(a<Vector>(), a<Vector>()), Solution);
HAS_TYPE(a<Solver>().solve(a<Dense>(), a<Dense>(), a<SolveOptions<>>()), Solutions);
HAS_TYPE(a<const Solver>().size(), Index);
HAS_TYPE(a<Solver>().update(a<Sparse>()), void);
HAS_TYPE(a<Solver>().precondition(a<const Vector>(), a<Vector>()), void);

// Searches in one variable

static_assert(counts_from_zero({ScalarMethod::grid, ScalarMethod::dichotomy, ScalarMethod::golden,
                                ScalarMethod::fibonacci, ScalarMethod::parabolic,
                                ScalarMethod::brent, ScalarMethod::bisection, ScalarMethod::secant,
                                ScalarMethod::newton}));

HAS_TYPE(a<const Interval>().length(), double);
HAS_TYPE(a<const Interval>().middle(), double);
HAS_TYPE(a<Interval>().lower, double);
HAS_TYPE(a<Interval>().upper, double);
constexpr Interval interval_fields{1, 2};
static_assert(interval_fields.lower == 1 && interval_fields.upper == 2);
static_assert(Interval{}.lower == -infinity && Interval{}.upper == infinity);

HAS_TYPE(a<Bracket>().first, double);
HAS_TYPE(a<Bracket>().second, double);
HAS_TYPE(a<Bracket>().third, std::optional<double>);
constexpr Bracket bracket_fields{1, 2, 3.0};
static_assert(bracket_fields.first == 1 && bracket_fields.second == 2 &&
              bracket_fields.third == 3.0);
static_assert(!Bracket{}.third);

HAS_TYPE(a<ScalarOptions>().method, ScalarMethod);
HAS_TYPE(a<ScalarOptions>().bounds, Interval);
HAS_TYPE(a<ScalarOptions>().bracket, std::optional<Bracket>);
HAS_TYPE(a<ScalarOptions>().x0, std::optional<double>);
HAS_TYPE(a<ScalarOptions>().xtol, std::optional<double>);
HAS_TYPE(a<ScalarOptions>().xtol_rel, std::optional<double>);
HAS_TYPE(a<ScalarOptions>().max_evaluations, std::optional<Index>);
HAS_TYPE(a<ScalarOptions>().delta, std::optional<double>);
HAS_TYPE(a<ScalarOptions>().history, bool);
constexpr ScalarOptions scalar_fields{
    ScalarMethod::grid, {0, 1}, Bracket{2, 3}, 4.0, 5.0, 6.0, 7, 8.0, true};
static_assert(scalar_fields.x0 == 4.0 && scalar_fields.xtol == 5.0 &&
              scalar_fields.xtol_rel == 6.0 && scalar_fields.max_evaluations == 7 &&
              scalar_fields.delta == 8.0);
static_assert(ScalarOptions{}.method == ScalarMethod::brent);

HAS_TYPE(a<ScalarRecord>().x, double);
HAS_TYPE(a<ScalarRecord>().value, double);
HAS_TYPE(a<ScalarRecord>().lower, double);
HAS_TYPE(a<ScalarRecord>().upper, double);
constexpr ScalarRecord scalar_record_fields{1, 2, 3, 4};
static_assert(scalar_record_fields.x == 1 && scalar_record_fields.value == 2 &&
              scalar_record_fields.lower == 3 && scalar_record_fields.upper == 4);

HAS_TYPE(a<const ScalarResult>().message(), std::string);
HAS_TYPE(a<ScalarResult>().x, double);
HAS_TYPE(a<ScalarResult>().value, std::optional<double>);
HAS_TYPE(a<ScalarResult>().interval, Interval);
HAS_TYPE(a<ScalarResult>().iterations, Index);
HAS_TYPE(a<ScalarResult>().evaluations, Evaluations);
HAS_TYPE(a<ScalarResult>().history, std::vector<ScalarRecord>);
HAS_TYPE((ScalarResult{a<Outcome>(), a<double>(), a<std::optional<double>>(), a<Interval>(),
                       a<Index>(), a<Evaluations>(), a<std::vector<ScalarRecord>>()}),
         ScalarResult);

using Scalar = double (*)(double);
HAS_TYPE(minimize_scalar(a<Scalar>()), ScalarResult);
HAS_TYPE(minimize_scalar(a<Scalar>(), scalar_fields), ScalarResult);
HAS_TYPE(minimize_scalar(a<Scalar>(), a<Scalar>(), scalar_fields), ScalarResult);
HAS_TYPE(minimize_scalar(a<Scalar>(), a<Scalar>(), a<Scalar>(), scalar_fields), ScalarResult);

// Step rules and line searches

HAS_TYPE(a<StrongWolfe>().c1, double);
HAS_TYPE(a<StrongWolfe>().c2, std::optional<double>);
HAS_TYPE(a<StrongWolfe>().max_step, double);
constexpr StrongWolfe strong_wolfe_fields{1, 2.0, 3};
static_assert(strong_wolfe_fields.c1 == 1 && strong_wolfe_fields.c2 == 2.0 &&
              strong_wolfe_fields.max_step == 3);
static_assert(StrongWolfe{}.c1 == 1e-4 && !StrongWolfe{}.c2 && StrongWolfe{}.max_step == infinity);

HAS_TYPE(a<Wolfe>().c1, double);
HAS_TYPE(a<Wolfe>().c2, std::optional<double>);
HAS_TYPE(a<Wolfe>().max_step, double);
constexpr Wolfe wolfe_fields{1, 2.0, 3};
static_assert(wolfe_fields.c1 == 1 && wolfe_fields.c2 == 2.0 && wolfe_fields.max_step == 3);
static_assert(Wolfe{}.c1 == 1e-4 && !Wolfe{}.c2 && Wolfe{}.max_step == infinity);

HAS_TYPE(a<HagerZhang>().c1, double);
HAS_TYPE(a<HagerZhang>().c2, std::optional<double>);
HAS_TYPE(a<HagerZhang>().max_step, double);
constexpr HagerZhang hager_zhang_fields{1, 2.0, 3};
static_assert(hager_zhang_fields.c1 == 1 && hager_zhang_fields.c2 == 2.0 &&
              hager_zhang_fields.max_step == 3);
static_assert(HagerZhang{}.c1 == 0.1 && !HagerZhang{}.c2 && HagerZhang{}.max_step == infinity);

HAS_TYPE(a<Goldstein>().c1, double);
HAS_TYPE(a<Goldstein>().max_step, double);
constexpr Goldstein goldstein_fields{1, 3};
static_assert(goldstein_fields.c1 == 1 && goldstein_fields.max_step == 3);
static_assert(Goldstein{}.c1 == 0.25 && Goldstein{}.max_step == infinity);

HAS_TYPE(a<Armijo>().c1, double);
HAS_TYPE(a<Armijo>().growth, double);
HAS_TYPE(a<Armijo>().max_step, double);
constexpr Armijo armijo_fields{1, 2, 3};
static_assert(armijo_fields.c1 == 1 && armijo_fields.growth == 2 && armijo_fields.max_step == 3);
static_assert(Armijo{}.c1 == 0.2 && Armijo{}.growth == 2 && Armijo{}.max_step == infinity);

HAS_TYPE(a<Backtracking>().c1, double);
HAS_TYPE(a<Backtracking>().shrink, std::optional<double>);
HAS_TYPE(a<Backtracking>().max_step, double);
constexpr Backtracking backtracking_fields{1, 2.0, 3};
static_assert(backtracking_fields.c1 == 1 && backtracking_fields.shrink == 2.0 &&
              backtracking_fields.max_step == 3);
static_assert(Backtracking{}.c1 == 1e-4 && !Backtracking{}.shrink &&
              Backtracking{}.max_step == infinity);

HAS_TYPE(a<ExactStep>().search, std::optional<ScalarMethod>);
HAS_TYPE(a<ExactStep>().tolerance, std::optional<double>);
HAS_TYPE(a<ExactStep>().max_step, double);
constexpr ExactStep exact_step_fields{ScalarMethod::golden, 2.0, 3};
static_assert(exact_step_fields.search == ScalarMethod::golden &&
              exact_step_fields.tolerance == 2.0 && exact_step_fields.max_step == 3);
static_assert(!ExactStep{}.search && !ExactStep{}.tolerance && ExactStep{}.max_step == infinity);

HAS_TYPE(a<ConstantStep>().step, std::optional<double>);
constexpr ConstantStep constant_step_fields{1.0};
static_assert(constant_step_fields.step == 1.0);
static_assert(!ConstantStep{}.step);

HAS_TYPE(a<DiminishingStep>().step, std::optional<double>);
HAS_TYPE(a<DiminishingStep>().halving, double);
constexpr DiminishingStep diminishing_step_fields{1.0, 2};
static_assert(diminishing_step_fields.step == 1.0 && diminishing_step_fields.halving == 2);
static_assert(!DiminishingStep{}.step && DiminishingStep{}.halving == 100);

HAS_TYPE(std::get<0>(a<StepRule>()), StrongWolfe);
HAS_TYPE(std::get<1>(a<StepRule>()), Wolfe);
HAS_TYPE(std::get<2>(a<StepRule>()), HagerZhang);
HAS_TYPE(std::get<3>(a<StepRule>()), Goldstein);
HAS_TYPE(std::get<4>(a<StepRule>()), Armijo);
HAS_TYPE(std::get<5>(a<StepRule>()), Backtracking);
HAS_TYPE(std::get<6>(a<StepRule>()), ExactStep);
HAS_TYPE(std::get<7>(a<StepRule>()), ConstantStep);
HAS_TYPE(std::get<8>(a<StepRule>()), DiminishingStep);

HAS_TYPE(a<LineRecord>().step, double);
HAS_TYPE(a<LineRecord>().value, double);
HAS_TYPE(a<LineRecord>().slope, double);
constexpr LineRecord line_record_fields{1, 2, 3};
static_assert(line_record_fields.step == 1 && line_record_fields.value == 2 &&
              line_record_fields.slope == 3);

HAS_TYPE(a<const LineSearchResult>().message(), std::string);
HAS_TYPE(a<LineSearchResult>().evaluations, int);
HAS_TYPE(a<LineSearchResult>().history, std::vector<LineRecord>);
HAS_TYPE((LineSearchResult{a<Outcome>(), a<LineRecord>(), a<int>(), a<std::vector<LineRecord>>()}),
         LineSearchResult);

using Phi = std::pair<double, double> (*)(double);
HAS_TYPE(line_search(a<Phi>()), LineSearchResult);
HAS_TYPE(line_search(a<Phi>(), 1.0F), LineSearchResult);
HAS_TYPE(line_search(a<Phi>(), 1.0, Wolfe{}), LineSearchResult);
HAS_TYPE(line_search(a<Phi>(), 1.0, a<StepRule>(), true), LineSearchResult);

// Methods

static_assert(are_default_constructible<DefaultMethod, Bfgs, Newton, NewtonCg, PureNewton,
                                        SteepestDescent, Partan, CoordinateDescent>);
static_assert(counts_from_zero({Beta::fr, Beta::pr, Beta::pr_plus, Beta::fr_pr, Beta::hs, Beta::hs2,
                                Beta::cd, Beta::dy, Beta::daniel, Beta::hz}));
static_assert(counts_from_zero({Restart::never, Restart::periodic, Restart::powell}));

HAS_TYPE(a<Lbfgs>().memory, Index);
constexpr Lbfgs lbfgs_fields{20};
static_assert(lbfgs_fields.memory == 20);
static_assert(Lbfgs{}.memory == 10);

HAS_TYPE(a<NonlinearCg>().beta, std::optional<Beta>);
HAS_TYPE(a<NonlinearCg>().restart, std::optional<Restart>);
HAS_TYPE(a<NonlinearCg>().period, std::optional<Index>);
constexpr NonlinearCg nonlinear_cg_fields{Beta::hz, Restart::periodic, 3};
static_assert(nonlinear_cg_fields.beta == Beta::hz &&
              nonlinear_cg_fields.restart == Restart::periodic && nonlinear_cg_fields.period == 3);
static_assert(!NonlinearCg{}.beta && !NonlinearCg{}.restart && !NonlinearCg{}.period);

HAS_TYPE(a<NewtonCg>().recycle, Index);
static_assert(NewtonCg{4}.recycle == 4 && NewtonCg{}.recycle == 0);

HAS_TYPE(a<TrustCg>().radius, std::optional<double>);
HAS_TYPE(a<TrustCg>().max_radius, double);
constexpr TrustCg trust_cg_fields{1.0, 2};
static_assert(trust_cg_fields.radius == 1.0 && trust_cg_fields.max_radius == 2);
static_assert(!TrustCg{}.radius && TrustCg{}.max_radius == infinity);

HAS_TYPE(a<RandomSearch>().seed, std::uint64_t);
HAS_TYPE(a<RandomSearch>().candidates, std::optional<Index>);
HAS_TYPE(a<RandomSearch>().radius, std::optional<double>);
constexpr RandomSearch random_search_fields{1, 2, 3.0};
static_assert(random_search_fields.seed == 1 && random_search_fields.candidates == 2 &&
              random_search_fields.radius == 3.0);
static_assert(RandomSearch{}.seed == 0 && !RandomSearch{}.candidates && !RandomSearch{}.radius);

// Options and results of minimisations

static_assert(counts_from_zero({Differences::automatic, Differences::forward,
                                Differences::central}));
static_assert(counts_from_zero({Criterion::none, Criterion::scale_free, Criterion::gtol,
                                Criterion::ftol_abs, Criterion::ftol_rel, Criterion::xtol_abs,
                                Criterion::xtol_rel}));

HAS_TYPE(a<MinimizeSettings>().gtol, std::optional<double>);
HAS_TYPE(a<MinimizeSettings>().ftol_abs, std::optional<double>);
HAS_TYPE(a<MinimizeSettings>().ftol_rel, std::optional<double>);
HAS_TYPE(a<MinimizeSettings>().xtol_abs, std::optional<double>);
HAS_TYPE(a<MinimizeSettings>().xtol_rel, std::optional<double>);
HAS_TYPE(a<MinimizeSettings>().max_iterations, Index);
HAS_TYPE(a<MinimizeSettings>().max_evaluations, Index);
HAS_TYPE(a<MinimizeSettings>().max_time, double);
HAS_TYPE(a<MinimizeSettings>().line_search, std::optional<StepRule>);
HAS_TYPE(a<MinimizeSettings>().differences, Differences);
HAS_TYPE(a<MinimizeSettings>().threads, int);
HAS_TYPE(a<MinimizeSettings>().history, bool);
constexpr MinimizeSettings settings{1.0, 2.0, 3.0, 4.0, 5.0, 6, 7, 8, Wolfe{}, Differences::central,
                                    9,   true};
static_assert(settings.gtol == 1.0 && settings.ftol_abs == 2.0 && settings.ftol_rel == 3.0 &&
              settings.xtol_abs == 4.0 && settings.xtol_rel == 5.0 &&
              settings.max_iterations == 6 && settings.max_evaluations == 7 &&
              settings.max_time == 8 && settings.threads == 9 && settings.history);
static_assert(MinimizeSettings{}.max_iterations == 100'000 &&
              MinimizeSettings{}.differences == Differences::automatic);

HAS_TYPE(a<Bounds<Vector>>().lower, Vector);
HAS_TYPE(a<Bounds<Vector>>().upper, Vector);
HAS_TYPE((Bounds<Vector>{a<Vector>(), a<Vector>()}), Bounds<Vector>);

using Options = MinimizeOptions<Vector>;
HAS_TYPE(a<Options>().callback, std::function<bool(const MinimizeState<Vector>&)>);
HAS_TYPE(a<Options>().preconditioner, std::function<void(const Vector&, Vector&)>);
HAS_TYPE(a<Options>().bounds, std::optional<Bounds<Vector>>);
HAS_TYPE((Options{a<MinimizeSettings>(), a<std::function<bool(const MinimizeState<Vector>&)>>(),
                  a<std::function<void(const Vector&, Vector&)>>(),
                  a<std::optional<Bounds<Vector>>>()}),
         Options);
HAS_TYPE(a<Options>().x_scale, std::optional<Vector>);
HAS_TYPE((Options{a<MinimizeSettings>(), nullptr, nullptr, std::nullopt, a<Vector>()}), Options);

HAS_TYPE(a<MinimizeState<Vector>>().x, Vector);
HAS_TYPE(a<MinimizeState<Vector>>().gradient, Vector);
HAS_TYPE(a<MinimizeState<Vector>>().value, double);
HAS_TYPE(a<MinimizeState<Vector>>().gradient_norm, double);
HAS_TYPE(a<MinimizeState<Vector>>().iterations, Index);
HAS_TYPE(a<MinimizeState<Vector>>().evaluations, Evaluations);
HAS_TYPE((MinimizeState<Vector>{a<Vector>(), a<Vector>(), a<double>(), a<double>(), a<Index>(),
                                a<Evaluations>()}),
         MinimizeState<Vector>);

HAS_TYPE(a<MinimizeRecord<Vector>>().x, Vector);
HAS_TYPE(a<MinimizeRecord<Vector>>().value, double);
HAS_TYPE(a<MinimizeRecord<Vector>>().gradient_norm, double);
HAS_TYPE(a<MinimizeRecord<Vector>>().step, double);
HAS_TYPE(a<MinimizeRecord<Vector>>().evaluations, Index);
HAS_TYPE((MinimizeRecord<Vector>{a<Vector>(), a<double>(), a<double>(), a<double>(), a<Index>()}),
         MinimizeRecord<Vector>);

HAS_TYPE(a<const MinimizeReport>().message(), std::string);
HAS_TYPE(a<MinimizeReport>().value, double);
HAS_TYPE(a<MinimizeReport>().gradient_norm, double);
HAS_TYPE(a<MinimizeReport>().iterations, Index);
HAS_TYPE(a<MinimizeReport>().evaluations, Evaluations);
HAS_TYPE(a<MinimizeReport>().criterion, Criterion);
HAS_TYPE((MinimizeReport{a<Outcome>(), a<double>(), a<double>(), a<Index>(), a<Evaluations>(),
                         a<Criterion>()}),
         MinimizeReport);

using Minimum = MinimizeResult<Vector>;
HAS_TYPE(a<Minimum>().x, Vector);
HAS_TYPE(a<Minimum>().gradient, Vector);
HAS_TYPE(a<Minimum>().history, std::vector<MinimizeRecord<Vector>>);
HAS_TYPE((Minimum{a<MinimizeReport>(), a<Vector>(), a<Vector>(),
                  a<std::vector<MinimizeRecord<Vector>>>()}),
         Minimum);

HAS_TYPE(a<GradientCheck<Vector>>().passed, bool);
HAS_TYPE(a<GradientCheck<Vector>>().error, double);
HAS_TYPE(a<GradientCheck<Vector>>().worst, Index);
HAS_TYPE(a<GradientCheck<Vector>>().given, Vector);
HAS_TYPE(a<GradientCheck<Vector>>().estimate, Vector);
HAS_TYPE((GradientCheck<Vector>{a<bool>(), a<double>(), a<Index>(), a<Vector>(), a<Vector>()}),
         GradientCheck<Vector>);

// Types alone cannot tell the order of fields that have the same type, so integers stand in for the
// vectors here.
static_assert(Bounds<int>{1, 2}.lower == 1);
constexpr int one = 1;
constexpr int two = 2;
static_assert(MinimizeState<int>{one, two, 3, 4, 5, {}}.x == 1 &&
              MinimizeState<int>{one, two, 3, 4, 5, {}}.value == 3);
static_assert(MinimizeRecord<int>{1, 2, 3, 4, 5}.value == 2 &&
              MinimizeRecord<int>{1, 2, 3, 4, 5}.step == 4);
static_assert(GradientCheck<int>{true, 1, 2, 3, 4}.given == 3);
static_assert(MinimizeReport{{}, 1, 2, 3, {}, Criterion::gtol}.value == 1);

// Minimisations

using F = ValueAndGradient;
using Value = double (*)(const Vector&);
using Gradient = void (*)(const Vector&, Vector&);
using Hessian = void (*)(const Vector&, Dense&);
using HessianProduct = void (*)(const Vector&, const Vector&, Vector&);
using Indexed = double (*)(Index, const Vector&, Vector&);

HAS_TYPE(minimize(F{}, a<Vector>()), Minimum);
HAS_TYPE(minimize(F{}, a<Vector>(), Lbfgs{}), Minimum);
HAS_TYPE(minimize(F{}, a<Vector>(), a<Options>()), Minimum);
HAS_TYPE(minimize(F{}, a<Vector>(), Bfgs{}, a<Options>()), Minimum);
HAS_TYPE(minimize(F{}, Eigen::Vector2f::Zero()), MinimizeResult<Eigen::Vector2f>);
HAS_TYPE(minimize(with_gradient(a<Value>(), a<Gradient>()), a<Vector>()), Minimum);
HAS_TYPE(minimize(with_complex_step(a<Value>()), a<Vector>()), Minimum);
HAS_TYPE(minimize(with_hessian(F{}, a<Hessian>()), a<Vector>()), Minimum);
HAS_TYPE(minimize(with_hessian_product(F{}, a<HessianProduct>()), a<Vector>()), Minimum);
HAS_TYPE(minimize_batch(a<Indexed>(), a<Dense>()), std::vector<Minimum>);
HAS_TYPE(minimize_batch(a<Indexed>(), a<Dense>(), Lbfgs{}, a<Options>()), std::vector<Minimum>);
HAS_TYPE(approximate_gradient(a<Value>(), a<Vector>()), Vector);
HAS_TYPE(approximate_gradient(a<Value>(), a<Vector>(), Differences::forward), Vector);
HAS_TYPE(approximate_hessian_product(F{}, a<Vector>(), a<Vector>()), Vector);
HAS_TYPE(check_gradient(F{}, a<Vector>()), GradientCheck<Vector>);
HAS_TYPE(check_gradient(F{}, a<Vector>(), 1e-3), GradientCheck<Vector>);

using Stepper = Minimizer<F, Vector, Lbfgs>;
HAS_TYPE(Minimizer(F{}, a<Vector>()), Minimizer<F, Vector>);
HAS_TYPE(Minimizer(F{}, a<Vector>(), Lbfgs{}), Stepper);
HAS_TYPE(Minimizer(F{}, a<Vector>(), Lbfgs{}, a<Options>()), Stepper);
HAS_TYPE(std::declval<Stepper>().run(), Minimum);
HAS_TYPE(a<Stepper>().step(), bool);
HAS_TYPE(a<Stepper>().run(), Minimum);
HAS_TYPE(a<Stepper>().resume(settings), void);
HAS_TYPE(a<const Stepper>().settings(), MinimizeSettings);
HAS_TYPE(a<const Stepper>().x(), Vector);
HAS_TYPE(a<const Stepper>().report(), MinimizeReport);
HAS_TYPE(a<const Stepper>().result(), Minimum);
HAS_TYPE(a<Stepper>().inverse_hessian_times(a<Vector>()), Vector);

using WithValues = Minimizer<ToldValues, Vector>;
using WithGradients = Minimizer<ToldGradients, Vector, Lbfgs>;
HAS_TYPE(Minimizer(ToldValues{}, a<Vector>()), WithValues);
HAS_TYPE(Minimizer(ToldGradients{}, a<Vector>(), Lbfgs{}, a<Options>()), WithGradients);
HAS_TYPE(a<WithValues>().ask(), const Vector*);
HAS_TYPE(a<WithValues>().tell(1.0), void);
HAS_TYPE(a<WithGradients>().ask(), const Vector*);
HAS_TYPE(a<WithGradients>().tell(1.0, a<Vector>()), void);
HAS_TYPE(a<WithGradients>().resume(settings), void);
HAS_TYPE(a<const WithGradients>().settings(), MinimizeSettings);
HAS_TYPE(a<const WithGradients>().x(), Vector);
HAS_TYPE(a<const WithGradients>().report(), MinimizeReport);
HAS_TYPE(a<const WithGradients>().result(), Minimum);

static_assert(std::is_same_v<Covariance<>, Covariance<Eigen::Dynamic>>);
HAS_TYPE(a<Covariance<2>>().matrix, Eigen::Matrix2d);
HAS_TYPE(a<Covariance<>>().failure, const char*);
HAS_TYPE(a<const Covariance<>>().success(), bool);
HAS_TYPE(a<const Covariance<>>().standard_errors(), Vector);
HAS_TYPE((Covariance<>{a<Dense>(), ""}), Covariance<>);
HAS_TYPE(covariance(F{}, a<Vector>()), Covariance<>);
HAS_TYPE(covariance(a<Value>(), a<Vector>(), a<Bounds<Vector>>()), Covariance<>);

using Bowl = Quadratic<Dense, Vector>;
static_assert(Bowl::is_quadratic && std::is_same_v<Bowl::Real, double>);
HAS_TYPE(Quadratic(a<Dense>(), a<Vector>()), Bowl);
HAS_TYPE(Quadratic(a<Sparse>(), a<Vector>(), 1.0), Quadratic<Sparse, Vector>);
HAS_TYPE(a<const Bowl>()(a<Vector>(), a<Vector>()), double);
HAS_TYPE(a<const Bowl>().hessian(a<Vector>(), a<Dense>()), void);
HAS_TYPE(a<const Bowl>().hessian_product(a<Vector>(), a<Vector>(), a<Vector>()), void);
HAS_TYPE(a<Bowl>().a, Dense);
HAS_TYPE(a<Bowl>().b, Vector);
HAS_TYPE(a<Bowl>().c, double);

// Linear least squares

HAS_TYPE(a<LstsqSettings>().damp, double);
HAS_TYPE(a<LstsqSettings>().rtol, std::optional<double>);
HAS_TYPE(a<LstsqSettings>().atol, double);
HAS_TYPE(a<LstsqSettings>().max_iterations, std::optional<Index>);
HAS_TYPE(a<LstsqSettings>().max_time, double);
HAS_TYPE(a<LstsqSettings>().threads, int);
constexpr LstsqSettings lstsq_fields{1, 2.0, 3, 4, 5, 6};
static_assert(lstsq_fields.damp == 1 && lstsq_fields.rtol == 2.0 && lstsq_fields.atol == 3 &&
              lstsq_fields.max_iterations == 4 && lstsq_fields.max_time == 5 &&
              lstsq_fields.threads == 6);
static_assert(LstsqSettings{}.damp == 0 && !LstsqSettings{}.rtol && LstsqSettings{}.atol == 0 &&
              !LstsqSettings{}.max_iterations && LstsqSettings{}.max_time == infinity &&
              LstsqSettings{}.threads == 0);

HAS_TYPE(a<LstsqOptions>().weights, Vector);
HAS_TYPE(a<LstsqOptions>().x0, Dense);
HAS_TYPE(a<LstsqOptions>().callback,
         std::function<bool(const Eigen::Map<const Vector>&, Index, double)>);
HAS_TYPE((LstsqOptions{lstsq_fields, a<Vector>(), a<Dense>(), nullptr}), LstsqOptions);

HAS_TYPE(a<const LstsqReport>().message(), std::string);
HAS_TYPE(a<LstsqReport>().iterations, Index);
HAS_TYPE(a<LstsqReport>().residual_norm, double);
HAS_TYPE(a<LstsqReport>().normal_residual_norm, double);
HAS_TYPE(a<LstsqReport>().tolerance, double);
HAS_TYPE(a<LstsqReport>().preconditioner, const char*);
constexpr LstsqReport lstsq_report_fields{{}, 1, 2, 3, 4, ""};
static_assert(lstsq_report_fields.iterations == 1 && lstsq_report_fields.residual_norm == 2 &&
              lstsq_report_fields.normal_residual_norm == 3 && lstsq_report_fields.tolerance == 4);

HAS_TYPE(a<LstsqResult<1>>().x, Vector);
HAS_TYPE(a<LstsqResult<Eigen::Dynamic>>().x, Dense);
HAS_TYPE(a<LstsqResult<1>>().columns, std::vector<LstsqReport>);
HAS_TYPE((LstsqResult<1>{a<LstsqReport>(), a<Vector>(), {}}), LstsqResult<1>);

HAS_TYPE(a<MatrixProducts>().rows, Index);
HAS_TYPE(a<MatrixProducts>().cols, Index);
HAS_TYPE(a<MatrixProducts>().times, std::function<Vector(const Vector&)>);
HAS_TYPE(a<MatrixProducts>().transpose_times, std::function<Vector(const Vector&)>);
HAS_TYPE((MatrixProducts{3, 2, nullptr, nullptr}), MatrixProducts);

HAS_TYPE(lstsq(a<Dense>(), a<Vector>()), LstsqResult<1>);
HAS_TYPE(lstsq(a<Sparse>(), a<Dense>(), a<LstsqOptions>()), LstsqResult<Eigen::Dynamic>);
HAS_TYPE(lstsq(a<Sparse>(), a<Vector>(), {}, Amg{}), LstsqResult<1>);
HAS_TYPE(lstsq(a<MatrixProducts>(), a<Vector>(), {}, Product{}), LstsqResult<1>);

// Fits

static_assert(counts_from_zero({Loss::linear, Loss::soft_l1, Loss::huber, Loss::cauchy,
                                Loss::arctan}));
static_assert(std::is_same_v<SparseJacobian, Eigen::SparseMatrix<double, Eigen::RowMajor>>);

using FitOptions = LeastSquaresOptions<Vector>;
static_assert(std::is_base_of_v<Options, FitOptions>);
HAS_TYPE(a<FitOptions>().loss, Loss);
HAS_TYPE(a<FitOptions>().f_scale, double);
HAS_TYPE(a<FitOptions>().jac_sparsity, std::optional<SparseJacobian>);
HAS_TYPE((FitOptions{a<Options>(), Loss::huber, 2, a<SparseJacobian>()}), FitOptions);

using Fitted = LeastSquaresResult<Eigen::Dynamic, Eigen::Dynamic>;
using SmallFit = LeastSquaresResult<3, 2>;
static_assert(std::is_base_of_v<Minimum, Fitted>);
HAS_TYPE(a<SmallFit>().x, Eigen::Vector2d);
HAS_TYPE(a<SmallFit>().residuals, Eigen::Vector3d);
HAS_TYPE(a<SmallFit>().jacobian, Eigen::Matrix<double, 3, 2>);
HAS_TYPE(a<SmallFit>().sparse_jacobian, std::optional<SparseJacobian>);
HAS_TYPE(a<SmallFit>().covariance, Covariance<2>);
HAS_TYPE((Fitted{a<Minimum>(), a<Vector>(), a<Dense>(), std::nullopt, a<Covariance<>>()}), Fitted);

using Returned = Vector (*)(const Vector&);
using Filled = void (*)(const Vector&, Vector&);
using FixedResiduals = Eigen::Vector3d (*)(const Eigen::Vector2d&);
template <class Matrix>
using JacobianOf = void (*)(const Vector&, Matrix&);

struct Model {
  Vector operator()(const Vector& x) const { return x; }
  static void jacobian(const Vector& x, Dense& j) { j.setIdentity(x.size(), x.size()); }
};

struct IndexedModel {
  Vector operator()(Index /*k*/, const Vector& x) const { return x; }
  static void jacobian(Index /*k*/, const Vector& x, Dense& j) { Model::jacobian(x, j); }
};

HAS_TYPE(least_squares(a<Returned>(), a<Vector>()), Fitted);
HAS_TYPE(least_squares(a<Filled>(), a<Vector>(), a<FitOptions>()), Fitted);
HAS_TYPE(least_squares(a<FixedResiduals>(), a<Eigen::Vector2d>()), SmallFit);
HAS_TYPE(least_squares(Model{}, a<Vector>()), Fitted);
HAS_TYPE(least_squares(with_jacobian(a<Filled>(), a<JacobianOf<Dense>>()), a<Vector>()), Fitted);
HAS_TYPE(least_squares(with_jacobian(a<Returned>(), a<JacobianOf<SparseJacobian>>()), a<Vector>()),
         Fitted);
HAS_TYPE(least_squares(with_jacobian(a<Returned>(), a<JacobianOf<MatrixProducts>>()), a<Vector>()),
         Fitted);
HAS_TYPE(least_squares_batch(a<Vector (*)(Index, const Vector&)>(), a<Dense>()),
         std::vector<Fitted>);
HAS_TYPE(least_squares_batch(IndexedModel{}, a<Dense>(), a<FitOptions>()), std::vector<Fitted>);

#ifdef THALWEG_TEST_MPI

HAS_TYPE(mpi::solve(a<MPI_Comm>(), a<Sparse>(), a<Vector>()), Solution);
HAS_TYPE(mpi::solve(a<MPI_Comm>(), a<Sparse>(), a<Vector>(), {}, Automatic{}), Solution);
HAS_TYPE(mpi::minimize(a<MPI_Comm>(), F{}, a<Vector>()), Minimum);
HAS_TYPE(mpi::minimize(a<MPI_Comm>(), F{}, a<Vector>(), NonlinearCg{}, a<Options>()), Minimum);

using MpiSolver = mpi::LinearSolver<>;
HAS_TYPE(mpi::LinearSolver(a<MPI_Comm>(), a<Sparse>()), mpi::LinearSolver<double>);
HAS_TYPE(MpiSolver(a<MPI_Comm>(), a<Sparse>(), Jacobi{}, 2), MpiSolver);
HAS_TYPE(MpiSolver(a<MPI_Comm>(), Index{3}, Product{}), MpiSolver);
HAS_TYPE(MpiSolver(a<MPI_Comm>(), Index{3}, Product{}, Chebyshev{}, 2, false), MpiSolver);
HAS_TYPE(MpiSolver(a<MPI_Comm>(), Index{3}, a<Sparse>(), Amg{}, 2, true, a<Dense>()), MpiSolver);
HAS_TYPE(a<MpiSolver>().update(a<Sparse>()), void);
HAS_TYPE(a<MpiSolver>().solve(a<Vector>()), Solution);
HAS_TYPE(a<MpiSolver>().solve(a<Vector>(), a<Vector>(), a<SolveOptions<>>()), Solution);

#endif

}  // namespace release
