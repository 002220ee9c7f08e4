#pragma once

// Starts a solve from the span of recent solutions, and deflates the slow modes that they met.

#include <Eigen/Cholesky>
#include <Eigen/QR>
#include <cmath>

#include "thalweg/kernels/tall.hpp"
#include "thalweg/krylov/deflation.hpp"
#include "thalweg/linear/recycler.hpp"

namespace thalweg::detail {

/// Keeps an A-orthonormal basis Q, so that x + QQ'r is the best point of x + span(Q) (Fischer,
/// Comput. Methods Appl. Mech. Engrg. 163, 1998). When Q is full it shrinks to the span of the
/// newest solutions.
template <class Real>
class Recycling final : public Recycler<Real> {
  using Small = Eigen::Matrix<std::common_type_t<double, Real>, Eigen::Dynamic, Eigen::Dynamic>;
  using Coordinates = Eigen::Matrix<typename Small::Scalar, Eigen::Dynamic, 1>;

 public:
  Recycling(Index n, Index capacity)
      : deflation_(n, (capacity + 1) / 2),
        q_(n, capacity + 1),
        newest_(Small::Zero(capacity + 1, capacity - capacity / 4)),
        guess_(Coordinates::Zero(capacity + 1)) {}

  void follow(Operator<Real>& a, bool is_renumbered) override {
    if (is_renumbered) {
      count_ = 0;
      newest_.setZero();
      deflation_.forget();
    }
    is_orthonormal_ = count_ == 0;
    deflation_.follow(a);
  }

  Preconditioner<Real>& deflate(Operator<Real>& a, Preconditioner<Real>& m) override {
    // An iteration reads about 12 vectors, and a costly M as much as three more products.
    const double product = static_cast<double>(work_of(a)) / static_cast<double>(a.size());
    const double work = 12 + (m.traits().is_costly ? 4 : 1) * product;
    return deflation_.begin(m, a.space(), a.stored() != nullptr ? work : work_of_user_code);
  }

  void observe(const Real* x, double alpha) override { deflation_.observe(x, alpha); }
  void conclude(Operator<Real>& a, const Real* x, double gain) override {
    deflation_.conclude(a, x, gain);
  }

  bool improve(Operator<Real>& a, const Real* r, double unit, Real* x, Real* spare) override {
    if (!is_orthonormal_) orthonormalise(a, spare);
    guess_.setZero();
    q_.project(count_, r, guess_.data());
    guess_ *= unit;
    if (count_ == 0 || !(guess_.cwiseAbs().sum() < infinity)) return guess_.setZero(), false;
    q_.add_to(count_, 1, guess_.data(), x);
    return true;
  }

  void remember(Operator<Real>& a, const Structure<Real>& structure, const Real* x, bool had_start,
                Real* spare) override {
    const Index n = q_.rows();
    Coordinates coordinates = guess_;
    if (had_start) coordinates += newest_.col(0);
    Real* v = q_[count_];
    copy(n, x, v);
    if (const auto* stored = a.stored()) {
      for (const Column i : stored->fixed_unknowns()) v[i] = 0;
    }
    q_.add_to(count_, -1, coordinates.data(), v);
    double unit = 1;
    for (int pass = 0; pass < most_passes; ++pass) {
      if (structure.is_singular()) structure.project(v, nullptr, 1);
      unit *= normalise(a.space(), n, v, v).unit;
      const double energy = a.apply(v, spare);
      q_.project(count_, spare, guess_.data());
      const double rest = energy - guess_.head(count_).squaredNorm();
      if (!(energy > 0 && std::isfinite(rest))) break;
      q_.add_to(count_, -1, guess_.data(), v);
      coordinates.head(count_) += unit * guess_.head(count_);
      if (rest < least_rest * energy) continue;
      rescale(n, 1 / std::sqrt(rest), v, v);
      coordinates[count_++] = unit * std::sqrt(rest);
      break;
    }
    for (Index k = newest_.cols() - 1; k > 0; --k) newest_.col(k) = newest_.col(k - 1);
    newest_.col(0) = coordinates;
    if (count_ == newest_.rows()) shrink();
  }

 private:
  /// Gram-Schmidt is repeated if less than this share of the energy is left (Daniel et al., 1976).
  static constexpr double least_rest = 0.01;
  static constexpr int most_passes = 3;

  /// Q <- QU, with the newest solutions in terms of that. An interrupt leaves Q empty.
  void change_basis(const Small& u, const Small& coordinates) {
    newest_.setZero();
    q_.recombine(std::exchange(count_, 0), u.cols(), u.data());
    count_ = u.cols();
    newest_.topRows(count_) = coordinates;
  }

  void shrink() {
    Small directions = newest_;
    for (Index k = 0; k < directions.cols(); ++k) directions.col(k).stableNormalize();
    const Small u = Eigen::HouseholderQR<Small>(directions).householderQ() *
                    Small::Identity(count_, newest_.cols());
    change_basis(u, u.transpose().lazyProduct(newest_));
  }

  /// Starts afresh unless A is definite on Q.
  void orthonormalise(Operator<Real>& a, Real* spare) {
    Small gram = Small::Zero(count_, count_);
    for (Index k = 0; k < count_; ++k) {
      a.apply(q_[k], spare);
      q_.project(k + 1, spare, &gram(0, k));
    }
    const Eigen::LLT<Small, Eigen::Upper> factor(gram);
    const Small upper = factor.matrixU();
    const bool is_sound =
        factor.info() == Eigen::Success && upper.allFinite() &&
        (upper.diagonal().array().square() > std::sqrt(epsilon<Real>) * gram.diagonal().array())
            .all();
    if (is_sound) {
      change_basis(factor.matrixU().solve(Small::Identity(count_, count_)),
                   upper.lazyProduct(newest_.topRows(count_)));
    } else {
      count_ = 0;
      newest_.setZero();
    }
    is_orthonormal_ = true;
  }

  Deflation<Real> deflation_;
  TallMatrix<Real> q_;
  Index count_ = 0;
  Small newest_;       ///< The coordinates of the last solutions, newest first.
  Coordinates guess_;  ///< Those of the last move.
  bool is_orthonormal_ = true;
};

}  // namespace thalweg::detail
