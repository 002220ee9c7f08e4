#pragma once

// When two entries count as mirror images, and the messages for a matrix that is refused.

#include <cmath>
#include <cstdint>

#include "thalweg/operators/input.hpp"

namespace thalweg::detail {

/// From best to worst.
enum class Symmetry : std::uint8_t {
  exact,
  to_rounding,
  lopsided,  ///< To rounding, but some entries have no stored mirror.
  broken,
};

/// The difference between an entry and its mirror image. Rounding in an assembly is relative to the
/// two diagonal entries, since the entry itself may be what a cancellation left.
template <class Scalar, class Real = RealOf<Scalar>>
double relative_gap(Scalar entry, Scalar mirror, Real diagonal_i, Real diagonal_j) {
  const double scale = std::abs(entry) + std::sqrt(std::abs(double{diagonal_i})) *
                                             std::sqrt(std::abs(double{diagonal_j}));
  return std::abs(entry - conjugate(mirror)) / scale;
}

template <class Real>
inline constexpr double gap_from_rounding = std::is_same_v<Real, float> ? 3e-5 : 1e-10;

template <class Scalar, class Real = RealOf<Scalar>>
Symmetry compare_mirrored(Scalar entry, Scalar mirror, Real diagonal_i, Real diagonal_j) {
  if (entry == conjugate(mirror)) return Symmetry::exact;
  return relative_gap(entry, mirror, diagonal_i, diagonal_j) <= gap_from_rounding<Real>
             ? Symmetry::to_rounding
             : Symmetry::broken;
}

/// The structure of a matrix is sound, but not its values.
class InvalidEntries : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

class Asymmetric : public InvalidEntries {
 public:
  using InvalidEntries::InvalidEntries;
};

template <class Scalar>
std::string non_finite_message(MatrixLabel label, Index i, Index j, Scalar value) {
  return concat(label.name, " must be finite, but ", label.entry(i, j), " is ", value);
}

template <class Scalar>
[[noreturn]] void reject_non_finite(MatrixLabel label, Index i, Index j, Scalar value) {
  fail<InvalidEntries>(non_finite_message(label, i, j, value));
}

/// Explains an asymmetry. for_each_entry(visit) must call visit(i, j) for every stored entry.
template <class At, class ForEachEntry>
[[noreturn]] void reject_asymmetry(MatrixLabel label, const At& at,
                                   const ForEachEntry& for_each_entry) {
  using Scalar = decltype(at(0, 0));
  Index row = -1;
  Index column = -1;
  bool has_lower = false;
  bool has_upper = false;
  for_each_entry([&](Index i, Index j) {
    if (at(i, j) == Scalar{0}) return;
    if (i != j) (label.place(i, j).first > label.place(i, j).second ? has_lower : has_upper) = true;
    if (row < 0 && compare_mirrored(at(i, j), at(j, i), std::real(at(i, i)), std::real(at(j, j))) ==
                       Symmetry::broken) {
      row = i;
      column = j;
    }
  });
  std::string text =
      concat(label.name, " must be ", is_complex<Scalar> ? "Hermitian" : "symmetric");
  if (row >= 0)
    text += concat(", but ", label.entry(row, column), " is ", InFull<Scalar>{at(row, column)});
  if (row != column)
    text += concat(" and ", label.entry(column, row), " is ", InFull<Scalar>{at(column, row)});
  if (has_lower != has_upper) {
    text += concat("; the ", has_lower ? "upper" : "lower",
                   " triangle is missing, so pass the full matrix");
    if (label.is_system)
      text += ", or name the half to read (triangle= in Python, selfadjointView in C++)";
  }
  fail<Asymmetric>(text);
}

template <class Scalar>
bool is_finite_number(Scalar value) {
  return std::isfinite(std::real(value)) && std::isfinite(std::imag(value));
}

/// For a matrix that is not finite, or else not symmetric.
template <class Scalar>
[[noreturn]] THALWEG_DETAIL_COLD void reject_dense(MatrixLabel label, const DenseView<Scalar>& a) {
  const auto for_each_entry = [&](const auto& visit) {
    for (Index i = 0; i < a.rows; ++i) {
      for (Index j = 0; j < a.rows; ++j) visit(i, j);
    }
  };
  for_each_entry([&](Index i, Index j) {
    if (!is_finite_number(a.at(i, j))) reject_non_finite(label, i, j, a.at(i, j));
  });
  reject_asymmetry(label, [&](Index i, Index j) { return a.at(i, j); }, for_each_entry);
}

}  // namespace thalweg::detail
