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
  for (Index start = 1; start < count; start += 1 << 14) {
    const Index stop = std::min<Index>(start + (1 << 14), count);
    Unsigned steps = 0;
    for (Index k = start; k < stop; ++k) {
      highest = std::max(highest, static_cast<Unsigned>(indices[k]));
      steps += indices[k] <= indices[k - 1] ? 1 : 0;
    }
    steps_down += static_cast<Index>(steps);
  }
  return {highest >= static_cast<Unsigned>(limit) ? 1 : 0, steps_down};
}
