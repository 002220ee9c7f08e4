#pragma once

// The standard errors of a fit, also where it is too large for a covariance.

#include <Eigen/Core>
#include <vector>

#include "thalweg/least_squares.hpp"
#include "thalweg/least_squares/sparse_errors.hpp"

namespace thalweg {

/// Those of all parameters, with NaN for one on its bound. A sparse fit that has no covariance
/// takes a factorisation of J'J and its selected inverse, and gives infinity for a parameter that
/// the data do not determine. Any other fit without a covariance is an error.
template <int M, int N>
Eigen::VectorXd standard_errors(const LeastSquaresResult<M, N>& fit) {
  using namespace detail;
  if (fit.covariance.success()) return fit.covariance.standard_errors();
  require(fit.scatter && fit.sparse_jacobian,
          "there are no standard errors: ", fit.covariance.message());
  using Real = typename decltype(fit.residuals)::Scalar;
  const CheckedRows<Real> rows("the Jacobian", input_of(*fit.sparse_jacobian), Lifetime::borrow);
  Eigen::VectorXd errors(rows.view().cols);
  find_standard_errors(rows.view(), *fit.scatter, errors.data());
  return errors;
}

/// Those of the chosen parameters.
template <int M, int N>
Eigen::VectorXd standard_errors(const LeastSquaresResult<M, N>& fit,
                                const std::vector<Index>& parameters) {
  for (const Index k : parameters)
    detail::require(k >= 0 && k < fit.x.size(), "there is no parameter ", k, " among ",
                    fit.x.size());
  return standard_errors(fit)(parameters);
}

}  // namespace thalweg
