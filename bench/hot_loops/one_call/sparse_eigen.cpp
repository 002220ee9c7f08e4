#include <Eigen/IterativeLinearSolvers>
#include "identity.hpp"

int main(int c, char**) {
  S a = matrix(c + 9);
  V b = V::Ones(c + 9);
  Eigen::ConjugateGradient<S, Eigen::Lower | Eigen::Upper> s(a);
  V x = s.solve(b);
  return x[0] != 1;
}
