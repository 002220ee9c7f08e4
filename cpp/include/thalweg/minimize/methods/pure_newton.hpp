#pragma once

// Newton's method without safeguards.

#include <Eigen/LU>
#include <Eigen/SparseCholesky>
#include <optional>

#include "thalweg/minimize/direction.hpp"
#include "thalweg/minimize/methods/newton_system.hpp"

namespace thalweg {

/// d = -H^-1 g with a step of 1 and no safeguard. It may diverge, or end at a saddle or a maximum.
struct PureNewton {};

namespace detail {

template <>
inline constexpr const char* name_of<PureNewton> = "newton-pure";

template <class Vector>
class DirectionOf<PureNewton, Vector> final : public Direction<Vector> {
  using Real = typename Vector::Scalar;

 public:
  DirectionOf(PureNewton /*options*/, Index n) : system_(n) {
    d_.resize(n);
    downhill_.resize(n);
  }

  [[nodiscard]] MethodTraits traits() const override {
    return {name_of<PureNewton>, ConstantStep{1}, loose_c2, takes_fixed_steps};
  }

  void prepare(const Problem<Vector>& problem) override { system_.prepare(problem); }

  void set_step_rule(const StepRule& rule) override {
    require(is_fixed(rule),
            "method 'newton-pure' may point uphill, where no line search can work; use method "
            "'newton'");
  }

  SearchLine<Real> next_line(Iterates<Vector>& iterates) override {
    const Index n = iterates.size();
    const Hessian<Real>& h = system_.move_to(iterates);
    if (!h.is_finite()) return SearchLine<Real>::ending(outcomes::non_finite_hessian);
    downhill_ = -iterates.current().g;
    if (!h.is_sparse()) {
      d_ = lu_.compute(Eigen::Map<const SquareOf<Vector>>(h.dense(), n, n)).solve(downhill_);
    } else if (system_.factorise(0)) {
      d_ = downhill_;
      system_.solve(d_.data());
    } else {
      solve_indefinite(h.sparse());
    }
    const double length = iterates.max_abs(d_.data());
    if (length == infinity) {
      return SearchLine<Real>::ending(
          {Status::non_finite, "the Hessian is singular, so there is no Newton step"});
    }
    return {d_.data(), iterates.dot(iterates.current().g.data(), d_.data()), length, 1};
  }

 private:
  void solve_indefinite(const CsrView<Real>& h) {
    Eigen::SparseMatrix<Real> matrix(h.rows, h.rows);
    matrix.resizeNonZeros(h.nonzeros());
    std::transform(h.offsets, h.offsets + h.rows + 1, matrix.outerIndexPtr(),
                   [](Index k) { return static_cast<int>(k); });
    std::copy_n(h.columns, h.nonzeros(), matrix.innerIndexPtr());
    std::copy_n(h.values, h.nonzeros(), matrix.valuePtr());
    const Eigen::SimplicialLDLT<Eigen::SparseMatrix<Real>> factor(matrix);
    d_.setConstant(static_cast<Real>(not_a_number));
    using Dynamic = Eigen::Matrix<Real, Eigen::Dynamic, 1>;
    if (factor.info() == Eigen::Success) d_ = Dynamic(factor.solve(Dynamic(downhill_)));
  }

  NewtonSystem<Vector> system_;
  Eigen::PartialPivLU<SquareOf<Vector>> lu_;
  Vector d_;
  Vector downhill_;
};

}  // namespace detail
}  // namespace thalweg
