#pragma once

// What the classes in thalweg::eigen share: Eigen's triangles, and its way of reporting.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <stdexcept>

#include "thalweg/core/status.hpp"
#include "thalweg/linear/eigen_types.hpp"

namespace thalweg::detail {

template <int UpLo>
constexpr bool reads_both_triangles() {
  static_assert(
      UpLo == Eigen::Lower || UpLo == Eigen::Upper || UpLo == (Eigen::Lower | Eigen::Upper),
      "UpLo must be Eigen::Lower, Eigen::Upper or Eigen::Lower | Eigen::Upper");
  return UpLo == (Eigen::Lower | Eigen::Upper);
}

/// The whole matrix, from the triangle that counts.
template <int UpLo, class Matrix>
decltype(auto) whole_matrix(const Matrix& a) {
  if constexpr (reads_both_triangles<UpLo>()) {
    return a;
  } else {
    require_shape("A", a, a.rows());
    return evaluated(a.template selfadjointView<UpLo>());
  }
}

inline Eigen::ComputationInfo info_for(Status status) {
  switch (status) {
    case Status::converged: return Eigen::Success;
    case Status::max_iterations:
    case Status::stalled: return Eigen::NoConvergence;
    default: return Eigen::NumericalIssue;
  }
}

/// Returns body(), or InvalidInput if that rejects an argument: Eigen's solvers do not throw.
template <class Body>
Eigen::ComputationInfo info_from(const Body& body) {
#ifdef THALWEG_DETAIL_EXCEPTIONS
  try {
    return body();
  } catch (const std::invalid_argument&) {
    return Eigen::InvalidInput;
  }
#else
  return body();
#endif
}

/// What a solver that has failed gives as its solution.
template <class Dest>
void fill_with_nan(Dest& x) {
  x.setConstant(RealOf<typename Dest::Scalar>{not_a_number});
}

}  // namespace thalweg::detail
