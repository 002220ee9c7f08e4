#pragma once

// The vectors of CG on `lanes` systems, which share each pass over the matrix and over M.

#include <cmath>

#include "thalweg/krylov/cg.hpp"
#include "thalweg/krylov/preconditioner.hpp"
#include "thalweg/operators/capabilities.hpp"

namespace thalweg::detail {

/// A number for each system, with the arithmetic that CG's coefficients need.
struct PerLane : LaneSums {
  template <class Function>
  static PerLane of(const Function& value) {
    PerLane all;
    for (Index k = 0; k < lanes; ++k) all[k] = value(k);
    return all;
  }

  PerLane operator+(const PerLane& b) const {
    return of([&](Index k) { return (*this)[k] + b[k]; });
  }
  PerLane operator*(const PerLane& b) const {
    return of([&](Index k) { return (*this)[k] * b[k]; });
  }
  PerLane operator/(const PerLane& b) const {
    return of([&](Index k) { return (*this)[k] / b[k]; });
  }
};

inline CgState<> lane_of(const CgState<PerLane>& s, Index k) {
  return {s.rho[k],  s.direction_squares[k], s.curvature[k], s.alpha[k],
          s.beta[k], s.residual_squares[k],  s.steps};
}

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

/// As CgSpace, from x = 0. A system that is not active stands still.
///
/// If M works in single precision, the directions are stored so too, each over a scale of its own.
/// That rounds them no more than M already has. Accuracy is kept, since x and r move along the same
/// rounded direction in full precision.
template <class Real>
class BatchSpace {
 public:
  /// `squares` are the r'r at the start, and `goals` those at which the runs end.
  BatchSpace(Index n, BatchVectors<Real>& vectors, const LaneSums& squares, const LaneSums& goals)
      : n_(n), v_(vectors), goals_(goals), rr_{squares} {
    scale_.fill(1);
  }

  void set_active(Index k, bool is_active) { is_active_[k] = is_active; }

  PerLane start(BatchPreconditioner<Real>& m) {
    traits_ = &m.traits();
    core_ = as<SinglePrecisionCore<Real>>(m);
    set_zero(lanes * n_, v_.x.data());
    if (core_ == nullptr) return {m.apply_batch(v_.r.data(), v_.p.data(), lanes)};
    ports_ = core_->ports();
    set_zero(lanes * n_, v_.narrow_p.data());
    convert_weighted(n_, lanes, ports_.weights, 1 / ports_.unit, v_.r.data(), ports_.input);
    rz_ = precondition(m);
    update_solution_and_direction({}, {});
    return rz_;
  }

  /// Gives 0 for a curvature that the rounding of a stored direction could account for. That adds
  /// about epsilon^2 p'W^-2 p, as the weights scale A to a unit diagonal.
  PerLane multiply(BatchOperator<Real>& a) {
    if (core_ == nullptr) return {a.apply_batch(v_.p.data(), v_.q.data())};
    const LaneSums stored = a.apply_widening(v_.narrow_p.data(), v_.q.data());
    const double noise = 100 * square(epsilon<float> / ports_.unit);
    return PerLane::of([&](Index k) {
      return stored[k] <= noise * stored_squares_[k] ? 0 : stored[k] * scale_[k] * scale_[k];
    });
  }

  ResidualProducts<PerLane> update_residual(BatchPreconditioner<Real>& m,
                                            const CgState<PerLane>& s) {
    for (Index k = 0; k < lanes; ++k)
      move_.step[k] = is_active_[k] ? static_cast<Real>(s.alpha[k] * scale_[k]) : 0;
    const auto sums = batch_update_residual<Real>(
        n_, move_.step.data(), v_.q.data(),
        core_ != nullptr ? weighted(ports_.input)
                         : Weighted<Real, float>{nullptr, traits_->weights},
        v_.r.data());
    const PerLane rr = PerLane::of([&](Index k) { return sums[k]; });
    bool skips_m = traits_->is_costly;
    for (Index k = 0; k < lanes; ++k) skips_m = skips_m && (!is_active_[k] || rr[k] <= goals_[k]);
    rz_ = is_diagonal() ? PerLane::of([&](Index k) { return sums[lanes + k]; })
          : skips_m     ? s.rho * (rr / rr_)
                        : precondition(m);
    rr_ = rr;
    return {rr, rz_, rz_};
  }

  /// update_residual has kept alpha.
  void update_solution_and_direction(const PerLane& /*alpha*/, const PerLane& beta) {
    for (Index k = 0; k < lanes; ++k) {
      const double unit = core_ != nullptr ? ports_.unit : 1;
      const double size = core_ != nullptr && rz_[k] > 0 ? std::sqrt(rz_[k]) : unit;
      move_.gain[k] = static_cast<Real>(unit / size);
      move_.carry[k] = is_active_[k] ? static_cast<Real>(beta[k] * (scale_[k] / (unit * size))) : 0;
      scale_[k] = unit * size;
    }
    if (core_ != nullptr) {
      stored_squares_ = batch_move<Real, float>(n_, move_, weighted(ports_.output), v_.x.data(),
                                                v_.narrow_p.data());
    } else {
      const Real* z = is_diagonal() ? v_.r.data() : v_.q.data();
      batch_move<Real, Real>(n_, move_, {z, traits_->weights}, v_.x.data(), v_.p.data());
    }
  }

 private:
  [[nodiscard]] bool is_diagonal() const { return traits_->form == PreconditionerForm::diagonal; }

  PerLane precondition(BatchPreconditioner<Real>& m) {
    if (core_ == nullptr) return {m.apply_batch(v_.r.data(), v_.q.data(), lanes)};
    const LaneSums sums = core_->apply_core();
    return PerLane::of([&](Index k) { return sums[k] * square(ports_.unit); });
  }

  template <class Stored>
  [[nodiscard]] Weighted<Real, Stored> weighted(Stored* values) const {
    return {values, ports_.weights, static_cast<Real>(1 / ports_.unit)};
  }

  Index n_;
  BatchVectors<Real>& v_;
  LaneSums goals_;
  PerLane rr_;
  PerLane rz_{};
  std::array<bool, lanes> is_active_{};
  const PreconditionerTraits<Real>* traits_ = nullptr;
  SinglePrecisionCore<Real>* core_ = nullptr;
  typename SinglePrecisionCore<Real>::Ports ports_{};
  BatchMove<Real> move_{};
  LaneSums scale_{};  ///< A direction over its stored entries.
  LaneSums stored_squares_{};
};

}  // namespace thalweg::detail
