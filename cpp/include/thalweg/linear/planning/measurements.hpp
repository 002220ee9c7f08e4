#pragma once

// Cheap measurements of a matrix, for the automatic choice.

#include <algorithm>
#include <cmath>
#include <vector>

#include "thalweg/operators/given_rows.hpp"

namespace thalweg::detail {

/// What a sample of the rows says about a matrix. A link is an entry off the diagonal.
struct RowSample {
  double margin = 1;          ///< The median size of a row's sum, over its diagonal entry.
  double positive_links = 0;  ///< Their sum, over that of the negative ones.
  double coupling = 0;  ///< The median sum of the sizes of a row's links, over its diagonal entry.
  double evenness = 1;  ///< The geometric mean of a row's links, over their arithmetic mean.
  /// All links are positive, and no change of signs undoes that: as in a mass matrix or a
  /// covariance.
  bool is_averaging = false;

  explicit RowSample(const GivenRows& a) {
    // The stride is prime to 2 and 3, so that it meets each unknown of a node.
    const Index stride =
        a.total < 2 * sampled_rows ? 1 : ceil_div(a.total, 6 * sampled_rows) * 6 - 1;
    std::vector<Links> rows(ceil_div(a.total, stride));
    bool has_held_rows = false;
    a.for_each_sampled(stride, [&](Index i) { has_held_rows = has_held_rows || is_held(a, i); });
    a.for_each_sampled(stride, [&](Index i) {
      const double diagonal = a.block.at(i, i);
      if (diagonal > 0 && a.length(i) <= longest_row && !is_held(a, i))
        rows[(a.first + i) / stride] = links_of(a, i, diagonal, has_held_rows);
    });
    a.space->sum(reinterpret_cast<double*>(rows.data()),
                 static_cast<Index>(rows.size() * sizeof(Links) / sizeof(double)));

    std::vector<double> margins;
    std::vector<double> couplings;
    Links all;
    double log_evenness = 0;
    for (const Links& row : rows) {
      // A row without links is a boundary value.
      if (row.count == 0) continue;
      const double sum = std::abs(1 + row.positive - row.negative - row.to_boundary);
      margins.push_back(sum < infinity ? sum : infinity);
      couplings.push_back(row.positive + row.negative < infinity ? row.positive + row.negative
                                                                 : infinity);
      all.positive += row.positive;
      all.negative += row.negative;
      all.triangles += row.triangles;
      log_evenness += row.logarithms / row.count - std::log(row.mean());
    }
    if (margins.empty()) return;
    margin = median_of(margins);
    coupling = median_of(couplings);
    evenness = std::exp(log_evenness / static_cast<double>(margins.size()));
    if (all.negative == 0 && all.triangles == 0) {
      // Changing the sign of every other unknown makes the links negative.
      margin = std::abs(2 - margin);
    } else {
      is_averaging = all.negative == 0;
      positive_links = all.positive < all.negative ? all.positive / all.negative : 1;
    }
  }

  /// Whether most rows nearly cancel, as those of a derivative do, so that A almost annihilates
  /// constants.
  [[nodiscard]] bool is_balanced() const { return margin < balanced_sum; }

  /// Whether most rows are so dominant that Gershgorin's discs keep well away from 0.
  [[nodiscard]] bool is_dominant() const { return coupling < 1 - balanced_sum; }

 private:
  static constexpr Index sampled_rows = 64;
  static constexpr Index longest_row = 1000;  ///< Longer ones are too rare to be worth reading.
  /// Of the diagonal. With a larger sum, Jacobi needs no more than about forty iterations.
  static constexpr double balanced_sum = 0.1;
  /// Of the diagonal. A penalty that leaves the links less makes the row a boundary value.
  static constexpr double most_held_coupling = 0.25;
  /// Of the diagonal. A smaller entry is what assembly leaves of a zero.
  static constexpr double least_link = 1e-8;

  /// Sums over their sizes, as shares of the diagonal.
  struct Links {
    double count = 0;
    double positive = 0;
    double negative = 0;
    double to_boundary = 0;  ///< With their signs.
    double logarithms = 0;
    double triangles = 0;  ///< Positive if the row has no negative link, and closes one.

    [[nodiscard]] double mean() const { return (positive + negative) / count; }
  };

  static double median_of(std::vector<double>& values) {
    std::sort(values.begin(), values.end());
    return values[values.size() / 2];
  }

  static bool is_held(const GivenRows& a, Index i) {
    constexpr Index longest_read = 100;
    if (a.length(i) > longest_read) return false;
    double sum = 0;
    a.for_each_in_row(i, [&](Index /*j*/, double value) { sum += std::abs(value); });
    const double diagonal = a.block.at(i, i);
    return sum > diagonal && sum < (1 + most_held_coupling) * diagonal;
  }

  static Links links_of(const GivenRows& a, Index i, double diagonal, bool has_held_rows) {
    Links links;
    a.for_each_in_row(i, [&](Index j, double value) {
      const double share = std::abs(value) / diagonal;
      if (j == a.first + i || share < least_link) return;
      ++links.count;
      (value < 0 ? links.negative : links.positive) += share;
      links.logarithms += std::log(share);
    });
    // A link to a boundary value adds to the margin.
    a.block.for_each_in_row(i, [&](Column j, double value) {
      if (has_held_rows && is_held(a, j)) links.to_boundary += value / diagonal;
    });
    links.triangles = links.negative == 0 && closes_triangle(a.block, i) ? 1 : 0;
    return links;
  }

  static bool closes_triangle(const CsrView<double>& a, Index i) {
    for (Index k = a.offsets[i] + 1; k < a.offsets[i + 1]; ++k) {
      const Column first = a.columns[k - 1];
      const Column second = a.columns[k];
      if (first != i && second != i && a.at(first, second) != 0) return true;
    }
    return false;
  }
};

}  // namespace thalweg::detail
