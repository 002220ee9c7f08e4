#pragma once

// Limited-memory BFGS.

#include <cmath>

#include "thalweg/minimize/methods/bounded_step.hpp"
#include "thalweg/minimize/methods/pair_memory.hpp"

namespace thalweg {

/// BFGS from the last `memory` steps alone, started from a multiple of I or of the preconditioner.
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

template <class Vector>
class DirectionOf<Lbfgs, Vector> final : public Direction<Vector>,
                                         public CurvaturePairs<typename Vector::Scalar> {
  using Real = typename Vector::Scalar;
  using Memory = PairMemory<Vector>;

 public:
  DirectionOf(Lbfgs options, Index n) : pairs_(options.memory, n) {
    Memory::reserve(of_s_, options.memory);
    Memory::reserve(of_y_, options.memory);
    q_.resize(n);
    z_.resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {name_of<Lbfgs>, StrongWolfe{}, loose_c2,
            takes_preconditioner | takes_fixed_steps | takes_bounds | runs_distributed};
  }

  void prepare(const Problem<Vector>& problem) override {
    if (problem.has_bounds) bounded_.prepare(z_.size(), pairs_.capacity());
  }

  SearchLine<Real> next_line(Iterates<Vector>& iterates) override {
    const bool has_new_pair = pairs_.update(iterates);
    Real* d = pairs_.direction_storage();
    uses_pairs_ = pairs_.size() > 0;
    if (iterates.box()) return line_within_bounds(iterates, has_new_pair);
    if (!uses_pairs_) return first_quasi_newton_line(iterates, z_, d);
    const auto [slope, length] = iterates.problem().preconditioner
                                     ? preconditioned_two_loop_recursion(iterates, d)
                                     : two_loop_recursion(iterates, d);
    pairs_.release_oldest();
    return quasi_newton_line(iterates, d, iterates.space().total(slope),
                             iterates.space().largest(length), has_new_pair);
  }

  bool restart() override {
    pairs_.clear();
    return uses_pairs_;
  }

  void for_each_pair(FunctionRef<void(const Real*, const Real*)> visit) override {
    for (Index i = 0; i < pairs_.size(); ++i) visit(pairs_.s(i), pairs_.y(i));
  }

 private:
  SearchLine<Real> line_within_bounds(Iterates<Vector>& iterates, bool has_new_pair) {
    if (uses_pairs_) {
      bounded_.find(iterates, pairs_, z_);
      pairs_.release_oldest();
    } else {
      bounded_.project_gradient(iterates,
                                first_quasi_newton_step(iterates, iterates.gradient_norm()), z_);
    }
    return quasi_newton_line(iterates, z_.data(), iterates.slope_at(iterates.current(), z_.data()),
                             iterates.max_abs(z_.data()), has_new_pair || !uses_pairs_);
  }

  /// Nocedal's two loops (Math. Comp. 35, 1980), run on the coefficients of the direction in the
  /// basis of g and the pairs (Chen, Wang and Zhou, NIPS 2014), so that they touch no vector.
  std::array<double, 2> two_loop_recursion(Iterates<Vector>& iterates, Real* d) {
    const Index m = pairs_.size();
    const auto& alpha = first_loop();
    const double gamma = pairs_.sy(m - 1, m - 1) / pairs_.yy(m - 1, m - 1);
    for (Index i = 0; i < m; ++i) of_y_[i] = -gamma * alpha[i];
    second_loop([&](Index i) {
      double product = -gamma * pairs_.yg(i);
      for (Index j = 0; j < m; ++j) product += of_y_[j] * pairs_.yy(i, j);
      return product;
    });
    return pairs_.linear_combination(iterates.current().g.data(), -gamma, of_s_.data(),
                                     of_y_.data(), d);
  }

  /// The same loops with a preconditioner, which needs two vectors formed: what it is applied to,
  /// and the newest y for the scale.
  std::array<double, 2> preconditioned_two_loop_recursion(Iterates<Vector>& iterates, Real* d) {
    const Index n = iterates.size();
    const Index m = pairs_.size();
    const Real* g = iterates.current().g.data();
    const Problem<Vector>& problem = iterates.problem();
    copy(n, pairs_.y(m - 1), q_.data());
    problem.preconditioner(q_, z_);
    const double gamma = pairs_.sy(m - 1, m - 1) / iterates.dot(q_.data(), z_.data());

    auto& alpha = first_loop();
    for (Index i = 0; i < m; ++i) of_y_[i] = -alpha[i];
    pairs_.linear_combination(g, -1, nullptr, of_y_.data(), q_.data());
    problem.preconditioner(q_, z_);
    for (Index i = 0; i < m; ++i) of_y_[i] = gamma * dot(n, pairs_.y(i), z_.data());
    iterates.space().sum(of_y_.data(), m);
    second_loop([&](Index i) { return of_y_[i]; });
    const double length = pairs_.linear_combination(z_.data(), gamma, of_s_.data(), nullptr, d)[1];
    return {dot(n, g, d), length};
  }

  /// Leaves alpha in of_s_.
  typename Memory::Numbers& first_loop() {
    for (Index i = pairs_.size() - 1; i >= 0; --i) {
      double sq = -pairs_.sg(i);
      for (Index j = i + 1; j < pairs_.size(); ++j) sq -= of_s_[j] * pairs_.sy(i, j);
      of_s_[i] = sq / pairs_.sy(i, i);
    }
    return of_s_;
  }

  /// Turns alpha into the coefficients of S. `with_y(i)` is y_i' times the vector between the
  /// loops.
  template <class Product>
  void second_loop(const Product& with_y) {
    for (Index i = 0; i < pairs_.size(); ++i) {
      double yr = with_y(i);
      for (Index j = 0; j < i; ++j) yr += of_s_[j] * pairs_.sy(j, i);
      of_s_[i] -= yr / pairs_.sy(i, i);
    }
  }

  Memory pairs_;
  BoundedStep<Vector> bounded_;
  typename Memory::Numbers of_s_;
  typename Memory::Numbers of_y_;
  Vector q_;  ///< These two are written only with a preconditioner or bounds.
  Vector z_;
  bool uses_pairs_ = false;
};

}  // namespace detail
}  // namespace thalweg
