#pragma once

// Packs in AVX2 and AVX-512 registers.

#include "thalweg/runtime/simd.hpp"

#ifdef THALWEG_DETAIL_X86

#include <immintrin.h>

#define THALWEG_DETAIL_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define THALWEG_DETAIL_BEGIN_TARGET(features) \
  THALWEG_DETAIL_PRAGMA(                      \
      clang attribute push(__attribute__((target(features))), apply_to = function))
#define THALWEG_DETAIL_END_TARGET THALWEG_DETAIL_PRAGMA(clang attribute pop)
#else
#define THALWEG_DETAIL_BEGIN_TARGET(features) \
  THALWEG_DETAIL_PRAGMA(GCC push_options) THALWEG_DETAIL_PRAGMA(GCC target(features))
#define THALWEG_DETAIL_END_TARGET THALWEG_DETAIL_PRAGMA(GCC pop_options)
#endif
#define THALWEG_DETAIL_BEGIN_AVX2 THALWEG_DETAIL_BEGIN_TARGET("avx2,fma")
#define THALWEG_DETAIL_BEGIN_AVX512 \
  THALWEG_DETAIL_BEGIN_TARGET("avx2,fma,avx512f,avx512vl,avx512dq,avx512bw")

THALWEG_DETAIL_BEGIN_AVX2
namespace thalweg::detail::avx2 {

template <class Real>
struct Pack;

template <>
struct Pack<float> {
  __m256 all;
};

template <>
struct Pack<double> {
  __m256d low, high;
};

using Floats = Pack<float>;
using Doubles = Pack<double>;

inline __m256i first_of_eight(Index count) {
  return _mm256_cmpgt_epi32(_mm256_set1_epi32(static_cast<int>(count)),
                            _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
inline __m256i first_of_four(Index count) {
  return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}

inline Floats broadcast(float value) { return {_mm256_set1_ps(value)}; }
inline Floats load(const float* from) { return {_mm256_loadu_ps(from)}; }
inline Floats load(const float* from, Index count) {
  return {_mm256_maskload_ps(from, first_of_eight(count))};
}
inline void store(float* to, Floats a) { _mm256_storeu_ps(to, a.all); }
inline void store(float* to, Floats a, Index count) {
  _mm256_maskstore_ps(to, first_of_eight(count), a.all);
}
inline Floats operator+(Floats a, Floats b) { return {a.all + b.all}; }
inline Floats operator-(Floats a, Floats b) { return {a.all - b.all}; }
inline Floats operator*(Floats a, Floats b) { return {a.all * b.all}; }
inline Floats mul_add(Floats a, Floats b, Floats c) {
  return {_mm256_fmadd_ps(a.all, b.all, c.all)};
}
inline Floats abs(Floats a) { return {_mm256_andnot_ps(_mm256_set1_ps(-0.0F), a.all)}; }
inline Floats max(Floats a, Floats b) { return {_mm256_max_ps(a.all, b.all)}; }
inline Floats min(Floats a, Floats b) { return {_mm256_min_ps(a.all, b.all)}; }
inline Floats sqrt(Floats a) { return {_mm256_sqrt_ps(a.all)}; }
inline Floats operator/(Floats a, Floats b) { return {a.all / b.all}; }
inline Floats if_equal(Floats a, Floats b, Floats yes, Floats no) {
  return {_mm256_blendv_ps(no.all, yes.all, _mm256_cmp_ps(a.all, b.all, _CMP_EQ_OQ))};
}
inline float sum(Floats a) {
  const __m128 half = _mm256_castps256_ps128(a.all) + _mm256_extractf128_ps(a.all, 1);
  const __m128 quarter = half + _mm_movehl_ps(half, half);
  return quarter[0] + quarter[1];
}

inline Doubles broadcast(double value) { return {_mm256_set1_pd(value), _mm256_set1_pd(value)}; }
inline Doubles load(const double* from) {
  return {_mm256_loadu_pd(from), _mm256_loadu_pd(from + 4)};
}
inline Doubles load(const double* from, Index count) {
  return {_mm256_maskload_pd(from, first_of_four(count)),
          count > 4 ? _mm256_maskload_pd(from + 4, first_of_four(count - 4)) : _mm256_setzero_pd()};
}
inline void store(double* to, Doubles a) {
  _mm256_storeu_pd(to, a.low);
  _mm256_storeu_pd(to + 4, a.high);
}
inline void store(double* to, Doubles a, Index count) {
  _mm256_maskstore_pd(to, first_of_four(count), a.low);
  if (count > 4) _mm256_maskstore_pd(to + 4, first_of_four(count - 4), a.high);
}
inline Doubles operator+(Doubles a, Doubles b) { return {a.low + b.low, a.high + b.high}; }
inline Doubles operator-(Doubles a, Doubles b) { return {a.low - b.low, a.high - b.high}; }
inline Doubles operator*(Doubles a, Doubles b) { return {a.low * b.low, a.high * b.high}; }
inline Doubles mul_add(Doubles a, Doubles b, Doubles c) {
  return {_mm256_fmadd_pd(a.low, b.low, c.low), _mm256_fmadd_pd(a.high, b.high, c.high)};
}
inline Doubles abs(Doubles a) {
  const __m256d sign = _mm256_set1_pd(-0.0);
  return {_mm256_andnot_pd(sign, a.low), _mm256_andnot_pd(sign, a.high)};
}
inline Doubles max(Doubles a, Doubles b) {
  return {_mm256_max_pd(a.low, b.low), _mm256_max_pd(a.high, b.high)};
}
inline Doubles min(Doubles a, Doubles b) {
  return {_mm256_min_pd(a.low, b.low), _mm256_min_pd(a.high, b.high)};
}
inline Doubles sqrt(Doubles a) { return {_mm256_sqrt_pd(a.low), _mm256_sqrt_pd(a.high)}; }
inline Doubles operator/(Doubles a, Doubles b) { return {a.low / b.low, a.high / b.high}; }
inline Doubles if_equal(Doubles a, Doubles b, Doubles yes, Doubles no) {
  return {_mm256_blendv_pd(no.low, yes.low, _mm256_cmp_pd(a.low, b.low, _CMP_EQ_OQ)),
          _mm256_blendv_pd(no.high, yes.high, _mm256_cmp_pd(a.high, b.high, _CMP_EQ_OQ))};
}
inline double sum(Doubles a) {
  const __m256d half = a.low + a.high;
  const __m128d quarter = _mm256_castpd256_pd128(half) + _mm256_extractf128_pd(half, 1);
  return quarter[0] + quarter[1];
}

inline Floats pack_cast(float /*type*/, Floats a) { return a; }
inline Doubles pack_cast(double /*type*/, Doubles a) { return a; }
inline Floats pack_cast(float /*type*/, Doubles a) {
  return {_mm256_set_m128(_mm256_cvtpd_ps(a.high), _mm256_cvtpd_ps(a.low))};
}
inline Doubles pack_cast(double /*type*/, Floats a) {
  return {_mm256_cvtps_pd(_mm256_castps256_ps128(a.all)),
          _mm256_cvtps_pd(_mm256_extractf128_ps(a.all, 1))};
}

// Separate loads: the gather instructions are slow on AMD, and on Intel since the Downfall
// microcode.
template <class Offset>
inline Floats gather(const float* base, const Offset* at) {
  return {_mm256_setr_ps(base[at[0]], base[at[1]], base[at[2]], base[at[3]], base[at[4]],
                         base[at[5]], base[at[6]], base[at[7]])};
}
template <class Offset>
inline Doubles gather(const double* base, const Offset* at) {
  return {_mm256_setr_pd(base[at[0]], base[at[1]], base[at[2]], base[at[3]]),
          _mm256_setr_pd(base[at[4]], base[at[5]], base[at[6]], base[at[7]])};
}

inline __m128 broadcast_quad(float value) { return _mm_set1_ps(value); }
inline __m128 load_quad(const float* from) { return _mm_loadu_ps(from); }
inline __m128 load_three(const float* from) {
  return _mm_maskload_ps(from, _mm_setr_epi32(-1, -1, -1, 0));
}
inline void store_quad(float* to, __m128 a) { _mm_storeu_ps(to, a); }
inline __m128 mul_add(__m128 a, __m128 b, __m128 c) { return _mm_fmadd_ps(a, b, c); }

inline __m256d broadcast_quad(double value) { return _mm256_set1_pd(value); }
inline __m256d load_quad(const double* from) { return _mm256_loadu_pd(from); }
inline __m256d load_three(const double* from) { return _mm256_maskload_pd(from, first_of_four(3)); }
inline void store_quad(double* to, __m256d a) { _mm256_storeu_pd(to, a); }
inline __m256d mul_add(__m256d a, __m256d b, __m256d c) { return _mm256_fmadd_pd(a, b, c); }
inline __m256d load_wide_quad(const double* from) { return load_quad(from); }
inline __m256d load_wide_quad(const float* from) { return _mm256_cvtps_pd(load_quad(from)); }
inline __m256d sum_each(__m256d a, __m256d b, __m256d c, __m256d d) {
  const __m256d first = _mm256_hadd_pd(a, b);
  const __m256d second = _mm256_hadd_pd(c, d);
  return _mm256_permute2f128_pd(first, second, 0x21) + _mm256_blend_pd(first, second, 0xc);
}

}  // namespace thalweg::detail::avx2
THALWEG_DETAIL_END_TARGET

THALWEG_DETAIL_BEGIN_AVX512
namespace thalweg::detail::avx512 {

template <class Real>
struct Pack;

template <>
struct Pack<float> {
  __m256 all;
};

template <>
struct Pack<double> {
  __m512d all;
};

using Floats = Pack<float>;
using Doubles = Pack<double>;

using avx2::broadcast_quad;
using avx2::load_quad;
using avx2::load_three;
using avx2::load_wide_quad;
using avx2::mul_add;
using avx2::store_quad;
using avx2::sum_each;

// The masked forms stand in for plain intrinsics that draw false warnings from GCC 12.
inline constexpr __mmask8 every_lane = 0xff;

inline __mmask8 first_lanes(Index count) { return static_cast<__mmask8>((1U << count) - 1); }

template <class Real>
inline Pack<Real> operator+(Pack<Real> a, Pack<Real> b) {
  return {a.all + b.all};
}
template <class Real>
inline Pack<Real> operator-(Pack<Real> a, Pack<Real> b) {
  return {a.all - b.all};
}
template <class Real>
inline Pack<Real> operator*(Pack<Real> a, Pack<Real> b) {
  return {a.all * b.all};
}

inline Floats broadcast(float value) { return {_mm256_set1_ps(value)}; }
inline Floats load(const float* from) { return {_mm256_loadu_ps(from)}; }
inline Floats load(const float* from, Index count) {
  return {_mm256_maskz_loadu_ps(first_lanes(count), from)};
}
template <class Offset>
inline Floats gather(const float* base, const Offset* at) {
  return {avx2::gather(base, at).all};
}
inline void store(float* to, Floats a) { _mm256_storeu_ps(to, a.all); }
inline void store(float* to, Floats a, Index count) {
  _mm256_mask_storeu_ps(to, first_lanes(count), a.all);
}
inline Floats mul_add(Floats a, Floats b, Floats c) {
  return {_mm256_fmadd_ps(a.all, b.all, c.all)};
}
inline Floats abs(Floats a) { return {_mm256_andnot_ps(_mm256_set1_ps(-0.0F), a.all)}; }
inline Floats max(Floats a, Floats b) { return {_mm256_max_ps(a.all, b.all)}; }
inline Floats min(Floats a, Floats b) { return {_mm256_min_ps(a.all, b.all)}; }
inline Floats sqrt(Floats a) { return {_mm256_sqrt_ps(a.all)}; }
inline Floats operator/(Floats a, Floats b) { return {a.all / b.all}; }
inline Floats if_equal(Floats a, Floats b, Floats yes, Floats no) {
  return {_mm256_blendv_ps(no.all, yes.all, _mm256_cmp_ps(a.all, b.all, _CMP_EQ_OQ))};
}
inline float sum(Floats a) { return avx2::sum(avx2::Floats{a.all}); }

inline Doubles broadcast(double value) { return {_mm512_set1_pd(value)}; }
inline Doubles load(const double* from) { return {_mm512_loadu_pd(from)}; }
inline Doubles load(const double* from, Index count) {
  return {_mm512_maskz_loadu_pd(first_lanes(count), from)};
}
template <class Offset>
inline Doubles gather(const double* base, const Offset* at) {
  const avx2::Doubles halves = avx2::gather(base, at);
  return {_mm512_maskz_insertf64x4(every_lane, _mm512_castpd256_pd512(halves.low), halves.high, 1)};
}
inline void store(double* to, Doubles a) { _mm512_storeu_pd(to, a.all); }
inline void store(double* to, Doubles a, Index count) {
  _mm512_mask_storeu_pd(to, first_lanes(count), a.all);
}
inline Doubles mul_add(Doubles a, Doubles b, Doubles c) {
  return {_mm512_fmadd_pd(a.all, b.all, c.all)};
}
inline Doubles abs(Doubles a) { return {_mm512_abs_pd(a.all)}; }
inline Doubles max(Doubles a, Doubles b) { return {_mm512_maskz_max_pd(every_lane, a.all, b.all)}; }
inline Doubles min(Doubles a, Doubles b) { return {_mm512_maskz_min_pd(every_lane, a.all, b.all)}; }
inline Doubles sqrt(Doubles a) { return {_mm512_maskz_sqrt_pd(every_lane, a.all)}; }
inline Doubles operator/(Doubles a, Doubles b) { return {a.all / b.all}; }
inline Doubles if_equal(Doubles a, Doubles b, Doubles yes, Doubles no) {
  return {_mm512_mask_blend_pd(_mm512_cmp_pd_mask(a.all, b.all, _CMP_EQ_OQ), no.all, yes.all)};
}
inline double sum(Doubles a) {
  return avx2::sum(avx2::Doubles{_mm512_maskz_extractf64x4_pd(every_lane, a.all, 0),
                                 _mm512_maskz_extractf64x4_pd(every_lane, a.all, 1)});
}

inline Floats pack_cast(float /*type*/, Floats a) { return a; }
inline Doubles pack_cast(double /*type*/, Doubles a) { return a; }
inline Floats pack_cast(float /*type*/, Doubles a) {
  return {_mm512_maskz_cvtpd_ps(every_lane, a.all)};
}
inline Doubles pack_cast(double /*type*/, Floats a) {
  return {_mm512_maskz_cvtps_pd(every_lane, a.all)};
}

}  // namespace thalweg::detail::avx512
THALWEG_DETAIL_END_TARGET

#endif
