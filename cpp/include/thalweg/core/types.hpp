#pragma once

// Scalar types, and the small helpers that everything uses.

#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "thalweg/version.hpp"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(_M_FP_FAST)
#error \
    "thalweg's statuses rely on NaN and infinity, which -ffast-math, -Ofast, -ffinite-math-only and /fp:fast assume away. Compile this file with -fno-fast-math, or with /fp:precise."
#endif

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
#define THALWEG_DETAIL_EXCEPTIONS
#endif

// OUT_OF_LINE is for functions with many callers, whose copies would only slow the compiler down.
// COLD is for what a run does rarely: it is kept out of the loops, and optimised for size.
// INLINE is for the parts of a loop, which -O2 would otherwise leave as calls.
#ifdef __GNUC__
#define THALWEG_DETAIL_OUT_OF_LINE __attribute__((noinline))
#define THALWEG_DETAIL_COLD __attribute__((noinline, cold))
#define THALWEG_DETAIL_INLINE __attribute__((always_inline)) inline
#define THALWEG_DETAIL_UNROLL _Pragma("GCC unroll 8")
#else
#define THALWEG_DETAIL_OUT_OF_LINE
#define THALWEG_DETAIL_COLD
#define THALWEG_DETAIL_INLINE inline
#define THALWEG_DETAIL_UNROLL
#endif

// A program that links thalweg::compiled sees only the options of the built-in preconditioners.
#if !defined(THALWEG_COMPILED) || defined(THALWEG_DETAIL_BUILDING)
#define THALWEG_DETAIL_DEFINITIONS
#endif

namespace thalweg {

using Index = std::ptrdiff_t;

namespace detail {

/// 32 bits: a process holds fewer than 2^31 rows, though it may hold more nonzeros than that.
using Column = std::int32_t;

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr Index unlimited = std::numeric_limits<Index>::max();

template <class Real>
inline constexpr double epsilon = std::numeric_limits<Real>::epsilon();

template <class Scalar>
using RealOf = decltype(std::abs(Scalar{}));

template <class Scalar>
inline constexpr bool is_complex = !std::is_same_v<Scalar, RealOf<Scalar>>;

/// Real numbers in one Scalar. The solvers see a complex vector as a real one of twice the length:
/// the coefficients of CG on a Hermitian system are real, so the iterates are the same.
template <class Scalar>
inline constexpr int reals_in = is_complex<Scalar> ? 2 : 1;

template <class Scalar>
using Widened = std::conditional_t<is_complex<Scalar>, std::complex<double>, double>;

template <class Scalar>
const RealOf<Scalar>* as_reals(const Scalar* values) {
  return reinterpret_cast<const RealOf<Scalar>*>(values);
}

template <class Scalar>
RealOf<Scalar>* as_reals(Scalar* values) {
  return reinterpret_cast<RealOf<Scalar>*>(values);
}

/// Unlike std::conj, this leaves a real number real.
template <class Scalar>
Scalar conjugate(Scalar value) {
  if constexpr (is_complex<Scalar>) {
    return std::conj(value);
  } else {
    return value;
  }
}

/// An entry of [a, -b; b, a], the block that stands for a + ib in the real form of a matrix.
template <class Scalar>
double real_form(Scalar value, Index row, Index column) {
  return row == column ? std::real(value) : row > column ? std::imag(value) : -std::imag(value);
}

template <class To, class From>
To bit_cast(From value) {
  static_assert(sizeof(To) == sizeof(From));
  To same;
  std::memcpy(static_cast<void*>(&same), static_cast<const void*>(&value), sizeof same);
  return same;
}

/// Tells the compiler to lay a loop out for the other case.
THALWEG_DETAIL_INLINE bool rarely(bool condition) {
#ifdef __GNUC__
  return __builtin_expect(static_cast<long>(condition), 0) != 0;
#else
  return condition;
#endif
}

constexpr double square(double value) { return value * value; }

constexpr Index ceil_div(Index count, Index divisor) { return (count + divisor - 1) / divisor; }

constexpr Index round_up(Index count, Index multiple) {
  return ceil_div(count, multiple) * multiple;
}

/// The object as one of its optional interfaces, or null if it lacks that. Look it up once, at
/// set-up.
template <class Interface, class Object>
Interface* as(Object& object) {
  return dynamic_cast<Interface*>(&object);
}

/// A base for interfaces and owners of threads or memory, which stay where they were made.
class Pinned {
 public:
  Pinned() = default;
  Pinned(const Pinned&) = delete;
  Pinned(Pinned&&) = delete;
  Pinned& operator=(const Pinned&) = delete;
  Pinned& operator=(Pinned&&) = delete;

 protected:
  ~Pinned() = default;
};

}  // namespace detail
}  // namespace thalweg
