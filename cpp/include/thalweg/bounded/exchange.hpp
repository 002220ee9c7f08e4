#pragma once

// The active-set method for a dense H (Lawson and Hanson, Solving Least Squares Problems, chapter
// 23; Stark and Parker, Comput. Stat. 10, 1995).

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "thalweg/bounded/box.hpp"
#include "thalweg/bounded/free_factor.hpp"
#include "thalweg/core/limits.hpp"

namespace thalweg::detail {

/// Takes the free variables to their minimiser, and holds each one that meets a bound on the way.
template <class Face>
void minimise_over_face(Face& face, const Box& box, double* x) {
  auto& factor = face.factor;
  double* d = face.work.data();
  for (double share = 0; share < 1;) {
    factor.backward(factor.y(), d);
    share = 1;
    Index first = -1;
    for (Index place = 0; place < factor.size(); ++place) {
      const Index j = factor.variable(place);
      const double room = box.ahead(j, d[place]) - x[j];
      if (share * std::abs(d[place]) > std::abs(room)) share = room / d[place], first = place;
    }
    for (Index place = 0; place < factor.size(); ++place) {
      const Index j = factor.variable(place);
      x[j] = place == first ? box.ahead(j, d[place]) : box.clamp(j, x[j] + share * d[place]);
      factor.y()[place] *= 1 - share;
    }
    if (first >= 0) face.hold(first);
    allow_interrupt(factor.size() * factor.size());
  }
}

/// Where many x are equally good, the order in which variables are freed chooses among them.
enum class Pivoting : std::uint8_t {
  scaled,         ///< By |w_j| / sqrt(D_j), and in blocks at first. It is the faster.
  lawson_hanson,  ///< By |w_j|, and one at a time. It ends on the same x as their NNLS.
};

/// The held variable that w pulls most into the box, or -1 if all pulls are rounding error.
template <class Face>
Index most_pulled_variable(const Face& face, const Box& box, const double* x) {
  Index chosen = -1;
  double most = 0;
  for (Index j = 0; j < box.n; ++j) {
    const double pull = std::abs(face.w[j]);
    const double unit = face.pivoting == Pivoting::scaled ? face.roots[j] : 1;
    if (pull > most * unit && pull > face.rounding * face.roots[j] && !face.factor.is_free(j) &&
        box.open_part(j, x[j], face.w[j]) != 0)
      most = pull / unit, chosen = j;
  }
  return chosen;
}

/// Frees one variable in each iteration, from an x in the box. Each lowers f, so no set of free
/// variables comes twice. A variable may be held anywhere in its interval. See GramFace for what a
/// Face has; its y must be that of x.
template <class Face>
BoxEnding exchange_variables(Face& face, const Box& box, double* x, const BoxWatch& watch) {
  for (;;) {
    minimise_over_face(face, box, x);
    face.measure(x);
    for (Index j = most_pulled_variable(face, box, x);; j = most_pulled_variable(face, box, x)) {
      if (j < 0) return BoxEnding::optimal;
      if (face.try_to_free(j)) break;
      face.w[j] = 0;
    }
    if (!watch.allows_iteration(x, face.w.data())) return BoxEnding::cut_short;
  }
}

}  // namespace thalweg::detail
