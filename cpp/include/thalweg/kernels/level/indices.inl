// The check of sparse indices, at one vector level.

/// Over a stretch of indices: whether any lies outside [0, limit), and how many do not exceed the
/// one before. Plain loops, which the compiler vectorises for each level.
template <class StorageIndex>
THALWEG_DETAIL_KERNEL std::array<Index, 2> count_index_faults(Level, const StorageIndex* indices,
                                                              Index count, Index limit) {
  using Unsigned = std::make_unsigned_t<StorageIndex>;
  if (count == 0) return {0, 0};
  auto highest = static_cast<Unsigned>(indices[0]);
  Index steps_down = 0;
  const auto scan = [&](const StorageIndex* from, Index length) {
    Unsigned steps = 0;
    for (Index k = 0; k < length; ++k) {
      highest = std::max(highest, static_cast<Unsigned>(from[k]));
      steps += from[k] <= from[k - 1] ? 1 : 0;
    }
    steps_down += static_cast<Index>(steps);
  };
  constexpr Index block = 128;  // At -O2, only a loop of a known length is vectorised.
  Index start = 1;
  for (; start + block <= count; start += block) scan(indices + start, block);
  scan(indices + start, count - start);
  return {highest >= static_cast<Unsigned>(limit) ? 1 : 0, steps_down};
}
