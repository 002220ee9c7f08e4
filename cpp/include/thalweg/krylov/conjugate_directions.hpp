#pragma once

// The method of conjugate directions, and the Gram-Schmidt process that makes them.

#include <algorithm>
#include <cmath>

#include "thalweg/krylov/recurrence.hpp"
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

/// Exact steps along each vector of a basis in turn, once that has been made A-orthogonal.
template <class Real>
class ConjugateDirections final : public Recurrence<Real> {
 public:
  ConjugateDirections(Operator<Real>& a, IdentityPreconditioner<Real>& none,
                      CgVectors<Real> vectors, Index count, const Real* given)
      : Recurrence<Real>(none),
        a_(a),
        n_(a.size()),
        count_(count),
        v_(vectors),
        basis_(starting_basis(n_, count, given)) {
    make_conjugate(a, count, basis_.data());
  }

  void restart() override {
    next_ = 0;
    start_squares_ = this->state_.residual_squares = dot(n_, v_.r, v_.r);
    choose_direction();
  }

  double measure_curvature() override {
    this->state_.product = v_.q;
    return curvature_ = a_.apply(v_.p, v_.q);
  }

  void advance(Real* x, double unit, double /*enough*/) override {
    auto& state = this->state_;
    state.alpha = state.rho / curvature_;
    combine(n_, 1.0, x, state.alpha * unit, v_.p, x);
    state.residual_squares = update_residual<Real>(n_, state.alpha, v_.q, nullptr, v_.r)[0];
    choose_direction();
  }

 private:
  /// A smaller cosine between a direction and the first residual is rounding error.
  static constexpr double least_cosine = 8 * epsilon<Real>;

  /// Passes over directions with nothing to gain, such as those of a null space.
  void choose_direction() {
    auto& state = this->state_;
    state.is_exhausted = true;
    while (state.is_exhausted && next_ < count_) {
      const Real* p = &basis_[next_++ * n_];
      const double gain = dot(n_, p, v_.r);
      state.rho = std::abs(gain);
      state.direction_squares = rescale(n_, std::copysign(1.0, gain), p, v_.p);
      state.is_exhausted =
          state.rho <= least_cosine * std::sqrt(state.direction_squares * start_squares_);
    }
  }

  Operator<Real>& a_;
  Index n_;
  Index count_;
  CgVectors<Real> v_;
  Buffer<Real> basis_;
  Index next_ = 0;
  double curvature_ = 0;
  double start_squares_ = 0;
};

}  // namespace thalweg::detail
