#pragma once

// The Hessian as a matrix, for the methods that factorise it.

#include <algorithm>
#include <optional>

#include "thalweg/minimize/curvature.hpp"
#include "thalweg/minimize/objective/dense_hessian.hpp"

namespace thalweg::detail {

/// The problem's own matrix, or else one that is built from n products.
template <class Problem>
class NewtonMatrix {
  using Real = typename Problem::Real;
  using Dense = DenseHessian<Real, Problem::Vector::RowsAtCompileTime>;

 public:
  using Matrix = typename HessianType<Problem, Dense>::Type;

  /// Fails, quickly, if a dense matrix is sure to be needed and cannot fit.
  explicit NewtonMatrix(const Problem& problem) {
    if (!problem.has_hessian() || problem.has_dense_hessian) Dense::require_room(problem.size());
    if constexpr (may_assemble) {
      if (!problem.has_hessian()) assembly_.emplace(problem.size());
    }
  }

  THALWEG_DETAIL_INLINE Matrix& at(Iterates<Problem>& x) {
    if constexpr (!Problem::may_have_hessian) {
      return assembly_->at(x);
    } else {
      if constexpr (may_assemble) {
        if (assembly_) return assembly_->at(x);
      }
      return x.objective().hessian(x.current().x);
    }
  }

 private:
  static constexpr bool may_assemble =
      std::is_base_of_v<Matrix, Dense> && !(Problem::may_have_hessian && std::is_final_v<Matrix>);

  class Assembly {
   public:
    explicit Assembly(Index n) : product_(n, true) {
      axis_.setZero(n);
      matrix_.trust_triangles();
      matrix_.reserve(n);
    }

    Dense& at(Iterates<Problem>& x) {
      const Index n = x.size();
      auto& h = matrix_.matrix(n);
      product_.move_to(x);
      for (Index j = 0; j < n; ++j) {
        const ScopedValue<Real> unit(axis_[j], 1);
        if (x.box() && is_blocked(*x.box(), x.current().x, x.current().g, j)) {
          std::fill_n(&h(0, j), n, Real{0});
        } else if (std::isnan(product_.apply(axis_.data(), &h(0, j))) && !x.box()) {
          h(0, j) = static_cast<Real>(not_a_number);
        }
        if (x.objective().limit_reached()) h(j, j) = static_cast<Real>(not_a_number);
      }
      matrix_.take_values();
      return matrix_;
    }

   private:
    HessianProduct<Problem> product_;
    typename Problem::Vector axis_;
    Dense matrix_;
  };

  std::optional<std::conditional_t<may_assemble, Assembly, bool>> assembly_;
};

}  // namespace thalweg::detail
