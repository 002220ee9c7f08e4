#pragma once

// The forms in which C++ callers give an objective.
//
// An objective is callable as f(x, g), which returns the value and fills the gradient, or as f(x).
// It may also have the members gradient(x, g), hessian(x, H) and hessian_product(x, v, Hv), where H
// is a dense matrix or an Eigen::SparseMatrix. Each may return its result instead of filling its
// last argument. The with_ functions add those to a lambda.

#include <Eigen/Core>
#include <type_traits>
#include <utility>

#include "thalweg/core/errors.hpp"
#include "thalweg/minimize/objective/signatures.hpp"

namespace thalweg {
namespace detail {

template <class Value, class Gradient = Absent, class Hessian = Absent, class Product = Absent>
struct Functions {
  Value value;
  Gradient gradient;
  Hessian hessian;
  Product hessian_product;

  template <class... Arguments>
  auto operator()(Arguments&&... arguments) -> std::invoke_result_t<Value&, Arguments...> {
    return value(std::forward<Arguments>(arguments)...);
  }
  template <class... Arguments>
  auto operator()(Arguments&&... arguments) const
      -> std::invoke_result_t<const Value&, Arguments...> {
    return value(std::forward<Arguments>(arguments)...);
  }
};

template <class V, class G, class H, class P>
Functions<V, G, H, P> bundle(V value, G gradient, H hessian, P product) {
  static_assert(!is_valid<CopiesOutput, V>,
                "the objective takes its gradient by value, so its work is lost; write "
                "f(const Vector& x, Vector& g)");
  return {std::move(value), std::move(gradient), std::move(hessian), std::move(product)};
}

template <class Value>
Functions<Value> as_functions(Value value) {
  return {std::move(value), {}, {}, {}};
}

template <class... Parts>
Functions<Parts...> as_functions(Functions<Parts...> functions) {
  return functions;
}

/// Which derivatives the with_ functions have added.
struct GivenDerivatives {
  bool gradient = false;
  bool hessian = false;
  bool product = false;
};

template <class F>
inline constexpr GivenDerivatives given_to{};

template <class V, class G, class H, class P>
inline constexpr GivenDerivatives given_to<Functions<V, G, H, P>>{
    !std::is_same_v<G, Absent>, !std::is_same_v<H, Absent>, !std::is_same_v<P, Absent>};

/// Stands for a gradient by complex steps.
struct ComplexStep {};

}  // namespace detail

/// Adds gradient(x, g) to f(x). Step rules that need only values then save its cost.
template <class F, class Gradient>
auto with_gradient(F f, Gradient gradient) {
  auto all = detail::as_functions(std::move(f));
  return detail::bundle(std::move(all.value), std::move(gradient), std::move(all.hessian),
                        std::move(all.hessian_product));
}

/// Takes the gradient of an analytic f(x) by complex steps, exact to rounding. `f` must also accept
/// a vector of complex numbers.
template <class F>
auto with_complex_step(F f) {
  return with_gradient(std::move(f), detail::ComplexStep{});
}

template <class F, class Hessian>
auto with_hessian(F f, Hessian hessian) {
  auto all = detail::as_functions(std::move(f));
  return detail::bundle(std::move(all.value), std::move(all.gradient), std::move(hessian),
                        std::move(all.hessian_product));
}

template <class F, class Product>
auto with_hessian_product(F f, Product product) {
  auto all = detail::as_functions(std::move(f));
  return detail::bundle(std::move(all.value), std::move(all.gradient), std::move(all.hessian),
                        std::move(product));
}

/// x'Ax / 2 - b'x + c, for a symmetric A, dense or sparse. It brings its derivatives and exact
/// steps.
template <class Matrix, class Vector>
struct Quadratic {
  using Real = typename Vector::Scalar;
  static constexpr bool is_quadratic = true;

  Matrix a;
  Vector b;
  Real c;

  // NOLINTNEXTLINE(performance-unnecessary-value-param): Eigen 3.4 moves only dense matrices.
  Quadratic(typename Matrix::PlainObject matrix, typename Vector::PlainObject linear,
            Real constant = 0)
      : a(std::move(matrix)), b(std::move(linear)), c(constant) {
    detail::require(a.rows() == b.size() && a.cols() == b.size(), "A is ", a.rows(), " x ",
                    a.cols(), ", but b has length ", b.size());
  }

  Real operator()(const Vector& x, Vector& g) const {
    detail::require(x.size() == b.size(), "x has length ", x.size(), ", but b has ", b.size());
    g.noalias() = a * x;
    g -= b;
    return x.dot(g - b) / 2 + c;
  }

  template <class H,
            std::enable_if_t<std::is_same_v<typename H::StorageKind, typename Matrix::StorageKind>,
                             int> = 0>
  void hessian(const Vector& /*x*/, H& h) const {
    h = a;
  }

  void hessian_product(const Vector& /*x*/, const Vector& v, Vector& product) const {
    product.noalias() = a * v;
  }
};

template <class Matrix, class Vector, class... Constant>
Quadratic(Matrix, Vector, Constant...)
    -> Quadratic<typename Matrix::PlainObject, typename Vector::PlainObject>;

}  // namespace thalweg
