// Passes over interleaved vectors, at one vector level.

template <class Real>
inline LaneSums lane_sums(Pack<Real> pack) {
  std::array<Real, lanes> values;
  store(values.data(), pack);
  LaneSums sums;
  for (Index lane = 0; lane < lanes; ++lane) sums[lane] = values[lane];
  return sums;
}

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums batch_dot(Level, Index begin, Index end, const Real* a,
                                         const Real* b) {
  auto sums = zeros<Real>();
  for (Index i = begin; i < end; ++i)
    sums = mul_add(load(a + lanes * i), load(b + lanes * i), sums);
  return lane_sums(sums);
}

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums batch_max_abs(Level, Index begin, Index end, const Real* a) {
  Peak<Real> peak;
  for (Index i = begin; i < end; ++i) peak.add(load(a + lanes * i));
  LaneSums peaks = lane_sums(peak.by_lane());
  for (double& value : peaks) value = value < infinity ? value : infinity;
  return peaks;
}

template <class Real>
THALWEG_DETAIL_KERNEL LaneSums batch_rescale(Level, Index begin, Index end, const Real* factors,
                                             Real* a) {
  const auto factor = load(factors);
  auto squares = zeros<double>();
  for (Index i = begin; i < end; ++i) {
    const auto scaled = factor * load(a + lanes * i);
    store(a + lanes * i, scaled);
    const auto wide = pack_cast(double{}, scaled);
    squares = mul_add(wide, wide, squares);
  }
  return lane_sums(squares);
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2 * lanes> batch_update_residual(
    Level, Index begin, Index end, const Real* alpha, const Real* q, Weighted<Real, float> z,
    Real* r) {
  const auto step = load(alpha);
  auto plain = zeros<Real>();
  auto weighted = zeros<Real>();
  for (Index i = begin; i < end; ++i) {
    prefetch(r + lanes * i, prefetch_distance);
    prefetch(q + lanes * i, prefetch_distance);
    const auto next = load(r + lanes * i) - step * load(q + lanes * i);
    store(r + lanes * i, next);
    plain = mul_add(next, next, plain);
    if (z.weights == nullptr) continue;
    const auto scaled = next * broadcast(z.weights[i] * z.factor);
    weighted = mul_add(scaled, next, weighted);
    if (z.values == nullptr) continue;
    prefetch(z.values + lanes * i, prefetch_distance);
    store(z.values + lanes * i, pack_cast(float{}, scaled));
  }
  std::array<double, 2 * lanes> sums;
  std::copy_n(lane_sums(plain).data(), lanes, sums.data());
  std::copy_n(lane_sums(z.weights != nullptr ? weighted : plain).data(), lanes,
              sums.data() + lanes);
  return sums;
}

template <class Real, class Stored>
THALWEG_DETAIL_KERNEL LaneSums batch_move(Level, Index begin, Index end,
                                          const BatchMove<Real>& move,
                                          Weighted<Real, const Stored> z, Real* x, Stored* p) {
  const auto step = load(move.step.data());
  const auto gain = load(move.gain.data());
  const auto carry = load(move.carry.data());
  auto squares = zeros<Real>();
  for (Index i = begin; i < end; ++i) {
    const Whole at{lanes * i};
    prefetch(z.values + at.first, prefetch_distance);
    prefetch(x + at.first, prefetch_distance);
    prefetch(p + at.first, prefetch_distance);
    const auto direction = pack_cast(Real{}, at(p));
    const Real weight = z.weights != nullptr ? z.weights[i] * z.factor : 1;
    const auto next =
        mul_add(carry, direction, gain * broadcast(weight) * pack_cast(Real{}, at(z.values)));
    at.put(x, mul_add(step, direction, at(x)));
    at.put(p, pack_cast(Stored{}, next));
    if constexpr (!std::is_same_v<Stored, Real>) {
      const auto unweighted = next * broadcast(1 / weight);
      squares = mul_add(unweighted, unweighted, squares);
    }
  }
  return lane_sums(squares);
}

template <class From, class To, class Real>
THALWEG_DETAIL_KERNEL LaneSums convert_weighted(Level, Index begin, Index end, Index width,
                                                const Real* weights, Real factor, const From* from,
                                                To* to, const Real* partner) {
  auto sums = zeros<Real>();
  const auto convert = [&](auto at, Pack<Real> weight) {
    const auto values = weight * broadcast(factor) * pack_cast(Real{}, at(from));
    at.put(to, pack_cast(To{}, values));
    if (partner != nullptr) sums = mul_add(values, at(partner), sums);
  };
  if (width == 1) {
    sweep(begin, end, [&](auto at) { convert(at, at(weights)); });
    return {sum(sums)};
  }
  for (Index i = begin; i < end; ++i) {
    prefetch(from + lanes * i, prefetch_distance);
    if (partner != nullptr) prefetch(partner + lanes * i, prefetch_distance);
    convert(Whole{lanes * i}, broadcast(weights[i]));
  }
  return lane_sums(sums);
}
