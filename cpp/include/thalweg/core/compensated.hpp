#pragma once

// Sums and inner products in extended precision, from operations on doubles alone.

#include <complex>
#include <cstdint>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// The first 26 bits, so that the product of two such numbers is exact. Unlike Veltkamp's split, a
/// mask cannot overflow.
inline double leading_bits(double value) {
  constexpr std::uint64_t mask = ~std::uint64_t{0} << 27U;
  return bit_cast<double>(bit_cast<std::uint64_t>(value) & mask);
}

inline std::complex<double> leading_bits(std::complex<double> value) {
  return {leading_bits(value.real()), leading_bits(value.imag())};
}

/// A sum that carries its rounding errors along, as in Ogita, Rump and Oishi (SIAM J. Sci. Comput.
/// 26, 2005). The error of an inner product is that of a plain one with 24 more bits. `Wide` is
/// double or std::complex<double>.
template <class Wide>
class CompensatedSum {
 public:
  CompensatedSum() = default;
  explicit CompensatedSum(Wide first) : high_(first) {}

  /// Knuth's TwoSum.
  CompensatedSum& operator+=(Wide term) {
    const Wide sum = high_ + term;
    const Wide taken = sum - high_;
    low_ += (high_ - (sum - taken)) + (term - taken);
    high_ = sum;
    return *this;
  }

  /// With a = a1 + a2 and b = b1 + b2, ab = a1 b1 + (a1 b2 + a2 b). The first product is exact, so
  /// it does no harm if the compiler fuses it with a sum, and the rest is below 2^-24 |ab|.
  void add_product(double a, Wide b) {
    const double a1 = leading_bits(a);
    const Wide b1 = leading_bits(b);
    *this += a1 * b1;
    low_ += a1 * (b - b1) + (a - a1) * b;
  }

  void add_product(std::complex<double> a, Wide b) {
    add_product(a.real(), b);
    add_product(a.imag(), {-b.imag(), b.real()});
  }

  [[nodiscard]] Wide rounded() const { return high_ + low_; }

  /// Rounded after the cancellation.
  friend Wide operator-(Wide from, const CompensatedSum& sum) {
    return (from - sum.high_) - sum.low_;
  }

 private:
  Wide high_{};
  Wide low_{};
};

template <class Scalar>
using ExtendedSum = CompensatedSum<Widened<Scalar>>;

/// sum += ab, for a loop that serves both plain and compensated sums.
template <class Sum, class Scalar>
THALWEG_DETAIL_INLINE void add_product(Sum& sum, Scalar a, Scalar b) {
  if constexpr (std::is_same_v<Sum, ExtendedSum<Scalar>>) {
    sum.add_product(Widened<Scalar>(a), Widened<Scalar>(b));
  } else {
    sum += Sum(a) * Sum(b);
  }
}

}  // namespace thalweg::detail
