// Sparse triangular solves, at one vector level.

/// One right-hand side, or a pack of them.
template <class Real, bool IsBatch>
struct Unknown {
  static auto get(const Real* x, Index i) {
    if constexpr (IsBatch) {
      return load(x + lanes * i);
    } else {
      return x[i];
    }
  }
  template <class Value>
  static void set(Real* x, Index i, Value value) {
    if constexpr (IsBatch) {
      store(x + lanes * i, value);
    } else {
      x[i] = value;
    }
  }
  static auto spread(Real value) {
    if constexpr (IsBatch) {
      return broadcast(value);
    } else {
      return value;
    }
  }
};

template <bool IsBatch, class Real>
THALWEG_DETAIL_KERNEL void solve_triangles(Level, std::bool_constant<IsBatch>, CsrView<Real> u,
                                           const Real* weights, Real* z) {
  using X = Unknown<Real, IsBatch>;
  for (Index i = 0; i < u.rows; ++i) {
    const auto known = X::get(z, i);
    for (Index k = u.offsets[i]; k < u.offsets[i + 1]; ++k) {
      X::set(z, u.columns[k], X::get(z, u.columns[k]) - X::spread(u.values[k]) * known);
    }
  }
  for (Index i = u.rows - 1; i >= 0; --i) {
    auto rest = X::get(z, i) * X::spread(weights[i]);
    // The nearest unknown was solved last, so it is used last.
    for (Index k = u.offsets[i + 1] - 1; k >= u.offsets[i]; --k) {
      rest = rest - X::spread(u.values[k]) * X::get(z, u.columns[k]);
    }
    X::set(z, i, rest);
  }
}
