#include <thalweg/solve.hpp>
#include "identity.hpp"

int main(int c, char**) {
  S a = matrix(c + 9);
  V b = V::Ones(c + 9);
  return !thalweg::solve(a, b).success();
}
