#pragma once

// The user's functions, and a point at which they were evaluated.

#include <cstdint>
#include <functional>
#include <utility>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg::detail {

enum class GradientSource : std::uint8_t {
  differences,
  complex_step,
  counted,  ///< The problem's own, which may call f for it.
  separate,
  with_value
};

template <class Real>
class Hessian;

/// The user's functions, from either language. Those that were not supplied are empty. A function
/// that captures one pointer fits inside std::function, so a Problem can be made without
/// allocating.
template <class Vector>
struct Problem {
  /// Returns f, and fills g if the gradient comes with the value.
  std::function<double(const Vector& x, Vector& g)> evaluate;
  std::function<void(const Vector& x, Vector& g)> gradient;
  /// It asks `may_call` before each call of f, and gives up with false if that refuses.
  std::function<bool(const Vector& x, Vector& g, FunctionRef<bool()> may_call)> counted_gradient;
  /// Of f at x + i step e_axis.
  std::function<double(const Vector& x, Index axis, double step)> imaginary_part;
  std::function<Hessian<typename Vector::Scalar>&(const Vector& x)> hessian;
  std::function<void(const Vector& x, const Vector& v, Vector& product)> hessian_product;
  std::function<void(const Vector& g, Vector& z)> preconditioner;
  /// For a sum of squares, which keeps it up to date with each gradient.
  const Vector* hessian_diagonal = nullptr;

  GradientSource gradient_source = GradientSource::differences;
  bool has_dense_hessian = false;  ///< Known in advance to be dense.
  bool is_quadratic = false;
  bool has_bounds = false;
};

template <class Vector>
struct Point {
  Vector x;
  Vector g;
  double f = not_a_number;
  double x_norm = 0;  ///< max |x|
  bool has_gradient = false;
  double gradient_error = 0;  ///< What rounding may have added to a difference quotient.

  explicit Point(Index n) {
    x.resize(n);
    g.resize(n);
    if constexpr (Vector::RowsAtCompileTime >= 0) {
      x.setZero();
      g.setZero();
    }
  }

  void swap(Point& other) noexcept {
    x.swap(other.x);
    swap_all_but_x(other);
  }

  void swap_all_but_x(Point& other) noexcept {
    g.swap(other.g);
    std::swap(f, other.f);
    std::swap(x_norm, other.x_norm);
    std::swap(has_gradient, other.has_gradient);
    std::swap(gradient_error, other.gradient_error);
  }
};

}  // namespace thalweg::detail
