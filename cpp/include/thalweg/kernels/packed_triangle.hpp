#pragma once

// A sparse triangular matrix, packed so that substitution solves for eight unknowns at a time.

#include <algorithm>
#include <cstdint>
#include <limits>
#include <numeric>
#include <vector>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

/// Rows that do not depend on each other, one to a lane; or a single row, spread over all lanes.
struct PackedStep {
  Column length;  ///< In packs of entries, which are filled up with zeros.
  std::uint8_t rows;
  bool is_short;  ///< Whether its columns are 16-bit offsets from short_column_base().
};

/// What one thread solves. Unknowns are stored in the order that they are found, each in its slot,
/// and columns refer to slots.
struct PackedRows {
  Index first_slot = 0;
  std::vector<PackedStep> steps;
  Buffer<float> values;
  Buffer<std::uint16_t> short_columns;
  Buffer<Column> long_columns;
};

inline Index short_column_base(Index slot) {
  return std::max<Index>(slot - std::numeric_limits<std::uint16_t>::max(), 0);
}

/// Entry k of a vector that is read out of b is weights[k] b[sources[k]].
struct Picks {
  const Column* sources;
  const double* weights;
};

/// How early picked entries are requested. The hardware cannot foresee their places.
inline constexpr Index picks_ahead = 32;

}  // namespace thalweg::detail

#define THALWEG_DETAIL_KERNELS "thalweg/kernels/level/packed_triangle.inl"
#include "thalweg/kernels/level/each.inl"

namespace thalweg::detail {

/// I + L, for a strictly lower L that is rounded to single precision. Its rows come in parts, and
/// within a part they are solved in waves of rows that need only earlier waves (level scheduling;
/// Saad, Iterative Methods for Sparse Linear Systems, 2003, chapter 11).
class PackedTriangle {
 public:
  PackedTriangle() = default;

  /// Part p has the rows from starts[p] to starts[p + 1]. The right-hand side of each row is
  /// given by `picks`.
  THALWEG_DETAIL_OUT_OF_LINE PackedTriangle(const CsrView<double>& l,
                                            const std::vector<Index>& starts, Picks picks)
      : parts_(starts.size() - 1),
        slot_of_(l.rows),
        sources_(l.rows + spare_slots * static_cast<Index>(parts_.size())),
        weights_(sources_.size()) {
    const auto count = static_cast<Index>(parts_.size());
    const Index work = 4 * (l.nonzeros() + l.rows);
    Buffer<Column> row_in(slots());
    parallel_for(count, work, [&](Index p) {
      PackedRows& part = parts_[p];
      Index slot = part.first_slot = starts[p] + spare_slots * p;
      for (Index first = starts[p]; first < starts[p + 1]; first += window) {
        const Index rows = std::min(window, starts[p + 1] - first);
        plan(l, first, rows, &row_in[slot], part.steps);
        for (const Index end = slot + rows; slot < end; ++slot) {
          slot_of_[row_in[slot]] = static_cast<Column>(slot);
          sources_[slot] = picks.sources[row_in[slot]];
          weights_[slot] = picks.weights[row_in[slot]];
        }
      }
      std::fill_n(&sources_[slot], spare_slots, picks.sources[0]);
      std::fill_n(&weights_[slot], spare_slots, 0.0);
    });
    parallel_for(count, work, [&](Index p) { fill(l, row_in.data(), parts_[p]); });
  }

  /// The length of a solution.
  [[nodiscard]] Index slots() const { return sources_.size(); }
  [[nodiscard]] Column slot_of(Index row) const { return slot_of_[row]; }

  /// Solves for the unknowns of one part, given those of the parts that it refers to. `width` is 1
  /// or `lanes`.
  template <class Real>
  void solve(Index part, const Real* b, Real* x, Index width) const {
    const Picks picks{sources_.data(), weights_.data()};
    at_simd_level([&](auto level) {
      if (width == 1) return substitute(level, parts_[part], picks, b, x);
      substitute_batch(level, parts_[part], picks, b, x);
    });
  }

 private:
  /// After each part, for its last step to spill into and to look ahead at.
  static constexpr Index spare_slots = lanes + picks_ahead;

  /// Waves are formed among this many consecutive rows. More rows give wider waves and so less
  /// padding, but their right-hand sides should stay in cache.
  static constexpr Index window = 4096;

  /// What a step costs beyond its entries, in packs of entries.
  static constexpr Index step_overhead = 2;

  /// Rows longer than this are too rare to be worth sorting by length.
  static constexpr Index longest_sorted = 1023;

  /// A stable counting sort of `from` into `to`. Returns where each key's run ends.
  static Buffer<Column> sort_by(const Buffer<Column>& keys, const Column* from, Column* to) {
    Buffer<Column> next(*std::max_element(keys.begin(), keys.end()) + 2, 0);
    for (const Column key : keys) ++next[key + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Index k = 0; k < keys.size(); ++k) to[next[keys[from[k]]]++] = from[k];
    return next;
  }

  /// Puts `count` rows in `order`, by wave and then longest first, and groups them into steps.
  static void plan(const CsrView<double>& l, Index first, Index count, Column* order,
                   std::vector<PackedStep>& steps) {
    allow_interrupt(l.offsets[first + count] - l.offsets[first]);
    Buffer<Column> waves(count);
    Buffer<Column> shortness(count);
    for (Index i = 0; i < count; ++i) {
      Column wave = 0;
      for (Index k = l.offsets[first + i]; k < l.offsets[first + i + 1]; ++k) {
        if (l.columns[k] >= first) wave = std::max(wave, waves[l.columns[k] - first] + 1);
      }
      waves[i] = wave;
      shortness[i] = static_cast<Column>(std::max<Index>(longest_sorted - l.length(first + i), 0));
      order[i] = static_cast<Column>(i);
    }
    Buffer<Column> by_length(count);
    sort_by(shortness, order, by_length.data());
    const Buffer<Column> wave_ends = sort_by(waves, by_length.data(), order);
    for (Index i = 0; i < count; ++i) order[i] += static_cast<Column>(first);
    Index next = 0;
    for (const Index end : wave_ends) {
      for (; next < end; next += steps.back().rows)
        steps.push_back(next_step(l, order + next, std::min(lanes, end - next)));
    }
  }

  /// Takes all `count` rows together if that is cheaper than one by one, and else the first.
  static PackedStep next_step(const CsrView<double>& l, const Column* rows, Index count) {
    Index longest = 0;
    Index one_by_one = 0;
    for (Index k = 0; k < count; ++k) {
      longest = std::max(longest, l.length(rows[k]));
      one_by_one += ceil_div(l.length(rows[k]), lanes) + step_overhead;
    }
    if (count > 1 && longest + step_overhead <= one_by_one)
      return {static_cast<Column>(longest), static_cast<std::uint8_t>(count), false};
    return {static_cast<Column>(ceil_div(l.length(rows[0]), lanes)), 1, false};
  }

  void fill(const CsrView<double>& l, const Column* row_in, PackedRows& part) const {
    Index total = 0;
    for (const PackedStep step : part.steps) total += lanes * step.length;
    // Either kind of columns may need all the room; the pages that it leaves are never touched.
    part.values = Buffer<float>(total);
    part.short_columns = Buffer<std::uint16_t>(total);
    part.long_columns = Buffer<Column>(total);
    float* values = part.values.data();
    std::uint16_t* short_columns = part.short_columns.data();
    Column* columns = part.long_columns.data();
    Index slot = part.first_slot;
    for (PackedStep& step : part.steps) {
      const Index size = lanes * step.length;
      allow_interrupt(size);
      step.is_short = true;
      if (size > 0) {
        // The padding must refer to an unknown that has been found.
        std::fill_n(columns, size, slot_of_[l.columns[l.offsets[row_in[slot]]]]);
        std::fill_n(values, size, 0.0F);
        const Index stride = step.rows == 1 ? 1 : lanes;
        Index lowest = slot;
        for (Index lane = 0; lane < step.rows; ++lane) {
          const Index row = row_in[slot + lane];
          for (Index k = l.offsets[row], to = lane; k < l.offsets[row + 1]; ++k, to += stride) {
            columns[to] = slot_of_[l.columns[k]];
            values[to] = static_cast<float>(l.values[k]);
            lowest = std::min<Index>(lowest, columns[to]);
          }
        }
        const Index base = short_column_base(slot);
        step.is_short = lowest >= base;
        if (step.is_short) {
          for (Index k = 0; k < size; ++k)
            *short_columns++ = static_cast<std::uint16_t>(columns[k] - base);
        } else {
          columns += size;
        }
        values += size;
      }
      slot += step.rows;
    }
  }

  std::vector<PackedRows> parts_;
  Buffer<Column> slot_of_;
  Buffer<Column> sources_;
  Buffer<double> weights_;
};

}  // namespace thalweg::detail
