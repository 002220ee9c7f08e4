// What all sparse products share, and the product on compressed rows, at one vector level.

/// Requests what lies ahead of `Count` rows of a batch, once for each cache line.
template <std::size_t Count, class Real>
inline void prefetch_rows(const Real* rows) {
  THALWEG_DETAIL_UNROLL
  for (std::size_t byte = 0; byte < Count * lanes * sizeof(Real); byte += 64)
    prefetch(rows, prefetch_distance + byte);
}

/// Takes the packs of Ax as a layout produces them, and finishes them as the Product asks.
template <class Real, class Input = Real>
class Finisher {
 public:
  explicit Finisher(const Product<Real, Input>& product)
      : x_(product.x),
        y_(product.y),
        is_plain_(!product.blend),
        blend_(product.blend.value_or(Blend<Real>{1})),
        products_(zeros<Real>()) {}

  template <class At>
  void operator()(At at, Pack<Real> ax) {
    if (is_plain_) {
      products_ = mul_add(pack_cast(Real{}, at(x_)), ax, products_);
    } else {
      ax = broadcast(blend_.of_ax) * ax;
      if (blend_.of_x != 0) ax = mul_add(broadcast(blend_.of_x), pack_cast(Real{}, at(x_)), ax);
      if (blend_.b != nullptr) {
        ax = mul_add(broadcast(blend_.of_b), at(blend_.b), ax);
        products_ = mul_add(at(blend_.b), ax, products_);
      }
    }
    at.put(y_, ax);
  }

  void batch_row(Index row, Pack<Real> ax) {
    prefetch(y_ + lanes * row, prefetch_distance);
    if (blend_.b != nullptr) prefetch(blend_.b + lanes * row, prefetch_distance);
    (*this)(Whole{lanes * row}, ax);
  }

  /// The same for consecutive rows, which share the tests and the address arithmetic.
  template <std::size_t Count>
  void batch_rows(Index first, std::array<Pack<Real>, Count> ax) {
    const auto each = [&](const auto& body) {
      THALWEG_DETAIL_UNROLL
      for (std::size_t r = 0; r < Count; ++r) body(ax[r], lanes * static_cast<Index>(r));
    };
    const Input* x = x_ + lanes * first;
    Real* y = y_ + lanes * first;
    prefetch_rows<Count>(y);
    if (is_plain_) {
      each([&](auto row, Index at) {
        products_ = mul_add(pack_cast(Real{}, load(x + at)), row, products_);
      });
    } else {
      each([&](auto& row, Index) { row = broadcast(blend_.of_ax) * row; });
      if (blend_.of_x != 0)
        each([&](auto& row, Index at) {
          row = mul_add(broadcast(blend_.of_x), pack_cast(Real{}, load(x + at)), row);
        });
      if (blend_.b != nullptr) {
        const Real* b = blend_.b + lanes * first;
        prefetch_rows<Count>(b);
        each([&](auto& row, Index at) {
          row = mul_add(broadcast(blend_.of_b), load(b + at), row);
          products_ = mul_add(load(b + at), row, products_);
        });
      }
    }
    each([&](auto row, Index at) { store(y + at, row); });
  }

  [[nodiscard]] Pack<Real> products() const { return products_; }

 private:
  const Input* x_;
  Real* y_;
  bool is_plain_;
  Blend<Real> blend_;
  Pack<Real> products_;
};

/// sums + value (a row of a batch)
template <class Real, class Input>
inline Pack<Real> add_batch_row(Real value, const Input* x, Index row, Pack<Real> sums) {
  return mul_add(broadcast(value), pack_cast(Real{}, load(x + lanes * row)), sums);
}

template <class Real>
inline Real sparse_dot(Index length, const Column* columns, const Real* values, const Real* x) {
  Real total = 0;
  Index k = 0;
  if (length >= 2 * lanes) {
    auto packed = zeros<Real>();
    for (; k + lanes <= length; k += lanes) {
      packed = mul_add(load(values + k), gather(x, columns + k), packed);
    }
    total = sum(packed);
  }
  for (; k < length; ++k) total += values[k] * x[columns[k]];
  return total;
}

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums multiply_rows(Level, Index begin, Index end, CsrView<Real> a,
                                             const Product<Real>& product) {
  constexpr Index batch = 16 * lanes;
  std::array<Real, batch> ax;
  Finisher<Real> finish(product);
  const Real* x = product.x;
  for (; begin < end; begin += batch) {
    const Index stop = std::min(begin + batch, end);
    for (Index i = begin; i < stop; ++i) {
      const Index k = a.offsets[i];
      ax[i - begin] = sparse_dot(a.offsets[i + 1] - k, a.columns + k, a.values + k, x);
    }
    sweep(begin, stop, [&](auto at) { finish(at, at.moved(-begin)(ax.data())); });
  }
  return {sum(finish.products())};
}

template <class Real, class Input>
THALWEG_DETAIL_KERNEL LaneSums multiply_rows_batch(Level, Index begin, Index end, CsrView<Real> a,
                                                   const Product<Real, Input>& product) {
  Finisher<Real, Input> finish(product);
  for (Index i = begin; i < end; ++i) {
    auto ax = zeros<Real>();
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
      ax = add_batch_row(a.values[k], product.x, a.columns[k], ax);
    finish.batch_row(i, ax);
  }
  return lane_sums(finish.products());
}
