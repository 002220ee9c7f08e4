#pragma once

// Packs for any processor.

#include <array>
#include <cmath>
#include <cstring>

#include "thalweg/runtime/simd.hpp"

namespace thalweg::detail::portable {

/// Sixteen bytes in the compiler's own vector type, which becomes SSE2 or NEON; or else one number.
template <class Real>
struct ChunkOf {
#ifdef __GNUC__
  using Type [[gnu::vector_size(16)]] = Real;
#else
  using Type = Real;
#endif
};

/// The other levels offer the same operations.
template <class Real>
struct Pack {
  using Chunk = typename ChunkOf<Real>::Type;
  static constexpr int width = sizeof(Chunk) / sizeof(Real);

  Chunk chunk[lanes / width];  // NOLINT(*-avoid-c-arrays): std::array would drop the attribute.

  Real operator[](Index k) const {
    if constexpr (width == 1) {
      return chunk[k];
    } else {
      return chunk[k / width][k % width];
    }
  }
};

template <class Real, class Make>
inline Pack<Real> by_chunks(const Make& make) {
  if constexpr (Pack<Real>::width == 4) {
    return {{make(0), make(1)}};
  } else if constexpr (Pack<Real>::width == 2) {
    return {{make(0), make(1), make(2), make(3)}};
  } else {
    return {{make(0), make(1), make(2), make(3), make(4), make(5), make(6), make(7)}};
  }
}

template <class Real, class Lane>
inline Pack<Real> by_lanes(const Lane& lane) {
  return by_chunks<Real>([&](int k) {
    using Chunk = typename Pack<Real>::Chunk;
    if constexpr (Pack<Real>::width == 4) {
      return Chunk{lane(4 * k), lane(4 * k + 1), lane(4 * k + 2), lane(4 * k + 3)};
    } else if constexpr (Pack<Real>::width == 2) {
      return Chunk{lane(2 * k), lane(2 * k + 1)};
    } else {
      return lane(k);
    }
  });
}

template <class Real>
inline Pack<Real> broadcast(Real value) {
  const auto all = value - typename Pack<Real>::Chunk{};
  return by_chunks<Real>([all](int) { return all; });
}

template <class Real>
inline Pack<Real> load(const Real* from) {
  return by_chunks<Real>([from](int k) {
    typename Pack<Real>::Chunk chunk;
    std::memcpy(&chunk, from + k * Pack<Real>::width, sizeof chunk);
    return chunk;
  });
}

/// Loads `count` numbers and fills up with zeros.
template <class Real>
inline Pack<Real> load(const Real* from, Index count) {
  return by_lanes<Real>([&](int k) { return k < count ? from[k] : Real{0}; });
}

template <class Real, class Offset>
inline Pack<Real> gather(const Real* base, const Offset* offsets) {
  return by_lanes<Real>([&](int k) { return base[offsets[k]]; });
}

template <class Real>
inline void store(Real* to, Pack<Real> a) {
  static_cast<void>(by_chunks<Real>([&](int k) {
    const auto chunk = a.chunk[k];
    std::memcpy(to + k * Pack<Real>::width, &chunk, sizeof chunk);
    return chunk;
  }));
}

template <class Real>
inline void store(Real* to, Pack<Real> a, Index count) {
  std::array<Real, lanes> all;
  store(all.data(), a);
  for (Index k = 0; k < count; ++k) to[k] = all[k];
}

template <class Real>
inline Pack<Real> operator+(Pack<Real> a, Pack<Real> b) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] + b.chunk[k]; });
}

template <class Real>
inline Pack<Real> operator-(Pack<Real> a, Pack<Real> b) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] - b.chunk[k]; });
}

template <class Real>
inline Pack<Real> operator*(Pack<Real> a, Pack<Real> b) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] * b.chunk[k]; });
}

template <class Real>
inline Pack<Real> operator/(Pack<Real> a, Pack<Real> b) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] / b.chunk[k]; });
}

/// a b + c
template <class Real>
inline Pack<Real> mul_add(Pack<Real> a, Pack<Real> b, Pack<Real> c) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] * b.chunk[k] + c.chunk[k]; });
}

template <class Real>
inline Pack<Real> max(Pack<Real> a, Pack<Real> b) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] > b.chunk[k] ? a.chunk[k] : b.chunk[k]; });
}

template <class Real>
inline Pack<Real> min(Pack<Real> a, Pack<Real> b) {
  return by_chunks<Real>([&](int k) { return a.chunk[k] < b.chunk[k] ? a.chunk[k] : b.chunk[k]; });
}

template <class Real>
inline Pack<Real> abs(Pack<Real> a) {
  return max(a, broadcast(Real{0}) - a);
}

template <class Real>
inline Pack<Real> sqrt(Pack<Real> a) {
  return by_lanes<Real>([&](int k) { return std::sqrt(a[k]); });
}

/// a == b ? yes : no
template <class Real>
inline Pack<Real> if_equal(Pack<Real> a, Pack<Real> b, Pack<Real> yes, Pack<Real> no) {
  return by_chunks<Real>(
      [&](int k) { return a.chunk[k] == b.chunk[k] ? yes.chunk[k] : no.chunk[k]; });
}

template <class Real>
inline Real sum(Pack<Real> a) {
  return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]));
}

template <class To, class From>
inline Pack<To> pack_cast(To /*type*/, Pack<From> a) {
  if constexpr (std::is_same_v<To, From>) {
    return a;
  } else {
    return by_lanes<To>([&](int k) { return static_cast<To>(a[k]); });
  }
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
