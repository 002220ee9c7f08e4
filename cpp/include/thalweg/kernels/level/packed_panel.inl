// Triangular solves with a PackedPanel, at one vector level, for `Width` interleaved vectors. The
// steps for a group of `Count` columns return where the stream goes on.

/// A row of the vectors: one number, or a pack.
template <Index Width>
inline auto load_row(const double* x, Index i) {
  if constexpr (Width == 1) {
    return x[i];
  } else {
    return load(x + Width * i);
  }
}
inline void store_row(double* x, Index i, double row) { x[i] = row; }
inline void store_row(double* x, Index i, Pack<double> row) { store(x + lanes * i, row); }
inline double scale_row(double entry, double row) { return entry * row; }
inline Pack<double> scale_row(double entry, Pack<double> row) { return broadcast(entry) * row; }

template <Index Count, Index Width, class Factor>
inline const Factor* group_forward(const Factor* a, Index quads, double* x) {
  std::array<decltype(load_row<Width>(x, 0)), Count> negated;
  THALWEG_DETAIL_UNROLL
  for (Index k = 0; k < Count; ++k) {
    auto rest = load_row<Width>(x, k);
    THALWEG_DETAIL_UNROLL
    for (Index m = 0; m < k; ++m) rest = rest + scale_row(*a++, negated[m]);
    store_row(x, k, scale_row(*a, rest));
    negated[k] = scale_row(-*a++, rest);
  }
  for (Index row = Count; row < Count + 4 * quads; row += 4, a += 4 * Count) {
    if constexpr (Width == 1) {
      auto rest = load_quad(x + row);
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < Count; ++k)
        rest = mul_add(load_wide_quad(a + 4 * k), broadcast_quad(negated[k]), rest);
      store_quad(x + row, rest);
    } else {
      THALWEG_DETAIL_UNROLL
      for (Index i = 0; i < 4; ++i) {
        auto rest = load_row<Width>(x, row + i);
        THALWEG_DETAIL_UNROLL
        for (Index k = 0; k < Count; ++k)
          rest = mul_add(broadcast(double{a[4 * k + i]}), negated[k], rest);
        store_row(x, row + i, rest);
      }
    }
  }
  return a;
}

/// `a` is the end of the group.
template <Index Count, Index Width, class Factor>
inline const Factor* group_backward(const Factor* a, Index quads, double* x) {
  std::array<decltype(load_row<Width>(x, 0)), 4> totals{};
  [[maybe_unused]] auto first = broadcast_quad(0.0);
  [[maybe_unused]] auto second = first;
  [[maybe_unused]] auto third = first;
  [[maybe_unused]] auto fourth = first;
  for (Index row = Count + 4 * (quads - 1); row >= Count; row -= 4) {
    a -= 4 * Count;
    if constexpr (Width == 1) {
      const auto known = load_quad(x + row);
      if constexpr (Count > 3) fourth = mul_add(load_wide_quad(a + 12), known, fourth);
      if constexpr (Count > 2) third = mul_add(load_wide_quad(a + 8), known, third);
      if constexpr (Count > 1) second = mul_add(load_wide_quad(a + 4), known, second);
      first = mul_add(load_wide_quad(a), known, first);
    } else {
      THALWEG_DETAIL_UNROLL
      for (Index i = 3; i >= 0; --i) {
        const auto known = load_row<Width>(x, row + i);
        THALWEG_DETAIL_UNROLL
        for (Index k = Count - 1; k >= 0; --k)
          totals[k] = mul_add(broadcast(double{a[4 * k + i]}), known, totals[k]);
      }
    }
  }
  if constexpr (Width == 1) store_quad(totals.data(), sum_each(first, second, third, fourth));
  THALWEG_DETAIL_UNROLL
  for (Index k = Count - 1; k >= 0; --k) {
    const auto solved = scale_row(*--a, load_row<Width>(x, k) - totals[k]);
    store_row(x, k, solved);
    THALWEG_DETAIL_UNROLL
    for (Index m = k - 1; m >= 0; --m) totals[m] = totals[m] + scale_row(*--a, solved);
  }
  return a;
}

template <Index Width, class Factor>
inline void groups_forward(PackedPanel panel, const Factor* a, double* x) {
  Index j = panel.left_over();
  Index quads = panel.quads_from(j);
  if (j == 1) a = group_forward<1, Width>(a, quads, x);
  if (j == 2) a = group_forward<2, Width>(a, quads, x);
  if (j == 3) a = group_forward<3, Width>(a, quads, x);
  for (; j < panel.columns; j += 4) a = group_forward<4, Width>(a, --quads, x + Width * j);
}

template <Index Width, class Factor>
inline void groups_backward(PackedPanel panel, const Factor* a, double* x) {
  a += panel.size();
  Index j = panel.columns;
  Index quads = panel.quads_from(j);
  for (; j >= 4; j -= 4) a = group_backward<4, Width>(a, quads++, x + Width * (j - 4));
  if (j == 1) group_backward<1, Width>(a, quads, x);
  if (j == 2) group_backward<2, Width>(a, quads, x);
  if (j == 3) group_backward<3, Width>(a, quads, x);
}

/// The panel's share of solving L y = x, or else L' y = x, in place.
template <class Factor>
THALWEG_DETAIL_KERNEL void solve_packed(Level, bool forward, PackedPanel panel, const Factor* a,
                                        double* x, Index width) {
  if (width == 1) return forward ? groups_forward<1>(panel, a, x) : groups_backward<1>(panel, a, x);
  forward ? groups_forward<lanes>(panel, a, x) : groups_backward<lanes>(panel, a, x);
}
