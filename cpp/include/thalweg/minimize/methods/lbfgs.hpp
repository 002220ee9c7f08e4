#pragma once

// Limited-memory BFGS.

#include <cmath>

#include "thalweg/minimize/methods/initial_inverse.hpp"
#include "thalweg/minimize/methods/pair_memory.hpp"

namespace thalweg {

/// BFGS from the last `memory` steps alone, started from a diagonal or from the preconditioner.
struct Lbfgs {
  Index memory = 10;
};

namespace detail {

template <>
inline constexpr const char* name_of<Lbfgs> = "lbfgs";

template <class Visit>
void for_each_option(Lbfgs& method, const Visit& visit) {
  visit("memory", method.memory);
}

/// With bounds, the pairs leave out the variables that stood still, so that H comes to describe the
/// free ones alone. The step is then cut to the box.
template <class Problem>
class DirectionOf<Lbfgs, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  /// If `follows_condition`, the memory is only the most that may be used.
  DirectionOf(Lbfgs options, const Problem& problem, bool follows_condition = false)
      : n_(problem.size()),
        pairs_(options.memory, n_),
        initial_(problem),
        follows_condition_(follows_condition) {
    if (problem.has_preconditioner()) between_.resize(n_);
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<Lbfgs>, loose_c2,
            takes_preconditioner | takes_fixed_steps | takes_bounds | takes_scales |
                runs_distributed | learns_from_any_move};
  }

  void set_step_rule(const StepRule& rule) { initial_.set_step_rule(rule); }

  THALWEG_DETAIL_INLINE SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    const bool has_new_pair = pairs_.update(iterates);
    if (has_new_pair)
      initial_.update(iterates, pairs_.steps()[0], pairs_.changes()[0], *pairs_.sy(0));
    if (follows_condition_) forget_spent_pairs();
    Real* d = pairs_.spare_s();
    uses_pairs_ = pairs_.size() > 0;
    if (!uses_pairs_) return initial_.steepest_line(iterates, d);
    auto [slope, length] = two_loop_recursion(iterates, d);
    pairs_.release_oldest();
    if constexpr (Problem::has_options) {
      if (iterates.box() && length < infinity) {
        const auto cut = cut_to_box(n_, iterates.boxed(), iterates.free_gradient().data(), d);
        if (!(cut[0] < least_descent * slope)) return initial_.steepest_line(iterates, d);
        slope = cut[0];
        length = cut[1];
      }
    }
    return quasi_newton_line(iterates, d, iterates.space().total(slope),
                             iterates.space().largest(length), has_new_pair);
  }

  bool restart() {
    pairs_.clear();
    return initial_.restart(uses_pairs_);
  }

  bool describe_pairs(PairedInverse<Real>& inverse) {
    inverse = {n_, {}, {}};
    if (!(initial_.gamma() > 0)) return true;
    for (Index age = pairs_.size() - 1; age >= 0; --age) {
      inverse.s.push_back(pairs_.steps()[age]);
      inverse.y.push_back(pairs_.changes()[age]);
    }
    inverse.weights = initial_.weights();
    inverse.gamma = initial_.gamma();
    return true;
  }

  bool apply_inverse_hessian(const Problem& /*problem*/, Real* v) {
    PairedInverse<Real> inverse;
    describe_pairs(inverse);
    inverse.apply(v);
    return true;
  }

 private:
  /// A step that keeps less than this share of its slope inside the box is of no use.
  static constexpr double least_descent = 1e-4;

  /// With condition number k, CG's error falls by (sqrt(k) - 1) / (sqrt(k) + 1) an iteration, so by
  /// about
  /// e^-4 in 2 sqrt(k) of them. Older pairs describe little of what is left, and are dropped.
  void forget_spent_pairs() {
    const double useful = std::max<double>(2 * std::sqrt(initial_.condition()), Lbfgs{}.memory);
    if (useful < static_cast<double>(pairs_.size())) pairs_.keep_newest(static_cast<Index>(useful));
  }

  /// Nocedal's two loops (Math. Comp. 35, 1980), run on the coefficients of the direction (Chen,
  /// Wang and Zhou, NIPS 2014), so that only the vector r between them is formed. Returns g'd and
  /// max |d|, over this process's entries.
  THALWEG_DETAIL_INLINE std::array<double, 2> two_loop_recursion(Iterates<Problem>& iterates,
                                                                 Real* d) {
    const Index m = pairs_.size();
    const Real* g = iterates.free_gradient().data();
    // From the newest pair: alpha = s'q / s'y and q -= alpha y, where q starts as g. Only s'q is
    // kept. Both loops take two pairs at a time, which halves their chains of dependent operations.
    double* alpha = pairs_.coefficients();
    for (Index age = 0; age < m; age += 2) {
      const double* sy = pairs_.sy(age);
      const double first = alpha[age] *= sy[-1];
      if (age + 1 == m) break;
      const double* next_sy = pairs_.sy(age + 1);
      const double second = alpha[age + 1] = (alpha[age + 1] - first * sy[1]) * next_sy[-1];
      for (Index k = 2; k < m - age; ++k) alpha[age + k] -= first * sy[k] + second * next_sy[k - 1];
    }

    // r = -D q, and y'r for each pair.
    double* yr = pairs_.products();
    Real* r = pairs_.spare_y();
    if (iterates.problem().has_preconditioner()) {
      r = between_.data();
      mix_columns<Real>(n_, {pairs_.changes(), alpha, g, -1, r});
      initial_.apply(iterates.problem(), 1, r, r);
      for (Index age = 0; age < m; ++age) yr[age] = dot(n_, pairs_.changes()[age], r);
    } else {
      mix_columns<Real>(n_, {pairs_.changes(), alpha, g, -1, r, initial_.weights()}, yr);
    }
    iterates.space().sum(yr, m);

    // From the oldest: d -= (alpha + y'd / s'y) s, where d starts as gamma r.
    const double gamma = initial_.gamma();
    Index age = m - 1;
    if (m % 2 == 1) {
      alpha[age] = -alpha[age] - gamma * yr[age] * pairs_.sy(age)[-1];
      --age;
    }
    for (; age > 0; age -= 2) {
      const double* sy = pairs_.sy(age);
      const double* next_sy = pairs_.sy(age - 1);
      double yd = gamma * yr[age];
      double next_yd = gamma * yr[age - 1];
      for (Index k = m - age - 1; k > 0; --k) {
        yd += alpha[age + k] * sy[k];
        next_yd += alpha[age + k] * next_sy[k + 1];
      }
      const double first = alpha[age] = -alpha[age] - yd * sy[-1];
      alpha[age - 1] = -alpha[age - 1] - (next_yd + first * next_sy[1]) * next_sy[-1];
    }
    return mix_columns<Real>(n_, {pairs_.steps(), alpha, r, gamma, d, nullptr, g});
  }

  typename Problem::Size n_;
  PairMemory<Problem> pairs_;
  InitialInverse<Problem, false> initial_;
  bool follows_condition_;
  Vector between_;  ///< Used only with a preconditioner.

  bool uses_pairs_ = false;
};

}  // namespace detail
}  // namespace thalweg
