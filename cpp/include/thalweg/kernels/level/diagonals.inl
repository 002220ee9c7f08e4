// Products in the diagonal layout, at one vector level.

/// x[first ... first + 7], with zeros for entries outside [0, n).
template <class Real>
inline Pack<Real> load_clipped(const Real* x, Index first, Index n) {
  if (first >= 0 && first + lanes <= n) return load(x + first);
  if (first <= -lanes || first >= n) return zeros<Real>();
  if (first >= 0) return load(x + first, n - first);
  std::array<Real, lanes> inside{};
  std::copy(x, x + std::min(first + lanes, n), inside.begin() - first);
  return load(inside.data());
}

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums multiply_diagonals(Level, Index begin, Index end, Diagonals<Real> a,
                                                  const Product<Real>& product) {
  Finisher<Real> finish(product);
  const Real* x = product.x;
  const Index reach = a.count > 0 ? a.distances[a.count - 1] : 0;
  sweep(begin, end, [&](auto at) {
    const Index i = at.first;
    const bool is_interior = i >= reach && i + reach + lanes <= a.rows;
    const Real* diagonal = a.values + i;
    auto above = load(diagonal) * at(x);
    auto below = zeros<Real>();
    for (Index d = 0; d < a.count; ++d) {
      const Index distance = a.distances[d];
      diagonal += a.stride;
      if (is_interior) {
        prefetch(diagonal, 256);  // A wide stencil has more streams than a processor follows.
        above = mul_add(load(diagonal), load(x + i + distance), above);
        below = mul_add(load(diagonal - distance), load(x + i - distance), below);
      } else {
        above = mul_add(load(diagonal), load_clipped(x, i + distance, a.rows), above);
        below = mul_add(load(diagonal - distance), load_clipped(x, i - distance, a.rows), below);
      }
    }
    finish(at, above + below);
  });
  return {sum(finish.products())};
}

template <class Real, class Input>
THALWEG_DETAIL_KERNEL LaneSums multiply_diagonals_batch(Level, Index begin, Index end,
                                                        Diagonals<Real> a,
                                                        const Product<Real, Input>& product) {
  Finisher<Real, Input> finish(product);
  const Input* x = product.x;
  const Index reach = a.count > 0 ? a.distances[a.count - 1] : 0;
  constexpr Index group = 8;
  Index i = begin;
  const auto single_row = [&] {
    const Real* diagonal = a.values + i;
    auto ax = add_batch_row(*diagonal, x, i, zeros<Real>());
    for (Index d = 0; d < a.count; ++d) {
      const Index distance = a.distances[d];
      diagonal += a.stride;
      if (i + distance < a.rows) ax = add_batch_row(*diagonal, x, i + distance, ax);
      if (i >= distance) ax = add_batch_row(*(diagonal - distance), x, i - distance, ax);
    }
    finish.batch_row(i++, ax);
  };
  while (i < std::min(reach, end)) single_row();
  for (; i + group <= std::min(a.rows - reach, end); i += group) {
    const Real* diagonal = a.values + i;
    const Input* centre = x + lanes * i;
    std::array<Pack<Real>, group> ax;
    prefetch_rows<group>(centre + lanes * reach);
    THALWEG_DETAIL_UNROLL
    for (Index r = 0; r < group; ++r) ax[r] = add_batch_row(diagonal[r], centre, r, zeros<Real>());
    for (Index d = 0; d < a.count; ++d) {
      const Index distance = a.distances[d];
      diagonal += a.stride;
      const Real* mirrored = diagonal - distance;
      const Input* ahead = centre + lanes * distance;
      const Input* behind = centre - lanes * distance;
      THALWEG_DETAIL_UNROLL
      for (Index r = 0; r < group; ++r)
        ax[r] = add_batch_row(diagonal[r], ahead, r, add_batch_row(mirrored[r], behind, r, ax[r]));
    }
    finish.batch_rows(i, ax);
  }
  while (i < end) single_row();  // NOLINT(bugprone-infinite-loop): it advances i.
  return lane_sums(finish.products());
}
