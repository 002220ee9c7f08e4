#pragma once

// The current x of a solve, its true residual, and the best x so far.

#include <algorithm>

#include "thalweg/linear/task.hpp"
#include "thalweg/operators/operator.hpp"

namespace thalweg::detail {

template <class Real>
class LinearIterate {
 public:
  /// Loads the start. `r` gets the residual over residual().unit; `spare` is written only when a
  /// solve runs into trouble.
  LinearIterate(Operator<Real>& a, const SolveTask<Real>& task, Real* r, Real* spare)
      : a_(a), n_(a.size()), b_(task.b), x0_(task.x0), x_(task.x), r_(r), spare_(spare) {
    residual_ = rhs_ = normalise(a.space(), n_, b_, r_);
    if (rhs_.norm() == 0 || !rhs_.is_finite()) x0_ = nullptr;
    load_start();
    if (rhs_.is_finite() && a.space().any(x0_ != nullptr)) recompute_residual();
    best_norm_ = residual_.norm();
  }

  [[nodiscard]] Real* x() const { return x_; }
  [[nodiscard]] const Scaled& rhs() const { return rhs_; }

  /// As last recomputed.
  [[nodiscard]] const Scaled& residual() const { return residual_; }
  [[nodiscard]] double best_norm() const { return best_norm_; }

  void recompute_residual() {
    a_.residual(b_, x_, r_);
    residual_ = normalise(a_.space(), n_, r_, r_);
    // An empty column of A would hide an overflow in x.
    if (has_overflowed()) residual_.squares = infinity;
  }

  void keep_as_best() {
    copy(n_, x_, spare_);
    best_norm_ = residual_.norm();
    has_best_ = true;
  }

  /// Goes back to the point with the least true residual. It leaves r as it is.
  void return_to_best() {
    if (best_norm_ < residual_.norm()) {
      if (has_best_) {
        copy(n_, spare_, x_);
      } else {
        load_start();
      }
      residual_ = {best_norm_, 1};
    }
    if (has_overflowed()) {
      set_zero(n_, x_);
      residual_ = {rhs_.norm(), 1};
    }
  }

 private:
  [[nodiscard]] bool has_overflowed() const {
    return a_.space().largest(max_abs(n_, x_)) == infinity;
  }

  void load_start() {
    if (x0_ != nullptr) {
      copy(n_, x0_, x_);
    } else {
      set_zero(n_, x_);
    }
  }

  Operator<Real>& a_;
  Index n_;
  const Real* b_;
  const Real* x0_;
  Real* x_;
  Real* r_;
  Real* spare_;
  Scaled rhs_;
  Scaled residual_;
  double best_norm_;
  bool has_best_ = false;  ///< Otherwise the start is the best.
};

}  // namespace thalweg::detail
