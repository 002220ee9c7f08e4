#pragma once

// Linear least squares within bounds, for a large sparse A or an operator.

#include <algorithm>
#include <cmath>

#include "thalweg/bounded/projected_newton.hpp"
#include "thalweg/least_squares/bounded_residual.hpp"
#include "thalweg/least_squares/design.hpp"

namespace thalweg::detail {

/// A'A + damp^2 I
class NormalHessian final : public LargeHessian {
 public:
  NormalHessian(Design& a, double damp) : norms(a.cols()), a_(a), damp_(damp), q_(a.rows()) {
    diagonal.resize(a.cols());
    if (StoredDesign* stored = a.stored()) {
      stored->column_squares(diagonal.data());
      require(max_abs(a.cols(), diagonal.data()) < infinity, "A is too large to be squared");
      time_to_apply = stored->time_to_iterate();
      if (!stored->is_dense()) time_to_form = stored->time_to_form();
    } else {
      const auto transposed = [&](const double* y, double* x) { a.multiply_transposed(y, x); };
      estimate_column_squares(a.rows(), a.cols(), transposed, nullptr, diagonal.data());
    }
    for (Index j = 0; j < a.cols(); ++j) {
      norms[j] = std::sqrt(diagonal[j] += square(damp));
      if (diagonal[j] == 0) diagonal[j] = 1;
    }
  }

  double apply(const double* v, double* out) override {
    a_.multiply(v, q_.data());
    a_.multiply_transposed(q_.data(), out);
    const double curvature = dot(q_.size(), q_.data(), q_.data());
    if (damp_ == 0) return curvature;
    combine(a_.cols(), 1.0, out, square(damp_), v, out);
    return curvature + square(damp_) * dot(a_.cols(), v, v);
  }

  CsrView<double> form() override {
    return a_.stored()->normal_rows(Buffer<double>(a_.cols(), square(damp_)).data());
  }

  Buffer<double> norms;  ///< Of the columns, with the damping.

 private:
  Design& a_;
  double damp_;
  Buffer<double> q_;
};

/// It has the members of DenseBoundedFit.
template <class Real>
class SparseBoundedFit {
  NormalHessian h_;
  ProjectedNewton<Real> method_;

 public:
  SparseBoundedFit(Design& a, double damp)
      : h_(a, damp), method_(h_), residual(a, a.rows(), a.cols(), damp, h_.norms.data()) {}

  [[nodiscard]] const char* preconditioner() const {
    return method_.has_factor() ? Cholesky::name : Jacobi::name;
  }

  /// It stops once the open part of s is within `goal`, or is rounding error.
  void minimise(const Box& box, double* x, double goal, const BoxWatch& watch) {
    const auto pulls = [&](const double* at, double* w) {
      residual.move_to(at);
      copy(box.n, residual.s.data(), w);
    };
    const auto scaled_goal = [&](const double* at, const double* w) {
      const double rounding = normal_rounding_error(1, residual.terms(at));
      if (goal == 0) return rounding;
      const NormalNorms now = residual.open_norms(box, at, w);
      return now.plain <= goal ? infinity : goal / now.plain * now.scaled;
    };
    const BoxEnding ending = method_.minimise(box, x, pulls, scaled_goal, watch);
    if (ending != BoxEnding::optimal) residual.move_to(x);
  }

  BoundedResidual<Design> residual;
};

}  // namespace thalweg::detail
