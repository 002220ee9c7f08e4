// The steps of an InverseStep, at one vector level.

/// Packs the entries [begin, end) of `count` arrays as the rows of a strip. The last is repeated
/// to fill a register and a tile.
template <class Real, class Row>
THALWEG_DETAIL_INLINE void pack_rows(Index count, const Row& row, Index begin, Index end,
                                     Real* strip) {
  constexpr Index group = 4;
  constexpr Index padding = std::max<Index>(Register<Real>::width, tile_columns);
  for (Index first = 0; first < round_up(count, padding); first += group) {
    std::array<const Real*, group> from;
    THALWEG_DETAIL_UNROLL
    for (Index r = 0; r < group; ++r) from[r] = row(std::min(first + r, count - 1));
    Real* to = strip + first;
    for (Index k = begin; k < end; ++k, to += strip_rows<Real>) {
      THALWEG_DETAIL_UNROLL
      for (Index r = 0; r < group; ++r) to[r] = from[r][k];
    }
  }
}

/// Packs the transpose of the rows [begin, end) of a block that is shaped like L_TK.
template <class Real>
THALWEG_DETAIL_INLINE void pack_transpose(const InverseStep<Real>& step, const Real* block,
                                          Index begin, Index end, Real* packed) {
  for (Index first = 0; first < step.width; first += strip_rows<Real>) {
    pack_rows(
        std::min(strip_rows<Real>, step.width - first),
        [&](Index r) { return block + (first + r) * step.stride; }, begin, end,
        packed + first * step.below + begin * strip_rows<Real>);
  }
}

template <class Real>
THALWEG_DETAIL_KERNEL void pack_inverse_step(Level, const InverseStep<Real>& step) {
  pack_triangle(Level{}, step.width, step.l + (step.width - 1) * (step.stride + 1), -step.stride,
                -1, step.triangle);
  pack_transpose(step, step.l + step.width, 0, step.below, step.packed_l);
}

/// Packs `rows` rows of Z_TT from row `first`, in the columns [begin, end). Only the lower triangle
/// is stored, so right of the diagonal each row is read from its column.
template <class Real>
THALWEG_DETAIL_INLINE void pack_symmetric(const InverseStep<Real>& step, Index first, Index rows,
                                          Index begin, Index end, Real* strip) {
  using R = Register<Real>;
  const auto column = [&](Index j) { return step.columns[j] + step.top; };
  Index k = begin;
  for (; k < std::min(end, first + 1); ++k, strip += strip_rows<Real>) {
    const Real* from = column(k) + first;
    THALWEG_DETAIL_UNROLL
    for (Index i = 0; i < strip_rows<Real>; i += R::width) {
      if (i >= rows) break;
      (i + R::width <= rows ? R::read(from + i) : R::read(from + i, rows - i)).write(strip + i);
    }
  }
  const Index right = std::min(end, first + rows - 1);
  for (; k < right; ++k, strip += strip_rows<Real>) {
    for (Index i = 0; i < k - first; ++i) strip[i] = column(first + i)[k];
    for (Index i = k - first; i < round_up(rows, R::width); ++i)
      strip[i] = column(k)[first + std::min(i, rows - 1)];
  }
  if (k < end) pack_rows(rows, [&](Index r) { return column(first + r); }, k, end, strip);
}

/// Multiplies the rows [top, bottom) of a block with the columns K by L_KK^-1.
template <class Real>
void divide_rows(const InverseStep<Real>& step, Real* block, Index top, Index bottom) {
  for (Index i = top; i < bottom; i += strip_rows<Real>) {
    const Index rows = std::min(strip_rows<Real>, bottom - i);
    strip_solver<Real>(rows)(rows, step.width, step.triangle,
                             block + (step.width - 1) * step.stride + i, -step.stride,
                             step.strip_at(top));
  }
}

/// The same for some strips of the corner.
template <class Real>
void divide_corner(Level, const InverseStep<Real>& step, Index begin, Index end) {
  divide_rows(step, step.z, begin * strip_rows<Real>, std::min(end * strip_rows<Real>, step.width));
}

/// Y and then Z_TK, in some strips of T.
template <class Real>
THALWEG_DETAIL_KERNEL void invert_strips(Level, const InverseStep<Real>& step, Index begin,
                                         Index end) {
  constexpr Index height = strip_rows<Real>;
  const Index top = begin * height;
  const Index bottom = std::min(end * height, step.below);
  Real* y = step.z + step.width;
  for (Index k = 0; k < step.below; k += panel_block) {
    const Index depth = std::min(panel_block, step.below - k);
    for (Index i = top; i < bottom; i += height)
      pack_symmetric(step, i, std::min(height, bottom - i), k, k + depth, step.strip_at(i));
    for (Index j = 0; j < step.width; j += height) {
      for (Index i = top; i < bottom; i += height) {
        const Index rows = std::min(height, bottom - i);
        block_updater<Real>(rows)(rows, std::min(height, step.width - j), depth, step.strip_at(i),
                                  step.packed_l + j * step.below + k * height,
                                  y + j * step.stride + i, step.stride, k == 0);
      }
    }
  }
  pack_transpose(step, y, top, bottom, step.packed_y);
  divide_rows(step, y, top, bottom);
}

/// The lower triangle of I - L_TK' Y, in some strips of its columns.
template <class Real>
THALWEG_DETAIL_KERNEL void form_corner(Level, const InverseStep<Real>& step, Index begin,
                                       Index end) {
  constexpr Index height = strip_rows<Real>;
  for (Index j = begin * height; j < end * height; j += height) {
    const Index columns = std::min(height, step.width - j);
    for (Index k = 0; k == 0 || k < step.below; k += panel_block) {
      for (Index i = j; i < step.width; i += height) {
        const Index rows = std::min(height, step.width - i);
        block_updater<Real>(rows)(rows, columns, std::min(panel_block, step.below - k),
                                  step.packed_l + i * step.below + k * height,
                                  step.packed_y + j * step.below + k * height,
                                  step.z + j * step.stride + i, step.stride, k == 0);
      }
    }
    for (Index c = j; c < j + columns; ++c) step.z[c * step.stride + c] += 1;
  }
}

/// The reverse of add_columns: copies the columns [begin, end) of a triangle out of a front, in
/// which its row i is places[i].
template <class Real>
THALWEG_DETAIL_KERNEL void take_columns(Level, const Real* const* front, const Column* places,
                                        Index begin, Index end, const Trapezoid<Real>& target) {
  using R = Register<Real>;
  constexpr int group = 4;
  const Index size = target.height;
  Index j = begin;
  for (; j + group <= end; j += group) {
    std::array<const Real*, group> from;
    std::array<Real*, group> to;
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < group; ++k) {
      from[k] = front[places[j + k]];
      to[k] = target.column(j + k);
      for (Index i = j + k; i < j + group; ++i) to[k][i] = from[k][places[i]];
    }
    for (Index i = j + group; i < size;) {
      const Index row = places[i];
      if (i + R::width <= size && places[i + R::width - 1] - row == R::width - 1) {
        THALWEG_DETAIL_UNROLL
        for (int k = 0; k < group; ++k) R::read(from[k] + row).write(to[k] + i);
        i += R::width;
      } else {
        THALWEG_DETAIL_UNROLL
        for (int k = 0; k < group; ++k) to[k][i] = from[k][row];
        ++i;
      }
    }
  }
  for (; j < end; ++j) {
    const Real* from = front[places[j]];
    Real* to = target.column(j);
    for (Index i = j; i < size; ++i) to[i] = from[places[i]];
  }
}
