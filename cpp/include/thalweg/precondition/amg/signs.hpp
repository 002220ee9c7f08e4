#pragma once

// The signs that turn every link of a matrix negative, as the normal equations of a model with two
// kinds of effects have them.

#include <optional>

#include "thalweg/operators/given_rows.hpp"

namespace thalweg::detail {

/// From a sample of the rows.
inline bool has_positive_links(const GivenRows& a) {
  constexpr Index samples = 61;
  bool has_some = false;
  a.for_each_sampled((a.total / samples) | 1, [&](Index i) {
    Index positive = 0;
    a.for_each_in_row(i, [&](Index, double value) { positive += value > 0 ? 1 : 0; });
    has_some = has_some || positive > (a.block.at(i, i) > 0 ? 1 : 0);
  });
  return a.space->any(has_some);
}

/// The sign that a link with this entry asks of its far end.
inline double sign_across(double entry, double sign) { return entry < 0 ? sign : -sign; }

/// For the square part of `a`; nothing if there are none. Each connected part of it could also take
/// the opposite signs. Unless it is null, `part_of` gets the first row of each row's part.
inline std::optional<Buffer<double>> balancing_signs(const CsrView<double>& a, Column* part_of) {
  Buffer<double> signs(a.rows, 0.0);
  Buffer<Column> queue(a.rows);
  for (Index start = 0, head = 0, tail = 0; start < a.rows; ++start) {
    if (signs[start] != 0) continue;
    signs[start] = 1;
    for (queue[tail++] = static_cast<Column>(start); head < tail; ++head) {
      const Column i = queue[head];
      if (part_of != nullptr) part_of[i] = static_cast<Column>(start);
      if (head % 1024 == 0) allow_interrupt(1024 * a.length(i));
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const Column j = a.columns[k];
        if (j == i || j >= a.rows || a.values[k] == 0) continue;
        const double wanted = sign_across(a.values[k], signs[i]);
        if (signs[j] == -wanted) return std::nullopt;
        if (signs[j] == 0) queue[tail++] = j;
        signs[j] = wanted;
      }
    }
  }
  return signs;
}

}  // namespace thalweg::detail
