#pragma once

// Dual numbers, which carry derivatives through arithmetic.

#include <Eigen/Core>
#include <limits>
#include <type_traits>
#include <unsupported/Eigen/AutoDiff>

#include "thalweg/core/types.hpp"

namespace thalweg {
namespace dual_math {
template <class T, int N>
struct Dual;
}

namespace detail {

using dual_math::Dual;

/// The float or double at the bottom of a nest of duals.
template <class T>
struct PlainNumber {
  using Type = T;
};

template <class T, int N>
struct PlainNumber<Dual<T, N>> : PlainNumber<T> {};

}  // namespace detail

namespace dual_math {

/// A value and its derivatives along N directions. A Dual of Duals holds second derivatives.
///
/// It is Eigen's AutoDiffScalar with each result evaluated at once. That class returns expressions
/// which refer to their operands, and so dangle after `auto y = 2 * x + 1`.
template <class T, int N>
struct Dual {
  using Plain = typename detail::PlainNumber<T>::Type;
  using Slopes = Eigen::Matrix<T, N, 1, Eigen::DontAlign>;

  Eigen::AutoDiffScalar<Slopes> number;

  Dual() = default;
  THALWEG_DETAIL_INLINE Dual(Plain constant) : number(T(constant)) {}

  // These assign, which moves whole registers. Eigen's copy constructor moves half of one at a
  // time, and the load that follows then stalls.
  THALWEG_DETAIL_INLINE Dual(const Dual& other) { number = other.number; }
  Dual& operator=(const Dual&) = default;

  template <class Expression>
  THALWEG_DETAIL_INLINE explicit Dual(const Eigen::AutoDiffScalar<Expression>& y) {
    number = y;
  }

  template <class Expression>
  THALWEG_DETAIL_INLINE Dual(const T& y, const Expression& derivatives) {
    value() = y;
    slopes() = derivatives;
  }

  T& value() { return number.value(); }
  [[nodiscard]] const T& value() const { return number.value(); }
  Slopes& slopes() { return number.derivatives(); }
  [[nodiscard]] const Slopes& slopes() const { return number.derivatives(); }

  THALWEG_DETAIL_INLINE friend Dual operator+(const Dual& a) { return a; }
  THALWEG_DETAIL_INLINE friend Dual operator-(const Dual& a) { return Dual(-a.number); }

#define THALWEG_DETAIL_ARITHMETIC(op, assign)                                               \
  THALWEG_DETAIL_INLINE friend Dual operator op(const Dual& a, const Dual& b) {             \
    return Dual(a.number op b.number);                                                      \
  }                                                                                         \
  THALWEG_DETAIL_INLINE friend Dual operator op(const Dual& a, Plain b) {                   \
    return Dual(a.number op T(b));                                                          \
  }                                                                                         \
  THALWEG_DETAIL_INLINE friend Dual operator op(Plain a, const Dual& b) {                   \
    return Dual(T(a) op b.number);                                                          \
  }                                                                                         \
  THALWEG_DETAIL_INLINE Dual& operator assign(const Dual& b) { return *this = *this op b; } \
  THALWEG_DETAIL_INLINE Dual& operator assign(Plain b) { return *this = *this op b; }

  THALWEG_DETAIL_ARITHMETIC(+, +=)
  THALWEG_DETAIL_ARITHMETIC(-, -=)
  THALWEG_DETAIL_ARITHMETIC(*, *=)
  THALWEG_DETAIL_ARITHMETIC(/, /=)
#undef THALWEG_DETAIL_ARITHMETIC

  // Comparisons see only values, so a function branches as it does on plain numbers.
#define THALWEG_DETAIL_COMPARE(op)                                                         \
  friend bool operator op(const Dual& a, const Dual& b) { return a.value() op b.value(); } \
  friend bool operator op(const Dual& a, Plain b) { return a.value() op b; }               \
  friend bool operator op(Plain a, const Dual& b) { return a op b.value(); }

  THALWEG_DETAIL_COMPARE(==)
  THALWEG_DETAIL_COMPARE(!=)
  THALWEG_DETAIL_COMPARE(<)
  THALWEG_DETAIL_COMPARE(<=)
  THALWEG_DETAIL_COMPARE(>)
  THALWEG_DETAIL_COMPARE(>=)
#undef THALWEG_DETAIL_COMPARE
};

/// The number without its derivatives, as for an index into a table.
template <class T>
typename detail::PlainNumber<T>::Type value_of(const T& x) {
  if constexpr (std::is_arithmetic_v<T>) {
    return x;
  } else {
    return value_of(x.value());
  }
}

}  // namespace dual_math
}  // namespace thalweg

/// The limits are plain numbers, which convert to constants.
template <class T, int N>
class std::numeric_limits<thalweg::dual_math::Dual<T, N>> : public std::numeric_limits<T> {};
