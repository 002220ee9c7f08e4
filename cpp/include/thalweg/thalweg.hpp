#pragma once

// Everything but MPI, and the classes of eigen.hpp.

#include "thalweg/cholesky.hpp"
#include "thalweg/core/convergence.hpp"
#include "thalweg/least_squares.hpp"
#include "thalweg/line_search/line_search.hpp"
#include "thalweg/minimize.hpp"
#include "thalweg/scalar.hpp"
#include "thalweg/solve.hpp"
#include "thalweg/standard_errors.hpp"

// Some copies of Eigen come without this folder.
#if __has_include(<unsupported/Eigen/AutoDiff>)
#include "thalweg/autodiff.hpp"
#endif
