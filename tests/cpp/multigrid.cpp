#include <doctest/doctest.h>

#include <Eigen/SparseCore>
#include <cstdint>
#include <memory>
#include <random>
#include <stdexcept>
#include <vector>

#include "thalweg/operators/make.hpp"
#include "thalweg/precondition/amg.hpp"

using namespace thalweg;
using namespace thalweg::detail;

namespace {

using Sparse = Eigen::SparseMatrix<double>;

/// Links each of `nodes` nodes to `links` others, a fifth of which are hubs. Each link is a full
/// tile.
Sparse expander(int nodes, int links, int size) {
  std::mt19937 random(1);
  std::vector<Eigen::Triplet<double>> entries;
  const auto add = [&](int i, int j, double weight) {
    for (int k = 0; k < size * size; ++k)
      entries.emplace_back(i * size + k / size, j * size + k % size,
                           weight * (k / size == k % size ? 1 : 0.1));
  };
  for (int i = 0; i < nodes; ++i) {
    add(i, i, 1e-3);
    for (int k = 0; k < links; ++k) {
      const auto j = static_cast<int>(random() % static_cast<unsigned>(k % 5 == 4 ? 20 : nodes));
      const double weight = 1 + static_cast<double>(random() % 100);
      add(i, i, weight);
      add(j, j, weight);
      add(i, j, -weight);
      add(j, i, -weight);
    }
  }
  Sparse a(Index{nodes} * size, Index{nodes} * size);
  a.setFromTriplets(entries.begin(), entries.end());
  return a;
}

OperatorPointer<double> operator_of(const Sparse& a) {
  const SparseInput<double, std::int32_t> input{a.rows(),          a.cols(),     a.outerIndexPtr(),
                                                a.innerIndexPtr(), a.valuePtr(), a.nonZeros()};
  return make_sparse_operator({}, input, Lifetime::copy, true, false);
}

}  // namespace

TEST_SUITE_BEGIN("multigrid");

TEST_CASE("a cycle on an expander with hubs costs a bounded number of products") {
  for (const int size : {1, 2, 3, 4}) {
    CAPTURE(size);
    const Sparse matrix = expander(4000, 5, size);
    const auto a = operator_of(matrix);
    CHECK(detect_block_size({matrix_for(*a, Amg::name).entries()}) == size);
    AmgPreconditioner<double> m(*a, std::make_shared<const Amg>());
    const double products = m.cycle_entries() / static_cast<double>(matrix.nonZeros());
    CHECK(products >= 4);
    CHECK(products <= 16);

    // As a stationary method, the cycle reduces the energy of the error.
    Eigen::VectorXd error = Eigen::VectorXd::LinSpaced(matrix.rows(), 0, 1);
    Eigen::VectorXd step(matrix.rows());
    const double before = error.dot(matrix * error);
    for (int k = 0; k < 5; ++k) {
      const Eigen::VectorXd residual = matrix * error;
      m.apply(residual.data(), step.data());
      error -= step;
    }
    CHECK(error.dot(matrix * error) < 1e-2 * before);
  }
}

TEST_CASE("coordinates must fit the matrix") {
  const auto a = operator_of(expander(30, 1, 3));
  const auto build = [&](Index nodes, Index dimensions) {
    Amg options;
    options.coordinates = Eigen::MatrixXd::Ones(nodes, dimensions);
    return recipe_for<double>(options).build(*a);
  };
  CHECK_NOTHROW(build(30, 3));
  CHECK_NOTHROW(build(30, 2));
  CHECK_THROWS_AS(build(29, 3), std::invalid_argument);
  CHECK_THROWS_AS(build(90, 1), std::invalid_argument);
}

TEST_SUITE_END();
