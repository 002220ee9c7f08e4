#include <thalweg/solve.hpp>

int main(int c, char**) {
  Eigen::Matrix3d a = c * Eigen::Matrix3d::Identity();
  Eigen::Vector3d b(1, 2, c);
  return !thalweg::solve(a, b).success();
}
