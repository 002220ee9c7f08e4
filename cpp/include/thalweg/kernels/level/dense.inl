// Dense symmetric products, at one vector level.

/// Adds to y what the rows [first, first + Rows) of the lower triangle give, and their mirror
/// image.
template <int Rows, class Real>
inline void add_symmetric_rows(Index first, const Real* a, Index stride, const Real* x, Real* y) {
  const Real* top = a + first * stride;
  std::array<Pack<Real>, Rows> sums;
  std::array<Pack<Real>, Rows> xi;
  for (int r = 0; r < Rows; ++r) {
    sums[r] = zeros<Real>();
    xi[r] = broadcast(x[first + r]);
  }
  sweep(0, first, [&](auto at) {
    const auto xj = at(x);
    auto yj = at(y);
    THALWEG_DETAIL_UNROLL
    for (int r = 0; r < Rows; ++r) {
      prefetch(top + r * stride + at.first, 512);
      const auto entries = at(top + r * stride);
      sums[r] = mul_add(entries, xj, sums[r]);
      yj = mul_add(entries, xi[r], yj);
    }
    at.put(y, yj);
  });
  for (int r = 0; r < Rows; ++r) {
    const Real* row = top + r * stride;
    const Index i = first + r;
    y[i] += sum(sums[r]) + row[i] * x[i];
    for (Index j = first; j < i; ++j) {
      y[i] += row[j] * x[j];
      y[j] += row[j] * x[i];
    }
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL void multiply_symmetric(Level, Index begin, Index end, const Real* a,
                                              Index stride, const Real* x, Real* y) {
  constexpr int rows = std::is_same_v<Level, avx512::Level> ? 8 : 4;
  std::fill(y, y + end, Real{0});
  for (; begin + rows <= end; begin += rows) add_symmetric_rows<rows>(begin, a, stride, x, y);
  for (; begin < end; ++begin) add_symmetric_rows<1>(begin, a, stride, x, y);
}

/// Reads the whole matrix, which for a batch costs less than the arithmetic.
template <class Real>
THALWEG_DETAIL_KERNEL void multiply_dense_batch(Level, Index begin, Index end, Index n,
                                                const Real* a, Index stride, const Real* x,
                                                Real* y) {
  constexpr Index group = 6;
  for (; begin < end; begin += group) {
    std::array<const Real*, group> rows;
    std::array<Pack<Real>, group> sums;
    THALWEG_DETAIL_UNROLL
    for (Index r = 0; r < group; ++r) {
      rows[r] = a + std::min(begin + r, end - 1) * stride;
      sums[r] = zeros<Real>();
    }
    for (Index j = 0; j < n; ++j) {
      THALWEG_DETAIL_UNROLL
      for (Index r = 0; r < group; ++r)
        sums[r] = mul_add(broadcast(rows[r][j]), load(x + lanes * j), sums[r]);
    }
    THALWEG_DETAIL_UNROLL
    for (Index r = 0; r < group; ++r) store(y + lanes * std::min(begin + r, end - 1), sums[r]);
  }
}
