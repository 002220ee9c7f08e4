#include <Eigen/Cholesky>

int main(int c, char**) {
  Eigen::Matrix3d a = c * Eigen::Matrix3d::Identity();
  Eigen::Vector3d b(1, 2, c);
  Eigen::Vector3d x = a.llt().solve(b);
  return x[0] != 1;
}
