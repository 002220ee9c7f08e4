#pragma once

// A lower bound on the condition number, from small patches of a matrix.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "thalweg/direct/band_cholesky.hpp"
#include "thalweg/direct/conditioning.hpp"
#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// The principal submatrix on the rows nearest to a seed.
class Patch {
 public:
  static constexpr Index most_rows = 192;

  Patch(const CsrView<double>& a, Column seed, Index wanted) : a_(a), place_of_(a.rows, outside) {
    add(seed);
    for (Index head = 0; head < size_ && size_ < wanted; ++head) {
      for (Index k = a.offsets[rows_[head]]; k < a.offsets[rows_[head] + 1] && size_ < wanted; ++k)
        add(a.columns[k]);
    }
  }

  /// At most 1 / lambda, for the least eigenvalue of the patch with a unit diagonal. It takes one
  /// step of inverse iteration, and is 0 if the patch is not definite.
  [[nodiscard]] double inverse_eigenvalue() const {
    BandCholesky factor(Band(size_, [&](Index /*column*/) { return size_ - 1; }));
    const bool is_definite = factor.factorise([&](Index j, const auto& visit) {
      a_.for_each_in_row(rows_[j], [&](Column row, double value) {
        if (place_of_[row] != outside) visit(place_of_[row], value);
      });
    });
    if (!is_definite) return 0;
    std::array<double, most_rows> diagonal;
    Buffer<double> x(factor.band().padded_rows(), 0.0);
    for (Index j = 0; j < size_; ++j) {
      diagonal[j] = a_.at(rows_[j], rows_[j]);
      x[j] = condition_probe(j, diagonal[j]);
    }
    factor.solve<1>(x.data());
    const double mass = weigh(size_, diagonal.data(), x.data(), x.data());
    const double quotient = factor.inverse_energy(x.data()) / mass;
    return quotient < infinity ? quotient : 0;
  }

 private:
  static constexpr std::uint8_t outside = 255;

  void add(Column row) {
    if (place_of_[row] != outside) return;
    place_of_[row] = static_cast<std::uint8_t>(size_);
    rows_[size_++] = row;
  }

  CsrView<double> a_;
  Buffer<std::uint8_t> place_of_;
  std::array<Column, most_rows> rows_;
  Index size_ = 0;
};

/// By Cauchy's interlacing theorem, A has an eigenvalue below the least of any patch. Edge
/// elements, penalties and stiff joints have tiny ones everywhere, which CG would take hundreds of
/// steps to show. This is the second worst of four patches, since one small eigenvalue alone costs
/// little. Their factors take about as long as this many products with A.
inline double local_condition(const CsrView<double>& a, double products) {
  const double cubed = 2 * products * static_cast<double>(a.nonzeros());
  const Index rows = std::min(Patch::most_rows, static_cast<Index>(std::cbrt(cubed)) + 1);
  std::array<double, 4> conditions{};
  parallel_for(conditions.size(), a.nonzeros(), [&](Index k) {
    conditions[k] = Patch(a, sampled_row(a.rows, k), rows).inverse_eigenvalue();
  });
  std::sort(conditions.begin(), conditions.end());
  // Patches that agree show one eigenvalue, repeated by a regular mesh. CG needs only a few passes
  // through the rest of the spectrum to remove that, however small it is.
  constexpr double least_spread = 1.1;
  constexpr double most_if_repeated = 1500;
  const double least_seen =
      *std::lower_bound(conditions.begin(), conditions.end(), conditions[3] / 100);
  const bool is_repeated = conditions[3] < least_spread * least_seen;
  return is_repeated ? std::min(conditions[2], most_if_repeated) : conditions[2];
}

}  // namespace thalweg::detail
