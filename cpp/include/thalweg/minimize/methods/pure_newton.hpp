#pragma once

// Newton's method without safeguards.

#include <Eigen/LU>
#include <Eigen/SparseCholesky>

#include "thalweg/minimize/direction.hpp"
#include "thalweg/minimize/methods/newton_matrix.hpp"

namespace thalweg {

/// d = -H^-1 g with a step of 1 and no safeguard. It may diverge, or end at a saddle or a maximum.
struct PureNewton {};

namespace detail {

template <>
inline constexpr const char* name_of<PureNewton> = "newton-pure";

template <class Problem>
class DirectionOf<PureNewton, Problem> : public Direction<Problem> {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  using Square = Eigen::Matrix<Real, Vector::RowsAtCompileTime, Vector::RowsAtCompileTime>;

  static constexpr Outcome singular{Status::non_finite,
                                    "the Hessian is singular, so there is no Newton step"};

 public:
  using Rule = ConstantStep;

  DirectionOf(PureNewton /*options*/, const Problem& problem) : matrix_(problem) {
    d_.resize(problem.size());
    downhill_.resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    return {name_of<PureNewton>, loose_c2, takes_fixed_steps};
  }

  void set_step_rule(const StepRule& rule) {
    require(is_fixed(rule),
            "method 'newton-pure' may point uphill, where no line search can work; use method "
            "'newton'");
  }

  SearchLine<Real> next_line(Iterates<Problem>& iterates) {
    const Index n = iterates.size();
    auto& h = matrix_.at(iterates);
    if (!h.is_finite()) return SearchLine<Real>::ending_in(outcomes::non_finite_hessian);
    downhill_ = -iterates.current().g;
    if (h.dense() != nullptr) {
      d_ = lu_.compute(Eigen::Map<const Square>(h.dense(), n, n)).solve(downhill_);
    } else if constexpr (Problem::may_have_hessian) {
      if (!h.solve(0, downhill_.data(), d_.data(), 0)) solve_indefinite(h.sparse());
    }
    const double length = iterates.max_abs(d_.data());
    if (length == infinity) return SearchLine<Real>::ending_in(singular);
    const Vector& g = iterates.current().g;
    SearchLine<Real> line{d_.data(), iterates.dot(g.data(), d_.data()), length, 1};
    // The terms of g'd may cancel where H is indefinite.
    line.forecast = g.cwiseProduct(d_).cwiseAbs().sum() / 2;
    line.is_exact = iterates.problem().has_hessian() || iterates.problem().has_product();
    return line;
  }

 private:
  void solve_indefinite(const CsrView<Real>& h) {
    using Sparse = Eigen::SparseMatrix<Real>;
    const Eigen::SimplicialLDLT<Sparse> factor(to_eigen<Sparse>(h));
    d_.setConstant(static_cast<Real>(not_a_number));
    using Dynamic = Eigen::Matrix<Real, Eigen::Dynamic, 1>;
    if (factor.info() == Eigen::Success) d_ = Dynamic(factor.solve(Dynamic(downhill_)));
  }

  NewtonMatrix<Problem> matrix_;
  Eigen::PartialPivLU<Square> lu_;
  Vector d_;
  Vector downhill_;
};

}  // namespace detail
}  // namespace thalweg
