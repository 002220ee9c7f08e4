#pragma once

// Preconditioners of the form (I + U') D (I + U) in the given order: SSOR and incomplete Cholesky.

#include <algorithm>
#include <vector>

#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/kernels/triangular.hpp"
#include "thalweg/precondition/entries.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// The pattern of U: row i holds the later unknowns that it reaches through at most `fill` earlier
/// ones (Hysom and Pothen, SIAM J. Sci. Comput. 22, 2001).
inline Csr<double> upper_pattern(const CsrView<double>& a, Index fill,
                                 double bytes_per_entry = 16) {
  const Index work = a.nonzeros() * (1 + 8 * std::min<Index>(fill, 100));
  return build_rows<double>(
      a.rows, a.rows, a.nonzeros() / 2, work, [&](Index begin, Index end, RowWriter<double>& out) {
        Buffer<Index> seen_by(fill > 0 ? a.rows : 0, -1);
        std::vector<Column> queue;
        double entries = 0;
        for (Index i = begin; i < end; ++i) {
          queue.assign(1, static_cast<Column>(i));
          for (std::size_t head = 0, level = 0, level_end = 1; head < queue.size(); ++head) {
            if (head == level_end) {
              ++level;
              level_end = queue.size();
            }
            const Index row = queue[head];
            out.reserve(a.length(row));
            for (Index k = a.offsets[row]; k < a.offsets[row + 1]; ++k) {
              const Column j = a.columns[k];
              if (fill > 0 && (j == i || std::exchange(seen_by[j], i) == i)) continue;
              if (j > i) out.put(j, 0);
              if (j < i && static_cast<Index>(level) < fill) queue.push_back(j);
              entries += j > i ? 1 : 0;
            }
          }
          out.end_row(fill > 0);
          if ((i - begin) % 256 == 255 && fill > 0) {
            allow_interrupt(1 << 16);
            const double in_all =
                entries / static_cast<double>(i - begin + 1) * static_cast<double>(a.rows - i);
            if (entries > 1e6)
              require_memory(bytes_per_entry * in_all, "incomplete Cholesky with this much fill",
                             a.rows, "use less fill");
          }
        }
      });
}

/// Copies A's entries onto the pattern of U, with zeros for the fill. Returns A's diagonal, made
/// positive.
inline Buffer<double> load_upper(const CsrView<double>& a, Csr<double>& u) {
  Buffer<double> diagonal(a.rows);
  RowParts(a).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      Index k = a.offsets[i + 1] - 1;
      for (Index m = u.offsets[i + 1] - 1; m >= u.offsets[i]; --m) {
        u.values[m] = k >= a.offsets[i] && a.columns[k] == u.columns[m] ? a.values[k--] : 0;
      }
      diagonal[i] = k >= a.offsets[i] && a.columns[k] == i ? a.values[k] : 0;
    }
  });
  make_positive(a.rows, diagonal.data(), diagonal.data());
  return diagonal;
}

/// A subclass fills in U and D in its update(), and then calls keep().
template <class Real>
class TriangularPreconditioner : public BatchPreconditioner<Real> {
 public:
  LaneSums apply_batch(const Real* r, Real* z, Index width) final {
    copy(width * u_.rows, r, z);
    solve_triangles(factor_.view(), weights_.data(), z, width);
    return batch_dot(u_.rows, width, r, z);
  }

 protected:
  TriangularPreconditioner(const char* name, Operator<Real>& a, Index fill)
      : BatchPreconditioner<Real>({name}),
        u_(upper_pattern(matrix_for(a, name).entries(), fill)),
        weights_(a.size()) {}

  void keep(const Buffer<double>& pivots) {
    for (Index i = 0; i < u_.rows; ++i) weights_[i] = static_cast<Real>(1 / pivots[i]);
    factor_.follow(u_.view());
  }

  Csr<double> u_;

 private:
  Converted<Real, double> factor_;
  Buffer<Real> weights_;
};

}  // namespace thalweg::detail
