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

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> mix_columns(Level, Index begin, Index end,
                                                        const ColumnMix<Real>& job,
                                                        double* products) {
  alignas(64) std::array<Real, history_chunk> chunk;
  const VectorSet<Real>& columns = job.columns;
  Peak<Real> length;
  auto slope = zeros<Real>();
  if (products != nullptr) std::fill_n(products, columns.count, 0.0);
  for (; begin < end; begin += history_chunk) {
    const Index stop = std::min(begin + history_chunk, end);
    const auto held = [&](auto at) { return chunk.data() + (at.first - begin); };
    const auto of_start = broadcast(static_cast<Real>(job.of_start));
    sweep(begin, stop, [&](auto at) {
      store(held(at), job.start != nullptr ? of_start * at(job.start) : zeros<Real>());
    });
    // A column with a factor of 0 may hold anything.
    const auto used_from = [&](Index k) {
      while (k < columns.count && job.of_columns[k] == 0) ++k;
      return k;
    };
    for (Index k = used_from(0); k < columns.count;) {
      const Index next = used_from(k + 1);
      const bool has_next = next < columns.count;
      const Real* a = columns[k];
      const Real* b = has_next ? columns[next] : a;
      const auto of_a = broadcast(static_cast<Real>(job.of_columns[k]));
      const auto of_b = broadcast(static_cast<Real>(has_next ? job.of_columns[next] : 0));
      sweep(begin, stop, [&](auto at) {
        prefetch(a + at.first, 1024);
        prefetch(b + at.first, 1024);
        store(held(at), mul_add(of_a, at(a), mul_add(of_b, at(b), load(held(at)))));
      });
      k = used_from(next + 1);
    }
    if (job.weights != nullptr) {
      sweep(begin, stop,
            [&](auto at) { store(held(at), load(held(at)) * pack_cast(Real{}, at(job.weights))); });
    }
    for (Index k = 0; products != nullptr && k < columns.count; ++k)
      products[k] += dot(Level{}, 0, stop - begin, columns[k] + begin, chunk.data());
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
                                                       const Real* y, float* weights,
                                                       const ScaleLesson* lesson) {
  const auto zero = zeros<Real>();
  const auto one = broadcast(Real{1});
  const auto number = [](double value) { return broadcast(static_cast<Real>(value)); };
  auto steps = zero;
  auto changes = zero;
  auto moved = zero;
  sweep(begin, end, [&](auto at) {
    const auto step = at(s);
    const auto change = if_equal(step, zero, zero, at(y));
    auto weight = if_equal(step, zero, one, pack_cast(Real{}, at(weights)));
    if (lesson != nullptr) {
      const auto kept = number(lesson->kept);
      const auto ahead = mul_add(step * step / weight, number(lesson->of_step), kept);
      const auto stiff = mul_add(change * change * weight, number(lesson->of_change), kept);
      weight = weight * sqrt(sqrt(ahead / (stiff * stiff * stiff)));
      weight = min(max(weight, number(1 / widest_weight<Real>)), number(widest_weight<Real>));
      const auto unchanged = pack_cast(Real{}, at(weights));
      at.put(weights, pack_cast(float{}, if_equal(step, zero, unchanged, weight)));
    }
    steps = mul_add(step / weight, step, steps);
    changes = mul_add(change * weight, change, changes);
    moved = moved + if_equal(step, zero, zero, one);
  });
  return {sum(steps), sum(changes), sum(moved)};
}

template <class Real>
THALWEG_DETAIL_KERNEL void update_columns(Level, Index begin, Index end, Index n, Real factor,
                                          const Real* u, const Real* v, Real* a) {
  for (Index j = begin; j < end; ++j) {
    Real* column = a + j * n;
    const auto share = broadcast(factor * v[j]);
    sweep(0, n, [&](auto at) { at.put(column, mul_add(share, at(u), at(column))); });
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL void update_triangle(Level, Index begin, Index end, Index n, const Real* u,
                                           const Real* v, Real* h) {
  for (Index i = begin; i < end; ++i) {
    Real* row = h + i * n;
    sweep(0, i + 1, [&](auto at) {
      at.put(row, mul_add(broadcast(u[i]), at(v), mul_add(broadcast(v[i]), at(u), at(row))));
    });
  }
}
