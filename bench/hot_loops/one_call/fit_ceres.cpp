#include <ceres/tiny_solver.h>
#include <ceres/tiny_solver_autodiff_function.h>

using R = Eigen::Matrix<double, 12, 1>;
struct F {
  R t, y;
  template <class T>
  bool operator()(const T* p, T* r) const {
    for (int i = 0; i < 12; ++i) r[i] = p[0] * exp(-p[1] * t[i]) - y[i];
    return true;
  }
};

int main(int c, char**) {
  F f;
  f.t = R::LinSpaced(0, c);
  f.y = 2 * (-f.t).array().exp();
  using A = ceres::TinySolverAutoDiffFunction<F, 12, 2>;
  A a(f);
  ceres::TinySolver<A> s;
  Eigen::Vector2d p(1, 1);
  return s.Solve(a, &p).final_cost > 1e-6;
}
