#pragma once

// An iterative solve of a fixed-size system, on work space that the caller holds. It allocates
// nothing.

#include "thalweg/linear/driver.hpp"
#include "thalweg/operators/dense.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

template <class Real>
class FactorInverse final : public Preconditioner<Real> {
 public:
  FactorInverse(Index n, FunctionRef<void(const Real*, Real*)> inverse)
      : Preconditioner<Real>(PreconditionerTraits<Real>::strong("cholesky")),
        n_(n),
        inverse_(inverse) {}

  double apply(const Real* r, Real* z) override {
    inverse_(r, z);
    return dot(n_, r, z);
  }

 private:
  Index n_;
  FunctionRef<void(const Real*, Real*)> inverse_;
};

template <class Scalar>
SolveReport solve_small(MatrixLabel label, DenseView<Scalar> entries,
                        SmallPreconditioner<RealOf<Scalar>> choice, RealOf<Scalar>* room,
                        const SolveSettings& settings, const SolveTask<RealOf<Scalar>>& task) {
  using Real = RealOf<Scalar>;
  const auto vector = [&](int k) { return room + k * entries.rows * reals_in<Scalar>; };
  DenseOperator<Scalar> a(label, entries, Lifetime::borrow, settings.check, vector(5));
  const Structure<Real> structure(a);
  const auto drive = [&](Preconditioner<Real>&& preconditioner) {
    Preconditioning<Real> m(preconditioner);
    return run_method<Real>(
        {a, structure, m, {vector(0), vector(1), vector(2), vector(3)}, vector(4), settings, task});
  };
  if (choice.inverse) return drive(FactorInverse<Real>(a.size(), choice.inverse));
  return choice.uses_jacobi ? drive(JacobiPreconditioner<Real>(a, vector(6)))
                            : drive(IdentityPreconditioner<Real>(a.size()));
}

}  // namespace thalweg::detail
