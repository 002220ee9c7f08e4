#pragma once

// Minimisation in one variable. This header needs neither Eigen nor threads.

#include <type_traits>

#include "thalweg/scalar/minimize_scalar.hpp"

namespace thalweg {
namespace detail {

/// float if the function returns one.
template <class Function>
using ScalarOf =
    std::conditional_t<std::is_same_v<std::invoke_result_t<Function&, float>, float> &&
                           std::is_same_v<std::invoke_result_t<Function&, double>, float>,
                       float, double>;

template <class Real, class Function>
auto in_precision(Function& function) {
  static_assert(!std::is_same_v<std::decay_t<std::invoke_result_t<Function&, Real>>, long double>,
                "thalweg searches in float or double, and would round a long double in silence: "
                "return static_cast<double>(value) from the function");
  return [&](double x) { return static_cast<double>(function(static_cast<Real>(x))); };
}

template <class Function, class... Derivatives>
ScalarResult search_functions(const ScalarOptions& options, Function& f,
                              Derivatives&... derivatives) {
  using Real = ScalarOf<Function>;
  const auto value = in_precision<Real>(f);
  const auto search = [&](FunctionRef<double(double)> slope = {},
                          FunctionRef<double(double)> curvature = {}) {
    return search_scalar({value, slope, curvature, epsilon<Real>}, options, value);
  };
  return search(in_precision<Real>(derivatives)...);
}

}  // namespace detail

/// Minimises a function of one variable. An interval that is not closed is bracketed first.
template <class Function>
ScalarResult minimize_scalar(Function&& f, const ScalarOptions& options = {}) {
  return detail::search_functions(options, f);
}

/// The same with f', for bisection, secant and Newton.
template <class Function, class Slope>
ScalarResult minimize_scalar(Function&& f, Slope&& slope, const ScalarOptions& options) {
  return detail::search_functions(options, f, slope);
}

/// The same with f' and f'', for Newton.
template <class Function, class Slope, class Curvature>
ScalarResult minimize_scalar(Function&& f, Slope&& slope, Curvature&& curvature,
                             const ScalarOptions& options) {
  return detail::search_functions(options, f, slope, curvature);
}

}  // namespace thalweg
