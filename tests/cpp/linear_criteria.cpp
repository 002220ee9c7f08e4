// The tests that end a linear solve, and the two loops, each on its own.

#include <doctest/doctest.h>

#include <Eigen/Core>
#include <array>

#include "thalweg/criteria/linear.hpp"
#include "thalweg/krylov/cg.hpp"
#include "thalweg/linear/refinement.hpp"

using namespace thalweg;
using namespace thalweg::detail;
using doctest::Approx;

TEST_SUITE_BEGIN("linear_criteria");

TEST_CASE("the two parts of a residual share the tolerance") {
  CHECK(tolerance_within_range(5, 0) == 5);
  CHECK(tolerance_within_range(5, 3) == Approx(4));
  CHECK(tolerance_within_range(5, 7) == 5);
  CHECK(tolerance_within_range(0, 0) == 0);
}

TEST_CASE("a system is inconsistent only beyond the tolerance and rounding") {
  CHECK(is_inconsistent<double>(1e-6, 1e-8, 1));
  CHECK_FALSE(is_inconsistent<double>(1e-9, 1e-8, 1));
  CHECK_FALSE(is_inconsistent<double>(1e-15, 0, 1));
  CHECK_FALSE(is_inconsistent<float>(1e-6, 1e-8, 1));
}

TEST_CASE("a direction without curvature is a null vector only if its product vanishes") {
  for (const double unit : {1e-100, 1.0, 1e100}) {
    CHECK(classify_curvature<double>(1e-10 * unit, 1, square(1e-10 * unit), unit) ==
          Curvature::positive);
    CHECK(classify_curvature<double>(-1e-17 * unit, 1, square(1e-16 * unit), unit) ==
          Curvature::zero);
    CHECK(classify_curvature<double>(0, 1, square(unit), unit) == Curvature::negative);
    CHECK(classify_curvature<double>(-1e-8 * unit, 1, square(1e-8 * unit), unit) ==
          Curvature::negative);
  }
}

TEST_CASE("a group of rows is judged beside its own x") {
  CHECK(row_group_excess<double>(1e-6, 1, 1, 1e-8) == Approx(1));
  CHECK(row_group_excess<double>(1e-6, 1e-3, 1, 1e-8) == Approx(1000));
  CHECK(row_group_excess<double>(1e-3, 1, 1, 1e-4) == Approx(1));
  CHECK(row_group_excess<double>(1e-10, 1, 1, 1e-12) == Approx(1));
  CHECK(row_group_excess<double>(1e-30, 1e-30, 1, 1e-8) < 1);
  CHECK(row_group_excess<double>(0, 0, 0, 1e-8) == 0);
  CHECK(row_group_excess<double>(1, 1, 1, 0.5) == 0);
}

TEST_CASE("a weakly coupled component is judged beside all of x") {
  CHECK(component_excess(2e-6, 2, 1e-8) == Approx(1));
  CHECK(component_excess(1e-20, 0, 1e-8) > 1);
  CHECK(component_excess(0, 0, 1e-8) == 0);
  CHECK(component_excess(1, 1, 0.5) == 0);
}

TEST_CASE("restarts go on while they help") {
  StagnationTest test;
  for (int round = 0; round < 10; ++round)
    CHECK(test.next({2, 4, 1, false, true}) == Remedy::restart);
  CHECK(test.next({2, 2.1, 1, false, false}) == Remedy::restart);
  CHECK(test.next({2, 2.1, 1, false, false}) == Remedy::restart);
  CHECK(test.next({2, 2.1, 1, false, false}) == Remedy::none);
}

TEST_CASE("a residual of rounding error calls for extended precision") {
  CHECK(StagnationTest().next({2, 2.1, 1, false, true}) == Remedy::extended_precision);
  CHECK(StagnationTest().next({20, 1e6, 1, false, true}) == Remedy::extended_precision);
  CHECK(StagnationTest().next({20, 1e6, 1, false, false}) == Remedy::restart);
  StagnationTest hidden;
  CHECK(hidden.next({0.5, 1, 1, true, false}) == Remedy::restart);
  CHECK(hidden.next({0.5, 1, 1, true, false}) == Remedy::restart);
  CHECK(hidden.next({0.5, 1, 1, true, false}) == Remedy::extended_precision);
}

TEST_CASE("corrections must shrink until they are negligible") {
  CHECK(classify_correction<double>(1e-6, infinity, 1) == CorrectionTrend::negligible);
  CHECK(classify_correction<double>(1e-4, infinity, 1) == CorrectionTrend::shrinking);
  CHECK(classify_correction<float>(1e-4, infinity, 1) == CorrectionTrend::negligible);
  CHECK(classify_correction<double>(0.09, 0.1, 1) == CorrectionTrend::diverging);
  CHECK(classify_correction<double>(0.01, 0.1, 50) == CorrectionTrend::diverging);
  CHECK(classify_correction<double>(not_a_number, 0.1, 1) == CorrectionTrend::diverging);
}

TEST_CASE("by default the normal residual must be small in the columns' units too") {
  CHECK(meets_default_normal_tolerance({1e-9, 1e-9}, {1, 1}));
  CHECK_FALSE(meets_default_normal_tolerance({1e-9, 1e-3}, {1, 1}));
  CHECK_FALSE(meets_default_normal_tolerance({not_a_number, 0}, {1, 1}));
  CHECK(normal_distance_to_rounding(8, 2, 1, 1) == 4);
  CHECK(normal_distance_to_rounding(8, 2, epsilon<double>, 2) == 0.5);
  CHECK(normal_distance_to_rounding(0, 0, 0, 0) == 0);
  CHECK_FALSE(has_stagnated({1, 0.4}, {1, 1}));
  CHECK(has_stagnated({0, 0.6}, {1, 1}));
  CHECK(has_stagnated({0, not_a_number}, {1, 1}));
}

namespace {

/// The passes of CG as a textbook has them, for diagonal matrices.
struct PlainSpace {
  using Vector = Eigen::Array4d;
  Vector x = Vector::Zero(), r = Vector::Ones(), p = x, q = x, z = x;

  double start(const Vector& m) { return (r * (p = r / m)).sum(); }
  double multiply(const Vector& a) { return (p * (q = a * p)).sum(); }

  ResidualProducts<> update_residual(const Vector& m, const CgState<>& s) {
    r -= s.alpha * q;
    z = r / m;
    return {(r * r).sum(), (r * z).sum(), (r * z).sum()};
  }

  void update_solution_and_direction(double alpha, double beta) {
    x += alpha * p;
    p = z + beta * p;
  }
};

struct StepCount {
  Index most;

  [[nodiscard]] bool should_stop(const CgState<>& s) const { return s.steps >= most; }
  static bool accepts_direction(const CgState<>& s) { return s.curvature > 0; }
  static void record_step(const CgState<>& /*s*/) {}
};

/// Column k is settled after k rounds.
struct Countdown {
  static constexpr std::size_t width = 3;
  std::size_t rounds = 0;
  std::array<int, width> judged{};

  std::optional<Outcome> judge(std::size_t k, const RunEnd& run) {
    CHECK((run.stop == CgStop::none) == (rounds == 0));
    ++judged[k];
    if (rounds < k) return std::nullopt;
    return k == 1 ? outcomes::residual_stalled : outcomes::solved;
  }

  static std::array<RunEnd, width> correct(const Verdicts<width>& /*verdicts*/) {
    return {{{CgStop::at_goal}, {CgStop::at_goal}, {CgStop::at_goal}}};
  }

  void recompute_residual() { ++rounds; }
};

}  // namespace

TEST_CASE("CG takes a step for each distinct eigenvalue, and can be resumed") {
  const Eigen::Array4d a(1, 4, 6, 12);
  const Eigen::Array4d m(1, 2, 2, 4);
  PlainSpace space;
  CgState<> s = start_cg(m, space);
  StepCount monitor{2};
  conjugate_gradient(a, m, space, monitor, s);
  CHECK(s.residual_squares > 1e-3);
  CHECK(s.direction_squares == Approx((space.p * m * space.p).sum()));
  monitor.most = 3;
  conjugate_gradient(a, m, space, monitor, s);
  CHECK((a * space.x - 1).abs().maxCoeff() < 1e-14);
}

TEST_CASE("CG does not move along a direction that the monitor refuses") {
  const Eigen::Array4d a(1, -4, 1, 1);
  const Eigen::Array4d m = Eigen::Array4d::Ones();
  PlainSpace space;
  CgState<> s = start_cg(m, space);
  StepCount monitor{4};
  conjugate_gradient(a, m, space, monitor, s);
  CHECK(s.curvature == -1);
  CHECK(space.x.isZero(0));
}

TEST_CASE("refinement gives each column its own verdict, and then leaves it alone") {
  Countdown system;
  const Verdicts<3> verdicts = refine(system);
  CHECK(system.judged == std::array{1, 2, 3});
  CHECK(verdicts[0].value_or(Outcome{}).success());
  CHECK(verdicts[1].value_or(Outcome{}).status == Status::stalled);
  CHECK(verdicts[2].value_or(Outcome{}).success());
}

TEST_SUITE_END();
