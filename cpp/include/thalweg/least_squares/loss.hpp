#pragma once

// Robust losses.

#include <cmath>
#include <cstdint>

#include "thalweg/core/names.hpp"
#include "thalweg/core/types.hpp"

namespace thalweg {

/// The cost is the sum of C^2 rho(z) / 2, where z = (r / C)^2 for each residual r.
enum class Loss : std::uint8_t {
  linear,   ///< z
  soft_l1,  ///< 2 (sqrt(1 + z) - 1)
  huber,    ///< z up to 1, and then 2 sqrt(z) - 1
  cauchy,   ///< ln(1 + z)
  arctan,
};

namespace detail {

inline constexpr Named<Loss> losses[] = {
    {"linear", Loss::linear}, {"soft_l1", Loss::soft_l1}, {"huber", Loss::huber},
    {"cauchy", Loss::cauchy}, {"arctan", Loss::arctan},
};

inline double loss_value(Loss loss, double z) {
  switch (loss) {
    case Loss::soft_l1: return z < 1 ? 2 * z / (std::sqrt(1 + z) + 1) : 2 * (std::sqrt(1 + z) - 1);
    case Loss::huber: return z <= 1 ? z : 2 * std::sqrt(z) - 1;
    case Loss::cauchy: return std::log1p(z);
    case Loss::arctan: return std::atan(z);
    default: return z;
  }
}

/// The derivatives of a residual's cost: the first over r, which is rho', and the second.
struct LossSlopes {
  double weight;
  double curvature;
};

inline LossSlopes loss_slopes(Loss loss, double z) {
  switch (loss) {
    case Loss::soft_l1: {
      const double weight = 1 / std::sqrt(1 + z);
      return {weight, weight / (1 + z)};
    }
    case Loss::huber: return z <= 1 ? LossSlopes{1, 1} : LossSlopes{1 / std::sqrt(z), 0};
    case Loss::cauchy: return {1 / (1 + z), (2 / (1 + z) - 1) / (1 + z)};
    case Loss::arctan: {
      const double weight = 1 / (1 + z * z);
      return {weight, weight * (4 * weight - 3)};
    }
    default: return {1, 1};
  }
}

}  // namespace detail
}  // namespace thalweg
