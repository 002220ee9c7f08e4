#pragma once

// The method of conjugate directions, and the Gram-Schmidt process that makes them.

#include <algorithm>
#include <cmath>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/krylov/preconditioner.hpp"
#include "thalweg/runtime/buffer.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// Makes `count` vectors, stored one after another, A-orthogonal by Gram-Schmidt. One that depends
/// on those before it becomes zero. Returns the first without positive curvature, or `count`.
template <class Real>
Index make_conjugate(Operator<Real>& a, Index count, Real* vectors) {
  // Of a vector that depends on the others, rounding leaves less than this share.
  constexpr double dependent = 64 * epsilon<Real>;
  const Index n = a.size();
  Buffer<Real> products(n * count);
  Buffer<double> curvatures(count);
  Index first_flat = count;
  for (Index k = 0; k < count; ++k) {
    Real* p = vectors + k * n;
    const double size = max_abs(n, p);
    // A second pass removes what rounding left of the first.
    for (int pass = 0; pass < 2; ++pass) {
      for (Index j = 0; j < k; ++j) {
        if (!(curvatures[j] > 0)) continue;
        combine(n, 1.0, p, -dot(n, p, &products[j * n]) / curvatures[j], vectors + j * n, p);
      }
      allow_interrupt(n * k);
    }
    if (max_abs(n, p) <= dependent * size) set_zero(n, p);
    curvatures[k] = a.apply(p, &products[k * n]);
    if (!(curvatures[k] > 0)) first_flat = std::min(first_flat, k);
  }
  return first_flat;
}

template <class Real>
void require_conjugate(Operator<Real>& a, Index count, Real* vectors) {
  require(max_abs(a.size() * count, vectors) < infinity, "the vectors must be finite");
  const Index flat = make_conjugate(a, count, vectors);
  if (flat == count) return;
  require(max_abs(a.size(), vectors + flat * a.size()) > 0, "vector ", flat,
          " depends on those before it");
  reject("A is not positive definite: vector ", flat, " has no positive curvature");
}

/// A complex direction v stands for two real ones, v and iv.
template <class Scalar>
Buffer<RealOf<Scalar>> real_directions(Index n, Index count, const Scalar* given) {
  constexpr int parts = reals_in<Scalar>;
  require(max_abs(parts * n * count, as_reals(given)) < infinity, "directions must be finite");
  Buffer<RealOf<Scalar>> reals(parts * parts * n * count);
  auto* out = reinterpret_cast<Scalar*>(reals.data());
  for (const Scalar* v = given; v != given + n * count; v += n) {
    out = std::copy_n(v, n, out);
    if constexpr (is_complex<Scalar>)
      out = std::transform(v, v + n, out, [](Scalar z) { return z * Scalar(0, 1); });
  }
  return reals;
}

/// The axes if `given` is null.
template <class Real>
Buffer<Real> starting_basis(Index n, Index count, const Real* given) {
  require_memory(2.0 * sizeof(Real) * static_cast<double>(n) * static_cast<double>(count),
                 "a conjugate basis", n, "use method 'cg'");
  Buffer<Real> basis(n * count, Real{0});
  if (given != nullptr) std::copy_n(given, n * count, basis.data());
  for (Index k = 0; given == nullptr && k < count; ++k) basis[k * n + k] = 1;
  return basis;
}

/// Projects r on each vector of an A-orthogonal basis in turn. Steepest descent under this takes
/// the exact step along each, which is the method of conjugate directions.
template <class Real>
class ConjugateDirections final : public Preconditioner<Real> {
 public:
  /// The axes if `given` is null.
  ConjugateDirections(Operator<Real>& a, Index count, const Real* given)
      : Preconditioner<Real>({"none"}),
        n_(a.size()),
        basis_(starting_basis(n_, given != nullptr ? count : n_, given)) {
    make_conjugate(a, given != nullptr ? count : n_, basis_.data());
  }

  void rewind() { next_ = 0; }
  [[nodiscard]] bool is_exhausted() const { return next_ > basis_.size(); }

  /// Passes over directions with nothing to gain, such as those of a null space.
  double apply(const Real* r, Real* z) override {
    constexpr double least_cosine = 8 * epsilon<Real>;  // A smaller one is rounding error.
    if (next_ == 0) start_squares_ = dot(n_, r, r);
    while ((next_ += n_) <= basis_.size()) {
      const Real* p = &basis_[next_ - n_];
      const double pr = dot(n_, p, r);
      const double pp = dot(n_, p, p);
      if (std::abs(pr) > least_cosine * std::sqrt(pp * start_squares_))
        return rescale(n_, pr / pp, p, z);
    }
    set_zero(n_, z);
    return 0;
  }

 private:
  Index n_;
  Buffer<Real> basis_;
  Index next_ = 0;  ///< Where the next direction starts.
  double start_squares_ = 0;
};

}  // namespace thalweg::detail
