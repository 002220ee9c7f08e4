#pragma once

// The instantiations that thalweg::compiled holds, so that its users need not compile them.

#ifdef THALWEG_COMPILED

#include <Eigen/Core>

#include "thalweg/minimize/derivatives.hpp"
#include "thalweg/minimize/descent.hpp"
#include "thalweg/minimize/methods/table.hpp"
#include "thalweg/minimize/objective/hessian.hpp"

// src/minimize.cpp defines this as nothing, which turns the declarations into instantiations.
#ifndef THALWEG_DETAIL_MINIMIZE_EXTERN
#define THALWEG_DETAIL_MINIMIZE_EXTERN extern
#endif

namespace thalweg::detail {

#define THALWEG_DETAIL_DIRECTION(Method) \
  THALWEG_DETAIL_MINIMIZE_EXTERN template class DirectionSlot<Method, Eigen::VectorXd>;
THALWEG_DETAIL_DIRECTION(DefaultMethod)
THALWEG_DETAIL_FOR_EACH_METHOD(THALWEG_DETAIL_DIRECTION)
#undef THALWEG_DETAIL_DIRECTION

THALWEG_DETAIL_MINIMIZE_EXTERN template class Descent<Eigen::VectorXd>;
THALWEG_DETAIL_MINIMIZE_EXTERN template void Hessian<double>::assign(
    const SparseInput<double, int>&);
THALWEG_DETAIL_MINIMIZE_EXTERN template Point<Eigen::VectorXd> gradient_at(
    Problem<Eigen::VectorXd>&, const Eigen::VectorXd&, Differences);
THALWEG_DETAIL_MINIMIZE_EXTERN template Eigen::VectorXd hessian_product_at(
    Problem<Eigen::VectorXd>&, const Eigen::VectorXd&, const Eigen::VectorXd&);

}  // namespace thalweg::detail

#endif
