// Products in the sliced layout, at one vector level.

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums multiply_slices(Level, Index begin, Index end, SliceStreams<Real> in,
                                               const Product<Real>& product) {
  Finisher<Real> finish(product);
  const Real* x = product.x;
  const auto next_values = [&] {
    prefetch(in.values, prefetch_distance);
    in.values += lanes;
    return load(in.values - lanes);
  };
  const auto next_slice = [&] {
    const SliceHeader slice = *in.headers++;
    auto ax = zeros<Real>();
    for (Column k = 0; k < slice.runs; ++k) ax = mul_add(next_values(), load(x + *in.wide++), ax);
    if (slice.base >= 0) {
      for (Column k = 0; k < slice.scattered; ++k, in.narrow += lanes) {
        ax = mul_add(next_values(), gather(x + slice.base, in.narrow), ax);
      }
    } else {
      for (Column k = 0; k < slice.scattered; ++k, in.wide += lanes) {
        ax = mul_add(next_values(), gather(x, in.wide), ax);
      }
    }
    for (Column tail = 0; tail < slice.tails; ++tail) {
      const Column lane = *in.wide++;
      const Column length = *in.wide++;
      ax = ax + in_lane(lane, sparse_dot(length, in.wide, in.values, x));
      in.wide += length;
      in.values += round_up(length, lanes);
    }
    return ax;
  };
  for (; begin < end; begin += slice_window) {
    const Index stop = std::min(begin + slice_window, end);
    if (in.headers->is_sorted) {
      alignas(64) std::array<Real, slice_window> sorted;
      for (Index i = 0; i < stop - begin; i += lanes) store(&sorted[i], next_slice());
      sweep(begin, stop, [&](auto at) { finish(at, gather(sorted.data(), in.places + at.first)); });
    } else {
      sweep(begin, stop, [&](auto at) { finish(at, next_slice()); });
    }
  }
  return {sum(finish.products())};
}

template <class Real, class Input>
THALWEG_DETAIL_KERNEL LaneSums multiply_slices_batch(Level, Index begin, Index end,
                                                     SliceStreams<Real> in,
                                                     const Product<Real, Input>& product) {
  Finisher<Real, Input> finish(product);
  const Input* x = product.x;
  alignas(64) std::array<Real, lanes * slice_window> window;
  for (; begin < end; begin += slice_window) {
    const Index rows = std::min(slice_window, end - begin);
    const bool is_sorted = in.headers->is_sorted;
    for (Index first = 0; first < rows; first += lanes) {
      const SliceHeader slice = *in.headers++;
      std::array<Pack<Real>, lanes> ax;
      THALWEG_DETAIL_UNROLL
      for (auto& row : ax) row = zeros<Real>();
      const auto add_pack = [&](const Input* base, const auto& column_of) {
        prefetch(in.values, prefetch_distance);
        THALWEG_DETAIL_UNROLL
        for (Index r = 0; r < lanes; ++r)
          ax[r] = add_batch_row(in.values[r], base, column_of(r), ax[r]);
        in.values += lanes;
      };
      for (Column k = 0; k < slice.runs; ++k, ++in.wide)
        add_pack(x + lanes * *in.wide, [](Index r) { return r; });
      if (slice.base >= 0) {
        for (Column k = 0; k < slice.scattered; ++k, in.narrow += lanes) {
          add_pack(x + lanes * slice.base, [&](Index r) { return in.narrow[r]; });
        }
      } else {
        for (Column k = 0; k < slice.scattered; ++k, in.wide += lanes)
          add_pack(x, [&](Index r) { return in.wide[r]; });
      }
      THALWEG_DETAIL_UNROLL
      for (Index r = 0; r < lanes; ++r) store(&window[lanes * (first + r)], ax[r]);
      for (Column tail = 0; tail < slice.tails; ++tail) {
        Real* row = &window[lanes * (first + *in.wide++)];
        const Column length = *in.wide++;
        auto sums = load(row);
        for (Column k = 0; k < length; ++k) sums = add_batch_row(in.values[k], x, *in.wide++, sums);
        store(row, sums);
        in.values += round_up(length, lanes);
      }
    }
    const auto in_order = [&](Index r) {
      return load(&window[lanes * (is_sorted ? in.places[begin + r] : r)]);
    };
    Index row = 0;
    for (; row + lanes <= rows; row += lanes) {
      std::array<Pack<Real>, lanes> ax;
      THALWEG_DETAIL_UNROLL
      for (Index r = 0; r < lanes; ++r) ax[r] = in_order(row + r);
      finish.batch_rows(begin + row, ax);
    }
    for (; row < rows; ++row) finish.batch_row(begin + row, in_order(row));
  }
  return lane_sums(finish.products());
}
