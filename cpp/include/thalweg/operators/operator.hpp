#pragma once

// What CG asks of a matrix. What only some matrices can do is in capabilities.hpp.

#include <memory>

#include "thalweg/core/space.hpp"

namespace thalweg::detail {

template <class Real>
class StoredOperator;

/// A symmetric linear map. Vectors hold size() reals: this process's share of a vector of space().
template <class Real>
class Operator : Pinned {
 public:
  explicit Operator(Index size, const Space& space = local_space()) : size_(size), space_(space) {}
  virtual ~Operator() = default;

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] const Space& space() const { return space_; }

  /// Null if only the product is known. Unlike as<>(), it needs no run-time type information.
  [[nodiscard]] StoredOperator<Real>* stored() const { return stored_; }

  /// y = Ax. Returns x'y over this process's entries.
  virtual double apply(const Real* x, Real* y) = 0;

  /// The same, but the operator may point `y` at a result of its own instead of copying that into
  /// `room`. It stays valid until the next call of this function.
  virtual double apply_or_lend(const Real* x, Real* room, const Real*& y) {
    y = room;
    return apply(x, room);
  }

  /// r = b - Ax, by which success is judged. A stored matrix uses every entry as the caller gave
  /// it, where apply() may read only one triangle, and sums in double precision.
  virtual void residual(const Real* b, const Real* x, Real* r) {
    apply(x, r);
    for (Index i = 0; i < size_; ++i) r[i] = b[i] - r[i];
  }

 private:
  friend StoredOperator<Real>;

  StoredOperator<Real>* stored_ = nullptr;
  Index size_;
  const Space& space_;
};

template <class Real>
using OperatorPointer = std::unique_ptr<Operator<Real>>;

}  // namespace thalweg::detail
