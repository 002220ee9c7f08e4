#pragma once

// The user's own product as an operator.

#include <functional>
#include <utility>

#include "thalweg/kernels/vectors.hpp"
#include "thalweg/operators/operator.hpp"

namespace thalweg::detail {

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

}  // namespace thalweg::detail
