#pragma once

// How preconditioners get at the entries of a matrix and at its diagonal.

#include <limits>

#include "thalweg/operators/capabilities.hpp"
#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

template <class Interface, class Real>
Interface& require_entries(Operator<Real>& a, const char* preconditioner) {
  Interface* matrix = nullptr;
  if constexpr (std::is_same_v<Interface, StoredOperator<Real>>) {
    matrix = a.stored();
  } else {
    matrix = as<Interface>(a);
  }
  require(
      matrix != nullptr, "preconditioner '", preconditioner,
      "' needs the entries of A, but A is matrix-free; pass a matrix or your own preconditioner");
  return *matrix;
}

/// The operator as a matrix with entries, or an error that names the preconditioner that needs
/// them.
template <class Real>
LocalMatrix<Real>& matrix_for(Operator<Real>& a, const char* preconditioner) {
  return require_entries<LocalMatrix<Real>>(a, preconditioner);
}

/// A diagonal that is larger by this share dominates any matrix whose entries are finite.
inline constexpr double boost_limit = 1e30;

/// |diagonal|, in which a zero, as a semidefinite matrix may have, gives way to the largest entry.
template <class Real, class Out>
void make_positive(Index n, const Real* diagonal, Out* out) {
  constexpr Real tiny = std::numeric_limits<Real>::min();
  const double peak = max_abs(n, diagonal);
  const Real fallback = peak >= tiny && peak < infinity ? static_cast<Real>(peak) : Real{1};
  parallel_ranges(n, 2 * n, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      const Real size = std::abs(diagonal[i]);
      out[i] = size >= tiny ? size : fallback;
    }
  });
}

template <class Real>
Buffer<double> safe_diagonal(Index n, const Real* diagonal) {
  Buffer<double> positive(n);
  make_positive(n, diagonal, positive.data());
  return positive;
}

}  // namespace thalweg::detail
