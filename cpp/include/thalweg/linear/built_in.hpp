#pragma once

// The table of built-in preconditioners.

#include <variant>

#include "thalweg/core/names.hpp"
#include "thalweg/linear/automatic.hpp"
#include "thalweg/precondition/amg.hpp"
#include "thalweg/precondition/block_jacobi.hpp"
#include "thalweg/precondition/chebyshev.hpp"
#include "thalweg/precondition/cholesky.hpp"
#include "thalweg/precondition/identity.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"
#include "thalweg/precondition/nystrom.hpp"
#include "thalweg/precondition/recipe.hpp"
#include "thalweg/precondition/ssor.hpp"

namespace thalweg::detail {

/// Each has a `name`, a recipe_for and, if it has options, a for_each_option. The bindings and the
/// compiled library follow from this list.
using BuiltInPreconditioner = std::variant<Automatic, NoPreconditioner, Jacobi, BlockJacobi, Ssor,
                                           IncompleteCholesky, Chebyshev, Amg, Cholesky, Nystrom>;

template <class Choice, class Table = BuiltInPreconditioner>
inline constexpr bool is_built_in = false;

template <class Choice, class... Rows>
inline constexpr bool is_built_in<Choice, std::variant<Rows...>> =
    (std::is_base_of_v<Rows, Choice> || ...);

template <class Real>
Recipe<Real> recipe_for_any(const BuiltInPreconditioner& choice);

#ifdef THALWEG_DETAIL_DEFINITIONS
template <class Real>
Recipe<Real> recipe_for_any(const BuiltInPreconditioner& choice) {
  return std::visit([](const auto& options) { return recipe_for<Real>(options); }, choice);
}
#endif

/// From the headers alone, only what this choice needs for such a matrix is compiled.
template <class Real, Storage Stored = Storage::any, class Choice>
Recipe<Real> recipe_of(const Choice& choice) {
#ifdef THALWEG_COMPILED
  return recipe_for_any<Real>(choice);
#else
  if constexpr (std::is_same_v<Choice, Automatic>) {
    return recipe_for<Real, Stored>(choice);
  } else {
    return recipe_for<Real>(choice);
  }
#endif
}

}  // namespace thalweg::detail
