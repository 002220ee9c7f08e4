#pragma once

#include <Eigen/SparseCore>

using S = Eigen::SparseMatrix<double>;
using V = Eigen::VectorXd;
inline S matrix(int n) {
  S a(n, n);
  a.setIdentity();
  return a;
}
