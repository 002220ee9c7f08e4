// Cholesky on a band of 4 x 4 tiles, at one vector level. The tiles of column group g, each stored
// by columns, are numbered from starts[g], and the first lies on the diagonal. Once eliminated, its
// last ten numbers and the tiles below it are a group of a PackedPanel.

/// Factorises the tile on the diagonal, and solves for the `below` others. The pivots come from
/// LDL', so that no square root waits for another.
inline bool eliminate_tile_column(double* tile, Index below) {
  std::array<std::array<double, 4>, 4> l{};  // By columns, with the diagonal inverted.
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < 4; ++j) {
    const double pivot = tile[5 * j];
    if (!(pivot > 0)) return false;
    const double inverse = 1 / pivot;
    l[j][j] = std::sqrt(pivot) * inverse;
    THALWEG_DETAIL_UNROLL
    for (int k = j + 1; k < 4; ++k) {
      l[j][k] = tile[4 * j + k] * l[j][j];
      THALWEG_DETAIL_UNROLL
      for (int i = k; i < 4; ++i) tile[4 * k + i] -= tile[4 * j + k] * inverse * tile[4 * j + i];
    }
  }
  THALWEG_DETAIL_UNROLL
  for (int i = 0; i < 4; ++i) {
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j <= i; ++j) tile[6 + i * (i + 1) / 2 + j] = l[j][i];
  }
  for (double* column = tile + 16; below-- > 0; column += 16) {
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < 4; ++j) {
      auto rest = load_quad(column + 4 * j);
      THALWEG_DETAIL_UNROLL
      for (int k = 0; k < j; ++k)
        rest = mul_add(load_quad(column + 4 * k), broadcast_quad(-l[k][j]), rest);
      store_quad(column + 4 * j, mul_add(rest, broadcast_quad(l[j][j]), broadcast_quad(0.0)));
    }
  }
  return true;
}

/// C -= AB' down `count` tiles, where B is the first tile of A.
inline void update_tile_column(const double* a, double* c, Index count) {
  std::array<double, 16> b;
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < 8; ++j) {
    b[j] = -a[j];
    b[8 + j] = -a[8 + j];
  }
  for (; count-- > 0; a += 16, c += 16) {
    const auto first = load_quad(a);
    const auto second = load_quad(a + 4);
    const auto third = load_quad(a + 8);
    const auto fourth = load_quad(a + 12);
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < 4; ++j) {
      auto sum = mul_add(first, broadcast_quad(b[j]), load_quad(c + 4 * j));
      sum = mul_add(second, broadcast_quad(b[4 + j]), sum);
      sum = mul_add(third, broadcast_quad(b[8 + j]), sum);
      store_quad(c + 4 * j, mul_add(fourth, broadcast_quad(b[12 + j]), sum));
    }
  }
}

/// False at a pivot that is not positive.
template <class Factor>
THALWEG_DETAIL_KERNEL bool eliminate_band(Level, Index begin, Index end, const Index* starts,
                                          Factor* tiles) {
  for (Index g = begin; g < end; ++g) {
    const Index below = starts[g + 1] - starts[g] - 1;
    if (!eliminate_tile_column(tiles + 16 * starts[g], below)) return false;
    for (Index k = 1; k <= below; ++k)
      update_tile_column(tiles + 16 * (starts[g] + k), tiles + 16 * starts[g + k], below + 1 - k);
  }
  return true;
}

/// Solves L y = x, or else L' y = x, in place, for `Width` interleaved vectors.
template <Index Width>
THALWEG_DETAIL_KERNEL void solve_band(Level, std::integral_constant<Index, Width> /*width*/,
                                      bool forward, Index groups, const Index* starts,
                                      const double* tiles, double* x) {
  if (forward) {
    for (Index g = 0; g < groups; ++g) {
      group_forward<4, Width>(tiles + 16 * starts[g] + 6, starts[g + 1] - starts[g] - 1,
                              x + 4 * Width * g);
    }
  } else {
    for (Index g = groups; g-- > 0;) {
      group_backward<4, Width>(tiles + 16 * starts[g + 1], starts[g + 1] - starts[g] - 1,
                               x + 4 * Width * g);
    }
  }
}
