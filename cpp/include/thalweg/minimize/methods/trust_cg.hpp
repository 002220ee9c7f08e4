#pragma once

// Truncated Newton in a trust region.

#include <algorithm>
#include <optional>

#include "thalweg/minimize/methods/truncated_newton.hpp"

namespace thalweg {

/// NewtonCg that also stops at the edge of a trust region (Steihaug, SIAM J. Numer. Anal. 20,
/// 1983). A step that fails is shortened, not solved for again (Nocedal and Yuan, 1998).
struct TrustCg {
  std::optional<double> radius;  ///< At the start, in the preconditioner's norm.
  double max_radius = detail::infinity;
};

namespace detail {

template <>
inline constexpr const char* name_of<TrustCg> = "trust-cg";

template <class Visit>
void for_each_option(TrustCg& method, const Visit& visit) {
  visit("radius", method.radius);
  visit("max_radius", method.max_radius);
}

template <class Problem>
class DirectionOf<TrustCg, Problem> : public TruncatedNewton<Problem> {
  using Real = typename Problem::Real;

 public:
  using Rule = Backtracking;
  static constexpr bool takes_other_rules = false;

  DirectionOf(TrustCg options, const Problem& problem)
      : TruncatedNewton<Problem>(problem),
        radius_(options.radius.value_or(0)),
        max_radius_(options.max_radius) {
    require(max_radius_ > 0 && max_radius_ >= radius_,
            "max_radius must be positive and at least radius, but is ", max_radius_);
    require(!options.radius || (radius_ > 0 && radius_ < infinity),
            "radius must be positive and finite, but is ", radius_);
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<TrustCg>, loose_c2,
            takes_preconditioner | runs_distributed | solves_with_hessian};
  }

  void set_step_rule(const StepRule& rule) {
    require(std::holds_alternative<Backtracking>(rule),
            "method 'trust-cg' sets its steps by its trust region, and only backtracks; for other "
            "step rules use 'newton-cg'");
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    if (const Move& move = iterates.last_move(); move.step != 0 && last_.norm > 0) {
      const double agreement = -move.change / last_.decrease;
      if (move.step < 1) {
        radius_ = move.step * last_.norm;
      } else if (agreement < poor_agreement) {
        radius_ = last_.norm / 4;
      } else if (agreement > good_agreement) {
        radius_ = std::max(radius_, (agreement > exact_agreement ? 4 : 2) * last_.norm);
      }
    }
    last_ = this->solve(iterates, radius_, max_radius_);
    return last_.line;
  }

  std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Problem>& iterates) {
    last_.norm = 0;
    radius_ = 0;
    return TruncatedNewton<Problem>::negative_curvature_line(iterates);
  }

 private:
  /// Of the actual decrease with the predicted one: the textbook's quarter and three quarters.
  static constexpr double poor_agreement = 0.25;
  static constexpr double good_agreement = 0.75;
  /// f is as good as quadratic, so the region may grow faster.
  static constexpr double exact_agreement = 0.999;

  double radius_;
  double max_radius_;
  typename TruncatedNewton<Problem>::Solution last_;
};

}  // namespace detail
}  // namespace thalweg
