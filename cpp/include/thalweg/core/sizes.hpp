#pragma once

// Sizes that the compiler knows, and loops that unroll for them.

#include <type_traits>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

template <int N>
struct FixedSize {
  constexpr FixedSize(Index /*n*/ = N) {}
  constexpr operator Index() const { return N; }
};

template <int M, int N>
constexpr FixedSize<M * N> operator*(FixedSize<M> /*m*/, FixedSize<N> /*n*/) {
  return {};
}

/// The type of the size of a vector with this many rows. Longer ones gain from the tuned kernels.
template <int Rows>
using SizeOf = std::conditional_t<(0 < Rows && Rows <= 16), FixedSize<Rows>, Index>;

/// Calls body(begin) ... body(end - 1), within a size n. It is unrolled for a FixedSize.
template <class Body>
THALWEG_DETAIL_INLINE void for_range(Index /*n*/, Index begin, Index end, const Body& body) {
  for (Index i = begin; i < end; ++i) body(i);
}

template <int N, class Body>
THALWEG_DETAIL_INLINE void for_range(FixedSize<N> /*n*/, Index begin, Index end, const Body& body) {
  THALWEG_DETAIL_UNROLL
  for (Index i = 0; i < N; ++i) {
    if (begin <= i && i < end) body(i);
  }
}

}  // namespace thalweg::detail
