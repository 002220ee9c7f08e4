#pragma once

// Packs of eight numbers at every vector level, over which the kernels are written.

#include <algorithm>
#include <array>

#include "thalweg/kernels/level/portable.hpp"
#include "thalweg/kernels/level/single.hpp"
#include "thalweg/kernels/level/x86.hpp"

// A kernel's accumulators stay in registers only if all its helpers and lambdas are inlined.
#ifdef __GNUC__
#define THALWEG_DETAIL_KERNEL __attribute__((flatten, noinline))
#define THALWEG_DETAIL_FLAT __attribute__((flatten, always_inline)) inline
#else
#define THALWEG_DETAIL_FLAT inline
#define THALWEG_DETAIL_KERNEL
#endif

#define THALWEG_DETAIL_SINGLE_TOO
#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/sweep.inl"
#include "thalweg/kernels/level/each.inl"
