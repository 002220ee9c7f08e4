#pragma once

// The descent loop over a problem and a method that are known only at run time. Python runs it, and
// thalweg::compiled holds it, so that its users need not compile it.

#include <Eigen/Core>

#include "thalweg/minimize/descent.hpp"
#include "thalweg/minimize/gradient_check.hpp"
#include "thalweg/minimize/methods/table.hpp"
#include "thalweg/minimize/objective/sparse_hessian.hpp"

namespace thalweg::detail {

using DynamicProblem = AnyProblem<Eigen::VectorXd>;
using DynamicDirection = DirectionOf<AnyMethod, DynamicProblem>;
using DynamicDescent = Descent<DynamicProblem, DynamicDirection>;

#ifdef THALWEG_COMPILED

template <class Vector>
inline constexpr bool has_compiled_descent = std::is_same_v<Vector, Eigen::VectorXd>;

// src/minimize.cpp defines this as nothing, which turns the declarations into instantiations.
#ifndef THALWEG_DETAIL_MINIMIZE_EXTERN
#define THALWEG_DETAIL_MINIMIZE_EXTERN extern
#endif

THALWEG_DETAIL_MINIMIZE_EXTERN template class DirectionOf<AnyMethod, DynamicProblem>;
THALWEG_DETAIL_MINIMIZE_EXTERN template class Descent<DynamicProblem, DynamicDirection>;
THALWEG_DETAIL_MINIMIZE_EXTERN template class SparseHessian<double>;
THALWEG_DETAIL_MINIMIZE_EXTERN template void SparseHessian<double>::assign(
    const SparseInput<double, int>&);
THALWEG_DETAIL_MINIMIZE_EXTERN template Point<Eigen::VectorXd> gradient_at(DynamicProblem&,
                                                                           const Eigen::VectorXd&,
                                                                           Differences);
THALWEG_DETAIL_MINIMIZE_EXTERN template Eigen::VectorXd hessian_product_at(DynamicProblem&,
                                                                           const Eigen::VectorXd&,
                                                                           const Eigen::VectorXd&);

#else

template <class Vector>
inline constexpr bool has_compiled_descent = false;

#endif

template <class Method, class Vector>
using MethodToCompile = std::conditional_t<has_compiled_descent<Vector>, AnyMethod, Method>;

}  // namespace thalweg::detail
