// The tests that end a minimisation, and the stencils of differences, on numbers worked by hand.

#include <doctest/doctest.h>

#include <array>

#include "thalweg/criteria/decrement.hpp"
#include "thalweg/criteria/minimum.hpp"
#include "thalweg/criteria/progress.hpp"
#include "thalweg/derivatives/stencil.hpp"

using namespace thalweg;
using namespace thalweg::detail;
using doctest::Approx;

namespace {

constexpr double eps = epsilon<double>;

using Pair = std::array<double, 2>;

Pair offsets(Interval allowed, double x, double step, bool wants_centred) {
  const Stencil stencil = Stencil::within(allowed, x, step, wants_centred);
  return {stencil.a, stencil.b};
}

/// The iteration at which a run that starts with f = 1 and a gradient of 1 stalls, or 0.
template <class Value, class Gradient>
Index stall_of(const Value& value, const Gradient& gradient, double noise) {
  Progress progress;
  progress.start(1, 1);
  for (int k = 1; k <= 200; ++k) {
    if (progress.has_stalled(value(k), gradient(k), k, noise)) return k;
  }
  return 0;
}

}  // namespace

TEST_SUITE_BEGIN("minimum_criteria");

TEST_CASE("each tolerance is met up to its own size, and no further") {
  // max|g| = 2, |f| = 8, max|x| = 16, and the last step changed f by 1 and x by 4.
  const IterationSizes sizes{2, 8, 16, 1, 4};
  const auto check = [&](double Tolerances::* tolerance, double least, Criterion criterion) {
    Tolerances given;
    given.*tolerance = least;
    CHECK(tolerance_met(given, sizes) == criterion);
    CHECK(given.has_gtol() == (criterion == Criterion::gtol));
    CHECK(given.limit_changes() == (criterion != Criterion::gtol));
    given.*tolerance = 0.99 * least;
    CHECK(tolerance_met(given, sizes) == Criterion::none);
  };
  check(&Tolerances::gtol, 2, Criterion::gtol);
  check(&Tolerances::ftol_abs, 1, Criterion::ftol_abs);
  check(&Tolerances::ftol_rel, 0.125, Criterion::ftol_rel);
  check(&Tolerances::xtol_abs, 4, Criterion::xtol_abs);
  check(&Tolerances::xtol_rel, 0.25, Criterion::xtol_rel);
  CHECK(tolerance_met({9, 9, 9, 9, 9}, sizes) == Criterion::gtol);
  CHECK(tolerance_met({0, 0, 9, 9, 9}, sizes) == Criterion::ftol_rel);
}

TEST_CASE("no tolerance is met if it is unset, by NaN, or by a step that did not move") {
  CHECK(tolerance_met({}, {0, 0, 0, 0, 1}) == Criterion::none);
  CHECK(tolerance_met({0}, {0, 0, 0, 0, 0}) == Criterion::gtol);
  CHECK(tolerance_met({1, 1, 1, 1, 1}, {2, 1, 1, 0, 0}) == Criterion::none);
  CHECK(tolerance_met({1, 1, 1, 1, 1}, {not_a_number, 1, 1, not_a_number, not_a_number}) ==
        Criterion::none);
}

TEST_CASE("a decrease is negligible beside the largest of the noises") {
  for (const double units : {1e-30, 1.0, 1e30})
    CHECK(Resolution{-100 * units}.negligible() / units / 3e-11 == Approx(1));
  CHECK(computed_precision(eps) / std::pow(eps, 0.8) == Approx(1).epsilon(0.01));
  CHECK(computed_precision(epsilon<float>) / std::pow(epsilon<float>, 0.8) ==
        Approx(1).epsilon(0.01));
  CHECK(Resolution{100, eps, 0.25}.negligible() == 4);
  CHECK(Resolution{0, eps, 0, 3}.negligible() == 3);
  CHECK(Resolution{100, eps, 0.25, 3, 5}.negligible() == 5);
}

TEST_CASE("no start makes the aim looser than the rule, and a constant in f makes it no looser") {
  const Resolution large{1e12};
  for (const double fall : {0.0, 1.0, 1e12, 1e300}) {
    CHECK(large.aim(fall, true) <= large.negligible());
    CHECK(large.aim(fall, false) >= large.noise());
  }
  CHECK(large.aim(1e6, true) / 1e-5 == Approx(1));
  CHECK(large.aim(1e300, true) == large.negligible());
}

TEST_CASE("a fit may stop 1e-4 standard errors away") {
  // With s = 2 and 100 degrees of freedom the cost is 200, and |Q'r| = 2e-4 leaves 2e-8.
  CHECK(insignificant_decrease(200, 100) / 2e-8 == Approx(1));
  CHECK(insignificant_decrease(200, 1) == insignificant_decrease(200, 16));
  CHECK(insignificant_decrease(200, 0) == 0);
}

TEST_CASE("the steps that measure curvature rise well above what is to be judged") {
  for (const double size : {0.0, 1.0, 1e30}) {
    const RiseWindow window = RiseWindow::above(1e-9, 0, size, false);
    CHECK(window.least >= 16e-9);
    CHECK(window.least < window.wanted);
    CHECK(window.wanted < window.most);
    CHECK(window.most <= 1e-3);
  }
  CHECK(RiseWindow::above(1e-9, 0.5, 1, true).wanted == Approx(0.5));
  CHECK(confirms_curvature(0.009, 1));
  CHECK(!confirms_curvature(0.011, 1));
  CHECK(!confirms_curvature(not_a_number, 1));
  CHECK(fall_exceeds_noise(100, 0.009));
  CHECK(!fall_exceeds_noise(100, 0.011));
}

TEST_CASE("runs that have no minimum to reach") {
  CHECK(has_grown_far(2001, 2));
  CHECK(!has_grown_far(2000, 2));
  CHECK(is_still_falling(0.11, 100));
  CHECK(!is_still_falling(0.09, 100));
  CHECK(rounding_exceeds_start(3e13, 1e-16, 2));
  CHECK(!rounding_exceeds_start(1e13, 1e-16, 2));

  // exp(-x) from 0, after a step from 29 to 30.
  CHECK(may_vanish_at_infinity(1e-13, 1, 1, 1, 30, 0));
  CHECK(!may_vanish_at_infinity(1e-13, 1, 1e-8, 1, 30, 0));
  CHECK(!may_vanish_at_infinity(1e-13, 1, 1, 0.02, 30, 0));
  CHECK(!may_vanish_at_infinity(1e-13, 1, 1, 1, 30, 40));
  CHECK(!may_vanish_at_infinity(0, 1, 1, 1, 30, 0));
  CHECK(!may_vanish_at_infinity(1e-9, 1, 1, 1, 30, 0));
}

TEST_CASE("a run stalls after 20 iterations without a record, and half as many as it took to it") {
  const auto level = [](int) { return 1.0; };
  CHECK(stall_of(level, level, 1e-3) == 21);
  CHECK(stall_of([](int k) { return 1 - 0.01 * std::min(k, 40); }, level, 1e-3) == 81);
  CHECK(stall_of(level, [](int k) { return k < 10 ? 1 : 0.89; }, 1e-3) == 36);
  CHECK(stall_of(level, [](int k) { return k < 10 ? 1 : 0.91; }, 1e-3) == 21);
  CHECK(stall_of(level, [](int k) { return std::pow(0.99, k); }, 1e-3) == 0);
}

TEST_CASE("a fall counts as a change from the noise on, and a rise from 1000 times that") {
  const auto stall_at = [](double value) {
    return stall_of([=](int k) { return k < 10 ? 1 : value; }, [](int) { return 1.0; }, 1e-3);
  };
  CHECK(stall_at(0.9991) == 21);
  CHECK(stall_at(0.9989) == 36);
  CHECK(stall_at(1.9) == 21);
  CHECK(stall_at(2.1) == 36);
}

TEST_CASE("a restart is due after 50 (n + 2) iterations without a record gradient") {
  Progress progress;
  progress.start(1, 1);
  CHECK(!progress.needs_restart(1, 200, 2));
  CHECK(progress.needs_restart(0.91, 201, 2));
  CHECK(!progress.needs_restart(1, 401, 2));
  CHECK(!progress.needs_restart(0.89, 402, 2));
  CHECK(!progress.needs_restart(0.89, 602, 2));
  CHECK(progress.needs_restart(0.89, 603, 2));
}

TEST_CASE("a stencil stays within its bounds") {
  CHECK(offsets({}, 0, 1, true) == Pair{1, -1});
  CHECK(offsets({}, 0, -1, false) == Pair{-1, -2});
  CHECK(offsets({-1, 1}, 0, 1, true) == Pair{1, -1});
  CHECK(offsets({0, 8}, 0, 1, true) == Pair{1, 2});
  CHECK(offsets({0, 8}, 8, 1, true) == Pair{-1, -2});
  CHECK(offsets({0, 8}, 0, -1, false) == Pair{1, 2});
  CHECK(offsets({0, 8}, 6, 16, true) == Pair{-3, -6});
  CHECK(offsets({3, 3}, 3, 1, true) == Pair{0, 0});
  CHECK(room_around(6, {0, 8}) == 6);
  CHECK(Stencil{1, -1}.is_centred());
  CHECK(!Stencil{1, 2}.is_centred());

  const Bounds<Pair> box{{0, 1}, {2, 3}};
  CHECK(interval_of(&box, 1).lower == 1);
  CHECK(interval_of(&box, 1).upper == 3);
  CHECK(interval_of<Pair>(nullptr, 1).upper == infinity);
}

TEST_CASE("three points give the derivatives of a parabola, and two its secant") {
  const auto change = [](double t) { return 3 * t + 5 * t * t; };
  for (const Stencil s : {Stencil{0.5, -0.5}, Stencil{0.5, 1}, Stencil{-0.25, 2}}) {
    CHECK(s.slope(change(s.a), change(s.b)) == Approx(3));
    CHECK(s.curvature(change(s.a), change(s.b)) == Approx(10));
    CHECK(s.curvature_given_slope(change(s.a), 3) == Approx(10));
  }
  CHECK(Stencil{0.5, -0.5}.slope_weights() == Pair{1, -1});
  CHECK(Stencil{0.5, 1}.slope_weights() == Pair{4, -1});
  CHECK(Stencil{0.5, 0}.slope_weights() == Pair{2, 0});
  CHECK(Stencil{0.5, 0}.slope(change(0.5), 0) == 5.5);
  CHECK(Stencil{0.5, 0}.curvature(change(0.5), 0) == 0);
}

TEST_SUITE_END();
