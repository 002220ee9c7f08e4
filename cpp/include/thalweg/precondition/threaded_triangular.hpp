#pragma once

// SSOR and incomplete Cholesky for a large matrix, on subdomains that threads share.

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "thalweg/kernels/packed_triangle.hpp"
#include "thalweg/precondition/subdomains.hpp"
#include "thalweg/precondition/triangular.hpp"

namespace thalweg::detail {

inline Buffer<double> positive_diagonal(const CsrView<double>& a) {
  Buffer<double> diagonal(a.rows);
  RowParts(a).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) diagonal[i] = a.at(i, i);
  });
  make_positive(a.rows, diagonal.data(), diagonal.data());
  return diagonal;
}

/// The strictly lower triangle of A in a new numbering.
inline Csr<double> renumbered_lower(const CsrView<double>& a, const Numbering& numbering) {
  const Column* new_of = numbering.new_of.data();
  const RowParts parts(a);
  Csr<double> l(a.rows, a.rows);
  parts.for_each([&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) {
      Index length = 0;
      for (Index k = a.offsets[row]; k < a.offsets[row + 1]; ++k)
        length += new_of[a.columns[k]] < new_of[row] ? 1 : 0;
      l.offsets[new_of[row] + 1] = length;
    }
  });
  l.allocate_from_lengths();
  parts.for_each([&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) {
      const Column i = new_of[row];
      const Index length = l.offsets[i + 1] - l.offsets[i];
      Column* columns = l.columns.data() + l.offsets[i];
      double* values = l.values.data() + l.offsets[i];
      // Where the numbering runs backwards, a row that is read backwards is nearly sorted.
      const Index step = row > 0 && new_of[row - 1] > i ? -1 : 1;
      Index k = step > 0 ? a.offsets[row] : a.offsets[row + 1] - 1;
      for (Index to = 0; to < length; k += step) {
        columns[to] = new_of[a.columns[k]];
        values[to] = a.values[k];
        to += columns[to] < i ? 1 : 0;
      }
      sort_row(length, columns, values);
    }
  });
  return l;
}

/// The same, with zeros for `fill` levels of fill.
inline Csr<double> renumbered_lower(const CsrView<double>& a, const Numbering& numbering,
                                    Index fill) {
  if (fill == 0) return renumbered_lower(a, numbering);
  // The entries, the factor, its transpose and the packed forms of both.
  constexpr double bytes_per_entry = 48;
  const Csr<double> b = renumbered(a, numbering);
  Csr<double> u = upper_pattern(b.view(), fill, bytes_per_entry);
  load_upper(b.view(), u);
  return transpose(u.view());
}

/// L' with the unknowns numbered backwards, which makes it lower triangular too. `room` has the
/// size of L's values.
inline Csr<double> mirrored(const CsrView<double>& l, const Subdomains& subdomains,
                            Buffer<double> room) {
  const Index last = l.rows - 1;
  Csr<double> u(l.rows, l.rows);
  u.columns = Buffer<Column>(l.nonzeros());
  u.values = std::move(room);
  std::fill(u.offsets.begin(), u.offsets.end(), 0);
  subdomains.sweep(2 * l.nonzeros(), [&](Index begin, Index end) {
    for (Index k = l.offsets[begin]; k < l.offsets[end]; ++k) ++u.offsets[last - l.columns[k]];
  });
  // Each offset starts at the end of its row, which is filled from there.
  std::partial_sum(u.offsets.begin(), u.offsets.end(), u.offsets.begin());
  subdomains.sweep(4 * l.nonzeros(), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      allow_interrupt(l.length(i));
      for (Index k = l.offsets[i]; k < l.offsets[i + 1]; ++k) {
        const Index to = --u.offsets[last - l.columns[k]];
        u.columns[to] = static_cast<Column>(last - i);
        u.values[to] = l.values[k];
      }
    }
  });
  return u;
}

/// M^-1 = S (I + L')^-1 D^-1 (I + L)^-1 S, where S scales A to a unit diagonal. That puts L within
/// the range of single precision. Both solves read the same rounded L and compute in the precision
/// of the vectors, so M is a fixed, symmetric and positive definite matrix.
class ThreadedFactor {
 public:
  /// Makes the values of L and the pivots D, from the lower triangle of SAS. Returns the shift.
  using Factorise = double (*)(const CsrView<double>& lower, const Subdomains& subdomains,
                               double parameter, double* l, double* pivots);

  struct Method {
    const char* name;
    Factorise factorise;
    Index fill = 0;
    double parameter = 0;
  };

  ThreadedFactor(Subdomains subdomains, Method method)
      : subdomains_(std::move(subdomains)), method_(method) {}

  /// Returns the shift that the method needed.
  THALWEG_DETAIL_OUT_OF_LINE double compute(const CsrView<double>& a) {
    const Index n = a.rows;
    const Numbering& numbering = subdomains_.numbering;
    scales_ = positive_diagonal(a);
    Buffer<double> weights(n);
    parallel_ranges(n, 8 * n, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i)
        weights[numbering.new_of[i]] = scales_[i] = 1 / std::sqrt(scales_[i]);
    });
    Csr<double> l = renumbered_lower(a, numbering, method_.fill);
    RowParts(l.view()).for_each([&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        for (Index k = l.offsets[i]; k < l.offsets[i + 1]; ++k)
          l.values[k] = l.values[k] * weights[i] * weights[l.columns[k]];
      }
    });
    work_ = l.values.size() + n;
    Buffer<double> values(l.values.size());
    Buffer<double> pivots(n);
    const double shift =
        method_.factorise(l.view(), subdomains_, method_.parameter, values.data(), pivots.data());
    l.values.swap(values);
    forward_ = {l.view(), subdomains_.starts, {numbering.old_of.data(), weights.data()}};

    l = mirrored(l.view(), subdomains_, std::move(values));
    std::vector<Index> starts(subdomains_.starts.rbegin(), subdomains_.starts.rend());
    for (Index& start : starts) start = n - start;
    slots_.resize(n);
    for (Index i = 0; i < n; ++i) {
      slots_[n - 1 - i] = forward_.slot_of(i);
      weights[n - 1 - i] = 1 / pivots[i];
    }
    backward_ = {l.view(), starts, {slots_.data(), weights.data()}};
    for (Index i = 0; i < n; ++i) slots_[i] = backward_.slot_of(n - 1 - numbering.new_of[i]);
    return shift;
  }

  [[nodiscard]] const char* name() const { return method_.name; }

  /// The numbers that apply() needs in `room`, for each vector.
  [[nodiscard]] Index room() const { return forward_.slots() + backward_.slots(); }

  template <class Real>
  LaneSums apply(const Real* r, Real* z, Index width, Real* room) const {
    Real* y = room;
    Real* x = room + width * forward_.slots();
    const Index count = subdomains_.count();
    parallel_for(count, width * work_, [&](Index part) { forward_.solve(part, r, y, width); });
    forward_.solve(count, r, y, width);
    backward_.solve(0, y, x, width);
    parallel_for(count, width * work_,
                 [&](Index part) { backward_.solve(count - part, y, x, width); });
    const EvenParts parts(slots_.size());
    const Picks picks{slots_.data(), scales_.data()};
    return parallel_sum(parts.count(), 4 * width * slots_.size(), [&](Index part) {
      return at_simd_level([&](auto level) {
        return pick_and_dot(level, parts[part], parts[part + 1], width, picks, x, r, z);
      });
    });
  }

 private:
  Subdomains subdomains_;
  Method method_;
  Index work_ = 0;
  PackedTriangle forward_;
  PackedTriangle backward_;
  Buffer<double> scales_;
  Buffer<Column> slots_;  ///< Where the backward solve leaves each unknown.
};

template <class Real>
class ThreadedTriangularPreconditioner final : public BatchPreconditioner<Real> {
 public:
  ThreadedTriangularPreconditioner(Operator<Real>& a, ThreadedFactor factor)
      : BatchPreconditioner<Real>({factor.name()}), factor_(std::move(factor)) {
    update(a);
  }

  void update(Operator<Real>& a) override {
    this->traits_.shift = factor_.compute(matrix_for(a, factor_.name()).entries());
    room_.grow(factor_.room());
  }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    room_.grow(width * factor_.room());
    return factor_.apply(r, z, width, room_.data());
  }

 private:
  ThreadedFactor factor_;
  Buffer<Real> room_;
};

/// Null for a matrix that keeps its order and one thread.
template <class Real>
PreconditionerPointer<Real> try_threaded(Operator<Real>& a, ThreadedFactor::Method method) {
  auto subdomains =
      find_subdomains(matrix_for(a, method.name).entries(), numbering_of(a) != nullptr);
  if (!subdomains) return nullptr;
  return std::make_unique<ThreadedTriangularPreconditioner<Real>>(
      a, ThreadedFactor(std::move(*subdomains), method));
}

}  // namespace thalweg::detail
