#pragma once

// The passes of the quasi-Newton methods. An L-BFGS iteration reads its steps twice, and its
// changes in the gradient once.

#include <algorithm>
#include <type_traits>

#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// Vectors that lie `stride` apart. In a ring of `slots`, they are numbered from slot `start`.
template <class Real>
struct VectorSet {
  const Real* first;
  Index stride;
  Index count;
  Index start = 0;
  Index slots = unlimited;

  [[nodiscard]] Index slot(Index k) const { return start + k - (start + k >= slots ? slots : 0); }
  const Real* operator[](Index k) const { return first + slot(k) * stride; }
};

/// For each step s, with * marking the newest pair: s'g and s'y*.
inline constexpr Index products_per_pair = 2;

/// s = x - old_x and y = g - old_g.
template <class Real>
struct PairRecording {
  VectorSet<Real> steps;  ///< The newest may be among them.
  Real* s;
  Real* y;
  const Real* x;
  const Real* g;
  const Real* old_x;  ///< Null if s and y are there already.
  const Real* old_g;
  const Real* free_g;    ///< The g of the products.
  bool ignores_unmoved;  ///< Sets y to 0 where s is.
};

/// out = W (of_start start + C of_columns), with W = diag(weights), or I for null. `out` may be one
/// of the columns.
template <class Real>
struct ColumnMix {
  VectorSet<Real> columns;
  const double* of_columns;
  const Real* start;  ///< Null for zeros.
  double of_start;
  Real* out;
  const float* weights = nullptr;
  const Real* g = nullptr;
};

/// Each weight w is multiplied by the fourth root of
/// (kept + of_step s^2 / w) / (kept + of_change y^2 w)^3.
struct WeightUpdate {
  double kept;
  double of_step;
  double of_change;
};

/// uv' + wz'
template <class Real>
struct RankTwo {
  const Real* u;
  const Real* v;
  const Real* w = nullptr;
  const Real* z = nullptr;
};

/// Weights stay between this and its inverse, so that weighted squares stay in range.
template <class Real>
inline constexpr double widest_weight = std::is_same_v<Real, float> ? 1e12 : 1e30;

}  // namespace thalweg::detail

#define THALWEG_DETAIL_SINGLE_TOO
#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/history.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// Few x86 processors lack AVX2. Packs of one serve them, so that no program has to compile these
/// kernels a fourth time.
template <class Level>
auto compiled_level(Level level) {
#ifdef THALWEG_DETAIL_X86
  return std::conditional_t<std::is_same_v<decltype(level), portable::Level>, single::Level,
                            Level>{};
#else
  return level;
#endif
}

/// Adds up rows of `size` numbers, in the first.
inline void add_up_rows(Index rows, Index size, double* values) {
  for (Index k = size; k < rows * size; ++k) values[k % size] += values[k];
}

/// `products` needs room for each of EvenParts(n), and gets the totals at its start.
template <class Real>
void record_pair(Index n, const PairRecording<Real>& job, double* products) {
  const EvenParts parts(n);
  const Index size = products_per_pair * job.steps.count;
  parallel_for(parts.count(), (job.steps.count + 6) * n, [&](Index part) {
    at_simd_level([&](auto level) {
      record_pair(compiled_level(level), parts[part], parts[part + 1], job, products + part * size);
    });
  });
  add_up_rows(parts.count(), size, products);
}

/// Returns g'out and max |out|. Unless it is null, `products` gets C'out, as in record_pair.
template <class Real>
std::array<double, 2> mix_columns(Index n, const ColumnMix<Real>& job, double* products = nullptr) {
  const EvenParts parts(n);
  const Index count = job.columns.count;
  const auto term = [&](Index part) {
    double* own = products != nullptr ? products + part * count : nullptr;
    return at_simd_level([&](auto level) {
      return mix_columns(compiled_level(level), parts[part], parts[part + 1], job, own);
    });
  };
  const auto sums =
      parallel_fold(parts.count(), (count + 3) * n, term, [](auto& total, const auto& next) {
        total = {total[0] + next[0], std::max(total[1], next[1])};
      });
  if (products != nullptr) add_up_rows(parts.count(), count, products);
  return sums;
}

/// Over the entries where s is not 0: the sums of s^2 / w and of y^2 w, where null weights are
/// ones. Unless it is null, `moved` gets the number of those entries.
template <class Real>
std::array<double, 2> weigh_pair(Index n, const Real* s, const Real* y, const float* weights,
                                 Index* moved = nullptr) {
  const auto kernel = [&](auto level, Index begin, Index end) {
    return weigh_pair(compiled_level(level), begin, end, s, y, weights);
  };
  const std::array<double, 3> sums =
      n < lanes ? kernel(single::Level{}, 0, n) : vector_sum(n, 4, kernel);
  if (moved != nullptr) *moved = static_cast<Index>(sums[2]);
  return {sums[0], sums[1]};
}

/// Changes the weights of those entries, and returns the new sums.
template <class Real>
std::array<double, 2> update_weights(Index n, const Real* s, const Real* y,
                                     const WeightUpdate& change, float* weights) {
  const auto kernel = [&](auto level, Index begin, Index end) {
    return update_weights(compiled_level(level), begin, end, s, y, change, weights);
  };
  return 2 * n < lanes ? kernel(single::Level{}, 0, n) : vector_sum(n, 8, kernel);
}

/// y = Ax, for an m x n matrix that is stored by columns.
template <class Real>
void multiply_columns(Index m, Index n, const Real* a, const Real* x, Real* y) {
  const auto kernel = [&](auto level, Index begin, Index end) {
    multiply_columns(compiled_level(level), begin, end, VectorSet<Real>{a, m, n}, x, y);
  };
  m < lanes ? kernel(single::Level{}, 0, m) : vector_pass(m, n, kernel);
}

/// out = A'u, for the same.
template <class Real>
void column_products(Index m, Index n, const Real* a, const Real* u, Real* out) {
  const auto kernel = [&](auto level, Index begin, Index end) {
    column_products(compiled_level(level), m, {a + begin * m, m, end - begin}, u, out + begin);
  };
  if (m < lanes) return kernel(single::Level{}, 0, n);
  if (EvenParts(m).count() == 1) return vector_pass(n, m, kernel);
  for (Index j = 0; j < n; ++j) out[j] = static_cast<Real>(dot(m, a + j * m, u));
}

/// A += uv' + wz', for an m x n matrix. Without w, which may be null, A += uv'.
template <class Real>
void update_columns(Index m, Index n, const RankTwo<Real>& terms, Real* a) {
  const auto kernel = [&](auto level, Index begin, Index end) {
    update_columns(compiled_level(level), begin, end, m, terms, a);
  };
  m < lanes ? kernel(single::Level{}, 0, n) : vector_pass(n, m, kernel);
}

}  // namespace thalweg::detail
