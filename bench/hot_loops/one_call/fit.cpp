#include <thalweg/least_squares.hpp>

using R = Eigen::Matrix<double, 12, 1>;

int main(int c, char**) {
  R t = R::LinSpaced(0, c), y = 2 * (-t).array().exp();
  auto f = [&](const Eigen::Vector2d& p) -> R {
    return p[0] * (-p[1] * t).array().exp() - y.array();
  };
  return !thalweg::least_squares(f, Eigen::Vector2d(1, 1)).success();
}
