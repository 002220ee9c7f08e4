#pragma once

// Forms A'WA, for a dense or a sparse A and a diagonal W.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/random.hpp"
#include "thalweg/kernels/csr.hpp"
#include "thalweg/kernels/panels.hpp"
#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/operators/input.hpp"

namespace thalweg::detail {

/// Fills both triangles of the n x n matrix `out`. Null weights are ones. Few columns need no work
/// space.
inline void form_gram(Index m, Index n, const double* a, bool by_columns, const double* weights,
                      double* out) {
  constexpr Index block_entries = 4096;  // On the stack, and in the first-level cache.
  constexpr Index least_depth = 64;      // Rows at a time, which keeps the kernel busy.
  constexpr Index least_flops = 1 << 22;
  constexpr Index most_entries_of_parts = 1 << 23;
  const Index depth = std::max(least_depth, block_entries / std::max<Index>(n, 1));
  const Index parts = std::clamp<Index>(most_entries_of_parts / std::max<Index>(n * n, 1), 1,
                                        std::min<Index>(part_count(m * n * n, least_flops), 4));
  Buffer<double> others((parts - 1) * n * n);
  parallel_for(parts, m * n * n / 32, [&](Index part) {
    double* sum = part == 0 ? out : &others[(part - 1) * n * n];
    std::fill_n(sum, n * n, 0.0);
    std::array<double, block_entries> on_stack;
    Buffer<double> on_heap(depth * n > block_entries ? depth * n : 0);
    double* block = on_heap.empty() ? on_stack.data() : on_heap.data();
    for (Index top = m * part / parts, end = m * (part + 1) / parts; top < end; top += depth) {
      const Index count = std::min(depth, end - top);
      for (Index i = 0; i < count; ++i) {
        const double root = weights != nullptr ? std::sqrt(weights[top + i]) : 1;
        const double* row = a + (top + i) * (by_columns ? 1 : n);
        for (Index j = 0; j < n; ++j) block[i * n + j] = root * row[by_columns ? j * m : j];
      }
      subtract_gram(n, count, block, sum);
      allow_interrupt(count * n * n / 32);
    }
  });
  for (Index j = 0; j < n; ++j) {
    for (Index i = j; i < n; ++i) {
      double total = out[j * n + i];
      for (Index part = 1; part < parts; ++part) total += others[((part - 1) * n + j) * n + i];
      out[j * n + i] = out[i * n + j] = -total;
    }
  }
}

/// The diagonal of A'WA, from products with A' alone: for random signs u, the square of an entry of
/// A'u has that of its column as its mean.
inline void estimate_column_squares(Index m, Index n,
                                    FunctionRef<void(const double*, double*)> transposed,
                                    const double* weights, double* out) {
  constexpr int probes = 6;
  Buffer<double> u(m);
  Buffer<double> sample(n);
  Random random;
  std::fill_n(out, n, 0.0);
  for (int probe = 0; probe < probes; ++probe) {
    random.fill(m, u.data());
    // Uneven sizes keep a short column from cancelling.
    const double unit = std::sqrt(static_cast<double>(m) / dot(m, u.data(), u.data()));
    for (Index i = 0; i < m; ++i) u[i] *= unit * (weights != nullptr ? std::sqrt(weights[i]) : 1);
    transposed(u.data(), sample.data());
    for (Index j = 0; j < n; ++j) out[j] += square(sample[j]) / probes;
  }
}

/// Some rows of A diag(factors), as OrthogonalFactor takes them.
inline void write_dense_rows(const CsrView<double>& a, const double* factors, Index top,
                             Index count, double* block) {
  std::fill_n(block, count * a.cols, 0.0);
  for (Index i = 0; i < count; ++i)
    a.for_each_in_row(top + i,
                      [&](Index j, double value) { block[j * count + i] = factors[j] * value; });
}

/// A row with k entries adds k^2 terms to A'A. A few rows that would add most of them are better
/// left out: each then costs CG about one iteration.
struct RowSplit {
  Index longest = unlimited;  ///< Of the rows that are kept.
  double terms = 0;           ///< That those add.

  explicit RowSplit(const CsrView<double>& a) {
    constexpr Index most_left_out = 200;
    constexpr Index times_the_mean = 10;
    constexpr Index always_kept = 64;
    const Index limit =
        std::max(always_kept, times_the_mean * a.nonzeros() / std::max<Index>(a.rows, 1));
    double long_terms = 0;
    Index long_rows = 0;
    for (Index i = 0; i < a.rows; ++i) {
      (a.length(i) > limit ? long_terms : terms) += square(static_cast<double>(a.length(i)));
      long_rows += a.length(i) > limit ? 1 : 0;
    }
    if (long_rows <= most_left_out && long_terms > terms) {
      longest = limit;
    } else {
      terms += long_terms;
    }
  }
};

/// The sparse product, whose pattern serves for new values too. It holds all of its diagonal.
class NormalProduct {
 public:
  /// Leaves out the rows of `a` with more than `longest` entries. `at` is its transpose.
  NormalProduct(const CsrView<double>& a, const CsrView<double>& at, Index longest)
      : longest_(longest), offsets_(a.cols + 1) {
    const Index n = a.cols;
    const Index work = 8 * a.nonzeros() * ceil_div(a.nonzeros(), a.rows + 1);
    product_ =
        build_rows<double>(n, n, 2 * a.nonzeros(), work, [&](Index begin, Index end, auto& out) {
          Buffer<Column> last_seen(n, -1);
          for (Index j = begin; j < end; ++j) {
            out.reserve(1);
            out.put(last_seen[j] = static_cast<Column>(j), 0);
            at.for_each_in_row(j, [&](Index i, double) {
              if (a.length(i) > longest) return;
              out.reserve(a.length(i));
              a.for_each_in_row(i, [&](Column k, double) {
                if (std::exchange(last_seen[k], static_cast<Column>(j)) != j) out.put(k, 0);
              });
            });
            out.end_row(true);
          }
        });
    require(product_.offsets[n] <= max_rows, "A'A has too many entries to be formed");
    for (Index j = 0; j <= n; ++j) offsets_[j] = static_cast<Column>(product_.offsets[j]);
  }

  /// Takes the values of A'WA + diag(shifts). Null weights are ones.
  void fill(const CsrView<double>& a, const CsrView<double>& at, const double* weights,
            const double* shifts) {
    constexpr Index most_parts = 8;  // Each has a vector of its own.
    // The long rows may be all that pins down some combination of the unknowns. The rest must then
    // be definite even to a preconditioner in single precision.
    const double stiffening = longest_ == unlimited ? 1 : 1 + 16 * epsilon<float>;
    const CsrView<double> pattern = product_.view();
    RowParts(pattern, most_parts).for_each([&](Index begin, Index end) {
      Buffer<double> sums(a.cols, 0.0);
      for (Index j = begin; j < end; ++j) {
        double left_out = 0;
        at.for_each_in_row(j, [&](Index i, double value) {
          const double weight = weights != nullptr ? weights[i] : 1;
          if (a.length(i) > longest_) {
            left_out += weight * square(value);
          } else {
            a.for_each_in_row(i,
                              [&](Index k, double other) { sums[k] += weight * (value * other); });
          }
        });
        // An unknown that only the long rows touch must keep its scale.
        sums[j] = (sums[j] > 0 ? sums[j] : left_out) * stiffening + shifts[j];
        for (Index k = pattern.offsets[j]; k < pattern.offsets[j + 1]; ++k)
          product_.values[k] = std::exchange(sums[pattern.columns[k]], 0);
      }
    });
  }

  /// Multiplies the rows and the columns.
  void scale(const double* factors) {
    const CsrView<double> pattern = product_.view();
    RowParts(pattern).for_each([&](Index begin, Index end) {
      for (Index j = begin; j < end; ++j) {
        for (Index k = pattern.offsets[j]; k < pattern.offsets[j + 1]; ++k)
          product_.values[k] *= factors[j] * factors[pattern.columns[k]];
      }
    });
  }

  [[nodiscard]] CsrView<double> view() const { return product_.view(); }

  [[nodiscard]] SparseInput<double, Column> input() const {
    return {product_.rows,           product_.cols,          offsets_.data(),
            product_.columns.data(), product_.values.data(), product_.values.size()};
  }

 private:
  Index longest_;
  Csr<double> product_;
  Buffer<Column> offsets_;
};

}  // namespace thalweg::detail
