#pragma once

// Chooses a method when the caller names none.

#include <optional>

#include "thalweg/minimize/methods/bfgs.hpp"
#include "thalweg/minimize/methods/lbfgs.hpp"

namespace thalweg {

/// BFGS for small problems, and L-BFGS for large ones or with bounds or a preconditioner.
struct DefaultMethod {};

namespace detail {

template <>
inline constexpr const char* name_of<DefaultMethod> = "default";

template <class Vector>
class DirectionSlot<DefaultMethod, Vector> : Pinned {
  /// Beyond this, the n^2 work of a BFGS iteration outweighs the evaluations that it saves.
  static constexpr Index most_for_bfgs = 100;
  using Dense = std::conditional_t<(Vector::RowsAtCompileTime > most_for_bfgs), Lbfgs, Bfgs>;

 public:
  DirectionSlot(DefaultMethod method, Index n, const Problem<Vector>& problem);
  ~DirectionSlot();

  Direction<Vector>& get() { return *direction_; }

 private:
  std::optional<DirectionOf<Dense, Vector>> dense_;
  std::optional<DirectionOf<Lbfgs, Vector>> limited_;
  Direction<Vector>* direction_;
};

template <class Vector>
DirectionSlot<DefaultMethod, Vector>::DirectionSlot(DefaultMethod /*method*/, Index n,
                                                    const Problem<Vector>& problem) {
  if (n <= most_for_bfgs && !problem.preconditioner && !problem.has_bounds) {
    direction_ = &dense_.emplace(Dense{}, n);
  } else {
    direction_ = &limited_.emplace(Lbfgs{}, n);
  }
}

template <class Vector>
DirectionSlot<DefaultMethod, Vector>::~DirectionSlot() = default;

}  // namespace detail
}  // namespace thalweg
