// Loops over packs, at one vector level.

/// A whole pack of entries, from `first`.
struct Whole {
  Index first;

  template <class Real>
  Pack<Real> operator()(const Real* vector) const {
    return load(vector + first);
  }
  template <class Real>
  void put(Real* vector, Pack<Real> values) const {
    store(vector + first, values);
  }
  [[nodiscard]] Whole moved(Index distance) const { return {first + distance}; }
};

/// The last few entries of a range; the other lanes read as zero.
struct Remainder {
  Index first;
  Index count;

  template <class Real>
  Pack<Real> operator()(const Real* vector) const {
    return load(vector + first, count);
  }
  template <class Real>
  void put(Real* vector, Pack<Real> values) const {
    store(vector + first, values, count);
  }
  [[nodiscard]] Remainder moved(Index distance) const { return {first + distance, count}; }
};

/// Calls body(at) along [begin, end): at(v) reads a pack of v, and at.put(v, pack) writes one.
template <class Body>
THALWEG_DETAIL_INLINE void sweep(Index begin, Index end, const Body& body) {
  for (; begin + lanes <= end; begin += lanes) body(Whole{begin});
  if (begin < end) body(Remainder{begin, end - begin});
}

template <class Real>
inline Pack<Real> zeros() {
  return broadcast(Real{0});
}

template <class Real>
inline Real largest(Pack<Real> a) {
  std::array<Real, lanes> values;
  store(values.data(), a);
  return *std::max_element(values.begin(), values.end());
}

/// `value` in one lane, and zeros in the others.
template <class Real>
inline Pack<Real> in_lane(Index lane, Real value) {
  static constexpr std::array<Real, 2 * lanes> one_in_the_middle{0, 0, 0, 0, 0, 0, 0, 0, 1};
  return load(one_in_the_middle.data() + lanes - lane) * broadcast(value);
}
