// Products in the block layout, at one vector level.

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums multiply_blocks(Level, Index first_node, Index end_node,
                                               BlockStreams<Real> in,
                                               const Product<Real>& product) {
  const Real* x = product.x;
  for (Index node = first_node; node < end_node; ++node) {
    const BlockRow row = in.rows[node];
    const std::array<Real, 3> xi{x[row.corner], x[row.corner + 1], x[row.corner + 2]};
    auto y0 = broadcast_quad(Real{0});
    auto y1 = y0;
    auto y2 = y0;
    const auto next_block = [&](bool is_mirrored) {
      prefetch(in.values, prefetch_distance);
      prefetch(in.values, prefetch_distance + 64);
      const Index other = *in.nodes++;
      const auto xj = load_three(x + in.rows[other].corner);
      const auto b0 = load_quad(in.values);
      const auto b1 = load_quad(in.values + 3);
      const auto b2 = load_quad(in.values + 6);
      in.values += 9;
      y0 = mul_add(b0, xj, y0);
      y1 = mul_add(b1, xj, y1);
      y2 = mul_add(b2, xj, y2);
      if (!is_mirrored) return;
      Real* yj = in.sums + 4 * other;
      const auto partial = mul_add(b0, broadcast_quad(xi[0]), load_quad(yj));
      store_quad(yj,
                 mul_add(b2, broadcast_quad(xi[2]), mul_add(b1, broadcast_quad(xi[1]), partial)));
    };
    for (Column k = 0; k < row.mirrored; ++k) next_block(true);
    for (Column k = 0; k < row.plain; ++k) next_block(false);
    // Only later nodes add to these.
    Real* yi = in.sums + 4 * node;
    yi[0] = y0[0] + y0[1] + y0[2];
    yi[1] = y1[0] + y1[1] + y1[2];
    yi[2] = y2[0] + y2[1] + y2[2];
    yi[3] = 0;
  }

  constexpr Index batch = 64;
  std::array<Real, 3 * batch + 1> ax;
  Finisher<Real> finish(product);
  for (Index node = first_node; node < end_node; node += batch) {
    const Index stop = std::min(node + batch, end_node);
    const Index begin = in.rows[node].start;
    for (Index k = node; k < stop; ++k) {
      const BlockRow row = in.rows[k];
      const Real* yi = in.sums + 4 * k;
      if (row.start == row.corner) {
        store_quad(&ax[row.start - begin], load_quad(yi));
      } else {
        std::copy(yi + (row.start - row.corner), yi + 3, &ax[row.start - begin]);
      }
    }
    sweep(begin, in.rows[stop].start, [&](auto at) { finish(at, at.moved(-begin)(ax.data())); });
  }
  return {sum(finish.products())};
}

template <class Real, class Input>
THALWEG_DETAIL_KERNEL LaneSums multiply_blocks_batch(Level, Index first_node, Index end_node,
                                                     BlockStreams<Real> in,
                                                     const Product<Real, Input>& product) {
  const Input* x = product.x;
  for (Index node = first_node; node < end_node; ++node) {
    const BlockRow row = in.rows[node];
    std::array<Pack<Real>, 3> yi{zeros<Real>(), zeros<Real>(), zeros<Real>()};
    for (Column k = 0; k < row.mirrored + row.plain; ++k, in.values += 9) {
      prefetch(in.values, prefetch_distance);
      prefetch(in.values, prefetch_distance + 64);
      const Index other = *in.nodes++;
      const Index corner = in.rows[other].corner;
      THALWEG_DETAIL_UNROLL
      for (Index c = 0; c < 3; ++c) {
        THALWEG_DETAIL_UNROLL
        for (Index r = 0; r < 3; ++r)
          yi[r] = add_batch_row(in.values[3 * r + c], x, corner + c, yi[r]);
        if (k >= row.mirrored) continue;
        Real* yj = in.sums + lanes * (3 * other + c);
        auto sums = load(yj);
        THALWEG_DETAIL_UNROLL
        for (Index r = 0; r < 3; ++r)
          sums = add_batch_row(in.values[3 * r + c], x, row.corner + r, sums);
        store(yj, sums);
      }
    }
    THALWEG_DETAIL_UNROLL
    for (Index r = 0; r < 3; ++r) store(in.sums + lanes * (3 * node + r), yi[r]);
  }
  Finisher<Real, Input> finish(product);
  for (Index node = first_node; node < end_node; ++node) {
    for (Index i = in.rows[node].start; i < in.rows[node + 1].start; ++i) {
      finish.batch_row(i, load(in.sums + lanes * (3 * node + i - in.rows[node].corner)));
    }
  }
  return lane_sums(finish.products());
}
