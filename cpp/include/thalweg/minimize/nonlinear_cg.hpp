#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>

#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/direction.hpp"
#include "thalweg/minimize/secant_preconditioner.hpp"

namespace thalweg {

enum class Beta : std::uint8_t { fr, pr, pr_plus, fr_pr, hs, hs2, cd, dy, daniel, hz };

/// A direction that does not descend always restarts.
enum class Restart : std::uint8_t {
  never,
  periodic,
  powell,  ///< When successive gradients are far from orthogonal.
};

/// d = -g + beta d', with M^-1 g in place of g if there is a preconditioner.
///
/// With no option set and no preconditioner given, it takes Hestenes and Stiefel's beta, cut off at
/// 0, and learns a preconditioner of its own at each of Powell's restarts. Any option asks for the
/// textbook method instead.
struct NonlinearCg {
  std::optional<Beta> beta = std::nullopt;  ///< Otherwise pr_plus.
  /// By default Powell's for the formulas that jam without it (fr, cd, dy, hs2), and else never.
  std::optional<Restart> restart = std::nullopt;
  std::optional<Index> period = std::nullopt;  ///< For periodic restarts; by default n.
};

namespace detail {

/// The inner products that beta is made of. A prime, or `0`, marks the last iteration, z = M^-1 g
/// and y = g - g'.
struct BetaTerms {
  double gz;
  double g0z0;
  double g0z;
  double dg;  ///< d' g
  double dg0;
  double daniel;  ///< z'Hd' / d'Hd'
  double dd;      ///< d'Md'

  [[nodiscard]] double yz() const { return gz - g0z; }
  [[nodiscard]] double dy() const { return dg - dg0; }
};

inline double evaluate_beta(Beta formula, const BetaTerms& t) {
  const double fr = t.gz / t.g0z0;
  const double pr = t.yz() / t.g0z0;
  switch (formula) {
    case Beta::fr: return fr;
    case Beta::pr: return pr;
    case Beta::pr_plus: return std::max(pr, 0.0);
    case Beta::fr_pr: return std::clamp(pr, -fr, fr);
    case Beta::hs: return t.yz() / t.dy();
    case Beta::hs2: return -t.yz() / (t.g0z - t.g0z0);
    case Beta::cd: return -t.gz / t.dg0;
    case Beta::dy: return t.gz / t.dy();
    case Beta::daniel: return t.daniel;
    case Beta::hz: break;
  }
  // Hager and Zhang's beta of 2005, with their lower bound of 2013 (SIAM J. Optim. 16 and 23),
  // which unlike their first does not depend on the units of f.
  const double yy = t.gz - 2 * t.g0z + t.g0z0;
  return std::max((t.yz() - 2 * t.dg * (yy / t.dy())) / t.dy(), 0.4 * t.dg0 / t.dd);
}

template <class Vector>
class DirectionOf<NonlinearCg, Vector> final : public Direction<Vector> {
  using Real = typename Vector::Scalar;

 public:
  DirectionOf(NonlinearCg options, Index n)
      : beta_(options.beta.value_or(Beta::pr_plus)),
        period_(options.period),
        learns_(!options.beta && !options.restart && !options.period),
        learnt_(n),
        hessian_(n) {
    const bool jams =
        beta_ == Beta::fr || beta_ == Beta::cd || beta_ == Beta::dy || beta_ == Beta::hs2;
    restart_ = options.restart.value_or(period_ ? Restart::periodic
                                        : jams  ? Restart::powell
                                                : Restart::never);
    require(period_.value_or(1) >= 1, "the restart period must be at least 1");
    for (Vector* vector : {&d_, &z_, &hd_}) vector->resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {"cg", StrongWolfe{}, learns_ ? 0.4 : 0.1, takes_preconditioner | runs_distributed};
  }

  void prepare(const Offer& offer) override {
    learns_ = learns_ && !offer.preconditioner;
    if (learns_) restart_ = Restart::powell;
  }

  Proposal<Real> propose(Walk<Vector>& walk) override {
    const Index n = walk.size();
    const Move move = walk.last_move();
    if (move.step == 0) learnt_.forget();
    const Real* z = (learns_ ? learnt_.apply(walk, z_) : walk.preconditioned_gradient(z_)).data();
    const auto [gz, g0z] = walk.space().total(std::array{
        dot(n, walk.here().g.data(), z), move.step != 0 ? dot(n, walk.previous().g.data(), z) : 0});
    BetaTerms terms{
        gz, std::exchange(gz_, gz), g0z, move.step != 0 ? move.slope_after : 0, move.slope_before,
        0,  direction_squares_};

    double beta = 0;
    if (move.step != 0 && !is_restart_due(terms, walk.dimension())) {
      if (beta_ == Beta::daniel) terms.daniel = ask_hessian(walk, z);
      beta = learns_ ? std::max(evaluate_beta(Beta::hs, terms), 0.0) : evaluate_beta(beta_, terms);
      if (!(beta * terms.dg - gz < -1e-3 * gz) || !std::isfinite(beta)) beta = 0;
    }
    since_restart_ = beta == 0 ? 1 : since_restart_ + 1;
    if (learns_ && beta == 0 && move.step != 0) return restart_and_learn(walk);
    if (beta == 0) {
      rescale(n, -1.0, z, d_.data());
    } else {
      combine(n, -1.0, z, beta, d_.data(), d_.data());
    }
    direction_squares_ = gz - 2 * beta * terms.dg + square(beta) * direction_squares_;
    return unscaled_proposal(walk, d_.data(), beta * terms.dg - gz);
  }

  bool recover() override { return since_restart_ > 1 || !learnt_.is_identity(); }

 private:
  /// The preconditioner changes only here, so that the directions between restarts are conjugate.
  Proposal<Real> restart_and_learn(Walk<Vector>& walk) {
    const bool has_learnt = learnt_.learn(walk);
    rescale(walk.size(), -1.0, learnt_.apply(walk, z_).data(), d_.data());
    gz_ = direction_squares_ = -walk.dot(walk.here().g.data(), d_.data());
    Proposal<Real> proposal = unscaled_proposal(walk, d_.data(), -gz_);
    if (has_learnt)
      proposal.first_step = std::min(1.0, 4 * walk.last_move().distance / proposal.length);
    return proposal;
  }

  [[nodiscard]] bool is_restart_due(const BetaTerms& terms, Index dimension) const {
    // A gradient that hardly changes, long after the last restart, means that the method has
    // jammed.
    if (since_restart_ > 100 + 10 * dimension && std::abs(terms.g0z) > terms.gz / 2) return true;
    if (restart_ == Restart::powell) return std::abs(terms.g0z) >= 0.1 * terms.gz;
    return restart_ == Restart::periodic && since_restart_ >= period_.value_or(dimension);
  }

  double ask_hessian(Walk<Vector>& walk, const Real* z) {
    hessian_.follow(walk);
    const double curvature = walk.space().total(hessian_.apply(d_.data(), hd_.data()));
    return curvature > 0 ? walk.dot(z, hd_.data()) / curvature : 0;
  }

  Beta beta_;
  Restart restart_;
  std::optional<Index> period_;
  bool learns_;
  SecantPreconditioner<Vector> learnt_;
  HessianProduct<Vector> hessian_;
  Vector d_;
  Vector z_;
  Vector hd_;
  double gz_ = 0;
  double direction_squares_ = 0;
  Index since_restart_ = 0;
};

}  // namespace detail
}  // namespace thalweg
