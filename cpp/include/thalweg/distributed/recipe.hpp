#pragma once

// Combines the preconditioners that the processes ask for into one.

#include "thalweg/distributed/communicator.hpp"
#include "thalweg/precondition/recipe.hpp"

namespace thalweg::detail {

/// Collective. Multigrid and the automatic choice act on the whole matrix if every process asks for
/// them alike, and otherwise each process preconditions its own block.
template <class Real>
Recipe<Real> distribute(const Communicator& comm, Recipe<Real> recipe, Operator<Real>& a);

}  // namespace thalweg::detail

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <memory>

#include "thalweg/distributed/candidates.hpp"

namespace thalweg::detail {

template <class Real>
Recipe<Real> distribute(const Communicator& comm, Recipe<Real> recipe, Operator<Real>& a) {
  comm.require_same("the kind of preconditioner, and Chebyshev's degree,",
                    {static_cast<double>(recipe.products)});
  if (recipe.products > 0) return recipe;
  auto* matrix = as<Partitioned<Real>>(a);
  const bool is_automatic = recipe.candidates != nullptr;
  if (is_automatic && matrix != nullptr) recipe = recipe_for<Real>(Jacobi{});
  Recipe<Real> together{[&comm, recipe](Operator<Real>& b) {
                          return std::make_unique<PerProcess<Real>>(comm, recipe, b);
                        },
                        false};
  if (comm.any(matrix == nullptr) || comm.dimension(a.size()) == 0) return together;
  if (!comm.any(!is_automatic)) {
    together.candidates = [](Operator<Real>& b) -> std::unique_ptr<Candidates<Real>> {
      return std::make_unique<DistributedCandidates<Real>>(b);
    };
  } else if (!comm.any(recipe.multigrid == nullptr)) {
    if (const auto shape = AmgShape::agreed(comm, *recipe.multigrid, matrix->halo().own())) {
      together.build = [options = recipe.multigrid, shape](Operator<Real>& b) {
        return std::make_unique<DistributedAmg<Real>>(b, options, *shape);
      };
    }
  }
  return together;
}

#ifdef THALWEG_DETAIL_BUILDING
extern template Recipe<double> distribute(const Communicator&, Recipe<double>, Operator<double>&);
extern template Recipe<float> distribute(const Communicator&, Recipe<float>, Operator<float>&);
#endif

}  // namespace thalweg::detail

#endif
