#pragma once

// Nystrom approximations A = LL' + D, from rows of a dense matrix or from products.

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "thalweg/core/random.hpp"
#include "thalweg/kernels/tall.hpp"
#include "thalweg/precondition/cholesky.hpp"

namespace thalweg::detail {

/// Of a small symmetric matrix, from above, by inverse iteration; 0 unless that is definite.
inline double lowest_eigenvalue(Index n, Buffer<double> lower) {
  constexpr int iterations = 12;
  if (n == 0 || !factorise_panel(n, n, lower.data(), n)) return 0;
  Buffer<double> v(n);
  Random().fill(n, v.data());
  double growth = 0;
  for (int k = 0; k < iterations; ++k) {
    const double before = std::sqrt(normalise(local_space(), n, v.data(), v.data()).squares);
    solve_panel_forward(n, n, lower.data(), v.data());
    solve_panel_backward(n, n, lower.data(), v.data());
    growth = normalise(local_space(), n, v.data(), v.data()).norm() / before;
  }
  return 1 / growth;
}

/// For a test matrix T, L = AT C^-T where CC' = T'AT. Cholesky computes that when T'AT stands on
/// top of AT.
struct Sketch {
  Index rank = 0;
  TallMatrix<double> l;

  Sketch() = default;
  Sketch(Index n, Index columns) : rank(columns), l(n, columns, columns) {}

  double* core(Index k) { return l[k] - rank; }

  [[nodiscard]] Buffer<double> copy_of_core(double shift = 0, double boost = 0) {
    Buffer<double> lower(rank * rank);
    for (Index k = 0; k < rank; ++k) {
      std::copy_n(core(k), rank, &lower[k * rank]);
      lower[k * rank + k] = boosted(core(k)[k], boost) + shift;
    }
    return lower;
  }

  bool is_definite(double shift, double boost) {
    return factorise_panel(rank, rank, copy_of_core(shift, boost).data(), rank);
  }

  /// Leaves no columns if A is not finite.
  void factorise() {
    // Twice what is just enough leaves room for other rounding.
    const double boost =
        2 * boost_until_definite(0, [&](double trial) { return is_definite(0, trial); });
    for (Index k = 0; k < rank; ++k) core(k)[k] = boosted(core(k)[k], boost);
    const Index rows = rank + l.rows();
    Buffer<double> work(panel_work_size(rows, rank));
    if (!eliminate_front<double>({rows, rank, {core(0), l.stride(), false}, {}}, work.data()))
      rank = 0;
  }

  /// The lower triangle of L'L.
  Buffer<double> gram() {
    constexpr Index depth = 64;
    const Index parts = std::min<Index>(part_count(l.rows(), 4 * depth), 4);
    Buffer<double> sums(parts * rank * rank, 0.0);
    parallel_for(parts, l.rows() * rank * rank / 8, [&](Index part) {
      Buffer<double> rows(rank * depth);
      for (Index top = part * depth; top < l.rows(); top += parts * depth) {
        const Index count = std::min(depth, l.rows() - top);
        for (Index k = 0; k < rank; ++k) {
          for (Index i = 0; i < count; ++i) rows[i * rank + k] = l[k][top + i];
        }
        subtract_gram(rank, count, rows.data(), sums.data() + part * rank * rank);
      }
    });
    Buffer<double> total(rank * rank, 0.0);
    for (Index part = 0; part < parts; ++part)
      combine(total.size(), 1.0, total.data(), -1.0, sums.data() + part * total.size(),
              total.data());
    return total;
  }
};

inline Buffer<double> inverse_roots(Buffer<double> entries) {
  for (double& entry : entries) entry = 1 / std::sqrt(entry);
  return entries;
}

/// SAS = LL' + D, for diagonal S and D.
struct LowRank {
  Sketch sketch;
  Buffer<double> scale;
  Buffer<double> rest;
};

/// Randomly pivoted Cholesky (Chen, Epperly, Tropp and Webber, 2022) in rounds: each draws further
/// rows in proportion to the diagonal that the last one left.
class PivotedRounds {
 public:
  PivotedRounds(const DenseEntries& a, Buffer<double> diagonal) : a_(a), n_(diagonal.size()) {
    found_ = {{}, inverse_roots(std::move(diagonal)), Buffer<double>(n_, 1.0)};
    odds_ = found_.rest.clone();
  }

  void grow_to(Index rank) {
    draw_pivots(rank);
    Sketch& sketch = found_.sketch = Sketch(n_, static_cast<Index>(pivots_.size()));
    const double* scale = found_.scale.data();
    const EvenParts parts(sketch.rank, 16);
    parallel_for(parts.count(), sketch.rank * n_, [&](Index part) {
      for (Index k = parts[part]; k < parts[part + 1]; ++k) {
        double* column = sketch.l[k];
        a_.copy_row(pivots_[k], 0, n_, column);
        const double own = scale[pivots_[k]];
        for (Index i = 0; i < n_; ++i) column[i] = own * column[i] * scale[i];
        for (Index j = 0; j < sketch.rank; ++j) sketch.core(k)[j] = column[pivots_[j]];
      }
    });
    lowest_ = lowest_eigenvalue(sketch.rank, sketch.copy_of_core());
    const double noise = take_off_noise();
    sketch.factorise();
    parallel_ranges(n_, sketch.rank * n_, [&](Index begin, Index end) {
      double* rest = found_.rest.data();
      std::fill(rest + begin, rest + end, 1.0);
      for (Index k = 0; k < sketch.rank; ++k) {
        const double* column = sketch.l[k];
        for (Index i = begin; i < end; ++i) rest[i] -= square(column[i]);
      }
      for (Index i = begin; i < end; ++i) {
        rest[i] = rest[i] > noise ? rest[i] : noise;
        odds_[i] = odds_[i] > 0 ? rest[i] + epsilon<double> : 0;
      }
    });
  }

  /// The share of the trace that is left.
  [[nodiscard]] double remainder() const {
    return std::accumulate(found_.rest.begin(), found_.rest.end(), 0.0) / static_cast<double>(n_);
  }

  /// The remainder over the least eigenvalue seen. It is 1 when only noise is left.
  [[nodiscard]] double spread() const { return remainder() / lowest_; }

  LowRank take() && { return std::move(found_); }

 private:
  /// A weighted sample without replacement (Efraimidis and Spirakis, 2006).
  void draw_pivots(Index rank) {
    std::vector<std::pair<double, Index>> keys;
    for (Index i = 0; i < n_; ++i) {
      if (odds_[i] > 0) keys.emplace_back(-std::log((1 - random_()) / 2) / odds_[i], i);
    }
    const auto count = std::min(keys.size(), static_cast<std::size_t>(rank) - pivots_.size());
    std::partial_sort(keys.begin(), keys.begin() + static_cast<std::ptrdiff_t>(count), keys.end());
    for (std::size_t k = 0; k < count; ++k) {
      pivots_.push_back(keys[k].second);
      odds_[keys[k].second] = 0;
    }
  }

  /// A kernel matrix has noise on its diagonal, which belongs in D. In L, it would leave as many
  /// large eigenvalues as there are pivots. Returns how much was moved.
  double take_off_noise() {
    Sketch& sketch = found_.sketch;
    for (const double share : {0.97, 0.7}) {
      const double noise = share * lowest_;
      if (!sketch.is_definite(-noise, 0)) continue;
      for (Index k = 0; k < sketch.rank; ++k) sketch.l[k][pivots_[k]] = sketch.core(k)[k] -= noise;
      return noise;
    }
    return 0;
  }

  const DenseEntries& a_;
  Index n_;
  Random random_;
  std::vector<Index> pivots_;
  Buffer<double> odds_;  ///< Of being drawn next; 0 for a pivot.
  double lowest_ = 0;    ///< The least eigenvalue among the pivots.
  LowRank found_;
};

/// From `rank` products with random vectors. D is the least eigenvalue that they found (Frangella,
/// Tropp and Udell, SIAM J. Matrix Anal. Appl. 44, 2023).
template <class Real>
LowRank sketch_by_products(Operator<Real>& a, Index rank) {
  const Index n = a.size();
  LowRank found{Sketch(n, rank), Buffer<double>(n, 1.0), {}};
  Sketch& sketch = found.sketch;
  Buffer<double>& scale = found.scale;
  if (const Real* diagonal = diagonal_of(a)) scale = inverse_roots(safe_diagonal(n, diagonal));
  TallMatrix<double> tests(n, rank);
  Buffer<Real> test(n);
  Buffer<Real> product(n);
  Random random;
  for (Index k = 0; k < rank; ++k) {
    for (Index i = 0; i < n; ++i) {
      test[i] = static_cast<Real>(scale[i] * random());
      tests[k][i] = test[i] / scale[i];
    }
    a.apply(test.data(), product.data());
    for (Index i = 0; i < n; ++i) sketch.l[k][i] = scale[i] * product[i];
  }
  for (Index k = 0; k < rank; ++k) tests.project(rank, sketch.l[k], sketch.core(k));
  sketch.factorise();
  Buffer<double> gram = sketch.gram();
  const double largest = max_abs(gram.size(), gram.data());
  const double unit = largest > 0 && largest < infinity ? largest : 1;
  rescale(n, 1 / std::sqrt(unit), scale.data(), scale.data());
  for (Index k = 0; k < sketch.rank; ++k) rescale(n, 1 / std::sqrt(unit), sketch.l[k], sketch.l[k]);
  found.rest = Buffer<double>(n, lowest_eigenvalue(sketch.rank, std::move(gram)) / unit);
  return found;
}

}  // namespace thalweg::detail
