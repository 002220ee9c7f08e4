#include <thalweg/minimize.hpp>

using V = Eigen::VectorXd;

int main(int c, char**) {
  auto f = [](const V& x, V& g) {
    g = 2 * x;
    return x.squaredNorm();
  };
  return !thalweg::minimize(f, V::Ones(c + 5)).success();
}
