// The passes of the quasi-Newton methods, at one vector level.

/// Entries of each vector that are handled together, so that the ones read repeatedly stay in L1.
inline constexpr Index history_chunk = 512;

template <class Real>
THALWEG_DETAIL_KERNEL void record_pair(Level, Index begin, Index end,
                                       const PairRecording<Real>& job, double* products) {
  std::fill_n(products, products_per_pair * job.steps.count, 0.0);
  for (; begin < end; begin += history_chunk) {
    const Index stop = std::min(begin + history_chunk, end);
    if (job.old_x != nullptr) {
      sweep(begin, stop, [&](auto at) {
        const auto s = at(job.x) - at(job.old_x);
        const auto y = at(job.g) - at(job.old_g);
        at.put(job.s, s);
        at.put(job.y, job.ignores_unmoved ? if_equal(s, zeros<Real>(), s, y) : y);
      });
    }
    // Two columns at a time keep more of the memory busy. An odd one out is taken twice.
    for (Index k = 0; k < job.steps.count; k += 2) {
      const Index next = std::min(k + 1, job.steps.count - 1);
      const Real* a = job.steps[k];
      const Real* b = job.steps[next];
      auto ag = zeros<Real>();
      auto ay = ag;
      auto bg = ag;
      auto by = ag;
      sweep(begin, stop, [&](auto at) {
        prefetch(a + at.first, 1024);
        prefetch(b + at.first, 1024);
        ag = mul_add(at(a), at(job.free_g), ag);
        ay = mul_add(at(a), at(job.y), ay);
        bg = mul_add(at(b), at(job.free_g), bg);
        by = mul_add(at(b), at(job.y), by);
      });
      products[products_per_pair * k] += sum(ag);
      products[products_per_pair * k + 1] += sum(ay);
      if (next == k) break;
      products[products_per_pair * next] += sum(bg);
      products[products_per_pair * next + 1] += sum(by);
    }
  }
}

/// Calls finish(at, start(at) + C factors) along [begin, end). The sums of four packs stay in
/// registers while the columns pass.
template <class Real, class Factor, class Start, class Finish>
THALWEG_DETAIL_INLINE void sum_columns(Index begin, Index end, const VectorSet<Real>& columns,
                                       const Factor* factors, const Start& start,
                                       const Finish& finish) {
  for (; begin + 4 * lanes <= end; begin += 4 * lanes) {
    std::array<Pack<Real>, 4> sums;
    THALWEG_DETAIL_UNROLL
    for (Index p = 0; p < 4; ++p) sums[p] = start(Whole{begin + p * lanes});
    for (Index k = 0; k < columns.count; ++k) {
      const auto factor = broadcast(static_cast<Real>(factors[k]));
      const Real* column = columns[k] + begin;
      THALWEG_DETAIL_UNROLL
      for (Index p = 0; p < 4; ++p) sums[p] = mul_add(factor, load(column + p * lanes), sums[p]);
    }
    THALWEG_DETAIL_UNROLL
    for (Index p = 0; p < 4; ++p) finish(Whole{begin + p * lanes}, sums[p]);
  }
  sweep(begin, end, [&](auto at) {
    auto total = start(at);
    for (Index k = 0; k < columns.count; ++k)
      total = mul_add(broadcast(static_cast<Real>(factors[k])), at(columns[k]), total);
    finish(at, total);
  });
}

/// Calls take(k, u'C_k) for each column, over [begin, end). u starts at entry `begin`.
template <class Real, class Take>
THALWEG_DETAIL_INLINE void for_each_product(Index begin, Index end, const VectorSet<Real>& columns,
                                            const Real* u, const Take& take) {
  for (Index k = 0; k < columns.count; k += 4) {
    std::array<const Real*, 4> group;
    std::array<Pack<Real>, 4> sums;
    THALWEG_DETAIL_UNROLL
    for (Index c = 0; c < 4; ++c) {
      group[c] = columns[std::min(k + c, columns.count - 1)] + begin;
      sums[c] = zeros<Real>();
    }
    sweep(0, end - begin, [&](auto at) {
      THALWEG_DETAIL_UNROLL
      for (Index c = 0; c < 4; ++c) sums[c] = mul_add(at(group[c]), at(u), sums[c]);
    });
    THALWEG_DETAIL_UNROLL
    for (Index c = 0; c < 4; ++c) {
      if (k + c < columns.count) take(k + c, sum(sums[c]));
    }
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL void multiply_columns(Level, Index begin, Index end, const VectorSet<Real>& a,
                                            const Real* x, Real* y) {
  sum_columns(
      begin, end, a, x, [](auto /*at*/) { return zeros<Real>(); },
      [&](auto at, Pack<Real> total) { at.put(y, total); });
}

template <class Real>
THALWEG_DETAIL_KERNEL void column_products(Level, Index rows, const VectorSet<Real>& a,
                                           const Real* u, Real* out) {
  for_each_product(0, rows, a, u, [&](Index k, Real product) { out[k] = product; });
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> mix_columns(Level, Index begin, Index end,
                                                        const ColumnMix<Real>& job,
                                                        double* products) {
  alignas(64) std::array<Real, history_chunk> chunk;
  const auto of_start = broadcast(static_cast<Real>(job.of_start));
  Peak<Real> length;
  auto slope = zeros<Real>();
  if (products != nullptr) std::fill_n(products, job.columns.count, 0.0);
  for (; begin < end; begin += history_chunk) {
    const Index stop = std::min(begin + history_chunk, end);
    const auto held = [&](auto at) { return chunk.data() + (at.first - begin); };
    sum_columns(
        begin, stop, job.columns, job.of_columns,
        [&](auto at) { return job.start != nullptr ? of_start * at(job.start) : zeros<Real>(); },
        [&](auto at, Pack<Real> total) {
          store(held(at),
                job.weights != nullptr ? total * pack_cast(Real{}, at(job.weights)) : total);
        });
    if (products != nullptr) {
      for_each_product(begin, stop, job.columns, chunk.data(),
                       [&](Index k, Real product) { products[k] += product; });
    }
    sweep(begin, stop, [&](auto at) {
      const auto mixed = load(held(at));
      at.put(job.out, mixed);
      length.add(mixed);
      if (job.g != nullptr) slope = mul_add(mixed, at(job.g), slope);
    });
  }
  return {sum(slope), length.value()};
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 3> weigh_pair(Level, Index begin, Index end, const Real* s,
                                                       const Real* y, const float* weights) {
  const auto zero = zeros<Real>();
  const auto one = broadcast(Real{1});
  auto steps = zero;
  auto changes = zero;
  auto moved = zero;
  sweep(begin, end, [&](auto at) {
    const auto step = at(s);
    const auto change = if_equal(step, zero, zero, at(y));
    const auto weight =
        weights != nullptr ? if_equal(step, zero, one, pack_cast(Real{}, at(weights))) : one;
    steps = mul_add(weights != nullptr ? step / weight : step, step, steps);
    changes = mul_add(change * weight, change, changes);
    moved = moved + if_equal(step, zero, zero, one);
  });
  return {sum(steps), sum(changes), sum(moved)};
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> update_weights(Level, Index begin, Index end,
                                                           const Real* s, const Real* y,
                                                           const WeightUpdate& update,
                                                           float* weights) {
  const auto zero = zeros<Real>();
  const auto number = [](double value) { return broadcast(static_cast<Real>(value)); };
  auto steps = zero;
  auto changes = zero;
  sweep(begin, end, [&](auto at) {
    const auto step = at(s);
    const auto change = if_equal(step, zero, zero, at(y));
    const auto old = pack_cast(Real{}, at(weights));
    auto weight = if_equal(step, zero, number(1), old);
    const auto soft = mul_add(step * step / weight, number(update.of_step), number(update.kept));
    const auto stiff =
        mul_add(change * change * weight, number(update.of_change), number(update.kept));
    weight = weight * sqrt(sqrt(soft / (stiff * stiff * stiff)));
    weight = min(max(weight, number(1 / widest_weight<Real>)), number(widest_weight<Real>));
    at.put(weights, pack_cast(float{}, if_equal(step, zero, old, weight)));
    steps = mul_add(step / weight, step, steps);
    changes = mul_add(change * weight, change, changes);
  });
  return {sum(steps), sum(changes)};
}

template <class Real>
THALWEG_DETAIL_KERNEL void update_columns(Level, Index begin, Index end, Index rows,
                                          const RankTwo<Real>& terms, Real* a) {
  const RankTwo<Real> own = terms;  // A copy cannot alias the matrix.
  for (Index j = begin; j < end; ++j) {
    Real* column = a + j * rows;
    const auto of_u = broadcast(own.v[j]);
    const auto of_w = broadcast(own.w != nullptr ? own.z[j] : Real{0});
    sweep(0, rows, [&](auto at) {
      const auto updated = mul_add(of_u, at(own.u), at(column));
      at.put(column, own.w != nullptr ? mul_add(of_w, at(own.w), updated) : updated);
    });
  }
}
