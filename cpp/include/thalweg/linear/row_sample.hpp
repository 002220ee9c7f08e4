#pragma once

// Cheap measurements of a matrix, for the automatic choice.

#include <algorithm>
#include <cmath>
#include <vector>

#include "thalweg/kernels/layouts/blocks.hpp"

namespace thalweg::detail {

/// What a sample of the rows says about a matrix.
struct RowSample {
  bool is_diffusion = false;  ///< Negative couplings that nearly cancel the diagonal.
  bool is_band = true;        ///< No row has gaps, so elimination adds no entries.
  double margin = 1;          ///< The typical row sum, relative to the diagonal.
  double distinct_rows = 1;   ///< The share of rows whose pattern differs from the one before.

  explicit RowSample(const CsrView<double>& a) {
    std::vector<double> margins;
    double negative = 0;
    double positive = 0;
    double repeats = 0;
    for (Index i = 0; i < a.rows; i += (a.rows / 127 + 2) | 1) {
      const double diagonal = a.at(i, i);
      is_band = is_band && diagonal > 0 &&
                a.columns[a.offsets[i + 1] - 1] - a.columns[a.offsets[i]] < a.length(i);
      if (!(diagonal > 0) || a.length(i) > 1000) continue;
      double sum = 0;
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        const double share = a.values[k] / diagonal;
        sum += share;
        if (a.columns[k] != i) (share < 0 ? negative : positive) += std::abs(share);
      }
      margins.push_back(std::abs(sum));
      repeats += i > 0 && has_pattern_of_previous_row(a, i) ? 1 : 0;
    }
    if (margins.empty()) return;
    std::sort(margins.begin(), margins.end());
    margin = margins[margins.size() / 2];
    distinct_rows = 1 - repeats / static_cast<double>(margins.size());
    is_diffusion = positive < 0.3 * negative && margin < 0.05;
  }
};

}  // namespace thalweg::detail
