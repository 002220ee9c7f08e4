#pragma once

// The functions of <cmath> for dual numbers. Unqualified calls find them by their argument, and
// thalweg::dual_math also holds the standard ones, so a qualified call works for any number.

// Unlike <cmath>, this ensures that an unqualified abs of a double is not the one for int.
#include <math.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>

#include "thalweg/derivatives/dual_eigen.hpp"

namespace thalweg::detail {

/// Whether a number is 0, and so are its derivatives.
template <class T>
bool vanishes(const T& x) {
  if constexpr (std::is_arithmetic_v<T>) {
    return x == 0;
  } else {
    return vanishes(x.value()) && std::all_of(x.slopes().begin(), x.slopes().end(),
                                              [](const auto& s) { return vanishes(s); });
  }
}

/// The chain rule where the derivative may be infinite, as for sqrt(p t) at t = 0. Along a
/// direction in which the argument is constant, so is the function.
template <class T, int N>
THALWEG_DETAIL_INLINE Dual<T, N> singular_chain(const T& value, const Dual<T, N>& argument,
                                                const T& derivative) {
  Dual<T, N> result{value, argument.slopes() * derivative};
  if constexpr (std::is_arithmetic_v<T>) {
    // Two huge factors overflow every slope but 0. A test of each would keep them out of registers.
    constexpr T huge = std::numeric_limits<T>::max();
    if (rarely(std::isinf(derivative)))
      result.slopes() = argument.slopes() * huge * std::copysign(huge, derivative);
  } else {
    for (int k = 0; k < N; ++k) {
      if (vanishes(argument.slopes()[k])) result.slopes()[k] = 0;
    }
  }
  return result;
}

inline constexpr double log_of_2 = 0.693147180559945309417;
inline constexpr double log_of_10 = 2.30258509299404568402;
inline constexpr double two_over_root_pi = 1.12837916709551257390;

}  // namespace thalweg::detail

namespace thalweg::dual_math {

using std::abs, std::fabs, std::floor, std::ceil, std::round, std::trunc, std::copysign;
using std::asin, std::acos, std::atan, std::atan2, std::asinh, std::acosh, std::atanh;
using std::exp, std::exp2, std::expm1, std::log, std::log2, std::log10, std::log1p;
using std::min, std::max, std::fmin, std::fmax, std::isfinite, std::isinf, std::isnan;
using std::pow, std::sqrt, std::cbrt, std::hypot, std::erf, std::erfc, std::fmod;
using std::sin, std::cos, std::tan, std::sinh, std::cosh, std::tanh;

/// A function that AutoDiffScalar has.
#define THALWEG_DETAIL_EIGENS(name)                            \
  template <class T, int N>                                    \
  THALWEG_DETAIL_INLINE Dual<T, N> name(const Dual<T, N>& a) { \
    return Dual<T, N>(Eigen::name(a.number));                  \
  }

/// Defines y = name(x) from its derivative, which is a formula in x and y.
#define THALWEG_DETAIL_SMOOTH(name, derivative)                \
  template <class T, int N>                                    \
  THALWEG_DETAIL_INLINE Dual<T, N> name(const Dual<T, N>& a) { \
    const T& x = a.value();                                    \
    const T y = name(x);                                       \
    return {y, a.slopes() * T(derivative)};                    \
  }

/// The same for one whose derivative is infinite at a point where it is defined. There
/// AutoDiffScalar would make every slope NaN.
#define THALWEG_DETAIL_SINGULAR(name, derivative)              \
  template <class T, int N>                                    \
  THALWEG_DETAIL_INLINE Dual<T, N> name(const Dual<T, N>& a) { \
    const T& x = a.value();                                    \
    const T y = name(x);                                       \
    return detail::singular_chain(y, a, T(derivative));        \
  }

/// The same for a step function.
#define THALWEG_DETAIL_STEP(name)        \
  template <class T, int N>              \
  Dual<T, N> name(const Dual<T, N>& a) { \
    return name(value_of(a));            \
  }

// clang-format off
THALWEG_DETAIL_EIGENS(exp)
THALWEG_DETAIL_EIGENS(log)
THALWEG_DETAIL_EIGENS(sin)
THALWEG_DETAIL_EIGENS(cos)
THALWEG_DETAIL_EIGENS(tan)
THALWEG_DETAIL_EIGENS(sinh)
THALWEG_DETAIL_EIGENS(cosh)
THALWEG_DETAIL_SMOOTH(exp2, y * detail::log_of_2)
THALWEG_DETAIL_SMOOTH(expm1, exp(x))
THALWEG_DETAIL_SMOOTH(log2, 1 / (x * detail::log_of_2))
THALWEG_DETAIL_SMOOTH(log10, 1 / (x * detail::log_of_10))
THALWEG_DETAIL_SMOOTH(log1p, 1 / (1 + x))
THALWEG_DETAIL_SMOOTH(atan, 1 / (1 + x * x))
THALWEG_DETAIL_SMOOTH(tanh, (1 - y) * (1 + y))
THALWEG_DETAIL_SMOOTH(asinh, 1 / hypot(x, T(1)))
THALWEG_DETAIL_SMOOTH(atanh, 1 / ((1 - x) * (1 + x)))
THALWEG_DETAIL_SMOOTH(erf, exp(-x * x) * detail::two_over_root_pi)
THALWEG_DETAIL_SMOOTH(erfc, exp(-x * x) * -detail::two_over_root_pi)
THALWEG_DETAIL_SINGULAR(sqrt, 1 / (2 * y))
THALWEG_DETAIL_SINGULAR(cbrt, 1 / (3 * y * y))
THALWEG_DETAIL_SINGULAR(asin, 1 / sqrt((1 - x) * (1 + x)))
THALWEG_DETAIL_SINGULAR(acos, -1 / sqrt((1 - x) * (1 + x)))
THALWEG_DETAIL_SINGULAR(acosh, 1 / (sqrt(x - 1) * sqrt(x + 1)))
THALWEG_DETAIL_STEP(floor)
THALWEG_DETAIL_STEP(ceil)
THALWEG_DETAIL_STEP(round)
THALWEG_DETAIL_STEP(trunc)
// clang-format on

#undef THALWEG_DETAIL_EIGENS
#undef THALWEG_DETAIL_SMOOTH
#undef THALWEG_DETAIL_SINGULAR
#undef THALWEG_DETAIL_STEP

template <class T, int N>
bool isfinite(const Dual<T, N>& a) {
  return isfinite(a.value());
}

template <class T, int N>
bool isinf(const Dual<T, N>& a) {
  return isinf(a.value());
}

template <class T, int N>
bool isnan(const Dual<T, N>& a) {
  return isnan(a.value());
}

// At a kink these take the derivative of one side.

template <class T, int N>
Dual<T, N> abs(const Dual<T, N>& a) {
  return std::signbit(value_of(a)) ? -a : a;
}

template <class T, int N>
Dual<T, N> fabs(const Dual<T, N>& a) {
  return abs(a);
}

template <class T, int N>
Dual<T, N> copysign(const Dual<T, N>& a, const Dual<T, N>& b) {
  return std::signbit(value_of(b)) ? -abs(a) : abs(a);
}

template <class T, int N>
Dual<T, N> min(const Dual<T, N>& a, const Dual<T, N>& b) {
  return b < a ? b : a;
}

template <class T, int N>
Dual<T, N> max(const Dual<T, N>& a, const Dual<T, N>& b) {
  return a < b ? b : a;
}

template <class T, int N>
Dual<T, N> fmin(const Dual<T, N>& a, const Dual<T, N>& b) {
  return isnan(a) ? b : min(a, b);
}

template <class T, int N>
Dual<T, N> fmax(const Dual<T, N>& a, const Dual<T, N>& b) {
  return isnan(a) ? b : max(a, b);
}

template <class T, int N>
Dual<T, N> fmod(const Dual<T, N>& a, const Dual<T, N>& b) {
  const T rest = fmod(a.value(), b.value());
  return {rest, a.slopes() - b.slopes() * round(value_of((a.value() - rest) / b.value()))};
}

template <class T, int N>
Dual<T, N> atan2(const Dual<T, N>& y, const Dual<T, N>& x) {
  const T squares = x.value() * x.value() + y.value() * y.value();
  return {atan2(y.value(), x.value()),
          y.slopes() * (x.value() / squares) - x.slopes() * (y.value() / squares)};
}

template <class T, int N>
Dual<T, N> hypot(const Dual<T, N>& a, const Dual<T, N>& b) {
  const T length = hypot(a.value(), b.value());
  if (length == 0) return abs(a) + abs(b);
  return {length, a.slopes() * (a.value() / length) + b.slopes() * (b.value() / length)};
}

template <class T, int N>
Dual<T, N> hypot(const Dual<T, N>& a, const Dual<T, N>& b, const Dual<T, N>& c) {
  return hypot(hypot(a, b), c);
}

/// Lets either argument be a plain number.
#define THALWEG_DETAIL_MIXED(name)                                     \
  template <class T, int N>                                            \
  Dual<T, N> name(const Dual<T, N>& a, typename Dual<T, N>::Plain b) { \
    return name(a, Dual<T, N>(b));                                     \
  }                                                                    \
  template <class T, int N>                                            \
  Dual<T, N> name(typename Dual<T, N>::Plain a, const Dual<T, N>& b) { \
    return name(Dual<T, N>(a), b);                                     \
  }

THALWEG_DETAIL_MIXED(copysign)
THALWEG_DETAIL_MIXED(min)
THALWEG_DETAIL_MIXED(max)
THALWEG_DETAIL_MIXED(fmin)
THALWEG_DETAIL_MIXED(fmax)
THALWEG_DETAIL_MIXED(fmod)
THALWEG_DETAIL_MIXED(atan2)
THALWEG_DETAIL_MIXED(hypot)
#undef THALWEG_DETAIL_MIXED

template <class T, int N>
THALWEG_DETAIL_INLINE Dual<T, N> pow(const Dual<T, N>& a, typename Dual<T, N>::Plain b) {
  if (b == 2) return a * a;
  if (b == 0) return 1;
  return detail::singular_chain(T(pow(a.value(), b)), a, T(b * pow(a.value(), b - 1)));
}

/// 0^b is 0 for every b > 0.
template <class T, int N>
THALWEG_DETAIL_INLINE Dual<T, N> pow(typename Dual<T, N>::Plain a, const Dual<T, N>& b) {
  if (a == 0 && b > 0) return 0;
  const T power = pow(a, b.value());
  return detail::singular_chain(power, b, power * log(a));
}

/// A constant b, such as T(2), allows a negative a.
template <class T, int N>
Dual<T, N> pow(const Dual<T, N>& a, const Dual<T, N>& b) {
  if (detail::vanishes(b - value_of(b))) return pow(a, value_of(b));
  if (detail::vanishes(a)) return pow(value_of(a), b);
  const T power = pow(a.value(), b.value());
  // a^b log a tends to 0 with a.
  const T by_b = a == 0 && b > 0 ? T(0) : power * log(a.value());
  const T by_a = b.value() * pow(a.value(), b.value() - 1);
  return {power, detail::singular_chain(power, a, by_a).slopes() +
                     detail::singular_chain(power, b, by_b).slopes()};
}

}  // namespace thalweg::dual_math
