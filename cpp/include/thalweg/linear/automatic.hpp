#pragma once

// The automatic choice of a preconditioner.

#include "thalweg/core/types.hpp"

namespace thalweg {

/// Factorises a small or narrowly banded matrix at once. Any other starts with Jacobi, and moves to
/// a stronger preconditioner when the work that CG has left exceeds the whole cost of that. A
/// matrix-free operator gets none.
struct Automatic {
  static constexpr const char* name = "auto";
};

namespace detail {

/// What the type of a matrix tells about its entries at compile time.
enum class Storage : std::uint8_t { none, dense, sparse, any };

}  // namespace detail
}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <memory>

#include "thalweg/linear/planning/dense_candidates.hpp"
#include "thalweg/linear/planning/direct.hpp"
#include "thalweg/linear/planning/sparse_candidates.hpp"
#include "thalweg/precondition/identity.hpp"

namespace thalweg::detail {

template <class Real, Storage Stored>
std::unique_ptr<Candidates<Real>> make_candidates(Operator<Real>& a) {
  auto* matrix = as<LocalMatrix<Real>>(a);
  if (matrix == nullptr || a.size() == 0) return nullptr;
  std::unique_ptr<Candidates<Real>> candidates;
  if constexpr (Stored != Storage::sparse) {
    if (as<DenseEntries>(a) != nullptr)
      candidates = std::make_unique<DenseCandidates<Real>>(*matrix);
  }
  if constexpr (Stored != Storage::dense) {
    if (!candidates) candidates = std::make_unique<SparseCandidates<Real>>(*matrix);
  }
  return candidates;
}

template <class Real, Storage Stored = Storage::any>
Recipe<Real> recipe_for(Automatic /*options*/) {
  Recipe<Real> recipe;
  recipe.build = [](Operator<Real>& a) -> PreconditionerPointer<Real> {
    if (diagonal_of(a) != nullptr) return std::make_unique<JacobiPreconditioner<Real>>(a);
    return std::make_unique<IdentityPreconditioner<Real>>(a.size());
  };
  if constexpr (Stored != Storage::none) {
    recipe.candidates = make_candidates<Real, Stored>;
    recipe.direct = choose_direct_solver<Real>;
  }
  return recipe;
}

}  // namespace thalweg::detail

#endif
