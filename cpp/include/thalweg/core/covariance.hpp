#pragma once

// The covariance of fitted parameters.

#include <Eigen/Core>
#include <string>

#include "thalweg/core/errors.hpp"

namespace thalweg {

/// The covariance of fitted parameters, or the reason why there is none. The row and the column of
/// a parameter on its bound are NaN.
template <int Size = Eigen::Dynamic>
struct Covariance {
  Eigen::Matrix<double, Size, Size> matrix;
  const char* failure = nullptr;  ///< If it is set, `matrix` means nothing.
  Index parameter = -1;           ///< One that the failure concerns, if there is one.

  /// The failure with that parameter, or nothing.
  [[nodiscard]] std::string message() const {
    if (success()) return {};
    return parameter < 0 ? failure : detail::concat(failure, ": see parameter ", parameter);
  }

  [[nodiscard]] bool success() const { return failure == nullptr; }
  [[nodiscard]] Eigen::Matrix<double, Size, 1> standard_errors() const {
    return matrix.diagonal().cwiseSqrt();
  }
};

}  // namespace thalweg
