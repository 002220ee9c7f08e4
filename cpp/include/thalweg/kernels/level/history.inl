// The passes of the quasi-Newton methods, at one vector level.

/// Entries of each vector that are handled together, so that the ones read repeatedly stay in L1.
inline constexpr Index history_chunk = 512;

template <class Real>
THALWEG_DETAIL_KERNEL void record_pair(Level, Index begin, Index end,
                                       const PairRecording<Real>& job, double* products) {
  Real* new_s = job.history.s(job.slot);
  Real* new_y = job.history.y(job.slot);
  std::fill_n(products, products_per_pair * job.count, 0.0);
  for (; begin < end; begin += history_chunk) {
    const Index stop = std::min(begin + history_chunk, end);
    if (job.old_x != nullptr) {
      sweep(begin, stop, [&](auto at) {
        at.put(new_s, at(job.x) - at(job.old_x));
        at.put(new_y, at(job.g) - at(job.old_g));
      });
    }
    for (Index k = 0; k < job.count; ++k) {
      const Real* s = job.history.s(k);
      const Real* y = job.history.y(k);
      auto sg = zeros<Real>();
      auto yg = sg;
      auto sy = sg;
      auto yy = sg;
      sweep(begin, stop, [&](auto at) {
        prefetch(s + at.first, 1024);
        prefetch(y + at.first, 1024);
        const auto sk = at(s);
        const auto yk = at(y);
        sg = mul_add(sk, at(job.g), sg);
        yg = mul_add(yk, at(job.g), yg);
        sy = mul_add(sk, at(new_y), sy);
        yy = mul_add(yk, at(new_y), yy);
      });
      double* out = products + products_per_pair * k;
      out[0] += sum(sg);
      out[1] += sum(yg);
      out[2] += sum(sy);
      out[3] += sum(yy);
    }
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> mix_history(Level, Index begin, Index end,
                                                        const HistoryMix<Real>& job) {
  alignas(64) std::array<Real, history_chunk> chunk;
  Peak<Real> length;
  auto slope = zeros<Real>();
  for (; begin < end; begin += history_chunk) {
    const Index stop = std::min(begin + history_chunk, end);
    const auto held = [&](auto at) { return chunk.data() + (at.first - begin); };
    sweep(begin, stop,
          [&](auto at) { store(held(at), broadcast(static_cast<Real>(job.of_g)) * at(job.g)); });
    for (Index k = 0; k < job.count; ++k) {
      const Real* s = job.history.s(k);
      const Real* y = job.history.y(k);
      const auto of_s = broadcast(static_cast<Real>(job.of_s[k]));
      const auto of_y = broadcast(static_cast<Real>(job.of_y[k]));
      if (job.of_s[k] == 0 && job.of_y[k] == 0) continue;
      sweep(begin, stop, [&](auto at) {
        prefetch(s + at.first, 1024);
        prefetch(y + at.first, 1024);
        store(held(at), mul_add(of_s, at(s), mul_add(of_y, at(y), load(held(at)))));
      });
    }
    sweep(begin, stop, [&](auto at) {
      const auto d = load(held(at));
      at.put(job.out, d);
      length.add(d);
      slope = mul_add(d, at(job.g), slope);
    });
  }
  return {sum(slope), length.value()};
}

template <class Real>
THALWEG_DETAIL_KERNEL void update_triangle(Level, Index begin, Index end, Index n, Real scale,
                                           const Real* u, const Real* v, Real* h) {
  for (Index i = begin; i < end; ++i) {
    Real* row = h + i * n;
    sweep(0, i + 1, [&](auto at) {
      at.put(row, mul_add(broadcast(u[i]), at(v),
                          mul_add(broadcast(v[i]), at(u), broadcast(scale) * at(row))));
    });
  }
}
