#include <boost/math/tools/minima.hpp>

int main(int c, char**) {
  return boost::math::tools::brent_find_minima([&](double x) { return std::exp(x) - 3 * c * x; },
                                               0., 4., 26)
             .first > 2;
}
