#pragma once

// What Newton's equations ask of a Hessian, and the dense kind.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/direct/dense_factor.hpp"
#include "thalweg/kernels/csr.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

/// A symmetric matrix H, and solves with its shifts. Both kinds are final, so only an AnyProblem,
/// which does not know the kind, makes virtual calls.
template <class Real>
class Hessian : Pinned {
 public:
  [[nodiscard]] bool is_finite() const { return magnitude_ < infinity; }
  [[nodiscard]] double magnitude() const { return magnitude_; }  ///< max |H|

  /// The entries. The one that does not apply is null.
  [[nodiscard]] virtual const Real* dense() const { return nullptr; }
  [[nodiscard]] virtual CsrView<Real> sparse() const { return {}; }

  /// y = Hx. Returns x'y.
  virtual double apply(const Real* x, Real* y) = 0;

  /// x = (H + shift I)^-1 b, unless that matrix is not positive definite. Where a factorisation
  /// would be slow and `rtol` is not 0, it iterates, and may leave that share of the residual.
  virtual bool solve(double shift, const Real* b, Real* x, double rtol) = 0;

  /// Decouples some variables from the rest, so that a solve leaves them where they are.
  virtual void isolate(FunctionRef<bool(Index)> is_held) = 0;

 protected:
  ~Hessian() = default;

  /// for_each_entry(visit) calls visit(i, j, value).
  template <class ForEachEntry>
  void isolate_entries(FunctionRef<bool(Index)> is_held, const ForEachEntry& for_each_entry) {
    magnitude_ = 0;
    for_each_entry([&](Index i, Index j, Real& value) {
      if (is_held(i) || is_held(j)) value = 0;
      magnitude_ = std::isfinite(value) ? std::max<double>(magnitude_, std::abs(value)) : infinity;
    });
    const auto pivot = static_cast<Real>(magnitude_ > 0 ? magnitude_ : 1);
    for_each_entry([&](Index i, Index j, Real& value) {
      if (i == j && is_held(i)) value = pivot;
    });
    factorised_shift_ = not_a_number;
  }

  double magnitude_ = 0;
  double factorised_shift_ = not_a_number;
};

/// Approximate Hessians are often slightly asymmetric, so only a missing triangle is an error.
struct TriangleCheck {
  /// An entry below this share of the largest may be the error of an approximation to 0.
  static constexpr double negligible_coupling = 1e-4;

  double lower = 0;  ///< The largest magnitude in each strict triangle.
  double upper = 0;

  void note(bool is_lower, double value) {
    double& largest = is_lower ? lower : upper;
    largest = std::max(largest, std::abs(value));
  }

  [[nodiscard]] bool has_both() const { return lower > 0 && upper > 0; }

  void require_both(double magnitude) const {
    require(has_both() || !(lower + upper > negligible_coupling * magnitude),
            "the Hessian must be symmetric, but it holds only one triangle");
  }
};

template <class Real, int Rows>
class DenseHessian final : public Hessian<Real> {
 public:
  using Matrix = Eigen::Matrix<Real, Rows, Rows>;

  /// Fails, quickly, if a matrix and its factor cannot fit.
  static void require_room(Index n) {
    if constexpr (Rows < 0) {
      require_memory(3 * square(static_cast<double>(n)) * sizeof(Real),
                     "Newton's method with a dense Hessian", n,
                     "give a sparse Hessian, or use method 'newton-cg'");
    }
  }

  /// To be filled. take_values() or take_symmetric_values() must follow.
  Matrix& matrix(Index n) {
    if (h_.rows() != n || h_.cols() != n) {
      require_memory(square(static_cast<double>(n)) * sizeof(Real), "a dense Hessian", n,
                     "give a sparse one, or products");
      h_.resize(n, n);
    }
    return h_;
  }

  /// Allocates the matrix and its factor ahead of the first iteration.
  void reserve(Index n) {
    matrix(n);
    factor_.reserve(n);
  }

  /// For a matrix of differences, whose triangles are never mistaken.
  void trust_triangles() { has_both_triangles_ = true; }

  /// Makes the matrix symmetric.
  THALWEG_DETAIL_INLINE void take_values() {
    if (!has_both_triangles_) check_triangles();
    const auto n = size();
    single::Peak<Real> peak;
    for_range(n, 0, n, [&](Index j) {
      for_range(n, 0, j,
                [&](Index i) { peak.add(h_(i, j) = h_(j, i) = h_(i, j) / 2 + h_(j, i) / 2); });
      peak.add(h_(j, j));
    });
    take_symmetric_values(peak.value());
  }

  void take_symmetric_values(double largest_entry) {
    this->magnitude_ = largest_entry;
    this->factorised_shift_ = not_a_number;
  }

  [[nodiscard]] const Real* dense() const override { return h_.data(); }

  double apply(const Real* x, Real* y) override {
    multiply_columns(size(), size(), h_.data(), x, y);
    return dot(size(), x, y);
  }

  THALWEG_DETAIL_INLINE bool solve(double shift, const Real* b, Real* x, double /*rtol*/) override {
    if (shift != this->factorised_shift_) {
      this->factorised_shift_ = not_a_number;
      if (!factor_.has_room(size())) require_room(size());
      if (!factor_.factorise(size(), h_.data(), shift)) return false;
      this->factorised_shift_ = shift;
    }
    factor_.solve(b, x);
    return true;
  }

  void isolate(FunctionRef<bool(Index)> is_held) override {
    this->isolate_entries(is_held, [&](const auto& visit) {
      for (Index j = 0; j < h_.cols(); ++j) {
        for (Index i = 0; i < h_.rows(); ++i) visit(i, j, h_(i, j));
      }
    });
  }

 private:
  [[nodiscard]] SizeOf<Rows> size() const { return h_.rows(); }

  /// A function that has once filled both triangles is not checked again.
  void check_triangles() {
    TriangleCheck check;
    for (Index j = 0; j < h_.cols(); ++j) {
      for (Index i = 0; i < j; ++i) {
        check.note(true, h_(j, i));
        check.note(false, h_(i, j));
      }
    }
    has_both_triangles_ = check.has_both();
    if (!has_both_triangles_) check.require_both(max_abs(size() * size(), h_.data()));
  }

  Matrix h_;
  DenseFactor<Real, Rows> factor_;
  bool has_both_triangles_ = false;
};

}  // namespace thalweg::detail
