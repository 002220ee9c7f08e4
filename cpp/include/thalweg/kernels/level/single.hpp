#pragma once

// Packs of one number.

#include <cmath>

#include "thalweg/core/types.hpp"

/// Packs of one number, for vectors shorter than a real pack. There the masks, the sums across
/// lanes and the choice of a level would cost several times the arithmetic.
namespace thalweg::detail::single {

struct Level {};

inline constexpr Index lanes = 1;

template <class Real>
using Pack = Real;

using std::abs;
using std::sqrt;

template <class Real>
inline Real broadcast(Real value) {
  return value;
}

template <class Real>
inline Real load(const Real* from, Index /*count*/ = 1) {
  return *from;
}

template <class Real>
inline void store(Real* to, Real a, Index /*count*/ = 1) {
  *to = a;
}

template <class Real>
inline Real mul_add(Real a, Real b, Real c) {
  return a * b + c;
}

template <class Real>
inline Real max(Real a, Real b) {
  return a > b ? a : b;
}

template <class Real>
inline Real min(Real a, Real b) {
  return a < b ? a : b;
}

template <class Real>
inline Real if_equal(Real a, Real b, Real yes, Real no) {
  return a == b ? yes : no;
}

template <class To, class From>
inline To pack_cast(To /*type*/, From a) {
  return static_cast<To>(a);
}

template <class Real>
inline Real sum(Real a) {
  return a;
}

}  // namespace thalweg::detail::single
