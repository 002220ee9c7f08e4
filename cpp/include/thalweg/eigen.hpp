#pragma once

// Classes that take the place of Eigen's sparse solvers and preconditioners.

#include "thalweg/eigen/conjugate_gradient.hpp"
#include "thalweg/eigen/preconditioner.hpp"
#include "thalweg/eigen/sparse_llt.hpp"
