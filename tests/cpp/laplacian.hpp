#pragma once

#include <Eigen/SparseCore>
#include <vector>

/// The five-point stencil on a square. If it is complex, the links across have a phase.
template <class Sparse>
Sparse laplacian(int side) {
  using Scalar = typename Sparse::Scalar;
  Scalar across = -1;
  if constexpr (Eigen::NumTraits<Scalar>::IsComplex) across = Scalar(-0.6F, 0.8F);
  std::vector<Eigen::Triplet<Scalar>> entries;
  const auto link = [&](int i, int j, Scalar value) {
    entries.emplace_back(i, j, value);
    entries.emplace_back(j, i, Eigen::numext::conj(value));
  };
  for (int i = 0; i < side * side; ++i) {
    entries.emplace_back(i, i, 4);
    if (i % side > 0) link(i, i - 1, across);
    if (i >= side) link(i, i - side, -1);
  }
  Sparse a(side * side, side * side);
  a.setFromTriplets(entries.begin(), entries.end());
  return a;
}
