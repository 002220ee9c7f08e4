#pragma once

// The standard errors of a sparse fit, from the selected inverse of J'J.

#include <algorithm>
#include <cmath>
#include <memory>
#include <numeric>

#include "thalweg/direct/selected_inverse.hpp"
#include "thalweg/least_squares/normal_product.hpp"
#include "thalweg/least_squares/scatter.hpp"

namespace thalweg::detail {

/// J'J with a unit diagonal, over the parameters that have an effect and are not on a bound. The
/// others stand alone.
template <class Real>
class ScaledInformation {
 public:
  ScaledInformation(const CsrView<Real>& j, const std::vector<Index>& on_bound)
      : units(j.cols, 0.0) {
    constexpr double bytes_per_entry = 40;
    double terms = 0;
    for (Index i = 0; i < j.rows; ++i) terms += square(static_cast<double>(j.length(i)));
    if (!fits_in_memory(bytes_per_entry * std::min(terms, square(static_cast<double>(j.cols)))))
      fail<TooLarge>("J'J will not fit in memory");
    for (Index k = 0; k < j.nonzeros(); ++k) units[j.columns[k]] += square(j.values[k]);
    for (double& unit : units) unit = unit > 0 ? 1 / std::sqrt(unit) : 0;
    for (const Index k : on_bound) units[k] = 0;
    Buffer<Real> values(j.nonzeros());
    for (Index k = 0; k < j.nonzeros(); ++k) values[k] = j.values[k] * units[j.columns[k]];
    const CsrView<Real> scaled{j.rows, j.cols, j.offsets, j.columns, values.data()};
    const Csr<Real> transposed = transpose(scaled);
    Buffer<double> alone(j.cols);
    for (Index k = 0; k < j.cols; ++k) alone[k] = units[k] == 0 ? 1 : 0;
    product_.emplace(scaled, transposed.view(), unlimited);
    product_->fill(scaled, transposed.view(), nullptr, alone.data());
    factor_ = SparseCholesky<Real>::analyse(product_->view());
    if (!factor_) fail<TooLarge>("the factor of J'J will not fit in memory");
  }

  /// The diagonal of the inverse of the shifted matrix. False if that is not definite.
  bool invert(double shift, Buffer<double>& diagonal) {
    if (!factor_->factorise(product_->view(), shift)) return false;
    const auto& old_of = factor_->tree()->numbering.old_of;
    for_each_inverse_front<Real>(*factor_, [&](const Front& front, const Real* const* z, Column*) {
      for (Index k = 0; k < front.unknowns; ++k)
        diagonal[old_of[front.first + k]] = square(factor_->scale(front.first + k)) * z[k][k];
    });
    return true;
  }

  Buffer<double> units;  ///< The inverse norms of the columns, or 0.

 private:
  std::optional<NormalProduct> product_;
  std::unique_ptr<SparseCholesky<Real>> factor_;
};

/// Sets the errors of all parameters: NaN on a bound, and infinite where the data leave one free.
///
/// Z = (J'J + shift I)^-1 exists whatever the rank. Z(k, k) grows as 1 / shift if parameter k takes
/// part in a null vector, and otherwise does not depend on the shift. The trace of shift Z is the
/// number of null vectors, which take no degrees of freedom from the residuals.
template <class Real>
void find_standard_errors(const CsrView<Real>& j, const Scatter& scatter, double* errors) {
  constexpr double least_shift = 1e-14;  // It stands just above the rounding of J'J.
  constexpr double growth = 10;
  constexpr double most_change = 0.1;
  const Index n = j.cols;
  require(max_abs(j.nonzeros(), j.values) < infinity, "the Jacobian must be finite");
  for (const Index k : scatter.on_bound)
    require(k >= 0 && k < n, "the Jacobian is not that of the fit");
  Buffer<double> z(n);
  Buffer<double> damped(n);
  const auto trace = [](const Buffer<double>& d) {
    return std::accumulate(d.begin(), d.end(), 0.0);
  };
  with_team_for(j.nonzeros(), [&] {
    ScaledInformation<Real> information(j, scatter.on_bound);
    double shift = least_shift;
    while (shift < 1 && !information.invert(shift, z)) shift *= growth;
    require(shift < 1, "the Jacobian is too large to be squared");
    // The trace bounds the inverse of the least eigenvalue, and so any change in Z.
    if (growth * shift * trace(z) < most_change || !information.invert(growth * shift, damped))
      copy(n, z.data(), damped.data());
    const auto unused = std::count(information.units.begin(), information.units.end(), 0.0) -
                        static_cast<Index>(scatter.on_bound.size());
    const double nullity = std::round(growth * shift * trace(damped)) + static_cast<double>(unused);
    const auto freedom = static_cast<double>(scatter.freedom);
    const double variance = scatter.variance * (freedom > 0 ? freedom / (freedom + nullity) : 1);
    for (Index k = 0; k < n; ++k) {
      const bool is_determined = information.units[k] > 0 && damped[k] > (1 - most_change) * z[k];
      errors[k] = is_determined ? information.units[k] * std::sqrt(variance * z[k]) : infinity;
    }
  });
  for (const Index k : scatter.on_bound) errors[k] = not_a_number;
}

}  // namespace thalweg::detail
