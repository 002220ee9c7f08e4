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
template <class Vector>
class DirectionOf<Lbfgs, Vector> final : public Direction<Vector>,
                                         public CurvaturePairs<typename Vector::Scalar> {
  using Real = typename Vector::Scalar;
  using Memory = PairMemory<Vector>;

 public:
  DirectionOf(Lbfgs options, Index n) : n_(n), pairs_(options.memory, n), initial_(n) {
    Memory::reserve(alpha_, options.memory);
    Memory::reserve(yr_, options.memory);
    between_.resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {
        name_of<Lbfgs>, StrongWolfe{}, loose_c2,
        takes_preconditioner | takes_fixed_steps | takes_bounds | takes_scales | runs_distributed};
  }

  void set_step_rule(const StepRule& rule) override { initial_.set_step_rule(rule); }

  SearchLine<Real> next_line(Iterates<Vector>& iterates) override {
    const bool has_new_pair = pairs_.update(iterates);
    const Index newest = pairs_.size() - 1;
    if (has_new_pair)
      initial_.learn(iterates, pairs_.s(newest), pairs_.y(newest), pairs_.sy(newest, newest));
    Real* d = pairs_.spare_s();
    uses_pairs_ = pairs_.size() > 0;
    if (!uses_pairs_) return initial_.steepest_line(iterates, d);
    auto [slope, length] = two_loop_recursion(iterates, d);
    pairs_.release_oldest();
    if (iterates.box() && length < infinity) {
      const auto cut = cut_to_box(n_, iterates.boxed(), iterates.free_gradient().data(), d);
      if (!(cut[0] < least_descent * slope)) return initial_.steepest_line(iterates, d);
      slope = cut[0];
      length = cut[1];
    }
    return quasi_newton_line(iterates, d, iterates.space().total(slope),
                             iterates.space().largest(length), has_new_pair);
  }

  bool restart() override {
    pairs_.clear();
    return initial_.restart(uses_pairs_);
  }

  PairedInverse<Real> paired_inverse() override {
    PairedInverse<Real> inverse{n_, {}, {}};
    if (!(initial_.gamma() > 0)) return inverse;
    for (Index i = 0; i < pairs_.size(); ++i) {
      inverse.s.push_back(pairs_.s(i));
      inverse.y.push_back(pairs_.y(i));
    }
    inverse.weights = initial_.weights();
    inverse.gamma = initial_.gamma();
    return inverse;
  }

 private:
  /// A step that keeps less than this share of its slope inside the box is of no use.
  static constexpr double least_descent = 1e-4;

  /// Nocedal's two loops (Math. Comp. 35, 1980), run on the coefficients of the direction (Chen,
  /// Wang and Zhou, NIPS 2014), so that only the vector r between them is formed. Returns g'd and
  /// max |d|, over this process's entries.
  std::array<double, 2> two_loop_recursion(Iterates<Vector>& iterates, Real* d) {
    const Index m = pairs_.size();
    const Real* g = iterates.free_gradient().data();
    for (Index i = m - 1; i >= 0; --i) {
      double sq = pairs_.sg(i);
      for (Index j = i + 1; j < m; ++j) sq -= alpha_[j] * pairs_.sy(i, j);
      alpha_[i] = sq / pairs_.sy(i, i);
    }
    // r = D (Y alpha - g)
    Real* r = iterates.problem().preconditioner ? between_.data() : pairs_.spare_y();
    if (iterates.problem().preconditioner) {
      pairs_.mix_changes(g, alpha_.data(), nullptr, r, nullptr);
      initial_.apply(iterates.problem(), 1, r, r);
      for (Index i = 0; i < m; ++i) yr_[i] = dot(n_, pairs_.y(i), r);
    } else {
      pairs_.mix_changes(g, alpha_.data(), initial_.weights(), r, yr_.data());
    }
    iterates.space().sum(yr_.data(), m);
    for (Index i = 0; i < m; ++i) {
      double yd = initial_.gamma() * yr_[i];
      for (Index j = 0; j < i; ++j) yd += alpha_[j] * pairs_.sy(j, i);
      alpha_[i] = -alpha_[i] - yd / pairs_.sy(i, i);
    }
    return pairs_.mix_steps(r, initial_.gamma(), alpha_.data(), g, d);
  }

  Index n_;
  Memory pairs_;
  InitialInverse<Vector> initial_;
  typename Memory::Numbers alpha_;  ///< After the second loop, the coefficients of the steps.
  typename Memory::Numbers yr_;
  Vector between_;  ///< Written only with a preconditioner.
  bool uses_pairs_ = false;
};

}  // namespace detail
}  // namespace thalweg
