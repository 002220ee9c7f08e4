#pragma once

// Lower bounds on the curvature of f along each variable, from the steps of a run.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "thalweg/kernels/fixed_size.hpp"

namespace thalweg::detail {

/// A lower bound on the curvature of f along each variable.
///
/// For any step s with y = Hs, Cauchy and Schwarz give H_ii >= y_i^2 / s'y. So variable i alone can
/// lower f by at most g_i^2 s'y / (2 y_i^2), in whatever units. A variable that the method has
/// neglected shows by a slope that stands still while the others change.
template <class Vector>
class CurvatureBounds {
 public:
  explicit CurvatureBounds(Index n) { roots_.resize(n); }

  /// The square root of the bound, which is 0 if there is none.
  [[nodiscard]] double root(Index i) const { return is_known_ ? stored_root(i) : 0; }

  void forget() { is_known_ = false; }

  /// Curvature changes along the path, so older steps count for less.
  void age() { kept_ = kept_by_iteration; }

  /// Takes the gradients at both ends of a step.
  void observe(const Vector& g, const Vector& other, double sy) {
    if (!(sy > 0 && sy < infinity)) return;
    const double factor = 1 / std::sqrt(sy);
    if (!is_known_) std::fill_n(roots_.data(), roots_.size(), std::uint16_t{0});
    parallel_ranges(size_of(g), 4 * g.size(), [&](Index begin, Index end) {
      const double kept = kept_;
      for (Index i = begin; i < end; ++i) {
        const double larger = std::max(kept * stored_root(i), factor * std::abs(g[i] - other[i]));
        roots_[i] = static_cast<std::uint16_t>(bit_cast<std::uint64_t>(larger) >> dropped_bits);
      }
    });
    is_known_ = true;
    kept_ = 1;
  }

 private:
  static constexpr double kept_by_iteration = 0.94;

  /// A bound needs the range of a double, but few digits, and dropping the rest only lowers it.
  static constexpr int dropped_bits = 48;

  [[nodiscard]] double stored_root(Index i) const {
    return bit_cast<double>(std::uint64_t{roots_[i]} << dropped_bits);
  }

  Eigen::Matrix<std::uint16_t, Vector::RowsAtCompileTime, 1> roots_;
  double kept_ = 1;
  bool is_known_ = false;
};

}  // namespace thalweg::detail
