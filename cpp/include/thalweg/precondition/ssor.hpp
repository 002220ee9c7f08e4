#pragma once

// The SSOR preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Symmetric successive over-relaxation; omega = 1 is symmetric Gauss-Seidel.
struct Ssor {
  static constexpr const char* name = "ssor";

  double omega = 1;
};

namespace detail {
template <class Visit>
void for_each_option(Ssor& options, const Visit& visit) {
  visit("omega", options.omega);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include "thalweg/precondition/threaded_triangular.hpp"

namespace thalweg::detail {

template <class Real>
class SsorPreconditioner final : public TriangularPreconditioner<Real> {
 public:
  SsorPreconditioner(Operator<Real>& a, double omega)
      : TriangularPreconditioner<Real>(Ssor::name, a, 0), omega_(omega) {
    update(a);
  }

  void update(Operator<Real>& given) override {
    const CsrView<double> a = matrix_for(given, Ssor::name).entries();
    Buffer<double> pivots(a.rows);
    Csr<double>& u = this->u_;
    const Buffer<double> diagonal = load_upper(a, u);
    for (Index i = 0; i < a.rows; ++i) {
      pivots[i] = diagonal[i] / (omega_ * (2 - omega_));
      for (Index k = u.offsets[i]; k < u.offsets[i + 1]; ++k) u.values[k] *= omega_ / diagonal[i];
    }
    this->keep(pivots);
  }

 private:
  double omega_;
};

inline double relax_on_subdomains(const CsrView<double>& lower, const Subdomains& /*subdomains*/,
                                  double omega, double* l, double* pivots) {
  rescale(lower.nonzeros(), omega, lower.values, l);
  std::fill_n(pivots, lower.rows, 1 / (omega * (2 - omega)));
  return 0;
}

template <class Real>
Recipe<Real> recipe_for(Ssor options) {
  require(options.omega > 0 && options.omega < 2, "omega must lie between 0 and 2, but is ",
          options.omega);
  return {[=](Operator<Real>& a) -> PreconditionerPointer<Real> {
    if (auto threaded = try_threaded(a, {Ssor::name, relax_on_subdomains, 0, options.omega}))
      return threaded;
    return std::make_unique<SsorPreconditioner<Real>>(a, options.omega);
  }};
}

}  // namespace thalweg::detail

#endif
