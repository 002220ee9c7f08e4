#include <thalweg/scalar.hpp>

int main(int c, char**) {
  thalweg::ScalarOptions o;
  o.bounds = {0, 4};
  return thalweg::minimize_scalar([&](double x) { return std::exp(x) - 3 * c * x; }, o).x > 2;
}
