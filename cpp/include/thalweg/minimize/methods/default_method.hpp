#pragma once

// Chooses a method when the caller names none.

#include <algorithm>
#include <optional>

#include "thalweg/minimize/methods/bfgs.hpp"
#include "thalweg/minimize/methods/lbfgs.hpp"

namespace thalweg {

/// BFGS for small problems, and L-BFGS for large ones or with a preconditioner. That keeps from 10
/// pairs to 300, the more the fewer the variables.
struct DefaultMethod {};

namespace detail {

template <>
inline constexpr const char* name_of<DefaultMethod> = "default";

template <class Vector>
class DirectionSlot<DefaultMethod, Vector> : Pinned {
  /// L-BFGS with a pair for each variable needs about as few evaluations as BFGS, and beyond this
  /// size its iterations are the cheaper.
  static constexpr Index most_for_bfgs = 100;
  /// So it keeps as many pairs as stay in cache, where a pass over them takes a tenth of a
  /// millisecond. Beyond a few hundred, their table would cost more than their vectors.
  static constexpr Index history_entries = 200'000;
  static constexpr Index most_pairs = Vector::RowsAtCompileTime < 0 ? 300 : Lbfgs{}.memory;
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
  if (n <= most_for_bfgs && !problem.preconditioner) {
    direction_ = &dense_.emplace(Dense{}, n);
  } else {
    direction_ = &limited_.emplace(
        Lbfgs{std::clamp(history_entries / std::max<Index>(n, 1), Lbfgs{}.memory, most_pairs)}, n);
  }
}

template <class Vector>
DirectionSlot<DefaultMethod, Vector>::~DirectionSlot() = default;

}  // namespace detail
}  // namespace thalweg
