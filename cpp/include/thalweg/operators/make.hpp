#pragma once

// Makes the right operator for a caller's arrays or product.

#include <functional>
#include <memory>

#include "thalweg/operators/complex_sparse.hpp"
#include "thalweg/operators/dense.hpp"
#include "thalweg/operators/sparse.hpp"
#include "thalweg/operators/stand_in.hpp"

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

/// Returns make(). If that rejects the matrix as asymmetric, returns stand_in() unless it is null.
template <class Make, class MakeStandIn>
auto symmetric_or(const Make& make, [[maybe_unused]] const MakeStandIn& stand_in) {
#ifdef THALWEG_DETAIL_EXCEPTIONS
  try {
    return make();
  } catch (const Asymmetric&) {
    if (auto matrix = stand_in()) return matrix;
    throw;
  }
#else
  return make();
#endif
}

/// Null if the asymmetry has no harmless reason.
template <class Scalar>
MatrixPointer<Scalar> sparse_stand_in(MatrixLabel label, CheckedRows<Scalar> given) {
  const CsrView<Scalar> a = given.view();
  const StandIn<CsrView<Scalar>> stand_in(label, a);
  if (!stand_in.is_justified()) return nullptr;
  Csr<Scalar> rows = Csr<Scalar>::with_pattern_of(a);
  std::fill(rows.offsets.begin(), rows.offsets.end(), 0);
  Index size = 0;
  stand_in.for_each([&](Index i, Index j, Scalar value) {
    rows.columns[size] = static_cast<Column>(j);
    rows.values[size] = value;
    rows.offsets[i + 1] = ++size;
  });
  for (Index i = 0; i < a.rows; ++i)
    rows.offsets[i + 1] = std::max(rows.offsets[i + 1], rows.offsets[i]);
  auto matrix = operator_from_rows(label, CheckedRows<Scalar>(std::move(rows)), false, false);
  matrix->stand_in_for(operator_from_rows(label, std::move(given), false, false),
                       stand_in.fixed_unknowns());
  return matrix;
}

template <class Scalar, class StorageIndex>
OperatorPointer<RealOf<Scalar>> make_sparse_operator(MatrixLabel label,
                                                     const SparseInput<Scalar, StorageIndex>& input,
                                                     Lifetime lifetime, bool check,
                                                     bool may_renumber) {
  const auto read = [&] { return CheckedRows<Scalar>(label.name, input, lifetime); };
  return symmetric_or([&] { return operator_from_rows(label, read(), check, may_renumber); },
                      [&] { return sparse_stand_in(label, read()); });
}

template <class Scalar>
OperatorPointer<RealOf<Scalar>> make_dense_operator(MatrixLabel label, DenseView<Scalar> a,
                                                    Lifetime lifetime, bool check) {
  using Dense =
      std::conditional_t<is_complex<Scalar>, DenseOperator<Scalar>, BatchDenseOperator<Scalar>>;
  const auto make = [&] { return std::make_unique<Dense>(label, a, lifetime, check); };
  return symmetric_or(make, [&]() -> std::unique_ptr<Dense> {
    const StandIn<DenseView<Scalar>> stand_in(label, a);
    if (!stand_in.is_justified()) return nullptr;
    Buffer<Scalar> values(a.rows * a.rows, Scalar{0});
    stand_in.for_each([&](Index i, Index j, Scalar value) { values[i * a.rows + j] = value; });
    auto matrix = std::make_unique<Dense>(label, DenseView<Scalar>{a.rows, a.rows, values.data()},
                                          Lifetime::copy, false);
    matrix->stand_in_for(std::make_unique<Dense>(label, a, lifetime, false),
                         stand_in.fixed_unknowns());
    return matrix;
  });
}

template <class Real>
class CallableOperator final : public Operator<Real> {
 public:
  CallableOperator(Index size, std::function<void(const Real*, Real*)> apply)
      : Operator<Real>(size), apply_(std::move(apply)) {}

  double apply(const Real* x, Real* y) override {
    apply_(x, y);
    return dot(this->size(), x, y);
  }

 private:
  std::function<void(const Real*, Real*)> apply_;
};

template <class Real>
OperatorPointer<Real> make_callable_operator(Index size,
                                             std::function<void(const Real*, Real*)> apply) {
  return std::make_unique<CallableOperator<Real>>(size, std::move(apply));
}

}  // namespace thalweg::detail
