// Substitution with a packed triangle, at one vector level.

/// The sum of `length` packs of entries times their unknowns, lane by lane.
template <class Real, class Offset>
inline Pack<Real> packed_products(Column length, const float* values, const Offset* columns,
                                  const Real* x) {
  auto sums = zeros<Real>();
  for (Index k = 0; k < lanes * length; k += lanes) {
    prefetch(values + k, prefetch_distance);
    sums = mul_add(pack_cast(Real{}, load(values + k)), gather(x, columns + k), sums);
  }
  return sums;
}

/// The same for one row of a batch, whose entries are `stride` apart.
template <class Real, class Offset>
inline Pack<Real> packed_batch_products(Index count, Index stride, const float* values,
                                        const Offset* columns, const Real* x) {
  auto sums = zeros<Real>();
  for (Index k = 0; k < count; k += stride)
    sums = mul_add(broadcast(Real{values[k]}), load(x + lanes * columns[k]), sums);
  return sums;
}

template <class Real>
inline void prefetch_picks(const Column* sources, const Real* b) {
  THALWEG_DETAIL_UNROLL
  for (Index lane = 0; lane < lanes; ++lane) prefetch(b + sources[lane], 0);
}

/// Calls solve(step, first slot, values, columns, the slot that the columns count from).
template <class Solve>
inline void for_each_step(const PackedRows& rows, const Solve& solve) {
  const float* values = rows.values.data();
  const std::uint16_t* short_columns = rows.short_columns.data();
  const Column* long_columns = rows.long_columns.data();
  Index slot = rows.first_slot;
  for (const PackedStep step : rows.steps) {
    if (step.is_short) {
      prefetch(short_columns, prefetch_distance / 2);
      solve(step, slot, values, short_columns, short_column_base(slot));
      short_columns += lanes * step.length;
    } else {
      solve(step, slot, values, long_columns, Index{0});
      long_columns += lanes * step.length;
    }
    values += lanes * step.length;
    slot += step.rows;
  }
}

/// A step with fewer rows than lanes spills into the next slots, which are solved afterwards.
template <class Real>
THALWEG_DETAIL_KERNEL void substitute(Level, const PackedRows& rows, Picks picks, const Real* b,
                                      Real* x) {
  for_each_step(
      rows, [&](PackedStep step, Index slot, const float* values, const auto* columns, Index base) {
        const auto sums = packed_products(step.length, values, columns, x + base);
        if (step.rows == 1) {
          x[slot] = static_cast<Real>(picks.weights[slot]) * b[picks.sources[slot]] - sum(sums);
        } else {
          prefetch_picks(picks.sources + slot + picks_ahead, b);
          const auto weights = pack_cast(Real{}, load(picks.weights + slot));
          store(x + slot, weights * gather(b, picks.sources + slot) - sums);
        }
      });
}

template <class Real>
THALWEG_DETAIL_KERNEL void substitute_batch(Level, const PackedRows& rows, Picks picks,
                                            const Real* b, Real* x) {
  for_each_step(
      rows, [&](PackedStep step, Index slot, const float* values, const auto* columns, Index base) {
        for (Index lane = 0; lane < step.rows; ++lane) {
          const auto sums = packed_batch_products(lanes * step.length, step.rows == 1 ? 1 : lanes,
                                                  values + lane, columns + lane, x + lanes * base);
          const auto weight = broadcast(static_cast<Real>(picks.weights[slot + lane]));
          store(x + lanes * (slot + lane),
                weight * load(b + lanes * picks.sources[slot + lane]) - sums);
        }
      });
}

/// Reads z out of x, and returns r'z.
template <class Real>
THALWEG_DETAIL_KERNEL LaneSums pick_and_dot(Level, Index begin, Index end, Index width, Picks picks,
                                            const Real* x, const Real* r, Real* z) {
  auto products = zeros<double>();
  const auto put = [&](Index at, Pack<Real> value) {
    store(z + at, value);
    products = mul_add(pack_cast(0.0, value), pack_cast(0.0, load(r + at)), products);
  };
  Index i = begin;
  if (width > 1) {
    for (; i < end; ++i)
      put(lanes * i,
          broadcast(static_cast<Real>(picks.weights[i])) * load(x + lanes * picks.sources[i]));
    LaneSums sums;
    store(sums.data(), products);
    return sums;
  }
  for (; i + lanes <= end; i += lanes) {
    prefetch_picks(picks.sources + std::min(i + picks_ahead, end - lanes), x);
    put(i, pack_cast(Real{}, load(picks.weights + i)) * gather(x, picks.sources + i));
  }
  double total = sum(products);
  for (; i < end; ++i) {
    z[i] = static_cast<Real>(picks.weights[i]) * x[picks.sources[i]];
    total += double{z[i]} * r[i];
  }
  return {total};
}
