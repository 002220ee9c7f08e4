// Products of small blocks, at one vector level.

/// c += a'b over `Depth` rows.
template <int Depth>
THALWEG_DETAIL_INLINE void add_block_product(const double* a, Index height, const double* b,
                                             Index width, Index stride, double* c) {
  using R = Register<double>;
  for (Index first = 0; first < width; first += R::width) {
    std::array<R, Depth> right;
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < Depth; ++k) right[k] = R::read(b + k * stride + first);
    for (Index i = 0; i < height; ++i, c += R::width) {
      R sum = R::read(c);
      THALWEG_DETAIL_UNROLL
      for (int k = 0; k < Depth; ++k)
        sum = sum.plus_product(R::filled(a[k * stride + i]), right[k]);
      sum.write(c);
    }
  }
}

inline Index block_strip_width(Level) { return Register<double>::width; }

THALWEG_DETAIL_KERNEL inline void add_block_products(Level, const BlockProducts& job) {
  for (const BlockUse* use = job.uses; use != job.uses_end; ++use) {
    if (job.uses_end - use > 4) {
      for (Index k = 0; k < std::min<Index>(use[4].depth, 4); ++k) {
        prefetch(job.values + use[4].start + k * use[4].stride, 0);
        prefetch(job.values + use[4].start + k * use[4].stride, 64);
      }
    }
    const auto add_rows = [&](auto depth, Index top) {
      const double* own = job.values + use->start + top * use->stride;
      const double* other = own;
      for (const Column* block = job.blocks + use->place; block != job.blocks + use->end; ++block) {
        const Index width = job.starts[*block + 1] - job.starts[*block];
        add_block_product<depth>(own, job.height, other, width, use->stride, job.sums[*block]);
        other += width;
      }
    };
    Index top = 0;
    for (; top + 4 <= use->depth; top += 4) add_rows(std::integral_constant<int, 4>{}, top);
    if (use->depth - top == 3) add_rows(std::integral_constant<int, 3>{}, top);
    if (use->depth - top == 2) add_rows(std::integral_constant<int, 2>{}, top);
    if (use->depth - top == 1) add_rows(std::integral_constant<int, 1>{}, top);
  }
}
