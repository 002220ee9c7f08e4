#pragma once

// The factorisation of a matrix that is small enough for the stack.

#include <array>

#include "thalweg/core/sizes.hpp"
#include "thalweg/direct/conditioning.hpp"

namespace thalweg::detail {

/// A = LDL' in double precision, for an order up to `Capacity`. `Order` is an Index, an
/// integral_constant, or a FixedSize to have the loops unrolled.
template <class Scalar, Index Capacity, class Order>
class SmallCholesky {
 public:
  using Wide = Widened<Scalar>;
  using Vector = std::array<Wide, Capacity>;

  explicit SmallCholesky(Order n) : n_(n) {
    // GCC keeps so few entries in registers, and then takes some for uninitialised.
    if constexpr (Capacity <= 8) {
      l_ = {};
      inverse_pivots_ = {};
    }
  }

  /// Factorises A + boost diag(A), from the entries a(i, j) with i >= j. False at a pivot that is
  /// negative or mere rounding.
  template <class Entries>
  THALWEG_DETAIL_INLINE bool factorise(const Entries& a, double boost = 0) {
    const double least_share = least_pivot_share<RealOf<Scalar>>(n_);
    bool is_definite = true;
    for_range(n_, 0, n_, [&](Index j) {
      const double diagonal = std::real(a(j, j));
      double pivot = boost > 0 ? boosted(diagonal, boost) : diagonal;
      for_range(n_, 0, j, [&](Index k) {
        const Wide scaled = conjugate(l(j, k));
        l(j, k) *= inverse_pivots_[k];
        pivot -= std::real(l(j, k) * scaled);
      });
      is_definite &= pivot > least_share * std::abs(diagonal);
      inverse_pivots_[j] = 1 / pivot;
      // Later rows hold LD until their turn, so that they need not wait for the division.
      for_range(n_, j + 1, n_, [&](Index i) {
        Wide rest = a(i, j);
        for_range(n_, 0, j, [&](Index k) { rest -= l(i, k) * conjugate(l(j, k)); });
        l(i, j) = rest;
      });
    });
    return is_definite;
  }

  [[nodiscard]] double inverse_pivot(Index j) const { return inverse_pivots_[j]; }

  /// x = A^-1 x
  THALWEG_DETAIL_INLINE void solve(Vector& x) const {
    forward(x);
    for_range(n_, 0, n_, [&](Index i) { x[i] *= inverse_pivots_[i]; });
    for_range(n_, 1, n_, [&](Index from_end) {
      const Index i = n_ - from_end;
      const Wide known = x[i];
      for_range(n_, 0, i, [&](Index k) { x[k] -= conjugate(l(i, k)) * known; });
    });
  }

  template <class Entries>
  [[nodiscard]] Conditioning conditioning(const Entries& a) const {
    Vector u;
    for (Index i = 0; i < n_; ++i) u[i] = condition_probe(i, std::real(a(i, i)));
    forward(u);
    double condition = 0;
    for (Index i = 0; i < n_; ++i) condition += std::norm(u[i]) * inverse_pivots_[i];
    return conditioning_for<RealOf<Scalar>>(condition);
  }

 private:
  Wide& l(Index i, Index j) { return l_[Capacity * i + j]; }
  [[nodiscard]] Wide l(Index i, Index j) const { return l_[Capacity * i + j]; }

  THALWEG_DETAIL_INLINE void forward(Vector& x) const {
    for_range(n_, 1, n_, [&](Index i) {
      Wide rest = x[i];
      for_range(n_, 0, i, [&](Index k) { rest -= l(i, k) * x[k]; });
      x[i] = rest;
    });
  }

  Order n_;
  std::array<Wide, Capacity * Capacity> l_;
  std::array<double, Capacity> inverse_pivots_;
};

}  // namespace thalweg::detail
