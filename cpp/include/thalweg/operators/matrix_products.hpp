#pragma once

// A matrix of any shape, given as two functions.

#include <Eigen/Core>
#include <algorithm>
#include <functional>

#include "thalweg/core/errors.hpp"

namespace thalweg {

/// A matrix that is known by its products.
struct MatrixProducts {
  Index rows = 0;
  Index cols = 0;
  std::function<Eigen::VectorXd(const Eigen::VectorXd&)> times;
  std::function<Eigen::VectorXd(const Eigen::VectorXd&)> transpose_times;
};

namespace detail {

/// One of the two products, on pointers.
inline auto product_on_pointers(
    const std::function<Eigen::VectorXd(const Eigen::VectorXd&)>& product, Index from, Index to) {
  require(product != nullptr, "a matrix of products needs both of them");
  return [product, from, to](const double* in, double* out) {
    const Eigen::VectorXd result = product(Eigen::Map<const Eigen::VectorXd>(in, from));
    require(result.size() == to, "a product has length ", result.size(), ", not ", to);
    std::copy_n(result.data(), to, out);
  };
}

}  // namespace detail
}  // namespace thalweg
