// Passes over vectors, at one vector level.

template <class Real>
THALWEG_DETAIL_KERNEL double dot(Level, Index begin, Index end, const Real* a, const Real* b) {
  auto even = zeros<Real>();
  auto odd = zeros<Real>();
  for (; begin + 2 * lanes <= end; begin += 2 * lanes) {
    even = mul_add(load(a + begin), load(b + begin), even);
    odd = mul_add(load(a + begin + lanes), load(b + begin + lanes), odd);
  }
  sweep(begin, end, [&](auto at) { even = mul_add(at(a), at(b), even); });
  return sum(even + odd);
}

/// The largest magnitude among the packs added, or infinity if one of them is not finite.
template <class Real>
class Peak {
 public:
  Peak() : peak_(zeros<Real>()), non_finite_(zeros<Real>()) {}

  void add(Pack<Real> values) {
    peak_ = max(peak_, abs(values));
    non_finite_ = mul_add(values, zeros<Real>(), non_finite_);  // max would drop a NaN.
  }

  [[nodiscard]] double value() const { return sum(non_finite_) == 0 ? largest(peak_) : infinity; }

  /// Each lane's own, with NaN in place of infinity.
  [[nodiscard]] Pack<Real> by_lane() const { return peak_ + non_finite_; }

 private:
  Pack<Real> peak_;
  Pack<Real> non_finite_;
};

template <class Real>
THALWEG_DETAIL_KERNEL double max_abs(Level, Index begin, Index end, const Real* a) {
  Peak<Real> peak;
  sweep(begin, end, [&](auto at) { peak.add(at(a)); });
  return peak.value();
}

/// The largest |r_i| / d_i and |x_i| where range[0] <= d_i < range[1]. The range must exclude 0.
template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> peaks_where(Level, Index begin, Index end,
                                                        const Real* d, std::array<double, 2> range,
                                                        const Real* r, const Real* x) {
  const auto least = broadcast(range[0]);
  const auto most = broadcast(std::nextafter(range[1], 0.0));
  auto step = zeros<double>();
  auto size = zeros<double>();
  sweep(begin, end, [&](auto at) {
    const auto entries = pack_cast(0.0, at(d));
    const auto within = min(max(entries, least), most);
    const auto chosen = [&](const Real* v) {
      return if_equal(entries, within, abs(pack_cast(0.0, at(v))), zeros<double>());
    };
    step = max(chosen(r) / within, step);
    size = max(chosen(x), size);
  });
  return {largest(step), largest(size)};
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> move_along(Level, Index begin, Index end, const Real* x,
                                                       Real step, const Real* d, Real* out) {
  Peak<Real> size;
  auto distance = zeros<Real>();
  sweep(begin, end, [&](auto at) {
    const auto from = at(x);
    const auto to = mul_add(broadcast(step), at(d), from);
    at.put(out, to);
    size.add(to);
    distance = max(distance, abs(to - from));
  });
  return {size.value(), largest(distance)};
}

template <class Real>
THALWEG_DETAIL_KERNEL void combine(Level, Index begin, Index end, Real alpha, const Real* a,
                                   Real beta, const Real* b, Real* out) {
  sweep(begin, end,
        [&](auto at) { at.put(out, mul_add(broadcast(beta), at(b), broadcast(alpha) * at(a))); });
}

template <class Real>
THALWEG_DETAIL_KERNEL double rescale(Level, Index begin, Index end, Real factor, const Real* a,
                                     Real* out) {
  auto squares = zeros<Real>();
  sweep(begin, end, [&](auto at) {
    const auto scaled = broadcast(factor) * at(a);
    at.put(out, scaled);
    squares = mul_add(scaled, scaled, squares);
  });
  return sum(squares);
}

template <class Real>
THALWEG_DETAIL_KERNEL double weigh(Level, Index begin, Index end, const Real* weights,
                                   const Real* a, Real* out) {
  auto products = zeros<Real>();
  sweep(begin, end, [&](auto at) {
    const auto values = at(a);
    const auto weighted = at(weights) * values;
    if (out != nullptr) at.put(out, weighted);
    products = mul_add(values, weighted, products);
  });
  return sum(products);
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> update_residual(Level, Index begin, Index end,
                                                            Real alpha, const Real* q,
                                                            const Real* weights, Real* r) {
  auto plain = zeros<Real>();
  auto weighted = zeros<Real>();
  sweep(begin, end, [&](auto at) {
    const auto next = mul_add(broadcast(-alpha), at(q), at(r));
    at.put(r, next);
    plain = mul_add(next, next, plain);
    if (weights != nullptr) weighted = mul_add(next * at(weights), next, weighted);
  });
  return {sum(plain), sum(weights != nullptr ? weighted : plain)};
}

template <class Real>
THALWEG_DETAIL_KERNEL void update_solution_and_direction(Level, Index begin, Index end, Real alpha,
                                                         Real beta, const Real* z,
                                                         const Real* weights, Real* x, Real* p) {
  sweep(begin, end, [&](auto at) {
    const auto direction = at(p);
    at.put(x, mul_add(broadcast(alpha), direction, at(x)));
    at.put(p,
           mul_add(broadcast(beta), direction, weights != nullptr ? at(weights) * at(z) : at(z)));
  });
}
