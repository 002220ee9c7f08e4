// The minimisers for Eigen::VectorXd, compiled once for thalweg::compiled.

#define THALWEG_DETAIL_MINIMIZE_EXTERN
#include "thalweg/minimize/compiled.hpp"
