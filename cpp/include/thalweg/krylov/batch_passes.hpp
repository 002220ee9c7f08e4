#pragma once

// The vector passes of CG on a batch.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/krylov/recurrence.hpp"
#include "thalweg/operators/capabilities.hpp"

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
  BatchPasses(Index n, BatchOperator<Real>& a, BatchPreconditioner<Real>& m,
              BatchVectors<Real>& vectors)
      : a_(a), m_(m), core_(as<SinglePrecisionCore<Real>>(m)), n_(n), v_(vectors) {
    if (core_ != nullptr) ports_ = core_->ports();
    scale_.fill(1);
  }

  /// x = 0 and p = M^-1 r. Returns r'M^-1 r.
  LaneSums start() {
    set_zero(lanes * n_, v_.x.data());
    if (!ports_) return m_.apply_batch(v_.r.data(), v_.p.data(), lanes);
    set_zero(lanes * n_, v_.narrow_p.data());
    convert_weighted(n_, lanes, ports_->weights, 1 / ports_->unit, v_.r.data(), ports_->input);
    const LaneSums rho = precondition();
    advance({}, rho);
    return rho;
  }

  /// Returns p'Ap.
  LaneSums measure_curvature() {
    if (!ports_) return a_.apply_batch(v_.p.data(), v_.q.data());
    LaneSums curvature = a_.apply_widening(v_.narrow_p.data(), v_.q.data());
    for (Index k = 0; k < lanes; ++k) curvature[k] = curvature[k] * scale_[k] * scale_[k];
    return curvature;
  }

  /// Whether the rounding of a stored direction could account for this much curvature. It adds
  /// about epsilon^2 p'W^-2 p, as the weights scale A to a unit diagonal.
  [[nodiscard]] bool is_lost_in_rounding(Index k, double curvature) const {
    constexpr double margin = 100;
    return ports_ && curvature <= margin * square(epsilon<float>) * stored_squares_[k] *
                                      square(scale_[k] / ports_->unit);
  }

  /// r -= alpha Ap. Returns r'r.
  LaneSums update_residual(const LaneSums& alpha) {
    for (Index k = 0; k < lanes; ++k) move_.step[k] = static_cast<Real>(alpha[k] * scale_[k]);
    const auto sums = batch_update_residual<Real>(
        n_, move_.step.data(), v_.q.data(),
        ports_ ? weighted(ports_->input) : Weighted<Real, float>{nullptr, m_.traits().weights},
        v_.r.data());
    LaneSums squares{};
    std::copy_n(sums.begin(), lanes, squares.begin());
    std::copy_n(sums.begin() + lanes, lanes, weighted_squares_.begin());
    return squares;
  }

  /// Returns r'M^-1 r.
  LaneSums precondition() {
    if (is_diagonal()) return weighted_squares_;
    if (!ports_) return m_.apply_batch(v_.r.data(), v_.q.data(), lanes);
    LaneSums rho = core_->apply_core();
    for (double& sum : rho) sum *= square(ports_->unit);
    return rho;
  }

  /// x += alpha p, with the last alpha, then p = M^-1 r + beta p. `rho` is r'M^-1 r.
  void advance(const LaneSums& beta, const LaneSums& rho) {
    for (Index k = 0; k < lanes; ++k) {
      const double unit = ports_ ? ports_->unit : 1;
      const double size = ports_ && rho[k] > 0 ? std::sqrt(rho[k]) : unit;
      move_.gain[k] = static_cast<Real>(unit / size);
      move_.carry[k] = static_cast<Real>(beta[k] * (scale_[k] / (unit * size)));
      scale_[k] = unit * size;
    }
    if (ports_) {
      stored_squares_ = batch_move<Real, float>(n_, move_, weighted(ports_->output), v_.x.data(),
                                                v_.narrow_p.data());
    } else {
      const Real* z = is_diagonal() ? v_.r.data() : v_.q.data();
      batch_move<Real, Real>(n_, move_, {z, m_.traits().weights}, v_.x.data(), v_.p.data());
    }
  }

 private:
  [[nodiscard]] bool is_diagonal() const {
    return m_.traits().form == PreconditionerForm::diagonal;
  }

  template <class Stored>
  [[nodiscard]] Weighted<Real, Stored> weighted(Stored* values) const {
    return {values, ports_->weights, static_cast<Real>(1 / ports_->unit)};
  }

  BatchOperator<Real>& a_;
  BatchPreconditioner<Real>& m_;
  SinglePrecisionCore<Real>* core_;
  std::optional<typename SinglePrecisionCore<Real>::Ports> ports_;
  Index n_;
  BatchVectors<Real>& v_;
  BatchMove<Real> move_{};
  LaneSums scale_{};  ///< A direction over its stored entries.
  LaneSums stored_squares_{};
  LaneSums weighted_squares_{};
};

}  // namespace thalweg::detail
