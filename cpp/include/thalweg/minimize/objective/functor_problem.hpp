#pragma once

// Presents a C++ functor to the descent loop.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <cmath>
#include <complex>

#include <type_traits>
#include <utility>

#include "thalweg/derivatives/gradient.hpp"
#include "thalweg/minimize/objective/dense_hessian.hpp"
#include "thalweg/minimize/objective/functions.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/objective/sparse_hessian.hpp"
#include "thalweg/minimize/objective/write_check.hpp"

namespace thalweg::detail {

template <class F>
using ComplexStepMark =
    std::enable_if_t<std::is_same_v<decltype(std::decay_t<F>::gradient), ComplexStep>>;

template <class F>
using QuadraticMark = std::enable_if_t<std::decay_t<F>::is_quadratic>;

/// As with a pair of the value and the gradient, or a forgotten `return`.
template <class F, bool FillsGradient, class Vector>
constexpr bool returns_other_than_number() {
  using Result = std::conditional_t<FillsGradient, std::invoke_result<F&, const Vector&, Vector&>,
                                    std::invoke_result<F&, const Vector&>>;
  return !std::is_constructible_v<double, typename Result::type>;
}

/// See AnyProblem for the members.
template <class Functor, class Vector, bool HasOptions>
class FunctorProblem : public ProblemBase<Vector, HasOptions>, Pinned {
 public:
  using Real = typename Vector::Scalar;

 private:
  static constexpr int rows = Vector::RowsAtCompileTime;

  static_assert(std::is_same_v<Real, double> || std::is_same_v<Real, float>,
                "thalweg minimises over float or double; write x0.cast<double>(), and let the "
                "objective take and return doubles");
  static_assert(Vector::ColsAtCompileTime == 1, "x0 must be a column vector");

  using Sparse = Eigen::SparseMatrix<Real>;
  using Gradient = DerivativeOf<GradientMember, Functor, Vector, Vector>;
  using Product = DerivativeOf<ProductMember, Functor, Vector, Vector, Vector>;
  using Dense = DerivativeOf<HessianMember, Functor, Eigen::Matrix<Real, rows, rows>, Vector>;
  using Matrix = std::conditional_t<Dense::exists, Dense,
                                    DerivativeOf<HessianMember, Functor, Sparse, Vector>>;

  static constexpr bool fills_gradient = std::is_invocable_v<Functor&, const Vector&, Vector&>;
  static constexpr GivenDerivatives given = given_to<std::decay_t<Functor>>;
  static constexpr bool has_complex_step = is_valid<ComplexStepMark, Functor>;

  static_assert(
      std::conditional_t<fills_gradient, std::is_invocable<Functor&, const Vector&, Vector&>,
                         std::is_invocable<Functor&, const Vector&>>::value,
      "the objective must be callable as f(x, g), filling g, or as f(x)");
  static_assert(!(fills_gradient && is_valid<CopiesOutput, Functor>),
                "the objective takes its gradient by value, so its work is lost; write "
                "f(const Vector& x, Vector& g)");
  static_assert(!returns_other_than_number<Functor, fills_gradient, Vector>(),
                "the objective must return its value alone, as a number; to give the gradient "
                "too, write f(const Vector& x, Vector& g)");
  static_assert(Gradient::exists || has_complex_step || !given.gradient,
                "with_gradient needs gradient(x, g), filling g, or gradient(x), returning it");
  static_assert(Matrix::exists || !given.hessian,
                "with_hessian needs hessian(x, H), filling H, or hessian(x), returning it, where H "
                "is a square matrix of the size of x or an Eigen::SparseMatrix");
  static_assert(Product::exists || !given.product,
                "with_hessian_product needs product(x, v, Hv), filling Hv, or product(x, v), "
                "returning it");

 public:
  static constexpr GradientSource gradient_source = fills_gradient     ? GradientSource::with_value
                                                    : Gradient::exists ? GradientSource::separate
                                                    : has_complex_step
                                                        ? GradientSource::complex_step
                                                        : GradientSource::differences;
  static constexpr bool has_dense_hessian = Dense::exists;
  static constexpr bool is_quadratic = is_valid<QuadraticMark, Functor>;
  static constexpr bool may_difference = gradient_source == GradientSource::differences;
  static constexpr bool may_have_hessian = Matrix::exists;
  static constexpr bool may_have_product = Product::exists;
  static constexpr bool may_be_quadratic = is_quadratic;

  FunctorProblem(Functor functor, Index n, const MinimizeOptions<Vector>& options)
      : ProblemBase<Vector, HasOptions>(n, options), functor_(std::forward<Functor>(functor)) {}

  static constexpr bool has_hessian() { return may_have_hessian; }
  static constexpr bool has_product() { return may_have_product; }

  THALWEG_DETAIL_INLINE double evaluate(const Vector& x, [[maybe_unused]] Vector& g) {
    if constexpr (fills_gradient) {
      gradient_check_.before_call(g);
      const auto value = static_cast<double>(functor_(x, g));
      check_length("the gradient", g, x.size());
      gradient_check_.after_call(g, std::isfinite(value), "the gradient");
      return value;
    } else {
      return static_cast<double>(functor_(x));
    }
  }

  template <class MayCall>
  bool gradient([[maybe_unused]] const Vector& x, [[maybe_unused]] Vector& g,
                [[maybe_unused]] const MayCall& may_call) {
    if constexpr (Gradient::exists) {
      gradient_check_.before_call(g);
      Gradient::call(functor_, x, g);
      check_length("the gradient", g, x.size());
      gradient_check_.after_call(g, true, "the gradient");
    } else if constexpr (has_complex_step) {
      const auto imaginary_part = [&](Index axis, double step) -> double {
        complex_x_ = x.template cast<std::complex<Real>>();
        complex_x_[axis].imag(static_cast<Real>(step));
        return std::imag(functor_(std::as_const(complex_x_)));
      };
      return complex_step_gradient(imaginary_part, may_call, g);
    }
    return true;
  }

  /// A Hessian may well be 0 at x0, so one that is not written is no error.
  THALWEG_DETAIL_INLINE auto& hessian(const Vector& x) {
    const Index n = x.size();
    const auto require_shape = [n](const auto& h) {
      require(h.rows() == n && h.cols() == n, "the Hessian is ", h.rows(), " x ", h.cols(),
              ", but x has length ", n);
    };
    if constexpr (has_dense_hessian) {
      auto& h = hessian_.matrix(n);
      h.setZero();
      Matrix::call(functor_, x, h);
      require_shape(h);
      hessian_.take_values();
    } else {
      if (sparse_.rows() != n) sparse_.resize(n, n);
      Matrix::call(functor_, x, sparse_);
      require_shape(sparse_);
      sparse_.makeCompressed();
      hessian_.assign(input_of(sparse_));
    }
    return hessian_;
  }

  void hessian_product(const Vector& x, const Vector& v, Vector& product) {
    product_check_.before_call(product);
    Product::call(functor_, x, v, product);
    check_length("the Hessian product", product, x.size());
    product_check_.after_call(product, true, "the Hessian product");
  }

 private:
  template <bool IsNeeded, class Type>
  using OnlyIf = std::conditional_t<IsNeeded, Type, Absent>;

  Functor functor_;
  WriteCheck gradient_check_;
  WriteCheck product_check_;
  OnlyIf<has_complex_step, Eigen::Matrix<std::complex<Real>, rows, 1>> complex_x_;
  OnlyIf<may_have_hessian && !has_dense_hessian, Sparse> sparse_;
  OnlyIf<may_have_hessian,
         std::conditional_t<has_dense_hessian, DenseHessian<Real, rows>, SparseHessian<Real>>>
      hessian_;
};

}  // namespace thalweg::detail
