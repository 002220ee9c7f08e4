#pragma once

// The covariance of fitted parameters.

#include <Eigen/Core>

namespace thalweg {

/// The covariance of fitted parameters, or the reason why there is none. The row and the column of
/// a parameter on its bound are NaN.
template <int Size = Eigen::Dynamic>
struct Covariance {
  Eigen::Matrix<double, Size, Size> matrix;
  const char* failure = nullptr;  ///< If it is set, `matrix` means nothing.

  [[nodiscard]] bool success() const { return failure == nullptr; }
  [[nodiscard]] Eigen::Matrix<double, Size, 1> standard_errors() const {
    return matrix.diagonal().cwiseSqrt();
  }
};

}  // namespace thalweg
