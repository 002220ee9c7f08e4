#pragma once

#include <cstdint>
#include <stdexcept>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

enum class GradientSource : std::uint8_t { differences, complex_step, separate, with_value };

/// What the user supplied.
struct Offer {
  GradientSource gradient = GradientSource::differences;
  bool hessian = false;
  bool dense_hessian = false;  ///< Known in advance to be dense.
  bool hessian_product = false;
  bool is_quadratic = false;
  bool preconditioner = false;
  bool bounds = false;
};

template <class Real>
class Hessian;

/// The user's functions, in either language. Only what the offer lists is called.
template <class Vector>
class Problem : Pinned {
 public:
  virtual ~Problem() = default;

  [[nodiscard]] virtual Offer offer() const = 0;

  /// Returns f, and fills g if the gradient comes with the value.
  virtual double evaluate(const Vector& x, Vector& g) = 0;
  virtual void gradient(const Vector& /*x*/, Vector& /*g*/) { not_offered(); }

  /// Of f at x + i step e_axis.
  virtual double imaginary_part(const Vector& /*x*/, Index /*axis*/, double /*step*/) {
    not_offered();
  }
  virtual Hessian<typename Vector::Scalar>& hessian(const Vector& /*x*/) { not_offered(); }
  virtual void hessian_product(const Vector& /*x*/, const Vector& /*v*/, Vector& /*product*/) {
    not_offered();
  }
  virtual void precondition(const Vector& /*g*/, Vector& /*z*/) { not_offered(); }

 private:
  [[noreturn]] static void not_offered() {
    throw std::logic_error("a function was called that the problem does not offer");
  }
};

template <class Vector>
struct Point {
  Vector x;
  Vector g;
  double f = not_a_number;
  double x_norm = 0;  ///< max |x|
  bool has_gradient = false;
  double gradient_error = 0;  ///< What rounding may have added to a difference quotient.
  bool is_resolved = true;  ///< Whether differences saw f change over their first, shortest steps.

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
    std::swap(is_resolved, other.is_resolved);
    std::swap(gradient_error, other.gradient_error);
  }
};

}  // namespace thalweg::detail
