#pragma once

// Single vector registers at each level, for the kernels that must fill the register file exactly.

#include <array>

#include "thalweg/kernels/pack.hpp"

namespace thalweg::detail::portable {

/// A tile of sums is this many registers high, and this many columns wide.
inline constexpr int tile_registers = 2;
inline constexpr int tile_columns = 4;

template <class Real>
struct Register {
  static constexpr Index width = 16 / sizeof(Real);
  std::array<Real, width> lane;

  template <class Lane>
  static Register make(const Lane& value_of) {
    if constexpr (width == 2) {
      return {{value_of(0), value_of(1)}};
    } else {
      return {{value_of(0), value_of(1), value_of(2), value_of(3)}};
    }
  }
  static Register filled(Real value) {
    return make([&](int) { return value; });
  }
  static Register read(const Real* from, Index count = width) {
    return make([&](int k) { return k < count ? from[k] : Real{0}; });
  }
  void write(Real* to, Index count = width) const {
    for (Index k = 0; k < count; ++k) to[k] = lane[k];
  }
  [[nodiscard]] Register plus_product(Register a, Register b) const {
    return make([&](int k) { return lane[k] + a.lane[k] * b.lane[k]; });
  }
  [[nodiscard]] Register minus(Register a) const {
    return make([&](int k) { return lane[k] - a.lane[k]; });
  }
  [[nodiscard]] Register times(Register a) const {
    return make([&](int k) { return lane[k] * a.lane[k]; });
  }
};

}  // namespace thalweg::detail::portable

#ifdef THALWEG_DETAIL_X86

// The members that differ only in the names of their intrinsics.
#define THALWEG_DETAIL_REGISTER(Real, prefix, suffix)                                  \
  static constexpr Index width = sizeof(all) / sizeof(Real);                           \
  static Register filled(Real value) { return {prefix##_set1_##suffix(value)}; }       \
  static Register read(const Real* from) { return {prefix##_loadu_##suffix(from)}; }   \
  void write(std::add_pointer_t<Real> to) const { prefix##_storeu_##suffix(to, all); } \
  [[nodiscard]] Register plus_product(Register a, Register b) const {                  \
    return {prefix##_fmadd_##suffix(a.all, b.all, all)};                               \
  }                                                                                    \
  [[nodiscard]] Register minus(Register a) const { return {all - a.all}; }             \
  [[nodiscard]] Register times(Register a) const { return {all * a.all}; }

THALWEG_DETAIL_BEGIN_AVX2
namespace thalweg::detail::avx2 {

inline constexpr int tile_registers = 3;
inline constexpr int tile_columns = 4;

template <class Real>
struct Register;

template <>
struct Register<double> {
  __m256d all;

  THALWEG_DETAIL_REGISTER(double, _mm256, pd)
  static Register read(const double* from, Index count) {
    return {_mm256_maskload_pd(from, first_of_four(count))};
  }
  void write(double* to, Index count) const { _mm256_maskstore_pd(to, first_of_four(count), all); }
};

template <>
struct Register<float> {
  __m256 all;

  THALWEG_DETAIL_REGISTER(float, _mm256, ps)
  static Register read(const float* from, Index count) {
    return {_mm256_maskload_ps(from, first_of_eight(count))};
  }
  void write(float* to, Index count) const { _mm256_maskstore_ps(to, first_of_eight(count), all); }
};

}  // namespace thalweg::detail::avx2
THALWEG_DETAIL_END_TARGET

THALWEG_DETAIL_BEGIN_AVX512
namespace thalweg::detail::avx512 {

inline constexpr int tile_registers = 3;
inline constexpr int tile_columns = 8;

template <class Real>
struct Register;

template <>
struct Register<double> {
  __m512d all;

  THALWEG_DETAIL_REGISTER(double, _mm512, pd)
  static Register read(const double* from, Index count) {
    return {_mm512_maskz_loadu_pd(first_lanes(count), from)};
  }
  void write(double* to, Index count) const { _mm512_mask_storeu_pd(to, first_lanes(count), all); }
};

template <>
struct Register<float> {
  __m512 all;

  THALWEG_DETAIL_REGISTER(float, _mm512, ps)
  static __mmask16 first(Index count) { return static_cast<__mmask16>((1U << count) - 1); }
  static Register read(const float* from, Index count) {
    return {_mm512_maskz_loadu_ps(first(count), from)};
  }
  void write(float* to, Index count) const { _mm512_mask_storeu_ps(to, first(count), all); }
};

}  // namespace thalweg::detail::avx512
THALWEG_DETAIL_END_TARGET

#undef THALWEG_DETAIL_REGISTER

#endif
