#pragma once

// Packs for any processor.

#include <array>
#include <cmath>

#include "thalweg/runtime/simd.hpp"

namespace thalweg::detail::portable {

/// Plain loops of a fixed length, which compilers turn into SSE2 or NEON. The other levels offer
/// the same operations.
template <class Real>
struct Pack {
  std::array<Real, lanes> lane;
};

template <class Real, class Lane>
inline Pack<Real> make_pack(const Lane& value_of) {
  return {{value_of(0), value_of(1), value_of(2), value_of(3), value_of(4), value_of(5),
           value_of(6), value_of(7)}};
}

template <class Real>
inline Pack<Real> broadcast(Real value) {
  return make_pack<Real>([&](int) { return value; });
}

template <class Real>
inline Pack<Real> load(const Real* from) {
  return make_pack<Real>([&](int k) { return from[k]; });
}

/// Loads `count` numbers and fills up with zeros.
template <class Real>
inline Pack<Real> load(const Real* from, Index count) {
  return make_pack<Real>([&](int k) { return k < count ? from[k] : Real{0}; });
}

template <class Real, class Offset>
inline Pack<Real> gather(const Real* base, const Offset* offsets) {
  return make_pack<Real>([&](int k) { return base[offsets[k]]; });
}

template <class Real>
inline void store(Real* to, Pack<Real> a, Index count = lanes) {
  for (Index k = 0; k < count; ++k) to[k] = a.lane[k];
}

template <class Real>
inline Pack<Real> operator+(Pack<Real> a, Pack<Real> b) {
  return make_pack<Real>([&](int k) { return a.lane[k] + b.lane[k]; });
}

template <class Real>
inline Pack<Real> operator-(Pack<Real> a, Pack<Real> b) {
  return make_pack<Real>([&](int k) { return a.lane[k] - b.lane[k]; });
}

template <class Real>
inline Pack<Real> operator*(Pack<Real> a, Pack<Real> b) {
  return make_pack<Real>([&](int k) { return a.lane[k] * b.lane[k]; });
}

/// a b + c
template <class Real>
inline Pack<Real> mul_add(Pack<Real> a, Pack<Real> b, Pack<Real> c) {
  return make_pack<Real>([&](int k) { return a.lane[k] * b.lane[k] + c.lane[k]; });
}

template <class Real>
inline Pack<Real> abs(Pack<Real> a) {
  return make_pack<Real>([&](int k) { return std::abs(a.lane[k]); });
}

template <class Real>
inline Pack<Real> max(Pack<Real> a, Pack<Real> b) {
  return make_pack<Real>([&](int k) { return a.lane[k] > b.lane[k] ? a.lane[k] : b.lane[k]; });
}

template <class Real>
inline Pack<Real> min(Pack<Real> a, Pack<Real> b) {
  return make_pack<Real>([&](int k) { return a.lane[k] < b.lane[k] ? a.lane[k] : b.lane[k]; });
}

template <class Real>
inline Pack<Real> operator/(Pack<Real> a, Pack<Real> b) {
  return make_pack<Real>([&](int k) { return a.lane[k] / b.lane[k]; });
}

template <class Real>
inline Pack<Real> sqrt(Pack<Real> a) {
  return make_pack<Real>([&](int k) { return std::sqrt(a.lane[k]); });
}

/// a == b ? yes : no
template <class Real>
inline Pack<Real> if_equal(Pack<Real> a, Pack<Real> b, Pack<Real> yes, Pack<Real> no) {
  return make_pack<Real>([&](int k) { return a.lane[k] == b.lane[k] ? yes.lane[k] : no.lane[k]; });
}

template <class Real>
inline Real sum(Pack<Real> a) {
  const auto& v = a.lane;
  return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
}

template <class To, class From>
inline Pack<To> pack_cast(To /*type*/, Pack<From> a) {
  return make_pack<To>([&](int k) { return static_cast<To>(a.lane[k]); });
}

/// Four numbers, or three and an idle lane for a row of a 3 x 3 block.
template <class Real>
using Quad = std::array<Real, 4>;

template <class Real>
inline Quad<Real> broadcast_quad(Real value) {
  return {value, value, value, value};
}

/// Reads four numbers.
template <class Real>
inline Quad<Real> load_quad(const Real* from) {
  return {from[0], from[1], from[2], from[3]};
}

template <class Real>
inline Quad<double> load_wide_quad(const Real* from) {
  return {from[0], from[1], from[2], from[3]};
}

template <class Real>
inline Quad<Real> load_three(const Real* from) {
  return {from[0], from[1], from[2], 0};
}

template <class Real>
inline void store_quad(Real* to, Quad<Real> a) {
  for (int k = 0; k < 4; ++k) to[k] = a[k];
}

template <class Real>
inline Quad<Real> mul_add(Quad<Real> a, Quad<Real> b, Quad<Real> c) {
  return {a[0] * b[0] + c[0], a[1] * b[1] + c[1], a[2] * b[2] + c[2], a[3] * b[3] + c[3]};
}

inline Quad<double> sum_each(Quad<double> a, Quad<double> b, Quad<double> c, Quad<double> d) {
  const auto total = [](Quad<double> q) { return (q[0] + q[1]) + (q[2] + q[3]); };
  return {total(a), total(b), total(c), total(d)};
}

}  // namespace thalweg::detail::portable
