// Products with a matrix of tiles, at one vector level.

/// The sum of term(column, its values) over a row of tiles. Three sums hide the latency of adding.
template <Index Width, class Term>
inline Pack<float> sum_over_tiles(const TileStreams& in, Index node, const float* values,
                                  const Term& term) {
  const Index width = Width > 0 ? Width : in.width;
  std::array<Pack<float>, 3> sums{zeros<float>(), zeros<float>(), zeros<float>()};
  for (Index k = in.offsets[node], end = in.offsets[node + 1]; k < end; ++k) {
    prefetch(values, prefetch_distance);
    if constexpr (Width == 6) prefetch(values, prefetch_distance + 64);
    const Index first = width * in.columns[k];
    if constexpr (Width > 0) {
      THALWEG_DETAIL_UNROLL
      for (Index c = 0; c < Width; ++c)
        sums[c % 3] = term(first + c, values + c * in.height, sums[c % 3]);
    } else {
      for (Index c = 0; c < width; ++c) sums[0] = term(first + c, values + c * in.height, sums[0]);
    }
    values += width * in.height;
  }
  return sums[0] + sums[1] + sums[2];
}

/// `Width` is that of the tiles, or 0 for any.
template <Index Width>
THALWEG_DETAIL_KERNEL LaneSums multiply_tiles(Level, Index first_node, Index end_node,
                                              const TileStreams in, const Product<float>& product) {
  const float* x = product.x;
  const auto values_of = [&](Index node) {
    return in.values + in.offsets[node] * in.height * in.width;
  };
  Finisher<float> finish(product);
  if (product.width > 1) {
    const auto term = [&](Index column, const float* values, Pack<float> sums) {
      return add_batch_row(*values, x, column, sums);
    };
    for (Index node = first_node; node < end_node; ++node) {
      for (Index r = 0; r < in.height; ++r)
        finish.batch_row(node * in.height + r,
                         sum_over_tiles<Width>(in, node, values_of(node) + r, term));
    }
    return lane_sums(finish.products());
  }
  const auto term = [&](Index column, const float* values, Pack<float> sums) {
    return mul_add(broadcast(x[column]), load(values), sums);
  };
  constexpr Index batch = 192;
  std::array<float, batch + lanes> ax;
  Index begin = first_node * in.height;
  Index filled = 0;
  for (Index node = first_node; node < end_node; ++node) {
    for (Index r = 0; r < in.height; r += lanes) {
      store(&ax[filled], sum_over_tiles<Width>(in, node, values_of(node) + r, term));
      filled += std::min(lanes, in.height - r);
      if (filled < batch && node + 1 < end_node) continue;
      sweep(begin, begin + filled, [&](auto at) { finish(at, at.moved(-begin)(ax.data())); });
      begin += std::exchange(filled, 0);
    }
  }
  return {sum(finish.products())};
}

inline LaneSums multiply_any_tiles(Level level, Index first_node, Index end_node,
                                   const TileStreams& in, const Product<float>& product) {
  switch (in.width) {
    case 2: return multiply_tiles<2>(level, first_node, end_node, in, product);
    case 3: return multiply_tiles<3>(level, first_node, end_node, in, product);
    case 6: return multiply_tiles<6>(level, first_node, end_node, in, product);
    default: return multiply_tiles<0>(level, first_node, end_node, in, product);
  }
}
