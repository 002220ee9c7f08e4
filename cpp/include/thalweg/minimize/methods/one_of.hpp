#pragma once

// A direction that is chosen at run time.

#include <optional>
#include <variant>

#include "thalweg/minimize/direction.hpp"

namespace thalweg::detail {

/// Holds the direction of one of the methods in place, and passes each call on to it.
template <class Problem, class... Methods>
class OneOf : public Direction<Problem> {
  using Real = typename Problem::Real;
  using X = Iterates<Problem>;

 public:
  template <class Method, class... More>
  void choose(const Method& method, const Problem& problem, More... more) {
    chosen_.template emplace<DirectionOf<Method, Problem>>(method, problem, more...);
  }

  [[nodiscard]] MethodTraits traits() const {
    return std::visit([](const auto& own) { return own.traits(); }, chosen_);
  }

  SearchLine<Real> next_line(X& x) {
    return std::visit([&](auto& own) { return own.next_line(x); }, chosen_);
  }

  void set_step_rule(const StepRule& rule) {
    std::visit([&](auto& own) { own.set_step_rule(rule); }, chosen_);
  }

  bool restart() {
    return std::visit([](auto& own) { return own.restart(); }, chosen_);
  }

  double fixed_step(X& x, const SearchLine<Real>& first) {
    return std::visit([&](auto& own) { return own.fixed_step(x, first); }, chosen_);
  }

  std::optional<SearchLine<Real>> negative_curvature_line(X& x) {
    return std::visit([&](auto& own) { return own.negative_curvature_line(x); }, chosen_);
  }

  bool apply_inverse_hessian(const Problem& problem, Real* v) {
    return std::visit([&](auto& own) { return own.apply_inverse_hessian(problem, v); }, chosen_);
  }

  bool describe_pairs(PairedInverse<Real>& inverse) {
    return std::visit([&](auto& own) { return own.describe_pairs(inverse); }, chosen_);
  }

  [[nodiscard]] StepRule rule_for(const Problem& problem) const {
    return std::visit([&](const auto& own) { return default_rule(own, problem); }, chosen_);
  }

 private:
  std::variant<Direction<Problem>, DirectionOf<Methods, Problem>...> chosen_;
};

}  // namespace thalweg::detail
