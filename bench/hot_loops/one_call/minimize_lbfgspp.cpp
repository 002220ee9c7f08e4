#include <LBFGS.h>

using V = Eigen::VectorXd;

int main(int c, char**) {
  auto f = [](const V& x, V& g) {
    g = 2 * x;
    return x.squaredNorm();
  };
  LBFGSpp::LBFGSParam<double> p;
  LBFGSpp::LBFGSSolver<double> s(p);
  V x = V::Ones(c + 5);
  double v;
  return s.minimize(f, x, v) > 99;
}
