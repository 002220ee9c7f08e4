// The headers must survive the lower-case macros of windows.h. Compiling this is the test.

// The system's own headers are known to, on Windows.
#include <Eigen/Dense>
#include <Eigen/Sparse>

#define near
#define far
#define pascal
#define cdecl
#define small char
#define hyper long long
#define interface struct

#include "thalweg/thalweg.hpp"
#ifdef THALWEG_TEST_MPI
#include "thalweg/mpi.hpp"
#endif
