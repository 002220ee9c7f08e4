// The steps of dense Cholesky, at one vector level.

template <class Real>
inline constexpr Index strip_rows = tile_registers * Register<Real>::width;

template <class Real>
Index strip_height(Level, Real /*type*/) {
  return strip_rows<Real>;
}

template <int Registers, class Real>
using Tile = std::array<std::array<Register<Real>, Registers>, tile_columns>;

/// AB', where A is a packed strip and the rows of B lie side by side, `Stride` apart.
template <int Registers, Index Stride, class Real>
THALWEG_DETAIL_INLINE void multiply_tile(Index depth, const Real* a, const Real* b,
                                         Tile<Registers, Real>& sums) {
  using R = Register<Real>;
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < tile_columns; ++j) {
    THALWEG_DETAIL_UNROLL
    for (int i = 0; i < Registers; ++i) sums[j][i] = R::filled(0);
  }
  for (const Real* end = a + depth * strip_rows<Real>; a != end;
       a += strip_rows<Real>, b += Stride) {
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < tile_columns; ++j) {
      THALWEG_DETAIL_UNROLL
      for (int i = 0; i < Registers; ++i)
        sums[j][i] = sums[j][i].plus_product(R::read(a + i * R::width), R::filled(b[j]));
    }
  }
}

/// The part of a column that register i of a strip holds; only the last may be short. Masked stores
/// are slow on AMD, so whole registers avoid them.
template <int Registers, class Real>
THALWEG_DETAIL_INLINE Register<Real> read_part(const Real* column, int i, Index rows) {
  using R = Register<Real>;
  return i + 1 < Registers || rows == Registers * R::width
             ? R::read(column + i * R::width)
             : R::read(column + i * R::width, rows - i * R::width);
}

template <int Registers, class Real>
THALWEG_DETAIL_INLINE void write_part(Real* column, int i, Index rows, Register<Real> values) {
  using R = Register<Real>;
  if (i + 1 < Registers || rows == Registers * R::width) {
    values.write(column + i * R::width);
  } else {
    values.write(column + i * R::width, rows - i * R::width);
  }
}

/// C -= AB' for two packed strips, or C = -AB' if `overwrite`.
template <int Registers, class Real>
THALWEG_DETAIL_KERNEL void update_block(Index rows, Index columns, Index depth, const Real* a,
                                        const Real* b, Real* c, Index stride, bool overwrite) {
  using R = Register<Real>;
  for (Index first = 0; first < columns; first += tile_columns) {
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < tile_columns; ++j) {
      for (std::size_t byte = 0; byte < Registers * sizeof(R) + 63; byte += 64)
        prefetch(c, j * stride * sizeof(Real) + byte);
    }
    Tile<Registers, Real> sums;
    multiply_tile<Registers, strip_rows<Real>>(depth, a, b + first, sums);
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < tile_columns; ++j) {
      if (first + j >= columns) return;
      THALWEG_DETAIL_UNROLL
      for (int i = 0; i < Registers; ++i) {
        const R before = overwrite ? R::filled(0) : read_part<Registers>(c, i, rows);
        write_part<Registers>(c, i, rows, before.minus(sums[j][i]));
      }
      if (first + j + 1 < columns) c += stride;
    }
  }
}

/// Replaces a strip of A by A L^-T, and packs it.
template <int Registers, class Real>
THALWEG_DETAIL_KERNEL void solve_strip(Index rows, Index depth, const Real* triangle, Real* a,
                                       Index stride, Real* packed) {
  using R = Register<Real>;
  for (Index first = 0; first < depth; first += tile_columns) {
    const Real* band = triangle + first * depth;
    Tile<Registers, Real> sums;
    multiply_tile<Registers, tile_columns>(first, packed, band, sums);
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < tile_columns; ++j) {
      if (first + j >= depth) return;
      Real* column = a + (first + j) * stride;
      Real* copy = packed + (first + j) * strip_rows<Real>;
      const Real* entries = band + (first + j) * tile_columns;
      prefetch(column, strip_rows<Real> * sizeof(Real));
      prefetch(column, 2 * strip_rows<Real> * sizeof(Real) - 1);
      THALWEG_DETAIL_UNROLL
      for (int i = 0; i < Registers; ++i) {
        const R solved =
            read_part<Registers>(column, i, rows).minus(sums[j][i]).times(R::filled(entries[j]));
        write_part<Registers>(column, i, rows, solved);
        solved.write(copy + i * R::width);
        THALWEG_DETAIL_UNROLL
        for (int k = j + 1; k < tile_columns; ++k)
          sums[k][i] = sums[k][i].plus_product(solved, R::filled(entries[k]));
      }
      // As B, a strip is read a tile's width at a time.
      if constexpr (Registers * R::width % tile_columns != 0)
        R::filled(0).write(copy + Registers * R::width);
    }
  }
}

/// Copies a triangle in bands of `tile_columns` rows, as solve_strip reads it. Its entry (i, k) is
/// a[i * step + k * stride].
template <class Real>
THALWEG_DETAIL_KERNEL void pack_triangle(Level, Index order, const Real* a, Index step,
                                         Index stride, Real* triangle) {
  for (Index first = 0; first < order; first += tile_columns) {
    Real* band = triangle + first * order;
    const Index count = std::min<Index>(tile_columns, order - first);
    for (Index k = 0; k < first + count; ++k, band += tile_columns) {
      THALWEG_DETAIL_UNROLL
      for (Index j = 0; j < tile_columns; ++j)
        band[j] = j < count ? a[k * stride + (first + j) * step] : 0;
    }
  }
}

/// The narrowest solve_strip, and the narrowest update_block, that hold this many rows.
template <class Real>
auto strip_solver(Index rows) {
  constexpr Index width = Register<Real>::width;
  return rows > 2 * width ? solve_strip<tile_registers, Real>
         : rows > width   ? solve_strip<2, Real>
                          : solve_strip<1, Real>;
}

template <class Real>
auto block_updater(Index rows) {
  constexpr Index width = Register<Real>::width;
  return rows > 2 * width ? update_block<tile_registers, Real>
         : rows > width   ? update_block<2, Real>
                          : update_block<1, Real>;
}

template <class Real>
void solve_strips(Level, const PanelStep<Real>& step, Index begin, Index end) {
  for (Index s = begin; s < end; ++s) {
    const Index rows = step.rows_of(s);
    strip_solver<Real>(rows)(rows, step.depth, step.triangle,
                             step.front.panel.column(step.first) + step.top_of(s),
                             step.front.panel.stride(step.first), step.packed(s));
  }
}

/// Updates the rows of some strips. These stay in the second-level cache while the others pass by.
template <class Real>
void update_strips(Level, const PanelStep<Real>& step, Index begin, Index end) {
  for (Index t = 0; t < end; ++t) {
    const bool is_border = t >= step.inner_strips;
    if (is_border && step.front.update.data == nullptr) return;
    const Trapezoid<Real>& target = is_border ? step.front.update : step.front.panel;
    const Index origin = is_border ? step.front.columns : 0;
    Real* column = target.column(step.top_of(t) - origin);
    const Index stride = target.stride(step.top_of(t) - origin);
    for (Index s = std::max(begin, t); s < end; ++s) {
      const Index rows = step.rows_of(s);
      block_updater<Real>(rows)(rows, step.rows_of(t), step.depth, step.packed(s), step.packed(t),
                                column + (step.top_of(s) - origin), stride,
                                is_border && step.first == 0);
    }
  }
}

/// The columns that a small front eliminates at a step.
inline constexpr int narrow_columns = 4;

/// C -= AB' on one tile, or C = -AB' if `overwrite`, straight from a panel.
template <int Registers, class Real>
THALWEG_DETAIL_INLINE void update_tile_in_place(Index rows, Index columns, Index depth,
                                                const Real* a, const Real* b, Index stride, Real* c,
                                                Index c_stride, bool overwrite) {
  using R = Register<Real>;
  std::array<std::array<R, Registers>, narrow_columns> sums;
  std::array<Index, narrow_columns> row_of_b;
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < narrow_columns; ++j) {
    row_of_b[j] = std::min<Index>(j, columns - 1);
    THALWEG_DETAIL_UNROLL
    for (int i = 0; i < Registers; ++i) sums[j][i] = R::filled(0);
  }
  for (Index at = 0, end = depth * stride; at != end; at += stride) {
    std::array<R, Registers> entries;
    THALWEG_DETAIL_UNROLL
    for (int i = 0; i < Registers; ++i) entries[i] = read_part<Registers>(a + at, i, rows);
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < narrow_columns; ++j) {
      THALWEG_DETAIL_UNROLL
      for (int i = 0; i < Registers; ++i)
        sums[j][i] = sums[j][i].plus_product(entries[i], R::filled(b[at + row_of_b[j]]));
    }
  }
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < narrow_columns; ++j) {
    if (j >= columns) return;
    Real* column = c + j * c_stride;
    THALWEG_DETAIL_UNROLL
    for (int i = 0; i < Registers; ++i) {
      const R before = overwrite ? R::filled(0) : read_part<Registers>(column, i, rows);
      write_part<Registers>(column, i, rows, before.minus(sums[j][i]));
    }
  }
}

/// The same down a few columns of C, with the first rows of A as B.
template <class Real>
THALWEG_DETAIL_KERNEL void update_in_place(Index rows, Index columns, Index depth, const Real* a,
                                           Index stride, Real* c, Index c_stride, bool overwrite) {
  constexpr Index width = Register<Real>::width;
  Index top = 0;
  for (; rows - top > width; top += 2 * width) {
    update_tile_in_place<2>(std::min(2 * width, rows - top), columns, depth, a + top, a, stride,
                            c + top, c_stride, overwrite);
  }
  if (top < rows) {
    update_tile_in_place<1>(rows - top, columns, depth, a + top, a, stride, c + top, c_stride,
                            overwrite);
  }
}

/// The same on the lower triangle of a whole C.
template <class Real>
void subtract_gram(Level, Index order, Index depth, const Real* a, Index stride, Real* c,
                   bool overwrite) {
  for (Index j = 0; j < order; j += narrow_columns) {
    update_in_place(order - j, std::min<Index>(narrow_columns, order - j), depth, a + j, stride,
                    c + j * order + j, order, overwrite);
  }
}

/// The textbook's Cholesky on the triangle of a few columns, and then a solve for the rows below.
template <class Real>
THALWEG_DETAIL_INLINE bool factorise_narrow(Index rows, Index columns, Real* a, Index stride) {
  using R = Register<Real>;
  std::array<std::array<Real, narrow_columns>, narrow_columns> l{};
  THALWEG_DETAIL_UNROLL
  for (int j = 0; j < narrow_columns; ++j) {
    THALWEG_DETAIL_UNROLL
    for (int i = j; i < narrow_columns; ++i) {
      if (i >= columns) break;
      Real rest = a[j * stride + i];
      THALWEG_DETAIL_UNROLL
      for (int k = 0; k < j; ++k) rest -= l[k][i] * l[k][j];
      if (i == j && !(rest > 0 && rest < infinity)) {
        a[j * stride + j] = 0;
        return false;
      }
      a[j * stride + i] = l[j][i] = i == j ? 1 / std::sqrt(rest) : rest * l[j][j];
    }
  }
  for (Index top = columns; top < rows; top += R::width) {
    const Index count = std::min(R::width, rows - top);
    std::array<R, narrow_columns> solved;
    THALWEG_DETAIL_UNROLL
    for (int j = 0; j < narrow_columns; ++j) {
      if (j >= columns) break;
      R rest = read_part<1>(a + j * stride + top, 0, count);
      THALWEG_DETAIL_UNROLL
      for (int k = 0; k < j; ++k) rest = rest.plus_product(solved[k], R::filled(-l[k][j]));
      solved[j] = rest.times(R::filled(l[j][j]));
      write_part<1>(a + j * stride + top, 0, count, solved[j]);
    }
  }
  return true;
}

/// Eliminates a front that lies in the cache, where packing would cost more than it saves. Each
/// step takes what the columns to its left add to its own.
template <class Real>
THALWEG_DETAIL_KERNEL bool eliminate_in_place(Level, const DenseFront<Real>& front) {
  Real* a = front.panel.data;
  const Index stride = front.panel.height;
  for (Index j = 0; j < front.columns; j += narrow_columns) {
    const Index count = std::min<Index>(narrow_columns, front.columns - j);
    Real* corner = a + j * stride + j;
    if (j > 0) update_in_place(front.rows - j, count, j, a + j, stride, corner, stride, false);
    if (!factorise_narrow(front.rows - j, count, corner, stride)) return false;
  }
  if (front.update.data == nullptr) return true;
  subtract_gram(Level{}, front.rows - front.columns, front.columns, a + front.columns, stride,
                front.update.data, true);
  return true;
}

/// Adds the columns [begin, end) of one triangle to another, in which row i is places[i] - origin.
/// Four columns share each look at the places, and a run of places is added as a whole.
template <class Real>
THALWEG_DETAIL_KERNEL void add_columns(Level, const Trapezoid<Real>& source, Index begin, Index end,
                                       const Column* places, Index origin,
                                       const Trapezoid<Real>& target) {
  using R = Register<Real>;
  constexpr int group = 4;
  const Index size = source.height;
  Index j = begin;
  for (; j + group <= end; j += group) {
    std::array<const Real*, group> from;
    std::array<Real*, group> to;
    THALWEG_DETAIL_UNROLL
    for (int k = 0; k < group; ++k) {
      from[k] = source.column(j + k);
      to[k] = target.column(places[j + k] - origin);
      for (Index i = j + k; i < j + group; ++i) to[k][places[i] - origin] += from[k][i];
    }
    for (Index i = j + group; i < size;) {
      const Index row = places[i] - origin;
      if (i + R::width <= size && places[i + R::width - 1] - places[i] == R::width - 1) {
        THALWEG_DETAIL_UNROLL
        for (int k = 0; k < group; ++k)
          R::read(to[k] + row).plus_product(R::read(from[k] + i), R::filled(1)).write(to[k] + row);
        i += R::width;
      } else {
        THALWEG_DETAIL_UNROLL
        for (int k = 0; k < group; ++k) to[k][row] += from[k][i];
        ++i;
      }
    }
  }
  for (; j < end; ++j) {
    const Real* from = source.column(j);
    Real* to = target.column(places[j] - origin);
    for (Index i = j; i < size; ++i) to[places[i] - origin] += from[i];
  }
}
