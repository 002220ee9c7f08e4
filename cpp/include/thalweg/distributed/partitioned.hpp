#pragma once

// What a matrix whose rows are spread over processes offers to its preconditioners.

#include "thalweg/distributed/halo.hpp"
#include "thalweg/operators/capabilities.hpp"
#include "thalweg/operators/given_rows.hpp"

namespace thalweg::detail {

template <class Real>
class Partitioned : public StoredOperator<Real> {
 public:
  using StoredOperator<Real>::StoredOperator;

  /// Its items are the unknowns, which may be complex.
  [[nodiscard]] virtual const Halo& halo() const = 0;

  /// The square block of the unknowns that this process holds.
  virtual LocalMatrix<Real>& local_block() = 0;

  /// Without the anchors.
  virtual GivenRows rows() = 0;
};

}  // namespace thalweg::detail
