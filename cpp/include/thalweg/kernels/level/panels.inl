// Dense Cholesky and its solves, at one vector level.

/// C -= AB' on a tile of Packs x Columns, or C = -AB' if `overwrite`. A is packed; `rows` are real.
template <int Packs, int Columns, class Real>
inline void update_tile(Index rows, Index depth, const Real* a, const Real* b, Index b_stride,
                        Real* c, Index c_stride, bool overwrite) {
  std::array<std::array<Pack<Real>, Packs>, Columns> sums;
  THALWEG_DETAIL_UNROLL
  for (auto& column : sums) {
    THALWEG_DETAIL_UNROLL
    for (auto& pack : column) pack = zeros<Real>();
  }
  for (Index k = 0; k < depth; ++k, a += Packs * lanes, b += b_stride) {
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < Columns; ++j) {
      THALWEG_DETAIL_UNROLL
      for (int i = 0; i < Packs; ++i)
        sums[j][i] = mul_add(load(a + i * lanes), broadcast(b[j]), sums[j][i]);
    }
  }
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < Columns; ++j, c += c_stride) {
    const auto put = [&](auto at, int i) {
      at.put(c, (overwrite ? zeros<Real>() : at(c)) - sums[j][i]);
    };
    THALWEG_DETAIL_UNROLL
    for (int i = 0; i + 1 < Packs; ++i) put(Whole{i * lanes}, i);
    put(Remainder{(Packs - 1) * lanes, rows - (Packs - 1) * lanes}, Packs - 1);
  }
}

template <int Packs, class Real>
inline void update_strip(Index top, Index rows, const PanelUpdate<Real>& job) {
  constexpr int wide = std::is_same_v<Level, avx512::Level> ? 8
                       : std::is_same_v<Level, avx2::Level> ? 4
                                                            : 2;
  constexpr Index most_depth = 96;
  alignas(64) std::array<Real, Packs * lanes * most_depth> packed;
  const Index columns = std::min(job.columns, top + rows);
  for (Index first = 0; first < job.depth; first += most_depth) {
    const Index depth = std::min(most_depth, job.depth - first);
    const Real* a = job.a + first * job.a_stride;
    for (Index k = 0; k < depth; ++k) {
      const Real* from = a + k * job.a_stride + top;
      for (Index i = 0; i < Packs * lanes; i += lanes) {
        store(&packed[k * Packs * lanes + i], load(from + i, std::min(lanes, rows - i)));
      }
    }
    const bool overwrite = job.overwrite && first == 0;
    Index j = 0;
    for (; j + wide <= columns; j += wide) {
      update_tile<Packs, wide>(rows, depth, packed.data(), a + j, job.a_stride,
                               job.c + j * job.c_stride + top, job.c_stride, overwrite);
    }
    for (; j < columns; ++j) {
      update_tile<Packs, 1>(rows, depth, packed.data(), a + j, job.a_stride,
                            job.c + j * job.c_stride + top, job.c_stride, overwrite);
    }
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL void update_panel(Level, Index begin, Index end,
                                        const PanelUpdate<Real>& job) {
  if constexpr (std::is_same_v<Level, avx512::Level>) {
    for (; end - begin > 2 * lanes; begin += 3 * lanes)
      update_strip<3>(begin, std::min(3 * lanes, end - begin), job);
  }
  for (; begin < end; begin += lanes) update_strip<1>(begin, std::min(lanes, end - begin), job);
}

/// Cholesky of a few columns, each from those to its left.
template <class Real>
THALWEG_DETAIL_KERNEL bool factorise_narrow_panel(Level, Index rows, Index columns, Real* a,
                                                  Index stride) {
  for (Index j = 0; j < columns; ++j) {
    Real* column = a + j * stride;
    Real pivot = column[j];
    for (Index k = 0; k < j; ++k) pivot -= a[k * stride + j] * a[k * stride + j];
    if (!(pivot > 0 && pivot < infinity)) return false;
    const Real inverse = 1 / std::sqrt(pivot);
    // From row 0, so that each load meets a whole earlier store.
    sweep(0, rows, [&](auto at) {
      auto entries = at(column);
      for (Index k = 0; k < j; ++k)
        entries = mul_add(at(a + k * stride), broadcast(-a[k * stride + j]), entries);
      at.put(column, entries * broadcast(inverse));
    });
    std::fill(column, column + j, Real{0});
    column[j] = inverse;
  }
  return true;
}

template <class Real>
THALWEG_DETAIL_KERNEL void solve_panel_forward(Level, Index rows, Index columns, const Real* a,
                                               Real* x) {
  Index j = 0;
  for (; j + 4 <= columns; j += 4) {
    const Real* c = a + j * rows;
    for (Index k = 0; k < 4; ++k) {
      x[j + k] *= c[k * rows + j + k];
      for (Index i = j + k + 1; i < j + 4; ++i) x[i] -= c[k * rows + i] * x[j + k];
    }
    const std::array<Real, 4> known{-x[j], -x[j + 1], -x[j + 2], -x[j + 3]};
    sweep(j + 4, rows, [&](auto at) {
      auto entries = at(x);
      for (Index k = 0; k < 4; ++k)
        entries = mul_add(at(c + k * rows), broadcast(known[k]), entries);
      at.put(x, entries);
    });
  }
  for (; j < columns; ++j) {
    const Real* c = a + j * rows;
    const Real known = x[j] *= c[j];
    for (Index i = j + 1; i < rows; ++i) x[i] -= c[i] * known;
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL void solve_panel_backward(Level, Index rows, Index columns, const Real* a,
                                                Real* x) {
  for (Index j = columns - 1; j >= 0; --j) {
    const Real* c = a + j * rows;
    // The entries just solved are read one by one: a wide load would wait for their stores.
    const Index distant = rows - j < 16 ? rows : j + 5;
    auto sums = zeros<Real>();
    sweep(distant, rows, [&](auto at) { sums = mul_add(at(c), at(x), sums); });
    Real rest = distant < rows ? x[j] - sum(sums) : x[j];
    for (Index i = distant - 1; i > j; --i) rest -= c[i] * x[i];
    x[j] = rest * c[j];
  }
}

/// Sums four columns at a time, from the left if `forward` and else from below.
template <class Real>
THALWEG_DETAIL_KERNEL void solve_panel_batch(Level, bool forward, Index rows, Index columns,
                                             const Real* a, Real* x) {
  const auto row = [&](Index i) { return load(x + lanes * i); };
  for (Index done = 0; done < columns; done += 4) {
    const Index count = std::min<Index>(4, columns - done);
    const Index j = forward ? done : columns - done - count;
    std::array<const Real*, 4> c;
    std::array<Pack<Real>, 4> held;
    THALWEG_DETAIL_UNROLL
    for (Index k = 0; k < 4; ++k) {
      c[k] = a + (j + std::min(k, count - 1)) * rows;
      held[k] = zeros<Real>();
    }
    if (forward) {
      THALWEG_DETAIL_UNROLL
      for (Index k = 0; k < 4; ++k) {
        if (k >= count) continue;
        auto rest = row(j + k);
        for (Index m = 0; m < k; ++m)
          rest = rest - broadcast(a[(j + m) * rows + j + k]) * row(j + m);
        store(x + lanes * (j + k), rest * broadcast(c[k][j + k]));
        held[k] = zeros<Real>() - row(j + k);
      }
      for (Index i = j + count; i < rows; ++i) {
        auto rest = row(i);
        THALWEG_DETAIL_UNROLL
        for (Index k = 0; k < 4; ++k) rest = mul_add(broadcast(c[k][i]), held[k], rest);
        store(x + lanes * i, rest);
      }
    } else {
      for (Index i = j + count; i < rows; ++i) {
        THALWEG_DETAIL_UNROLL
        for (Index k = 0; k < 4; ++k) held[k] = mul_add(broadcast(c[k][i]), row(i), held[k]);
      }
      THALWEG_DETAIL_UNROLL
      for (Index k = 3; k >= 0; --k) {
        if (k >= count) continue;
        auto rest = row(j + k) - held[k];
        for (Index m = k + 1; m < count; ++m) rest = rest - broadcast(c[k][j + m]) * row(j + m);
        store(x + lanes * (j + k), rest * broadcast(c[k][j + k]));
      }
    }
  }
}
