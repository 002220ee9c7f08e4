#pragma once

// Finds out which derivatives a C++ functor has, and calls them.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <optional>
#include <type_traits>
#include <utility>

#include "thalweg/minimize/objective/functions.hpp"
#include "thalweg/minimize/objective/hessian.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/options.hpp"
#include "thalweg/runtime/memory_limit.hpp"

namespace thalweg::detail {

template <class Void, template <class...> class Expression, class... Types>
struct Detector : std::false_type {};
template <template <class...> class Expression, class... Types>
struct Detector<std::void_t<Expression<Types...>>, Expression, Types...> : std::true_type {};

template <template <class...> class Expression, class... Types>
using IsValid = Detector<void, Expression, Types...>;

template <class F, class V>
using GradientCall =
    decltype(std::declval<F&>().gradient(std::declval<const V&>(), std::declval<V&>()));
template <class F, class V, class H>
using HessianCall =
    decltype(std::declval<F&>().hessian(std::declval<const V&>(), std::declval<H&>()));
template <class F, class V>
using ProductCall = decltype(std::declval<F&>().hessian_product(
    std::declval<const V&>(), std::declval<const V&>(), std::declval<V&>()));
template <class F>
using ComplexStepMark =
    std::enable_if_t<std::is_same_v<decltype(std::decay_t<F>::gradient), ComplexStep>>;
template <class F>
using QuadraticMark = std::enable_if_t<std::decay_t<F>::is_quadratic>;

/// Presents a C++ functor as a Problem.
template <class Functor, class Vector>
class FunctorProblem final : public Problem<Vector>, Pinned {
  using Real = typename Vector::Scalar;
  static constexpr int rows = Vector::RowsAtCompileTime;
  using Dense = Eigen::Matrix<Real, rows, rows>;
  using Sparse = Eigen::SparseMatrix<Real>;
  using Complex = Eigen::Matrix<std::complex<Real>, rows, 1>;

  static constexpr bool fills_gradient = std::is_invocable_v<Functor&, const Vector&, Vector&>;
  static constexpr bool has_gradient = IsValid<GradientCall, Functor, Vector>::value;
  static constexpr bool has_complex_step = IsValid<ComplexStepMark, Functor>::value;
  static constexpr bool has_product = IsValid<ProductCall, Functor, Vector>::value;
  static constexpr bool has_dense = IsValid<HessianCall, Functor, Vector, Dense>::value;
  static constexpr bool has_hessian =
      std::disjunction_v<IsValid<HessianCall, Functor, Vector, Dense>,
                         IsValid<HessianCall, Functor, Vector, Sparse>>;

  static_assert(std::is_floating_point_v<Real> && Vector::ColsAtCompileTime == 1,
                "x0 must be a column vector of float or double");
  static_assert(std::disjunction_v<std::bool_constant<fills_gradient>,
                                   std::is_invocable<Functor&, const Vector&>>,
                "the objective must be callable as f(x, g), filling g, or as f(x)");

 public:
  FunctorProblem(Functor functor, [[maybe_unused]] Index n, const MinimizeOptions<Vector>& options)
      : functor_(std::forward<Functor>(functor)), options_(options) {
    this->gradient_source = fills_gradient     ? GradientSource::with_value
                            : has_gradient     ? GradientSource::separate
                            : has_complex_step ? GradientSource::complex_step
                                               : GradientSource::differences;
    this->has_dense_hessian = has_dense;
    this->is_quadratic = IsValid<QuadraticMark, Functor>::value;
    this->has_bounds = options.bounds.has_value();
    this->evaluate = [this](const Vector& x, Vector& g) { return call_value(x, g); };
    if constexpr (has_gradient) {
      this->gradient = [this](const Vector& x, Vector& g) {
        functor_.gradient(x, g);
        check_length("the gradient", g, x.size());
      };
    }
    if constexpr (has_complex_step) {
      complex_x_.resize(n);
      this->imaginary_part = [this](const Vector& x, Index axis, double step) -> double {
        complex_x_ = x.template cast<std::complex<Real>>();
        complex_x_[axis].imag(static_cast<Real>(step));
        return std::imag(functor_(std::as_const(complex_x_)));
      };
    }
    if constexpr (has_hessian) {
      hessian_.emplace(n);
      this->hessian = [this](const Vector& x) -> Hessian<Real>& { return call_hessian(x); };
    }
    if constexpr (has_product) {
      this->hessian_product = [this](const Vector& x, const Vector& v, Vector& product) {
        functor_.hessian_product(x, v, product);
        check_length("the Hessian product", product, x.size());
      };
    }
    if (options.preconditioner) {
      this->preconditioner = [this](const Vector& g, Vector& z) {
        options_.preconditioner(g, z);
        check_length("the preconditioned gradient", z, g.size());
      };
    }
  }

 private:
  double call_value(const Vector& x, [[maybe_unused]] Vector& g) {
    if constexpr (fills_gradient) {
      const auto value = static_cast<double>(functor_(x, g));
      check_length("the gradient", g, x.size());
      return value;
    } else {
      return static_cast<double>(functor_(x));
    }
  }

  Hessian<Real>& call_hessian(const Vector& x) {
    const Index n = x.size();
    if (matrix_.rows() != n) {
      if (has_dense)
        require_memory(square(static_cast<double>(n)) * sizeof(Real), "a dense Hessian", n,
                       "give a sparse one, or products");
      matrix_.resize(n, n);
    }
    if constexpr (has_dense) matrix_.setZero();
    functor_.hessian(x, matrix_);
    require(matrix_.rows() == n && matrix_.cols() == n, "the Hessian is ", matrix_.rows(), " x ",
            matrix_.cols(), ", but x has length ", n);
    if constexpr (has_dense) {
      hessian_->assign(matrix_.data());
    } else {
      matrix_.makeCompressed();
      hessian_->assign(SparseInput<Real, int>{n, n, matrix_.outerIndexPtr(),
                                              matrix_.innerIndexPtr(), matrix_.valuePtr(),
                                              matrix_.nonZeros()});
    }
    return *hessian_;
  }

  static void check_length(const char* name, Vector& vector, Index n) {
    const Index length = vector.size();
    if (length == n) return;
    vector.resize(n);
    reject(name, " has length ", length, ", but x has ", n);
  }

  Functor functor_;
  const MinimizeOptions<Vector>& options_;
  std::conditional_t<has_dense, Dense, std::conditional_t<has_hessian, Sparse, Absent>> matrix_;
  std::conditional_t<has_complex_step, Complex, Absent> complex_x_;
  std::conditional_t<has_hessian, std::optional<Hessian<Real>>, Absent> hessian_;
};

}  // namespace thalweg::detail
