#pragma once

// The Cholesky factor of the free variables, which come and go one at a time.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "thalweg/kernels/panels.hpp"
#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// Up to this length a plain loop takes less time than the call of a kernel.
inline constexpr Index longest_plain_loop = 16;

/// out += factor a
THALWEG_DETAIL_INLINE void add_multiple(Index n, double factor, const double* a, double* out) {
  if (n > longest_plain_loop) return combine(n, 1.0, out, factor, a, out);
  for (Index i = 0; i < n; ++i) out[i] += factor * a[i];
}

THALWEG_DETAIL_INLINE double inner_product(Index n, const double* a, const double* b) {
  return n > longest_plain_loop ? dot(n, a, b) : std::inner_product(a, a + n, b, 0.0);
}

/// (u, v) = (c u + s v, c v - s u)
struct Rotation {
  double c;
  double s;

  void operator()(double& u, double& v) const {
    const double first = c * u + s * v;
    v = c * v - s * u;
    u = first;
  }
};

/// LL' = H over the free variables, and y = L^-1 w over the same. The step to their minimiser is
/// L'^-1 y, and gains y'y / 2. There are N variables, or any number if that is negative. A fixed N
/// allocates nothing.
template <int N>
class FreeFactor {
 public:
  /// Up to `capacity` of the n variables can be free at once.
  FreeFactor(Index n, Index capacity) {
    l_.resize(capacity, capacity);
    y_.resize(capacity);
    variables_.resize(capacity);
    is_free_.setConstant(n, false);
  }

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] bool is_full() const { return size_ == y_.size(); }
  [[nodiscard]] Index variable(Index place) const { return variables_[place]; }
  [[nodiscard]] bool is_free(Index j) const { return is_free_[j]; }
  double* y() { return y_.data(); }

  void clear() {
    while (size_ > 0) is_free_[variables_[--size_]] = false;
  }

  /// Frees the chosen variables and no others, or none if H is not definite over them. The diagonal
  /// first gains `boost` of itself, where `roots` are its roots.
  template <class IsChosen>
  bool factorise(const double* h, const double* roots, double boost, const IsChosen& is_chosen) {
    const Index n = is_free_.size();
    clear();
    for (Index j = 0; j < n; ++j) {
      is_free_[j] = is_chosen(j);
      if (is_free_[j]) variables_[size_++] = j;
    }
    for (Index c = 0; c < size_; ++c) {
      const double* column = h + variables_[c] * n;
      for (Index i = c; i < size_; ++i) l_(i, c) = column[variables_[i]];
      l_(c, c) += boost * square(roots[variables_[c]]);
    }
    if (size_ > 0 && !factorise_panel(size_, size_, l_.data(), l_.rows())) return clear(), false;
    return true;
  }

  /// The least share of its diagonal entry that a pivot has kept.
  [[nodiscard]] double least_pivot_share(const double* roots) const {
    double largest = 1;
    for (Index c = 0; c < size_; ++c) largest = std::max(largest, l_(c, c) * roots[variables_[c]]);
    return 1 / square(largest);
  }

  /// out = L^-1 v, from a v with an entry for every variable.
  void forward(const double* v, double* out) const {
    for (Index c = 0; c < size_; ++c) out[c] = v[variables_[c]];
    for (Index c = 0; c < size_; ++c) {
      const double known = out[c] *= l_(c, c);
      add_multiple(size_ - c - 1, -known, &l_(c, c) + 1, out + c + 1);
    }
  }

  /// d = L'^-1 v
  void backward(const double* v, double* d) const {
    for (Index c = size_ - 1; c >= 0; --c)
      d[c] = (v[c] - inner_product(size_ - c - 1, &l_(c, c) + 1, d + c + 1)) * l_(c, c);
  }

  /// L gains the row (row, diagonal), and y an entry.
  void free(Index j, const double* row, double diagonal, double entry_of_y) {
    for (Index c = 0; c < size_; ++c) l_(size_, c) = row[c];
    l_(size_, size_) = 1 / diagonal;
    y_[size_] = entry_of_y;
    variables_[size_++] = j;
    is_free_[j] = true;
  }

  /// L loses a row, and rotations of columns c and c + 1 make it triangular again (Golub and Van
  /// Loan, Matrix Computations, 6.5). Each goes to also_rotate(c, rotation). Returns the entry that
  /// y loses.
  template <class AlsoRotate>
  double hold(Index place, const AlsoRotate& also_rotate) {
    is_free_[variables_[place]] = false;
    for (Index c = 0; c < place; ++c)
      std::copy(&l_(place, c) + 1, &l_(0, c) + size_, &l_(place, c));
    for (Index c = place; c + 1 < size_; ++c) {
      double* u = &l_(0, c);
      double* v = &l_(0, c + 1);
      const double diagonal = 1 / v[c + 1];
      u[c] = 1 / std::sqrt(square(u[c + 1]) + square(diagonal));
      const Rotation rotation{u[c + 1] * u[c], diagonal * u[c]};
      for (Index i = c + 2; i < size_; ++i) rotation(u[i - 1] = u[i], v[i]);
      rotation(y_[c], y_[c + 1]);
      also_rotate(c, rotation);
      variables_[c] = variables_[c + 1];
    }
    return y_[--size_];
  }

 private:
  Eigen::Matrix<double, N, N> l_;  ///< Its diagonal is stored inverted.
  Eigen::Matrix<double, N, 1> y_;
  Eigen::Matrix<Index, N, 1> variables_;
  Eigen::Matrix<bool, N, 1> is_free_;
  Index size_ = 0;
};

}  // namespace thalweg::detail
