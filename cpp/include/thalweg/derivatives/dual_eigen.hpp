#pragma once

// Makes dual numbers a scalar type of Eigen's, which mixes with plain numbers in expressions.

#include <Eigen/Core>

#include "thalweg/derivatives/dual.hpp"

namespace thalweg::detail {

/// Solves with a triangle in place, whatever the right-hand side holds.
template <int Mode, int Order>
struct PlainSubstitution {
  template <class Entry, class Number>
  static void run(Index n, const Entry* triangle, Index stride, Number* x) {
    constexpr bool is_lower = (Mode & Eigen::Lower) != 0;
    const auto at = [&](Index i, Index j) -> const Entry& {
      return triangle[Order == Eigen::RowMajor ? i * stride + j : j * stride + i];
    };
    for (Index step = 0; step < n; ++step) {
      const Index i = is_lower ? step : n - 1 - step;
      for (Index j = is_lower ? 0 : i + 1; j < (is_lower ? i : n); ++j) x[i] -= at(i, j) * x[j];
      if constexpr ((Mode & Eigen::UnitDiag) == 0) x[i] /= at(i, i);
    }
  }
};

}  // namespace thalweg::detail

// NOLINTBEGIN(readability-identifier-naming)
namespace Eigen {

template <class T, int N>
struct NumTraits<thalweg::dual_math::Dual<T, N>> : NumTraits<T> {
  using Real = thalweg::dual_math::Dual<T, N>;
  using NonInteger = Real;
  using Nested = Real;
  using Literal = typename Real::Plain;

  static constexpr int RequireInitialization = 1;

  static Real epsilon() { return NumTraits<Literal>::epsilon(); }
  static Real dummy_precision() { return NumTraits<Literal>::dummy_precision(); }
  static Real highest() { return NumTraits<Literal>::highest(); }
  static Real lowest() { return NumTraits<Literal>::lowest(); }
  static Real infinity() { return NumTraits<Literal>::infinity(); }
  static Real quiet_NaN() { return NumTraits<Literal>::quiet_NaN(); }
};

template <class T, int N, class Operation>
struct ScalarBinaryOpTraits<thalweg::dual_math::Dual<T, N>,
                            typename thalweg::dual_math::Dual<T, N>::Plain, Operation> {
  using ReturnType = thalweg::dual_math::Dual<T, N>;
};

template <class T, int N, class Operation>
struct ScalarBinaryOpTraits<typename thalweg::dual_math::Dual<T, N>::Plain,
                            thalweg::dual_math::Dual<T, N>, Operation> {
  using ReturnType = thalweg::dual_math::Dual<T, N>;
};

// Eigen's substitution skips the entries of x that equal 0, although their slopes do not.
namespace internal {

template <class Entry, class T, int N, class Size, int Mode, bool Conjugate>
struct triangular_solve_vector<Entry, thalweg::dual_math::Dual<T, N>, Size, OnTheLeft, Mode,
                               Conjugate, ColMajor>
    : thalweg::detail::PlainSubstitution<Mode, ColMajor> {};

template <class Entry, class T, int N, class Size, int Mode, bool Conjugate>
struct triangular_solve_vector<Entry, thalweg::dual_math::Dual<T, N>, Size, OnTheLeft, Mode,
                               Conjugate, RowMajor>
    : thalweg::detail::PlainSubstitution<Mode, RowMajor> {};

}  // namespace internal
}  // namespace Eigen
// NOLINTEND(readability-identifier-naming)
