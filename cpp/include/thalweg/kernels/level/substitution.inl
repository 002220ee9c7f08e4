// Triangular solves with dense panels, at one vector level. The vectors may be of a higher
// precision than the factor.

/// x -= A known, on rows [begin, end) and `Count` columns.
template <int Count, class Factor, class Real>
inline void subtract_columns(Index begin, Index end, const Factor* a, Index stride,
                             const Real* known, Real* x) {
  std::array<Real, Count> factors;
  for (int k = 0; k < Count; ++k) factors[k] = -known[k];
  for (; begin + lanes <= end; begin += lanes) {
    auto entries = load(x + begin);
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < Count; ++k) {
      prefetch(a + k * stride + begin, Count * stride * sizeof(Factor));
      entries =
          mul_add(pack_cast(Real{}, load(a + k * stride + begin)), broadcast(factors[k]), entries);
    }
    store(x + begin, entries);
  }
  for (; begin < end; ++begin) {
    Real entry = x[begin];
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < Count; ++k) entry += a[k * stride + begin] * factors[k];
    x[begin] = entry;
  }
}

/// x -= A' known, likewise. The columns to the left come next.
template <int Count, class Factor, class Real>
inline void subtract_rows(Index begin, Index end, const Factor* a, Index stride, const Real* known,
                          Real* x) {
  std::array<Real, Count> totals{};
  // The odd entries are the first: they were just stored, and a wide load would wait for them.
  if (end - begin >= lanes) {
    std::array<Pack<Real>, Count> sums;
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < Count; ++k) sums[k] = zeros<Real>();
    const Index stop = std::exchange(end, begin + (end - begin) % lanes);
    for (Index i = end; i < stop; i += lanes) {
      const auto entries = load(known + i);
      THALWEG_DETAIL_UNROLL
      for (int k = 0; k < Count; ++k) {
        prefetch(a + k * stride + i, 0 - Count * stride * sizeof(Factor));
        sums[k] = mul_add(pack_cast(Real{}, load(a + k * stride + i)), entries, sums[k]);
      }
    }
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < Count; ++k) totals[k] = sum(sums[k]);
  }
  for (Index i = begin; i < end; ++i) {
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < Count; ++k) totals[k] += a[k * stride + i] * known[i];
  }
  for (int k = 0; k < Count; ++k) x[k] -= totals[k];
}

/// Solves with the triangle of the first `columns` rows, and carries that down to row `rows`.
template <class Factor, class Real>
THALWEG_DETAIL_KERNEL void solve_panel_forward(Level, Index rows, Index columns, const Factor* a,
                                               Index stride, Real* x) {
  Index j = 0;
  for (; j + 4 <= columns; j += 4) {
    const Factor* c = a + j * stride;
    THALWEG_DETAIL_UNROLL
    for (Index k = 0; k < 4; ++k) {
      Real rest = x[j + k];
      for (Index m = 0; m < k; ++m) rest -= c[m * stride + j + k] * x[j + m];
      x[j + k] = rest * c[k * stride + j + k];
    }
    subtract_columns<4>(j + 4, rows, c, stride, x + j, x);
  }
  for (; j < columns; ++j) {
    x[j] *= a[j * stride + j];
    subtract_columns<1>(j + 1, rows, a + j * stride, stride, x + j, x);
  }
}

template <class Factor, class Real>
THALWEG_DETAIL_KERNEL void solve_panel_backward(Level, Index rows, Index columns, const Factor* a,
                                                Index stride, Real* x) {
  Index j = columns;
  while (j % 4 != 0) {
    --j;
    subtract_rows<1>(j + 1, rows, a + j * stride, stride, x, x + j);
    x[j] *= a[j * stride + j];
  }
  for (j -= 4; j >= 0; j -= 4) {
    const Factor* c = a + j * stride;
    subtract_rows<4>(j + 4, rows, c, stride, x, x + j);
    THALWEG_DETAIL_UNROLL
    for (Index k = 3; k >= 0; --k) {
      Real rest = x[j + k];
      for (Index m = k + 1; m < 4; ++m) rest -= c[k * stride + j + m] * x[j + m];
      x[j + k] = rest * c[k * stride + j + k];
    }
  }
}

/// The rows [begin, end) of a panel, below its triangle, in a solve with L or with L'. The number
/// of columns is a multiple of 4.
template <class Factor, class Real>
THALWEG_DETAIL_KERNEL void apply_rectangle(Level, bool forward, Index begin, Index end,
                                           Index columns, const Factor* a, Index stride,
                                           const Real* known, Real* x) {
  if (forward) {
    for (Index j = 0; j < columns; j += 4)
      subtract_columns<4>(begin, end, a + j * stride, stride, known + j, x);
  } else {
    for (Index j = columns - 4; j >= 0; j -= 4)
      subtract_rows<4>(begin, end, a + j * stride, stride, known, x + j);
  }
}

/// Sums four columns at a time, from the left if `forward` and else from below.
template <class Factor, class Real>
THALWEG_DETAIL_KERNEL void solve_panel_batch(Level, bool forward, Index rows, Index columns,
                                             const Factor* a, Real* x) {
  const auto row = [&](Index i) { return load(x + lanes * i); };
  const auto spread = [](Real entry) { return broadcast(entry); };
  for (Index done = 0; done < columns; done += 4) {
    const Index count = std::min<Index>(4, columns - done);
    const Index j = forward ? done : columns - done - count;
    std::array<const Factor*, 4> c;
    std::array<Pack<Real>, 4> held;
    THALWEG_DETAIL_UNROLL
    for (Index k = 0; k < 4; ++k) {
      c[k] = a + (j + std::min(k, count - 1)) * rows;
      held[k] = zeros<Real>();
    }
    if (forward) {
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < 4; ++k) {
        if (k >= count) continue;
        auto rest = row(j + k);
        for (Index m = 0; m < k; ++m) rest = rest - spread(a[(j + m) * rows + j + k]) * row(j + m);
        store(x + lanes * (j + k), rest * spread(c[k][j + k]));
        held[k] = zeros<Real>() - row(j + k);
      }
      for (Index i = j + count; i < rows; ++i) {
        auto rest = row(i);
        THALWEG_DETAIL_UNROLL
        for (Index k = 0; k < 4; ++k) rest = mul_add(spread(c[k][i]), held[k], rest);
        store(x + lanes * i, rest);
      }
    } else {
      for (Index i = j + count; i < rows; ++i) {
        THALWEG_DETAIL_UNROLL
        for (Index k = 0; k < 4; ++k) held[k] = mul_add(spread(c[k][i]), row(i), held[k]);
      }
      THALWEG_DETAIL_UNROLL
      for (Index k = 3; k >= 0; --k) {
        if (k >= count) continue;
        auto rest = row(j + k) - held[k];
        for (Index m = k + 1; m < count; ++m) rest = rest - spread(c[k][j + m]) * row(j + m);
        store(x + lanes * (j + k), rest * spread(c[k][j + k]));
      }
    }
  }
}
