#pragma once

// The halves of a solve with a Cholesky factor.

#include <cstdint>

namespace thalweg::detail {

/// With PAP' = LL', the forward sweep applies L^-1 P and the backward one P' L^-T.
enum class Sweeps : std::uint8_t { forward, backward, both };

}  // namespace thalweg::detail
