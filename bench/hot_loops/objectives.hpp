#pragma once

// Cheap objectives on raw pointers. All have their only minimum at x = 1.

#include <Eigen/Core>
#include <random>
#include <vector>

#include "harness.hpp"

namespace bench {

/// Independent Rosenbrock pairs.
struct Rosenbrock {
  static constexpr const char* name = "rosen";
  static double start(Eigen::Index i, double noise) { return (i % 2 ? 1 : -1.2) + 0.1 * noise; }
  static double value(Eigen::Index n, const double* x, double* g) {
    ++values;
    double f = 0;
    for (Eigen::Index i = 0; i < n; i += 2) {
      const double a = 1 - x[i], b = x[i + 1] - x[i] * x[i];
      g[i] = -2 * a - 400 * x[i] * b;
      g[i + 1] = 200 * b;
      f += a * a + 100 * b * b;
    }
    return f;
  }
  template <class Set>
  static void hessian(Eigen::Index n, const double* x, Set set) {
    ++derivatives;
    for (Eigen::Index i = 0; i < n; i += 2) {
      set(i, i, 2 - 400 * x[i + 1] + 1200 * x[i] * x[i]);
      set(i + 1, i, -400 * x[i]);
      set(i, i + 1, -400 * x[i]);
      set(i + 1, i + 1, 200);
    }
  }
};

/// A convex chain of springs in quartic wells.
struct Chain {
  static constexpr const char* name = "chain";
  static double start(Eigen::Index, double noise) { return 2 * noise; }
  static double value(Eigen::Index n, const double* x, double* g) {
    ++values;
    double f = 0, left = 0;
    for (Eigen::Index i = 0; i < n; ++i) {
      const double y = x[i] - 1, right = i + 1 < n ? x[i] - x[i + 1] : 0;
      f += y * y * (0.5 + 0.25 * y * y) + 10 * right * right;
      g[i] = y + y * y * y + 20 * (right - left);
      left = right;
    }
    return f;
  }
  template <class Set>
  static void hessian(Eigen::Index n, const double* x, Set set) {
    ++derivatives;
    for (Eigen::Index i = 0; i < n; ++i) {
      const double y = x[i] - 1;
      if (i > 0) set(i - 1, i, -20);
      set(i, i, 1 + 3 * y * y + 20 * ((i > 0) + (i + 1 < n)));
      if (i + 1 < n) set(i + 1, i, -20);
    }
  }
};

/// Independent pairs in the valley y = x^3 (Leon, 1966).
struct Cube {
  static constexpr const char* name = "cube";
  static double start(Eigen::Index i, double noise) { return (i % 2 ? -1 : -0.8) + 0.1 * noise; }
  static double value(Eigen::Index n, const double* x, double* g) {
    ++values;
    double f = 0;
    for (Eigen::Index i = 0; i < n; i += 2) {
      const double a = 1 - x[i], b = x[i + 1] - x[i] * x[i] * x[i];
      g[i] = -2 * a - 600 * x[i] * x[i] * b;
      g[i + 1] = 200 * b;
      f += a * a + 100 * b * b;
    }
    return f;
  }
  template <class Set>
  static void hessian(Eigen::Index n, const double* x, Set set) {
    ++derivatives;
    for (Eigen::Index i = 0; i < n; i += 2) {
      const double square = x[i] * x[i];
      set(i, i, 2 - 1200 * x[i] * x[i + 1] + 3000 * square * square);
      set(i + 1, i, -600 * square);
      set(i, i + 1, -600 * square);
      set(i + 1, i + 1, 200);
    }
  }
};

/// Smoothed total variation: a sum of sqrt(1 + d^2) over the differences d, and uneven springs.
struct Variation {
  static constexpr const char* name = "variation";
  static double start(Eigen::Index, double noise) { return 3 * noise; }
  static double stiffness(Eigen::Index i) { return 0.1 + 0.2 * double(i % 7); }
  static double value(Eigen::Index n, const double* x, double* g) {
    ++values;
    double f = 0, left = 0;
    for (Eigen::Index i = 0; i < n; ++i) {
      const double y = x[i] - 1, d = i + 1 < n ? x[i] - x[i + 1] : 0;
      const double length = std::sqrt(1 + d * d), right = 10 * d / length;
      f += stiffness(i) * y * y / 2 + 10 * d * d / (1 + length);
      g[i] = stiffness(i) * y + right - left;
      left = right;
    }
    return f;
  }
  template <class Set>
  static void hessian(Eigen::Index n, const double* x, Set set) {
    ++derivatives;
    double left = 0;
    for (Eigen::Index i = 0; i < n; ++i) {
      const double d = i + 1 < n ? x[i] - x[i + 1] : 0, square = 1 + d * d;
      const double right = i + 1 < n ? 10 / (square * std::sqrt(square)) : 0;
      if (i > 0) set(i - 1, i, -left);
      set(i, i, stiffness(i) + left + right);
      if (i + 1 < n) set(i + 1, i, -right);
      left = right;
    }
  }
};

template <class Objective, class Vector>
std::vector<Vector> starts(Eigen::Index n) {
  std::mt19937 random(1);
  std::uniform_real_distribution<double> noise(-1, 1);
  std::vector<Vector> all(n > 1000 ? 1 : 16, Vector::Zero(n));
  for (Vector& x : all)
    for (Eigen::Index i = 0; i < n; ++i) x[i] = Objective::start(i, noise(random));
  return all;
}

inline constexpr double x_target = 1e-6;
inline constexpr auto distance_from_ones = [](int, const auto& x) {
  return (x.array() - 1).abs().maxCoeff();
};

}  // namespace bench
