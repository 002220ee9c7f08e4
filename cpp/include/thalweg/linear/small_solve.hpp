#pragma once

// A solve of a fixed-size system, on work space that the caller holds. It allocates nothing.

#include "thalweg/linear/driver.hpp"
#include "thalweg/operators/dense.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

template <class Scalar>
SolveReport solve_small(MatrixLabel label, DenseView<Scalar> entries, bool uses_jacobi,
                        RealOf<Scalar>* room, const SolveSettings& settings,
                        const SolveTask<RealOf<Scalar>>& task) {
  using Real = RealOf<Scalar>;
  const auto vector = [&](int k) { return room + k * entries.rows * reals_in<Scalar>; };
  DenseOperator<Scalar> a(label, entries, Lifetime::borrow, settings.check, vector(5));
  const Structure<Real> structure(a);
  const auto drive = [&](Preconditioner<Real>&& preconditioner) {
    Preconditioning<Real> m(preconditioner);
    return run_method<Real>(
        {a, structure, m, {vector(0), vector(1), vector(2), vector(3)}, vector(4), settings, task});
  };
  return uses_jacobi ? drive(JacobiPreconditioner<Real>(a, vector(6)))
                     : drive(IdentityPreconditioner<Real>(a.size()));
}

}  // namespace thalweg::detail
