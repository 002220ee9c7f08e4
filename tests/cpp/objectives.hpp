#pragma once

// What the tests of the minimisers share.

#include <doctest/doctest.h>

#include <type_traits>

#include "thalweg/minimize.hpp"

/// Rosenbrock's function on consecutive pairs, with a gentler valley in single precision.
template <class Vector>
struct Rosenbrock {
  using Real = typename Vector::Scalar;
  static constexpr Real steepness = std::is_same_v<Real, float> ? 5 : 20;

  Real operator()(const Vector& x, Vector& g) const {
    Real f = 0;
    for (thalweg::Index i = 0; i < x.size(); i += 2) {
      const Real valley = x[i + 1] - x[i] * x[i];
      g[i] = -4 * steepness * valley * x[i] - 2 * (1 - x[i]);
      g[i + 1] = 2 * steepness * valley;
      f += steepness * valley * valley + (1 - x[i]) * (1 - x[i]);
    }
    return f;
  }
};

/// All but PureNewton, which needs a start near the minimum.
template <class Visit>
void for_each_method(const Visit& visit) {
  using namespace thalweg;
  visit(DefaultMethod{});
  visit(Bfgs{});
  visit(Lbfgs{3});
  visit(NonlinearCg{});
  visit(NonlinearCg{Beta::daniel, Restart::periodic});
  visit(Newton{});
  visit(NewtonCg{});
  visit(TrustCg{});
  visit(SteepestDescent{});
  visit(Partan{});
  visit(CoordinateDescent{});
  visit(RandomSearch{});
}

template <class Result>
void check_ones(const Result& result, double tolerance = 1e-4) {
  INFO(result.message());
  CHECK(result.success());
  CHECK((result.x.array() - 1).abs().maxCoeff() < tolerance);
}

template <class Result>
void check_same_path(const Result& first, const Result& second) {
  INFO(first.message(), " against ", second.message());
  CHECK(first.status == second.status);
  CHECK(first.iterations == second.iterations);
  CHECK(first.evaluations.values == second.evaluations.values);
  CHECK(first.evaluations.gradients == second.evaluations.gradients);
  CHECK(first.evaluations.hessians == second.evaluations.hessians);
  CHECK(first.x == second.x);
}
