#pragma once

// Repeated factorisations of a dense symmetric matrix plus a multiple of the identity.

#include <Eigen/Core>
#include <optional>
#include <type_traits>

#include "thalweg/direct/small_cholesky.hpp"
#include "thalweg/kernels/fixed_size.hpp"
#include "thalweg/kernels/panels.hpp"

namespace thalweg::detail {

/// A tiny matrix is factorised by inlined code, and a larger one by the tuned kernels.
template <class Real, int Rows>
class DenseFactor {
  static constexpr Index most_tiny = 8;

  static constexpr bool may_be_large = Rows < 0 || Rows > most_tiny;

  using Size = SizeOf<Rows>;
  using Tiny = SmallCholesky<Real, may_be_large ? most_tiny : Rows, Size>;

 public:
  /// Whether a matrix of this order can be factorised without allocating.
  [[nodiscard]] bool has_room(Index n) const { return n <= most_tiny || factor_.rows() == n; }

  void reserve([[maybe_unused]] Index n) {
    if constexpr (may_be_large) {
      if (!has_room(n)) factor_.resize(n, n);
    }
  }

  /// Reads the lower triangle. False unless A + shift I is positive definite.
  THALWEG_DETAIL_INLINE bool factorise(Size n, const Real* a, double shift) {
    if (!tiny_ || n != n_) tiny_.emplace(n);
    n_ = n;
    if constexpr (may_be_large) {
      if (n > most_tiny) return factorise_large(n, a, static_cast<Real>(shift));
    }
    return tiny_->factorise(
        [&](Index i, Index j) { return i == j ? a[j * n + i] + shift : a[j * n + i]; });
  }

  /// x = (A + shift I)^-1 b. The two may be the same.
  THALWEG_DETAIL_INLINE void solve(const Real* b, Real* x) const {
    if constexpr (may_be_large) {
      if (n_ > most_tiny) return solve_large(n_, b, x);
    }
    typename Tiny::Vector wide;
    for_range(n_, 0, n_, [&](Index i) { wide[i] = b[i]; });
    tiny_->solve(wide);
    for_range(n_, 0, n_, [&](Index i) { x[i] = static_cast<Real>(wide[i]); });
  }

  /// Roughly, the condition number of the matrix that was factorised, scaled to a unit diagonal.
  /// The pivots of a tiny one show it. `work` is lost.
  THALWEG_DETAIL_INLINE double condition(const Real* a, double shift,
                                         [[maybe_unused]] Real* work) const {
    const auto diagonal = [&](Index j) { return a[j * n_ + j] + shift; };
    if constexpr (may_be_large) {
      if (n_ > most_tiny) {
        for (Index j = 0; j < n_; ++j)
          work[j] = (j % 3 == 1 ? -1 : 1) * condition_probe(j, diagonal(j));
        solve_panel_forward(n_, n_, factor_.data(), work);
        return dot(n_, work, work);
      }
    }
    double largest = 0;
    for_range(n_, 0, n_,
              [&](Index j) { largest = std::max(largest, diagonal(j) * tiny_->inverse_pivot(j)); });
    return static_cast<double>(n_) * largest;
  }

 private:
  bool factorise_large(Index n, const Real* a, Real shift) {
    reserve(n);
    copy(n * n, a, factor_.data());
    for (Index i = 0; i < n; ++i) factor_(i, i) += shift;
    bool is_definite = false;
    with_team_for(n * n, [&] { is_definite = factorise_panel(n, n, factor_.data(), n, packing_); });
    return is_definite;
  }

  void solve_large(Index n, const Real* b, Real* x) const {
    if (x != b) copy(n, b, x);
    solve_panel_forward(n, n, factor_.data(), x);
    solve_panel_backward(n, n, factor_.data(), x);
  }

  Size n_ = 0;
  std::optional<Tiny> tiny_;
  Eigen::Matrix<Real, may_be_large ? Rows : 0, may_be_large ? Rows : 0> factor_;
  std::conditional_t<may_be_large, Buffer<Real>, bool> packing_{};
};

/// Sets `inverse`. False unless each variable keeps at least `least_share` of its diagonal entry
/// once the others are eliminated, which does not depend on their units.
template <class Square>
bool invert_definite(const Square& a, double least_share, Square& inverse) {
  const SizeOf<Square::RowsAtCompileTime> n = a.rows();
  DenseFactor<double, Square::RowsAtCompileTime> factor;
  if (!(max_abs(n * n, a.data()) < infinity) || !factor.factorise(n, a.data(), 0)) return false;
  inverse.resize(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) inverse(i, j) = i == j ? 1 : 0;
    factor.solve(&inverse(0, j), &inverse(0, j));
    if (!(least_share * a(j, j) * inverse(j, j) < 1)) return false;
    for (Index i = 0; i < j; ++i) inverse(j, i) = inverse(i, j);
  }
  return true;
}

}  // namespace thalweg::detail
