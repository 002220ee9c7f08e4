#pragma once

// The current x of a solve, its true residual, and the best x so far.

#include <cmath>

#include "thalweg/linear/structure.hpp"
#include "thalweg/linear/task.hpp"

namespace thalweg::detail {

enum class Precision : std::uint8_t { working, extended };

/// With a singular matrix, r holds only the part of the residual that a step can reduce, and x
/// keeps the null-space part of the start.
template <class Real>
class LinearIterate {
 public:
  /// Loads the start. `r` gets the residual over residual().unit; `spare` is written only when a
  /// solve runs into trouble.
  LinearIterate(Operator<Real>& a, const Structure<Real>& structure, const SolveTask<Real>& task,
                Real* r, Real* spare)
      : a_(a),
        stored_(a.stored()),
        structure_(structure),
        n_(a.size()),
        b_(task.b),
        x0_(task.x0),
        x_(task.x),
        r_(r),
        spare_(spare),
        projects_(structure.is_singular() && !task.follows_scipy) {
    residual_ = rhs_ = normalise(a.space(), n_, b_, r_);
    if (rhs_.norm() == 0 || !rhs_.is_finite()) x0_ = nullptr;
    project_residual();
    rhs_outside_ = outside_;
    if (task.resumed != nullptr) {
      recompute_residual();
      keep_as_best();
      return;
    }
    load_start();
    if (rhs_.is_finite() && a.space().any(x0_ != nullptr || is_stand_in(a)))
      measure_residual(Precision::working);
    best_ = {residual_.norm(), outside_};
  }

  [[nodiscard]] Real* x() const { return x_; }
  [[nodiscard]] const Scaled& rhs() const { return rhs_; }

  /// As last recomputed.
  [[nodiscard]] const Scaled& residual() const { return residual_; }
  [[nodiscard]] double best_norm() const { return best_.reducible; }

  /// The norm of the residual's part in the null space.
  [[nodiscard]] double outside_range() const { return outside_; }
  [[nodiscard]] double rhs_outside_range() const { return rhs_outside_; }

  /// ||b - Ax||
  [[nodiscard]] double whole_norm() const {
    return outside_ > 0 ? std::hypot(residual_.norm(), outside_) : residual_.norm();
  }

  /// Whether r is smaller than b, in the caller's units or in those that give A a unit diagonal.
  /// In the former, the rounding of a row in large units may exceed all of b.
  [[nodiscard]] bool has_reduced_residual() const {
    const Real* diagonal = diagonal_of(a_);
    if (residual_.norm() < rhs_.norm()) return true;
    std::array<double, 2> peaks{};
    for (Index i = 0; diagonal != nullptr && i < n_; ++i) {
      const double weight = diagonal[i] > 0 ? 1 / std::sqrt(double{diagonal[i]}) : 0;
      peaks = {std::max(peaks[0], weight * residual_.unit * std::abs(r_[i])),
               std::max(peaks[1], weight * std::abs(b_[i]))};
    }
    a_.space().max(peaks.data(), peaks.size());
    return peaks[0] < peaks[1];
  }

  void recompute_residual(Precision precision = Precision::working) {
    if (projects_ && !has_overflowed()) structure_.project(x_, x0_, 1);
    measure_residual(precision);
  }

  /// Clears the entries of r that the rounding of b explains. In rows with a penalty they far
  /// exceed the others, and no step can reduce them.
  void discard_noise() {
    const double least = 2 * epsilon<Real> / residual_.unit;
    for (Index i = 0; i < n_; ++i) r_[i] = std::abs(r_[i]) <= least * std::abs(b_[i]) ? 0 : r_[i];
    const Scaled rest = normalise(a_.space(), n_, r_, r_);
    if (rest.squares == 0) return measure_residual(Precision::working);
    residual_ = {residual_.unit * rest.unit, rest.squares};
  }

  void keep_as_best() {
    copy(n_, x_, spare_);
    best_ = {residual_.norm(), outside_};
    has_best_ = true;
  }

  /// How far x has moved from the point that was kept, relative to its size.
  [[nodiscard]] double relative_change() const {
    const Real* diagonal = diagonal_of(a_);
    RelativeChange change;
    for (Index i = 0; i < n_; ++i) {
      const double weight = diagonal != nullptr ? std::sqrt(std::abs(diagonal[i])) : 1;
      change.add(std::abs(x_[i] - spare_[i]), std::abs(x_[i]), weight);
    }
    a_.space().max(change.peaks.data(), change.peaks.size());
    return change.value();
  }

  /// Goes back to the point with the least true residual. It leaves r as it is.
  void return_to_best() {
    if (best_.reducible < residual_.norm()) {
      has_best_ ? copy(n_, spare_, x_) : load_start();
      residual_ = {best_.reducible, 1};
      outside_ = best_.outside;
    }
    if (has_overflowed()) {
      set_zero(n_, x_);
      residual_ = {rhs_.norm(), 1};
      outside_ = 0;
    }
  }

 private:
  [[nodiscard]] bool has_overflowed() const {
    return a_.space().largest(max_abs(n_, x_)) == infinity;
  }

  void measure_residual(Precision precision) {
    if (stored_ == nullptr) {
      a_.residual(b_, x_, r_);
    } else if (precision == Precision::working) {
      stored_->as_given().residual(b_, x_, r_);
    } else {
      stored_->as_given().precise_residual(b_, x_, r_);
    }
    residual_ = normalise(a_.space(), n_, r_, r_);
    // An empty column of A would hide an overflow in x.
    if (has_overflowed()) residual_.squares = infinity;
    project_residual();
  }

  void project_residual() {
    if (!projects_ || !residual_.is_finite()) return;
    outside_ = residual_.unit * structure_.project(r_, nullptr, 1);
    // If that took most of r, its rounding is a large part of the rest.
    if (2 * outside_ > residual_.norm()) structure_.project(r_, nullptr, 1);
    const Scaled rest = normalise(a_.space(), n_, r_, r_);
    residual_ = {residual_.unit * rest.unit, rest.squares};
  }

  void load_start() {
    x0_ != nullptr ? copy(n_, x0_, x_) : set_zero(n_, x_);
    if (stored_ == nullptr || !rhs_.is_finite()) return;
    for (const Column i : stored_->fixed_unknowns()) x_[i] = b_[i] / stored_->diagonal()[i];
  }

  struct Norms {
    double reducible;
    double outside;
  };

  Operator<Real>& a_;
  StoredOperator<Real>* stored_;
  const Structure<Real>& structure_;
  Index n_;
  const Real* b_;
  const Real* x0_;
  Real* x_;
  Real* r_;
  Real* spare_;
  bool projects_;
  Scaled rhs_;
  Scaled residual_;
  double outside_ = 0;
  double rhs_outside_ = 0;
  Norms best_;
  bool has_best_ = false;  ///< Otherwise the start is the best.
};

}  // namespace thalweg::detail
