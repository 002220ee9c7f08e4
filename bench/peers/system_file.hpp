#pragma once

// Reads the file that systems.on_disk writes.

#include <Eigen/SparseCore>
#include <array>
#include <fstream>

/// The matrix is symmetric, so its rows serve for either storage order.
template <class Matrix>
void read_system(const char* path, Matrix& a, Eigen::VectorXd& b) {
  std::ifstream file(path, std::ios::binary);
  const auto read = [&](auto* values, Eigen::Index count) {
    file.read(reinterpret_cast<char*>(values), count * static_cast<Eigen::Index>(sizeof(*values)));
  };
  std::array<Eigen::Index, 2> sizes{};
  read(sizes.data(), 2);
  const auto [n, nonzeros] = sizes;
  a.resize(n, n);
  a.resizeNonZeros(nonzeros);
  b.resize(n);
  read(a.outerIndexPtr(), n + 1);
  read(a.innerIndexPtr(), nonzeros);
  read(a.valuePtr(), nonzeros);
  read(b.data(), n);
}
