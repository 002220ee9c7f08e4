#pragma once

// The vector space, which reduces inner products and norms across processes.

#include <array>
#include <cmath>
#include <cstddef>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// The vector space. Kernels form inner products and norms over the entries that this process
/// holds, and the space reduces them over all processes, several at a call. Here one process holds
/// every entry; a distributed space overrides the reductions.
class Space : Pinned {
 public:
  virtual ~Space() = default;

  virtual void sum(double* /*partial*/, Index /*count*/) const {}
  virtual void max(double* /*partial*/, Index /*count*/) const {}

  /// Whether this is the first of the processes with the largest value.
  [[nodiscard]] virtual bool holds_largest(double /*value*/) const { return true; }

  template <std::size_t Count>
  [[nodiscard]] std::array<double, Count> total(std::array<double, Count> partial) const {
    sum(partial.data(), Count);
    return partial;
  }

  [[nodiscard]] double total(double partial) const {
    sum(&partial, 1);
    return partial;
  }

  [[nodiscard]] double largest(double partial) const {
    max(&partial, 1);
    return partial;
  }

  [[nodiscard]] bool any(bool here) const { return largest(here ? 1 : 0) > 0; }

  [[nodiscard]] Index dimension(Index entries_here) const {
    return static_cast<Index>(total(static_cast<double>(entries_here)));
  }
};

/// A vector held as unit * (entries near 1), so that its squares neither overflow nor vanish.
struct Scaled {
  double unit = 1;     ///< A power of two, so scaling rounds nothing.
  double squares = 0;  ///< Of the scaled entries; infinite if an entry is not finite.

  [[nodiscard]] double norm() const { return unit * std::sqrt(squares); }
  [[nodiscard]] bool is_finite() const { return squares != infinity; }
};

inline const Space& local_space() {
  static const Space space;
  return space;
}

/// The same where the compiler knows it, so that no reduction is a call.
struct LocalSpace {
  static void sum(double* /*partial*/, Index /*count*/) {}
  static void max(double* /*partial*/, Index /*count*/) {}
  template <class Sums>
  static Sums total(Sums partial) {
    return partial;
  }
  static double largest(double partial) { return partial; }
  static bool any(bool here) { return here; }
  static Index dimension(Index entries_here) { return entries_here; }
  operator const Space&() const { return local_space(); }
};

inline bool is_local(const Space& space) { return &space == &local_space(); }
constexpr bool is_local(LocalSpace /*space*/) { return true; }

}  // namespace thalweg::detail
