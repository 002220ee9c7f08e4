#pragma once

// Random search in a shrinking box.

#include <algorithm>
#include <cstdint>
#include <optional>

#include "thalweg/core/random.hpp"
#include "thalweg/minimize/direction.hpp"

namespace thalweg {

/// Each iteration moves to the best of some random points in a box around x. The box shrinks when
/// none is lower, and follows the length of the steps that succeed.
struct RandomSearch {
  std::uint64_t seed = 0;
  std::optional<Index> candidates;  ///< By default 10 + 2n.
  std::optional<double> radius;     ///< At the start; by default max(1, |x0|).
};

namespace detail {

template <>
inline constexpr const char* name_of<RandomSearch> = "random";

template <class Visit>
void for_each_option(RandomSearch& method, const Visit& visit) {
  visit("seed", method.seed);
  visit("candidates", method.candidates);
  visit("radius", method.radius);
}

template <class Problem>
class DirectionOf<RandomSearch, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  using Rule = ConstantStep;

  DirectionOf(RandomSearch options, const Problem& problem)
      : random_(options.seed),
        candidates_(options.candidates.value_or(10 + 2 * problem.size())),
        radius_(options.radius.value_or(0)) {
    require(candidates_ >= 1, "candidates must be at least 1, but is ", candidates_);
    require(!options.radius || (radius_ > 0 && radius_ < infinity),
            "radius must be positive and finite, but is ", radius_);
    d_.resize(problem.size());
    candidate_.resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<RandomSearch>, loose_c2, takes_fixed_steps | needs_no_slopes};
  }

  void set_step_rule(const StepRule& rule) {
    require(std::holds_alternative<ExactStep>(rule) || std::holds_alternative<ConstantStep>(rule),
            "method 'random' has no slopes, so its step rule must be 'constant' or 'exact'");
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    const double size = std::max(1.0, iterates.current().x_norm);
    if (radius_ == 0) radius_ = size;
    radius_ = std::min(radius_, iterates.longest_move());
    for (; radius_ > epsilon<Real> * size && !iterates.objective().limit_reached(); radius_ /= 2) {
      if (find_lower_candidate(iterates)) {
        const double length = iterates.max_abs(d_.data());
        radius_ = 2 * length;
        return {d_.data(), not_a_number, length, 1};
      }
    }
    return {d_.data(), 0, 1, 1};
  }

 private:
  /// Candidates come in opposite pairs: where f has a slope, one of each pair goes down it.
  bool find_lower_candidate(Iterates<Problem>& iterates) {
    double lowest = iterates.current().f;
    for (Index k = 0; k < candidates_; ++k) {
      if (k % 2 == 0) random_.fill(iterates.size(), candidate_.data());
      candidate_ *= static_cast<Real>(k % 2 == 0 ? radius_ : -1);
      const Point<Vector>* point = iterates.try_step(candidate_.data(), 1);
      if (point != nullptr && point->f < lowest) {
        lowest = point->f;
        d_ = candidate_;
      }
      iterates.abandon_line();
    }
    return lowest < iterates.current().f;
  }

  Random random_;
  Index candidates_;
  double radius_;
  Vector d_;
  Vector candidate_;
};

}  // namespace detail
}  // namespace thalweg
