#pragma once

// A symmetric stand-in for a matrix that is not symmetric, for one of two harmless reasons.

#include <vector>

#include "thalweg/operators/checks.hpp"

namespace thalweg::detail {

/// Inverting an ill-conditioned matrix, or working in single precision, leaves gaps up to this.
inline constexpr double gap_from_noise = 1e-4;

/// Whether two entries that differ were computed in single precision, and then widened.
template <class Scalar>
bool are_widened(Scalar entry, Scalar mirror) {
  const auto is_single = [](double part) {
    return std::abs(part) <= std::numeric_limits<float>::max() && static_cast<float>(part) == part;
  };
  return is_single(std::real(entry)) && is_single(std::imag(entry)) &&
         is_single(std::real(mirror)) && is_single(std::imag(mirror));
}

/// The reasons are noise in the entries, and boundary rows that were replaced by rows of the
/// identity while their columns stayed. The stand-in is the symmetric part, without those columns.
/// `Rows` is a CsrView or a DenseView, and holds the columns if the label says so.
template <class Rows>
class StandIn {
 public:
  using Scalar = decltype(std::declval<Rows>().at(0, 0));

  StandIn(MatrixLabel label, const Rows& a) : a_(a), is_fixed_(a.rows, label.is_system) {
    bool has_lower = false;
    bool has_upper = false;
    for_each_entry([&](Index i, Index j, Scalar /*value*/) {
      if (i == j) return;
      is_fixed_[label.is_transposed ? j : i] = false;
      (i > j ? has_lower : has_upper) = true;
    });
    for (Index i = 0; i < a.rows; ++i) is_fixed_[i] = is_fixed_[i] && std::real(a.at(i, i)) > 0;
    is_justified_ = has_lower && has_upper && differs_by_noise();
  }

  [[nodiscard]] bool is_justified() const { return is_justified_; }

  /// The unknowns whose rows hold nothing but their diagonal, counted in reals.
  [[nodiscard]] std::vector<Column> fixed_unknowns() const {
    std::vector<Column> fixed;
    for (Column i = 0; i < a_.rows * reals_in<Scalar>; ++i) {
      if (is_fixed_[i / reals_in<Scalar>]) fixed.push_back(i);
    }
    return fixed;
  }

  /// Calls visit(i, j, value) for its nonzero entries, row by row.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for_each_entry([&](Index i, Index j, Scalar value) {
      const Scalar mirror = conjugate(a_.at(j, i));
      if (is_kept(i, j) && mirror != Scalar{0}) visit(i, j, (value + mirror) / RealOf<Scalar>{2});
    });
  }

 private:
  template <class Visit>
  void for_each_entry(const Visit& visit) const {
    for (Index i = 0; i < a_.rows; ++i) {
      allow_interrupt(8 * a_.length(i));
      a_.for_each_in_row(i, [&](Index j, Scalar value) {
        if (value != Scalar{0}) visit(i, j, value);
      });
    }
  }

  [[nodiscard]] bool is_kept(Index i, Index j) const {
    return i == j || (!is_fixed_[i] && !is_fixed_[j]);
  }

  /// Noise touches many entries, and a mistake few.
  [[nodiscard]] bool differs_by_noise() const {
    constexpr Index least_noisy_entries = 4;
    constexpr Index most_entries_for_each = 4;
    Index entries = 0;
    Index differing = 0;
    double widest = 0;
    bool is_rounding = true;
    for_each_entry([&](Index i, Index j, Scalar value) {
      if (!is_kept(i, j)) return;
      entries += i != j ? 1 : 0;
      const Scalar mirror = a_.at(j, i);
      if (value == conjugate(mirror)) return;
      ++differing;
      const double gap =
          relative_gap(value, mirror, std::real(a_.at(i, i)), std::real(a_.at(j, j)));
      widest = std::max(widest, gap);
      is_rounding = is_rounding && gap <= (are_widened(value, mirror) ? gap_from_rounding<float>
                                                                      : gap_from_rounding<double>);
    });
    const bool is_widespread =
        differing >= least_noisy_entries && most_entries_for_each * differing >= entries;
    return is_rounding || (is_widespread && widest <= gap_from_noise);
  }

  Rows a_;
  std::vector<bool> is_fixed_;
  bool is_justified_;
};

}  // namespace thalweg::detail
