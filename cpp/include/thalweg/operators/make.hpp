#pragma once

// Makes the right operator for a caller's arrays.

#include <memory>

#include "thalweg/operators/callable.hpp"
#include "thalweg/operators/complex_sparse.hpp"
#include "thalweg/operators/dense.hpp"
#include "thalweg/operators/sparse.hpp"

namespace thalweg::detail {

template <class Scalar>
using MatrixPointer = std::unique_ptr<LocalMatrix<RealOf<Scalar>>>;

template <class Scalar>
MatrixPointer<Scalar> operator_from_rows(MatrixLabel label, CheckedRows<Scalar> rows, bool check,
                                         [[maybe_unused]] bool may_renumber) {
  if constexpr (is_complex<Scalar>) {
    return std::make_unique<ComplexSparseOperator<RealOf<Scalar>>>(label, std::move(rows), check);
  } else {
    return std::make_unique<SparseOperator<Scalar>>(label, std::move(rows), check, may_renumber);
  }
}

template <class Scalar, class StorageIndex>
OperatorPointer<RealOf<Scalar>> make_sparse_operator(MatrixLabel label,
                                                     const SparseInput<Scalar, StorageIndex>& input,
                                                     Lifetime lifetime, bool check,
                                                     bool may_renumber) {
  return operator_from_rows(label, CheckedRows<Scalar>(label.name, input, lifetime), check,
                            may_renumber);
}

template <class Scalar>
OperatorPointer<RealOf<Scalar>> make_dense_operator(MatrixLabel label, DenseView<Scalar> a,
                                                    Lifetime lifetime, bool check) {
  if constexpr (is_complex<Scalar>) {
    return std::make_unique<DenseOperator<Scalar>>(label, a, lifetime, check);
  } else {
    return std::make_unique<BatchDenseOperator<Scalar>>(label, a, lifetime, check);
  }
}

template <class Real>
OperatorPointer<Real> make_callable_operator(Index size,
                                             std::function<void(const Real*, Real*)> apply) {
  return std::make_unique<CallableOperator<Real>>(size, std::move(apply));
}

}  // namespace thalweg::detail
