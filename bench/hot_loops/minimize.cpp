// minimize against liblbfgs, LBFGS++ and hand-written Newton and BFGS.
// Target: max |x - x*| <= 1e-6.
#include <LBFGS.h>
#include <lbfgs.h>

#include <Eigen/Cholesky>
#include <Eigen/SparseCholesky>
#include <thalweg/minimize.hpp>

#include "objectives.hpp"

namespace {

using Eigen::Index;
using Sparse = Eigen::SparseMatrix<double>;
template <class V>
using Square = Eigen::Matrix<double, V::RowsAtCompileTime, V::RowsAtCompileTime>;

/// Backtracks along p until Armijo's test holds, and leaves the new point in x, value and g.
template <class V, class F>
bool backtrack(F f, const V& p, V& x, double& value, V& g, V& trial) {
  const double slope = g.dot(p);
  for (double t = 1; t > 1e-12; t /= 2) {
    trial = x + t * p;
    const double next = f(trial, g);
    if (next <= value + 1e-4 * t * slope) return x = trial, value = next, true;
  }
  return false;
}

/// step(x, g, p) solves for Newton's step.
template <class V, class F, class Step>
V hand_newton(F f, Step step, V x, double gtol) {
  V g = x, p = x, trial = x;
  double value = f(x, g);
  for (int k = 0; k < 500 && g.cwiseAbs().maxCoeff() > gtol; ++k) {
    step(x, g, p);
    if (!backtrack(f, p, x, value, g, trial)) break;
  }
  return x;
}

template <class V, class F>
V hand_bfgs(F f, V x, double gtol) {
  V g = x, p = x, s = x, y = x, hy = x, trial = x;
  double value = f(x, g);
  Square<V> h = Square<V>::Identity(x.size(), x.size()) / g.norm();
  for (int k = 0; k < 5000 && g.cwiseAbs().maxCoeff() > gtol; ++k) {
    p.noalias() = -h * g;
    s = x, y = g;
    if (!backtrack(f, p, x, value, g, trial)) break;
    s = x - s, y = g - y;
    const double sy = s.dot(y);
    if (sy <= 0) {
      h *= 2;
      continue;
    }
    if (k == 0) h.diagonal().setConstant(sy / y.squaredNorm());
    hy.noalias() = h * y;
    p = ((1 + y.dot(hy) / sy) / 2 * s - hy) / sy;
    h.noalias() += p * s.transpose();
    h.noalias() += s * p.transpose();
  }
  return x;
}

template <class Objective>
Eigen::VectorXd with_liblbfgs(Eigen::VectorXd x, double tol) {
  lbfgs_parameter_t parameters;
  lbfgs_parameter_init(&parameters);
  parameters.m = 10;
  parameters.epsilon = tol;
  const auto evaluate = [](void*, const double* at, double* g, int n, double) {
    return Objective::value(n, at, g);
  };
  lbfgs(int(x.size()), x.data(), nullptr, evaluate, nullptr, nullptr, &parameters);
  return x;
}

/// With its default line search and relative tolerance it seldom reaches the accuracy.
template <class F>
Eigen::VectorXd with_lbfgspp(F f, Eigen::VectorXd x, double tol, bool is_tuned) {
  LBFGSpp::LBFGSParam<double> parameters;
  parameters.epsilon = tol;
  parameters.max_iterations = 10'000;
  if (is_tuned) {
    parameters.epsilon_rel = 0;
    parameters.linesearch = LBFGSpp::LBFGS_LINESEARCH_BACKTRACKING_STRONG_WOLFE;
  }
  double value;
  try {
    LBFGSpp::LBFGSSolver<double>(parameters).minimize(f, x, value);
  } catch (const std::exception&) {  // Its line search throws; x is judged all the same.
  }
  return x;
}

template <class Objective, class V>
void compare(Index n) {
  constexpr bool is_fixed = V::RowsAtCompileTime > 0;
  const auto starts = bench::starts<Objective, V>(n);
  const auto row = [&](const char* solver, auto solve, double target = bench::x_target) {
    const std::string label = std::string(Objective::name) + " n=" + std::to_string(n) +
                              (is_fixed ? " fixed: " : " dynamic: ") + solver;
    bench::row(
        label, int(starts.size()), target, [&](int k, double tol) { return solve(starts[k], tol); },
        bench::distance_from_ones);
  };
  const auto f = [](const V& x, V& g) { return Objective::value(x.size(), x.data(), g.data()); };
  const auto ours = [](auto function, auto method) {
    return [=](const V& x0, double tol) {
      thalweg::MinimizeOptions<V> options;
      if (tol > 0) options.gtol = tol;
      return thalweg::minimize(function, x0, method, options).x;
    };
  };

  row("thalweg no options", ours(f, thalweg::DefaultMethod{}), 0);
  row("thalweg lbfgs", ours(f, thalweg::Lbfgs{}));
  row("thalweg cg", ours(f, thalweg::NonlinearCg{}));
  if constexpr (!is_fixed) {
    row("liblbfgs", with_liblbfgs<Objective>);
    row("LBFGS++", [&](const V& x0, double tol) { return with_lbfgspp(f, x0, tol, false); });
    row("LBFGS++ Wolfe", [&](const V& x0, double tol) { return with_lbfgspp(f, x0, tol, true); });
    if (n == 6) {
      row("thalweg ask/tell lbfgs", [&](const V& x0, double tol) {
        thalweg::MinimizeOptions<V> options;
        options.gtol = tol;
        thalweg::Minimizer run(thalweg::ToldGradients{}, x0, thalweg::Lbfgs{}, options);
        V g(n);
        while (const V* x = run.ask()) run.tell(f(*x, g), g);
        return run.x();
      });
    }
  }
  if (n <= 100) {
    row("thalweg bfgs", ours(f, thalweg::Bfgs{}));
    row("hand bfgs", [&](const V& x0, double tol) { return hand_bfgs(f, x0, tol); });
    const auto hessian = [](const V& x, Square<V>& h) {
      Objective::hessian(x.size(), x.data(), [&](Index i, Index j, double v) { h(i, j) = v; });
    };
    row("thalweg newton", ours(thalweg::with_hessian(f, hessian), thalweg::Newton{}));
    row("hand newton", [&](const V& x0, double tol) {
      Square<V> h = Square<V>::Zero(n, n);
      Eigen::LLT<Square<V>> llt(n);
      return hand_newton(
          f,
          [&](const V& x, const V& g, V& p) {
            hessian(x, h);
            for (double shift = 1; llt.compute(h).info() != Eigen::Success; shift *= 4)
              h.diagonal().array() += shift;
            p = llt.solve(-g);
          },
          x0, tol);
    });
  } else if constexpr (!is_fixed) {
    const auto hessian = [](const V& x, Sparse& h) {
      if (h.nonZeros() == 0) h.reserve(Eigen::VectorXi::Constant(x.size(), 3));
      Objective::hessian(x.size(), x.data(),
                         [&](Index i, Index j, double v) { h.coeffRef(i, j) = v; });
      h.makeCompressed();
    };
    row("thalweg sparse newton", ours(thalweg::with_hessian(f, hessian), thalweg::Newton{}));
    row("hand sparse newton", [&](const V& x0, double tol) {
      Sparse h(n, n);
      Eigen::SimplicialLLT<Sparse> llt;
      return hand_newton(
          f,
          [&](const V& x, const V& g, V& p) {
            const bool is_first = h.nonZeros() == 0;
            hessian(x, h);
            if (is_first) llt.analyzePattern(h);
            for (double shift = 1; llt.factorize(h), llt.info() != Eigen::Success; shift *= 4)
              h.diagonal().array() += shift;
            p = llt.solve(-g);
          },
          x0, tol);
    });
  }
}

template <class Objective>
void all_sizes() {
  compare<Objective, Eigen::Vector2d>(2);
  compare<Objective, Eigen::Matrix<double, 6, 1>>(6);
  for (const Index n : {2, 6, 20, 100, 10'000}) compare<Objective, Eigen::VectorXd>(n);
}

}  // namespace

int main(int argc, char** argv) {
  bench::start(argc, argv);
#ifdef HELD_OUT
  compare<bench::Cube, Eigen::Vector4d>(4);
  for (const Index n : {10, 1000}) compare<bench::Cube, Eigen::VectorXd>(n);
  compare<bench::Variation, Eigen::Vector3d>(3);
  for (const Index n : {4, 50, 20'000}) compare<bench::Variation, Eigen::VectorXd>(n);
#else
  all_sizes<bench::Rosenbrock>();
  all_sizes<bench::Chain>();
#endif
}
