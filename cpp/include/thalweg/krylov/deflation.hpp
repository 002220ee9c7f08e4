#pragma once

// Takes the slow eigenvectors that earlier runs of CG found out of the way of later ones.

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <string_view>

#include "thalweg/kernels/tall.hpp"
#include "thalweg/krylov/preconditioner.hpp"

namespace thalweg::detail {

/// A product that is the user's code is taken to read this many entries for each unknown.
inline constexpr double work_of_user_code = 100;

/// M^-1 + dWW', where the columns of W are A-orthonormal, adds d to their eigenvalues. That is
/// definite whatever W is, so W may be inexact or come from an earlier matrix.
///
/// The late moves of CG consist of slow modes (Iwashita et al., Numer. Linear Algebra Appl. 30,
/// 2023), so W is drawn from a few samples of x, by harmonic Ritz vectors.
template <class Real>
class Deflation final : public Preconditioner<Real> {
  /// Of doubles. It depends on Real so that only a program that deflates compiles Eigen's solver.
  using Small = Eigen::Matrix<std::common_type_t<double, Real>, Eigen::Dynamic, Eigen::Dynamic>;
  using Coordinates = Eigen::Matrix<typename Small::Scalar, Eigen::Dynamic, 1>;

 public:
  /// It holds 3 `vectors` + 1 vectors, and twice that while it renews W.
  Deflation(Index n, Index vectors)
      : Preconditioner<Real>({""}),
        most_(vectors),
        v_(n, vectors + most_samples() + 1),
        along_(Coordinates::Zero(vectors)),
        here_(vectors) {}

  /// Begins a run, and returns the preconditioner for it. An iteration without W takes as long as
  /// reading `work` entries for each unknown.
  Preconditioner<Real>& begin(Preconditioner<Real>& m, const Space& space, double work) {
    if (std::string_view(m.traits().name) != this->traits_.name) forget();
    base_ = &m;
    space_ = &space;
    work_ = work;
    this->traits_ = m.traits();
    this->traits_.form = std::max(m.traits().form, PreconditionerForm::fixed);
    this->traits_.weights = nullptr;
    steps_ = samples_ = 0;
    interval_ = first_interval;
    step_sum_ = 0;
    return count_ > 0 ? *this : m;
  }

  /// Starts afresh if a new matrix gives W another energy: its eigenvalues would move out of the
  /// spectrum, where they cost more steps than they did below it.
  void follow(Operator<Real>& a) {
    constexpr double most_change = 4;
    for (Index k = 0; k < count_; ++k) {
      const double energy = a.space().total(a.apply(v_[k], v_[count_]));
      if (!(energy < most_change && energy > 1 / most_change)) forget();
    }
  }

  double apply(const Real* r, Real* z) override {
    const double rz = base_->apply(r, z);
    v_.project(count_, r, along_.data());
    here_ = along_;
    space_->sum(along_.data(), count_);
    v_.add_to(count_, shift_, along_.data(), z);
    return rz + shift_ * along_.head(count_).dot(here_.head(count_));
  }

  /// After each step, of length alpha.
  void observe(const Real* x, double alpha) {
    step_sum_ += alpha;
    if (++steps_ % interval_ != 0 || !is_sampling_) return;
    copy(v_.rows(), x, v_[count_ + samples_++]);
    if (samples_ < most_samples()) return;
    samples_ /= 2;
    interval_ *= 2;
    for (Index k = 0; k < samples_; ++k) copy(v_.rows(), v_[count_ + 2 * k + 1], v_[count_ + k]);
  }

  /// After a run that ended at x, having cut its residual by a factor of exp(gain). W is renewed
  /// for as long as that speeds CG up, and is dropped if it does not repay its own cost.
  void conclude(Operator<Real>& a, const Real* x, double gain) {
    if (steps_ < first_interval * most_ || !(gain > 0)) return;
    const double steps = static_cast<double>(steps_) / gain;
    if (count_ == 0) plain_ = steps;
    if (!is_sampling_) {
      is_sampling_ = steps > clearly_worse * best_;
      if (is_sampling_) best_ = infinity;
      return;
    }
    is_sampling_ = steps < clearly_better * best_;
    best_ = steps;
    if (is_sampling_) return renew(a, x);
    const double overhead = 2 * static_cast<double>(count_) / work_;
    if (steps * (1 + overhead) <= plain_) return;
    count_ = 0;
    best_ = plain_;
  }

  void forget() {
    count_ = 0;
    best_ = infinity;
    is_sampling_ = true;
  }

 private:
  static constexpr Index first_interval = 4;  ///< Between samples. It doubles when they fill up.
  static constexpr double clearly_better = 0.95;
  static constexpr double clearly_worse = 1.5;  ///< A or the right-hand sides have changed.

  [[nodiscard]] Index most_samples() const { return 2 * most_; }

  void renew(Operator<Real>& a, const Real* x) {
    const Index n = v_.rows();
    const Index size = count_ + samples_;
    // Successive moves of CG are A-orthogonal, where its iterates are nearly parallel.
    for (Index k = count_; k < size; ++k) {
      combine(n, 1.0, k + 1 < size ? v_[k + 1] : x, -1.0, v_[k], v_[k]);
      normalise(*space_, n, v_[k], v_[k]);
    }
    TallMatrix<Real> products(n, size);
    Real* z = v_[size];
    Small energy = Small::Zero(size, size);  // The upper triangles of V'AV and (AV)'M^-1 AV.
    Small stretch = energy;
    for (Index k = 0; k < size; ++k) {
      a.apply(v_[k], products[k]);
      base_->apply(products[k], z);
      v_.project(k + 1, products[k], &energy(0, k));
      products.project(k + 1, z, &stretch(0, k));
    }
    space_->sum(energy.data(), energy.size());
    space_->sum(stretch.data(), stretch.size());
    const Small lowest = lowest_modes(energy.template selfadjointView<Eigen::Upper>(),
                                      stretch.template selfadjointView<Eigen::Upper>());
    count_ = 0;  // In case of an interrupt.
    v_.recombine(size, lowest.cols(), lowest.data());
    count_ = lowest.cols();
    // The inverse of a step is an eigenvalue from the middle of the spectrum.
    shift_ = static_cast<double>(steps_) / step_sum_;
  }

  /// Of stretch y = theta energy y, with y' energy y = 1. None if A is not definite on V.
  [[nodiscard]] Small lowest_modes(const Small& energy, const Small& stretch) const {
    const Small scale = energy.diagonal().cwiseSqrt().cwiseInverse().asDiagonal();
    if (energy.size() == 0 || !scale.allFinite() || !stretch.allFinite()) return {};
    const auto within = [](const Small& basis, const Small& form) {
      const Small product = form.lazyProduct(basis);
      return Eigen::SelfAdjointEigenSolver<Small>(Small(basis.transpose().lazyProduct(product)));
    };
    const auto gram = within(scale, energy);
    const Index rank = (gram.eigenvalues().array() > std::sqrt(epsilon<Real>)).count();
    if (rank == 0) return {};
    Small basis = scale.lazyProduct(gram.eigenvectors().rightCols(rank));
    for (Index k = 0; k < rank; ++k) basis.col(k) /= std::sqrt(gram.eigenvalues().tail(rank)[k]);
    return basis.lazyProduct(within(basis, stretch).eigenvectors().leftCols(std::min(most_, rank)));
  }

  Index most_;
  TallMatrix<Real> v_;  ///< W, and then the samples.
  Coordinates along_;   ///< W'r
  Coordinates here_;    ///< This process's share of that.
  Preconditioner<Real>* base_ = nullptr;
  const Space* space_ = nullptr;
  Index count_ = 0;
  double shift_ = 0;
  double work_ = 0;
  Index steps_ = 0;
  Index samples_ = 0;
  Index interval_ = first_interval;
  double step_sum_ = 0;
  double plain_ = infinity;  ///< Steps for a factor of e, without W.
  double best_ = infinity;   ///< The same when W was last judged.
  bool is_sampling_ = true;
};

}  // namespace thalweg::detail
