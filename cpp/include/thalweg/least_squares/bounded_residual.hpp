#pragma once

// The residuals by which a linear least-squares problem within bounds is judged.

#include <cmath>

#include "thalweg/bounded/box.hpp"
#include "thalweg/criteria/linear.hpp"
#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// r = b - Ax and s = A'r - damp^2 x, for an A with the products of a Design.
template <class Matrix>
struct BoundedResidual {
  /// `column_norms` include the damping. They and A are borrowed.
  BoundedResidual(Matrix& matrix, Index m, Index n, double damping_root, const double* column_norms)
      : a(matrix), damp(damping_root), norms(column_norms), b(m), r(m), s(n) {}

  void move_to(const double* x) {
    a.multiply(x, r.data());
    combine(r.size(), 1.0, b.data(), -1.0, r.data(), r.data());
    a.multiply_transposed(r.data(), s.data());
    if (damp > 0) combine(s.size(), 1.0, s.data(), -square(damp), x, s.data());
  }

  void move_to_zero() {
    copy(r.size(), b.data(), r.data());
    a.multiply_transposed(r.data(), s.data());
  }

  /// The norm of the terms that make up r, to which its rounding is in proportion.
  [[nodiscard]] double terms(const double* x) const {
    double squares = 0;
    for (Index j = 0; j < s.size(); ++j) squares += square(norms[j] * x[j]);
    return norm_of_b + std::sqrt(squares);
  }

  /// Of the part of `pulls` that the bounds allow at x.
  [[nodiscard]] NormalNorms open_norms(const Box& box, const double* x, const double* pulls) const {
    NormalNorms squares;
    for (Index j = 0; j < box.n; ++j) {
      const double open = box.open_part(j, x[j], pulls[j]);
      squares.plain += square(open);
      squares.scaled += open != 0 ? square(open / norms[j]) : 0;
    }
    return {std::sqrt(squares.plain), std::sqrt(squares.scaled)};
  }

  Matrix& a;
  double damp;
  const double* norms;
  Buffer<double> b, r, s;
  double norm_of_b = 0;
};

}  // namespace thalweg::detail
