#pragma once

// The table of methods.

#include "thalweg/minimize/methods/bfgs.hpp"
#include "thalweg/minimize/methods/coordinate_descent.hpp"
#include "thalweg/minimize/methods/default_method.hpp"
#include "thalweg/minimize/methods/lbfgs.hpp"
#include "thalweg/minimize/methods/newton.hpp"
#include "thalweg/minimize/methods/newton_cg.hpp"
#include "thalweg/minimize/methods/nonlinear_cg.hpp"
#include "thalweg/minimize/methods/partan.hpp"
#include "thalweg/minimize/methods/pure_newton.hpp"
#include "thalweg/minimize/methods/random_search.hpp"
#include "thalweg/minimize/methods/steepest_descent.hpp"
#include "thalweg/minimize/methods/trust_cg.hpp"

// A method's header gives its options, `name_of`, `for_each_option` and `DirectionOf`. The bindings
// and thalweg::compiled follow from its row. This is a macro because explicit instantiations cannot
// be made from a list of types.
// clang-format off
#define THALWEG_DETAIL_FOR_EACH_METHOD(ROW) \
  ROW(Bfgs) \
  ROW(Lbfgs) \
  ROW(NonlinearCg) \
  ROW(Newton) \
  ROW(PureNewton) \
  ROW(NewtonCg) \
  ROW(TrustCg) \
  ROW(SteepestDescent) \
  ROW(Partan) \
  ROW(CoordinateDescent) \
  ROW(RandomSearch)
// clang-format on
