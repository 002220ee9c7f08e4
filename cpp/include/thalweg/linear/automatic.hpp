#pragma once

// The automatic choice of a preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Starts with Jacobi, and moves to a stronger preconditioner when the work that CG has left
/// exceeds the whole cost of that. A matrix-free operator gets none.
struct Automatic {
  static constexpr const char* name = "auto";
};

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <memory>

#include "thalweg/linear/planning/dense_candidates.hpp"
#include "thalweg/linear/planning/planner.hpp"
#include "thalweg/linear/planning/sparse_candidates.hpp"
#include "thalweg/precondition/identity.hpp"

namespace thalweg::detail {

template <class Real>
Recipe<Real> recipe_for(Automatic /*options*/) {
  Recipe<Real> recipe;
  recipe.build = [](Operator<Real>& a) -> PreconditionerPointer<Real> {
    if (diagonal_of(a) != nullptr) return std::make_unique<JacobiPreconditioner<Real>>(a);
    return std::make_unique<IdentityPreconditioner<Real>>(a.size());
  };
  recipe.plan = [](Operator<Real>& a) -> std::unique_ptr<Planner<Real>> {
    auto* matrix = as<LocalMatrix<Real>>(a);
    if (matrix == nullptr || a.size() == 0) return nullptr;
    if (as<DenseEntries>(a) != nullptr)
      return std::make_unique<AutomaticPlanner<Real>>(
          std::make_unique<DenseCandidates<Real>>(*matrix));
    return std::make_unique<AutomaticPlanner<Real>>(
        std::make_unique<SparseCandidates<Real>>(*matrix));
  };
  return recipe;
}

}  // namespace thalweg::detail

#endif
