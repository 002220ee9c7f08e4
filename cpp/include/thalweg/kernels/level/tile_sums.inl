// The arithmetic of products between matrices of tiles, at one vector level.

/// For `Count` rows of the tiles and of the factor, from row `first` on.
template <std::size_t Count>
inline void add_tile_rows(const TileView a, Index row, Index first, TileFactor factor,
                          const Column* places, Index stride, double* sums) {
  std::array<Pack<double>, Count> held;
  THALWEG_DETAIL_UNROLL
  for (std::size_t r = 0; r < Count; ++r)
    held[r] = load(factor.values + (first + static_cast<Index>(r)) * factor.stride);
  for (Index k = a.pattern.offsets[row], end = a.pattern.offsets[row + 1]; k < end; ++k) {
    const double* tile = a.tile(k) + first * a.width;
    double* to = sums + *places++ * a.width * stride;
    for (Index c = 0; c < a.width; ++c, to += stride) {
      auto total = load(to);
      THALWEG_DETAIL_UNROLL
      for (std::size_t r = 0; r < Count; ++r)
        total = mul_add(broadcast(tile[static_cast<Index>(r) * a.width + c]), held[r], total);
      store(to, total);
    }
  }
}

/// Adds the transpose of each tile in a row, times `factor`, to the sum at its place. The rows of
/// the sums are `stride` long, a whole number of packs.
THALWEG_DETAIL_KERNEL inline void add_transposed_tiles(Level, const TileView& a, Index row,
                                                       TileFactor factor, const Column* places,
                                                       Index stride, double* sums) {
  for (Index lane = 0; lane < stride; lane += lanes) {
    const TileFactor part{factor.values + lane, factor.stride};
    Index r = 0;
    for (; r + 3 <= a.height; r += 3)
      add_tile_rows<3>(a, row, r, part, places, stride, sums + lane);
    if (r + 2 == a.height) add_tile_rows<2>(a, row, r, part, places, stride, sums + lane);
    if (r + 1 == a.height) add_tile_rows<1>(a, row, r, part, places, stride, sums + lane);
  }
}
