#pragma once

// The choice of no preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

struct NoPreconditioner {
  static constexpr const char* name = "none";
};

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include "thalweg/krylov/identity.hpp"
#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

template <class Real>
Recipe<Real> recipe_for(NoPreconditioner /*options*/) {
  return {
      [](Operator<Real>& a) { return std::make_unique<IdentityPreconditioner<Real>>(a.size()); }};
}

}  // namespace thalweg::detail

#endif
