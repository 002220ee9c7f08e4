// Passes over vectors that keep to bounds, at one vector level. min and max return their second
// argument if either is NaN, and the order of the arguments lets that through.

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> move_within(Level, Index begin, Index end,
                                                        const BoxedPoint<Real>& from, Real step,
                                                        const Real* d, Real* out) {
  Peak<Real> size;
  auto distance = zeros<Real>();
  sweep(begin, end, [&](auto at) {
    const auto x = at(from.x);
    const auto to = min(at(from.upper), max(at(from.lower), mul_add(broadcast(step), at(d), x)));
    at.put(out, to);
    size.add(to);
    distance = max(distance, abs(to - x));
  });
  return {size.value(), largest(distance)};
}

template <class Real, class At>
THALWEG_DETAIL_INLINE Pack<Real> free_pack(const BoxedPoint<Real>& point, const Real* g, At at) {
  const auto x = at(point.x);
  const auto inward = if_equal(x, at(point.lower), min(zeros<Real>(), at(g)), at(g));
  return if_equal(x, at(point.upper), max(zeros<Real>(), inward), inward);
}

template <class Real>
THALWEG_DETAIL_KERNEL double free_part(Level, Index begin, Index end, const BoxedPoint<Real>& point,
                                       const Real* g, Real* out) {
  Peak<Real> peak;
  sweep(begin, end, [&](auto at) {
    const auto free = free_pack(point, g, at);
    at.put(out, free);
    peak.add(free);
  });
  return peak.value();
}

template <class Real>
THALWEG_DETAIL_KERNEL double free_slope(Level, Index begin, Index end,
                                        const BoxedPoint<Real>& point, const Real* g,
                                        const Real* d) {
  auto slope = zeros<Real>();
  sweep(begin, end, [&](auto at) { slope = mul_add(free_pack(point, g, at), at(d), slope); });
  return sum(slope);
}

template <class Real>
THALWEG_DETAIL_KERNEL std::array<double, 2> cut_to_box(Level, Index begin, Index end,
                                                       const BoxedPoint<Real>& point,
                                                       const Real* free_g, Real* d) {
  const auto zero = zeros<Real>();
  Peak<Real> length;
  auto slope = zero;
  sweep(begin, end, [&](auto at) {
    const auto behind = (at(point.lower) - at(point.x)) * broadcast(past_bound<Real>);
    const auto ahead = (at(point.upper) - at(point.x)) * broadcast(past_bound<Real>);
    const auto cut = min(ahead, max(behind, at(d)));
    const auto unless_on_bound = if_equal(min(abs(behind), ahead), zero, zero, cut);
    const auto step = if_equal(at(free_g), zero, unless_on_bound, cut);
    at.put(d, step);
    length.add(step);
    slope = mul_add(step, at(free_g), slope);
  });
  return {sum(slope), length.value()};
}
