#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/operators/operator.hpp"

namespace thalweg::detail {

/// Those that are never written take no memory.
template <class Real>
struct BatchVectors {
  Buffer<Real> x;
  Buffer<Real> r;
  Buffer<Real> p;
  Buffer<Real> q;
  Buffer<float> narrow_p;

  void resize(Index n) {
    for (Buffer<Real>* batch : {&x, &r, &p, &q}) batch->resize(lanes * n);
    narrow_p.resize(lanes * n);
  }
};

/// The passes of CG over a batch, fused as far as the preconditioner allows.
///
/// If it works in single precision, the directions are stored so too, each over a scale of its own.
/// That rounds them no more than it already has. Accuracy is kept, since x and r move along the
/// same rounded direction in full precision.
template <class Real>
class BatchPasses {
 public:
  BatchPasses(Operator<Real>& a, Preconditioner<Real>& m, BatchVectors<Real>& vectors)
      : a_(a), m_(m), form_(m.single_precision_form()), n_(a.size()), v_(vectors) {
    scale_.fill(1);
  }

  /// x = 0 and p = M^-1 r. Returns r'M^-1 r.
  LaneSums start() {
    set_zero(lanes * n_, v_.x.data());
    if (!form_) return m_.apply_batch(v_.r.data(), v_.p.data(), lanes);
    set_zero(lanes * n_, v_.narrow_p.data());
    convert_weighted(n_, lanes, form_->weights, 1 / form_->unit, v_.r.data(), form_->input);
    const LaneSums rho = precondition();
    advance({}, rho);
    return rho;
  }

  /// Returns p'Ap.
  LaneSums measure_curvature() {
    if (!form_) return a_.apply_batch(v_.p.data(), v_.q.data(), lanes);
    LaneSums curvature = a_.apply_widening(v_.narrow_p.data(), v_.q.data());
    for (Index k = 0; k < lanes; ++k) curvature[k] = curvature[k] * scale_[k] * scale_[k];
    return curvature;
  }

  /// Whether the rounding of a stored direction could account for this much curvature. It adds
  /// about epsilon^2 p'W^-2 p, as the weights scale A to a unit diagonal.
  [[nodiscard]] bool is_lost_in_rounding(Index k, double curvature) const {
    return form_ && curvature <= 100 * square(epsilon<float>) * stored_squares_[k] *
                                     square(scale_[k] / form_->unit);
  }

  /// r -= alpha Ap. Returns r'r.
  LaneSums update_residual(const LaneSums& alpha) {
    for (Index k = 0; k < lanes; ++k) move_.step[k] = static_cast<Real>(alpha[k] * scale_[k]);
    const auto sums = batch_update_residual<Real>(
        n_, move_.step.data(), v_.q.data(),
        form_ ? weighted(form_->input) : Weighted<Real, float>{nullptr, m_.weights()}, v_.r.data());
    LaneSums squares{};
    std::copy_n(sums.begin(), lanes, squares.begin());
    std::copy_n(sums.begin() + lanes, lanes, weighted_squares_.begin());
    return squares;
  }

  /// Returns r'M^-1 r.
  LaneSums precondition() {
    if (m_.is_diagonal()) return weighted_squares_;
    if (!form_) return m_.apply_batch(v_.r.data(), v_.q.data(), lanes);
    LaneSums rho = form_->apply();
    for (double& sum : rho) sum *= square(form_->unit);
    return rho;
  }

  /// x += alpha p, with the last alpha, then p = M^-1 r + beta p. `rho` is r'M^-1 r.
  void advance(const LaneSums& beta, const LaneSums& rho) {
    for (Index k = 0; k < lanes; ++k) {
      const double unit = form_ ? form_->unit : 1;
      const double size = form_ && rho[k] > 0 ? std::sqrt(rho[k]) : unit;
      move_.gain[k] = static_cast<Real>(unit / size);
      move_.carry[k] = static_cast<Real>(beta[k] * (scale_[k] / (unit * size)));
      scale_[k] = unit * size;
    }
    if (form_) {
      stored_squares_ = batch_move<Real, float>(n_, move_, weighted(form_->output), v_.x.data(),
                                                v_.narrow_p.data());
    } else {
      const Real* z = m_.is_diagonal() ? v_.r.data() : v_.q.data();
      batch_move<Real, Real>(n_, move_, {z, m_.weights()}, v_.x.data(), v_.p.data());
    }
  }

 private:
  template <class Stored>
  [[nodiscard]] Weighted<Real, Stored> weighted(Stored* values) const {
    return {values, form_->weights, static_cast<Real>(1 / form_->unit)};
  }

  Operator<Real>& a_;
  Preconditioner<Real>& m_;
  std::optional<SinglePrecisionForm<Real>> form_;
  Index n_;
  BatchVectors<Real>& v_;
  BatchMove<Real> move_{};
  LaneSums scale_{};  ///< A direction over its stored entries.
  LaneSums stored_squares_{};
  LaneSums weighted_squares_{};
};

}  // namespace thalweg::detail
