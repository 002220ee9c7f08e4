#pragma once

// Nonlinear conjugate gradients.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>

#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/methods/beta.hpp"
#include "thalweg/minimize/methods/secant_preconditioner.hpp"

namespace thalweg {

/// A direction that does not descend always restarts.
enum class Restart : std::uint8_t {
  never,
  periodic,
  powell,  ///< When successive gradients are far from orthogonal.
};

/// d = -g + beta d', with M^-1 g in place of g if there is a preconditioner.
///
/// With no option set and no preconditioner given, it takes Hestenes and Stiefel's beta, cut off at
/// 0, and builds a preconditioner from its steps at each of Powell's restarts. Any option asks for
/// the textbook method instead.
struct NonlinearCg {
  std::optional<Beta> beta = std::nullopt;  ///< Otherwise pr_plus.
  /// By default Powell's for the formulas that jam without it (fr, cd, dy, hs2), and else never.
  std::optional<Restart> restart = std::nullopt;
  std::optional<Index> period = std::nullopt;  ///< For periodic restarts; by default n.
};

namespace detail {

template <>
inline constexpr const char* name_of<NonlinearCg> = "cg";

inline constexpr Named<Restart> restart_rules[] = {
    {"never", Restart::never},
    {"periodic", Restart::periodic},
    {"powell", Restart::powell},
};

template <class Problem>
class DirectionOf<NonlinearCg, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  DirectionOf(NonlinearCg options, const Problem& problem)
      : beta_(formula_for(options.beta.value_or(Beta::pr_plus))),
        period_(options.period),
        is_self_preconditioned_(!options.beta && !options.restart && !options.period &&
                                !problem.has_preconditioner()),
        secant_(problem.size()),
        hessian_(problem.size()) {
    restart_ = options.restart.value_or(period_                                 ? Restart::periodic
                                        : beta_.jams || is_self_preconditioned_ ? Restart::powell
                                                                                : Restart::never);
    require(period_.value_or(1) >= 1, "the restart period must be at least 1, but is ",
            period_.value_or(1));
    for (Vector* vector : {&d_, &z_, &hd_}) vector->resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<NonlinearCg>, is_self_preconditioned_ ? moderate_c2 : tight_c2,
            takes_preconditioner | runs_distributed};
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    const bool has_moved = iterates.last_move().step != 0;
    if (!has_moved) secant_.reset();
    const Vector& z = is_self_preconditioned_ ? secant_.apply(iterates, z_)
                                              : iterates.preconditioned_gradient(z_);
    const BetaTerms terms = measure_terms(iterates, z.data());
    const bool restarts = !has_moved || is_restart_due(terms, iterates.dimension());
    const double beta = restarts ? 0 : descending_beta(iterates, terms, z.data());
    since_restart_ = beta == 0 ? 1 : since_restart_ + 1;
    if (beta == 0) {
      if (is_self_preconditioned_ && has_moved) return restart_with_new_preconditioner(iterates);
      rescale(iterates.size(), -1.0, z.data(), d_.data());
    } else {
      combine(iterates.size(), -1.0, z.data(), beta, d_.data(), d_.data());
    }
    direction_squares_ = terms.gz - 2 * beta * terms.dg + square(beta) * direction_squares_;
    return unscaled_line(iterates, d_.data(), beta * terms.dg - terms.gz);
  }

  bool restart() { return since_restart_ > 1 || !secant_.is_identity(); }

 private:
  /// A direction with less than this share of the slope of steepest descent restarts.
  static constexpr double sufficient_descent = 1e-3;
  /// On a quadratic, the last gradient is orthogonal to z. These bound |g0z| / gz, for Powell's
  /// restarts and for the one that every rule makes after jamming.
  static constexpr double powell_threshold = 0.1;
  static constexpr double jam_threshold = 0.5;

  BetaTerms measure_terms(const Iterates<Problem>& iterates, const Real* z) {
    const auto n = iterates.size();
    const Move& move = iterates.last_move();
    const auto [gz, g0z] = iterates.space().total(
        std::array{dot(n, iterates.current().g.data(), z),
                   move.step != 0 ? dot(n, iterates.previous().g.data(), z) : 0});
    const double dg = move.step != 0 ? move.slope_after : 0;
    return {gz, std::exchange(gz_, gz), g0z, dg, move.slope_before, 0, direction_squares_};
  }

  /// The formula's beta, or 0 if its direction would not descend enough.
  double descending_beta(Iterates<Problem>& iterates, BetaTerms terms, const Real* z) {
    if (beta_.value == Beta::daniel) terms.daniel = daniel_beta(iterates, z);
    const double beta = is_self_preconditioned_ ? std::max(terms.hs(), 0.0) : beta_.evaluate(terms);
    const bool descends = beta * terms.dg - terms.gz < -sufficient_descent * terms.gz;
    return descends && std::isfinite(beta) ? beta : 0;
  }

  /// The preconditioner changes only here, so that the directions between restarts are conjugate.
  SearchLine<Real> restart_with_new_preconditioner(Iterates<Problem>& iterates) {
    const bool has_new_pair = secant_.update(iterates);
    rescale(iterates.size(), -1.0, secant_.apply(iterates, z_).data(), d_.data());
    gz_ = direction_squares_ = -iterates.dot(iterates.current().g.data(), d_.data());
    SearchLine<Real> line = unscaled_line(iterates, d_.data(), -gz_);
    if (has_new_pair)
      line.first_step =
          std::min(1.0, max_move_growth * iterates.last_move().distance / line.length);
    return line;
  }

  [[nodiscard]] bool is_restart_due(const BetaTerms& terms, Index dimension) const {
    // A gradient that hardly changes, long after the last restart, means that the method has
    // jammed.
    const Index long_run = 100 + 10 * dimension;
    if (since_restart_ > long_run && std::abs(terms.g0z) > jam_threshold * terms.gz) return true;
    if (restart_ == Restart::powell) return std::abs(terms.g0z) >= powell_threshold * terms.gz;
    return restart_ == Restart::periodic && since_restart_ >= period_.value_or(dimension);
  }

  double daniel_beta(Iterates<Problem>& iterates, const Real* z) {
    hessian_.move_to(iterates);
    const double curvature = iterates.space().total(hessian_.apply(d_.data(), hd_.data()));
    return curvature > 0 ? iterates.dot(z, hd_.data()) / curvature : 0;
  }

  const BetaFormula& beta_;
  Restart restart_;
  std::optional<Index> period_;
  bool is_self_preconditioned_;
  SecantPreconditioner<Problem> secant_;
  HessianProduct<Problem> hessian_;
  Vector d_;
  Vector z_;
  Vector hd_;
  double gz_ = 0;
  double direction_squares_ = 0;
  Index since_restart_ = 0;
};

}  // namespace detail
}  // namespace thalweg
